"""Scoring a folder of estimates into an ordinary result folder."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ... import feeders
from ...feeders.errors import InputError, NotApplicableError
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.scenario import Scenario
from ...methods.base import Estimate, Method
from ...methods.exchange.command import ABILITIES, needs_in
from ...methods.exchange.estimates import read_estimate
from ..report.entrants import is_built_in
from ..scoring.marks import TOLERANCE
from ..sweep.cells import Job, scenarios_of, with_unchanged_records
from ..sweep.components import build_method, targets_in
from ..sweep.fingerprint import Fingerprints
from ..sweep.fitting import Recipe, evaluate
from ..sweep.outcomes import Outcome, failure, skipped
from ..sweep.preparations import Preparations
from ..sweep.scoring import facts_of, scored
from ..sweep.store import RESULTS, Store, check_version, rows_of
from .export import INDEX, RECORD, TRUTH, check_exportable

OWN_TARGETS = {f"gridid.feeders.{name}" for name in feeders.__all__}
MISSING = "there is no estimate for the scenario"


class Submitted(Method):
    """A placeholder that declares the needs of a method that was run elsewhere."""

    def __init__(self, track: str, uses: Sequence[str]) -> None:
        self.needs = needs_in(track, uses, ABILITIES)
        check_exportable(self.needs.task)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        raise NotApplicableError("a submitted method cannot be run")


@dataclass(frozen=True)
class Export:
    """An export's record: each scenario's configuration and checksum, and gridid's `version`.

    `aliases` has, for each scenario, the names that its files give the buses. If the record lists
    none, the files have the real names.
    """

    scenarios: Mapping[str, Mapping[str, Any]]
    experiment: str
    version: str
    aliases: Mapping[str, Mapping[str, str]]

    @classmethod
    def read(cls, folder: Path, trusted: bool) -> "Export":
        """Read the record. It names code to run, so only gridid's is allowed unless `trusted`."""
        if not (path := folder / TRUTH / RECORD).is_file():
            raise InputError(f"there is no {path}; give the folder that gridid export wrote")
        try:
            record = json.loads(path.read_bytes())
            check_version(record["format_version"], path)
            aliases = {key: _aliases(entry) for key, entry in record["scenarios"].items()}
            export = cls(record["scenarios"], record["experiment"], record["version"], aliases)
            configs = [scenario["config"] for scenario in export.scenarios.values()]
            targets = set(targets_in(configs))
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is unfinished or damaged; run gridid export again") from error
        if not trusted and (foreign := targets - OWN_TARGETS):
            raise InputError(f"{path} would run {min(foreign)}; add --trust if that code is yours")
        return export


def _aliases(entry: Mapping[str, Any]) -> Mapping[str, str]:
    aliases = entry.get("aliases", {})
    names = {name for pair in aliases.items() for name in pair if isinstance(name, str)}
    if len(names) < 2 * len(aliases):
        raise ValueError("each bus needs an alias of its own")
    return aliases


def submit(
    export: Export,
    estimates: Path,
    name: str,
    method: Mapping[str, Any],
    folder: Path,
    advance: Callable[[], object],
) -> pd.DataFrame:
    """Score `estimates` into the result `folder`, and return the new rows.

    `method` has the `track` and what it `uses`. `advance` is called after each scenario.
    """
    _check_submission(export, estimates, name)
    store, fingerprints = Store(folder, export.experiment), Fingerprints()
    store.check([RESULTS])
    submitted = build_method({"_target_": f"{__name__}.Submitted", **method})
    methods = with_unchanged_records({name: submitted})
    rest = {"prepared": False, "timeout": 1}
    jobs = [Job(s["config"] | rest, fingerprints, methods) for s in export.scenarios.values()]
    done, beside = [], []
    for (key, record), job, scenario in zip(
        export.scenarios.items(), jobs, scenarios_of(jobs), strict=True
    ):
        *references, cell = job.cells
        (facts,) = facts_of(scenario, [cell.needs])
        if job.key != key or abs(float(facts.checksum) - float(record["checksum"])) > TOLERANCE:
            raise InputError(
                f"scenario {key} comes out differently from when gridid {export.version} exported "
                "it; submit with that version and the same files, or export again"
            )
        as_exported = replace(scenario, aliases=export.aliases[key])
        outcome = facts.added_to(_outcome(estimates / key, as_exported, cell.needs))
        marks = {"submitted": "yes", "method_settings": "", "solver": ""}
        done.append((cell, replace(outcome, row=outcome.row | marks, reusable=False)))
        for other in references:
            outcome = evaluate(Recipe.of(other), scenario, Preparations())
            beside.append((other, facts.added_to(outcome)))
        advance()
    if all(outcome.row["status"] == "skipped" for _, outcome in done):
        raise InputError(f"every scenario was skipped ({done[0][1].row['reason']}); check --track")
    with store.out.locked():
        store.check([RESULTS])
        store.identifier()
        written = [store.write(cell, outcome) for cell, outcome in (*done, *beside)]
        store.publish(rows_of(written))
    return rows_of(written)


def _check_submission(export: Export, estimates: Path, name: str) -> None:
    if is_built_in(name) or not name.strip():
        raise InputError(f"--name cannot be '{name}', which is empty or a built-in method's")
    if not any((estimates / key).is_dir() for key in export.scenarios):
        raise InputError(
            f"{estimates} has no estimate for any scenario of {INDEX}; write each as in "
            f"{estimates / next(iter(export.scenarios), 'SCENARIO') / 'lines.csv'}"
        )


def _outcome(folder: Path, scenario: Scenario, needs: Needs) -> Outcome:
    try:
        data, prior = scenario.inputs(needs)
        if not folder.is_dir():
            return failure(InputError(MISSING))
        estimate = read_estimate(folder, data, prior, needs)
        try:
            return scored(estimate, scenario, needs)
        except InputError as error:
            raise InputError(f"{folder}: {error}") from error
    except NotApplicableError as error:
        return skipped(error)
    except Exception as error:
        return failure(error)
