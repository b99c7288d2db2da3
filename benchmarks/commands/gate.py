"""`gridid gate`."""

import glob
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console

from ...feeders.errors import InputError, some
from ...feeders.formats.scratch import scratch_folder
from ...feeders.formats.writing import write_atomically
from ...methods.preparation.method import SUFFIX
from ..gate import EXPERIMENTS, Finding, baseline_text, compare, junit_xml, paired
from ..output.folder import OutputFolder
from ..report.shipped import BASELINE
from ..sweep.coordinator import run_sweep
from ..sweep.identity import FILES, entrants, row_keys
from ..sweep.plan import plan
from ..sweep.registry import built_in_methods
from ..sweep.store import BROKEN, COLUMNS, RESULTS, read_results
from .output import explain, say, written
from .settings import add_settings

# The settings with which the gate still runs all its experiments.
NOT_NARROWING = {"method", "prepared", "split", "timeout", "mlflow", "output"}
NOT_NARROWING |= {"hydra", "hydra/launcher"}
EXAMPLES = """\
Settings that choose methods or scenarios narrow the gate to those. A cell is one method on one
scenario. The exit status is 1 if any cell got worse, failed, was newly skipped, is missing from
the run or from the baseline, or cannot be compared with it.
  gridid gate method=mine.py:Mine --baseline mine.csv --update
  gridid gate method=mine.py:Mine --baseline mine.csv
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = EXAMPLES
    add_settings(parser)
    parser.add_argument(
        "--update", action="store_true", help="accept the new scores as the baseline"
    )
    parser.add_argument(
        "--baseline",
        type=Path,
        help="the CSV file of scores to compare with, or to update; default: gridid's own",
    )
    parser.add_argument(
        "--junit",
        type=Path,
        default=Path("results/runs/gate.xml"),
        help="where to write the JUnit report, with a test case for each cell; default: "
        "%(default)s",
    )


def main(arguments: Namespace, console: Console) -> int:
    path: Path = arguments.baseline or BASELINE
    if (
        arguments.update
        and not arguments.baseline
        and not (path.parents[2] / "pyproject.toml").exists()
    ):
        raise InputError(
            "gridid's own baseline is updated in its checkout; give yours with --baseline"
        )
    if not (path.exists() or arguments.update):
        raise InputError(f"there is no baseline at {path}; make it with --update")
    baseline: Any = read_results(path) if path.exists() else None
    junit = OutputFolder(arguments.junit.parent, "gate", [path])
    if not arguments.update:
        junit.check([glob.escape(arguments.junit.name)])
    elif path.is_dir() or (path.name == RESULTS and path.with_name("cells").is_dir()):
        raise InputError(f"{path} is not a baseline's own file; give --baseline another to update")

    # Settings that choose methods or scenarios narrow the gate to those.
    chosen = {
        override.lstrip("+").partition("=")[0].split(".")[0] for override in arguments.overrides
    }
    choosing = ", ".join(sorted(chosen - NOT_NARROWING))
    if choosing:
        say(console, f"As you chose scenarios by {choosing}, only the experiment `gate` is run.")
    tables = [_run(EXPERIMENTS[0], arguments, None, console)]
    for experiment in () if choosing else EXPERIMENTS[1:]:
        tables.append(_run(experiment, arguments, None if arguments.update else baseline, console))
    if all(table is None for table in tables):
        advice = f"leave out {choosing}" if choosing else "add the method's cells with --update"
        raise InputError(f"there is no cell to compare; {advice}")
    rows: Any = pd.concat(tables, ignore_index=True)

    baseline = rows[:0] if baseline is None else paired(baseline, rows)
    covered = baseline["split"].isin(rows["split"])
    if chosen & {"method", "prepared"}:
        covered &= entrants(baseline).isin(entrants(rows))
    if choosing:
        covered &= baseline["scenario"].isin(rows["scenario"])
    if arguments.update:
        _print(compare(rows[row_keys(rows).isin(row_keys(baseline))], baseline[covered]), console)
        return _update(path, rows, baseline, covered, console)

    if arguments.baseline and (newer := _newer_than(baseline, rows, chosen) & set(rows["method"])):
        say(console, f"The baseline has no cells of {some(sorted(newer))}; --update adds them.")
        rows = rows[~rows["method"].isin(newer)]
    _print(findings := compare(rows, baseline[covered]), console)
    if not any(finding.compared or finding.worse for finding in findings):
        raise InputError(f"no cell has a score both here and in {path}; check the settings")
    junit.write({arguments.junit.name: junit_xml(findings)})
    written(console, {"Baseline": path, "JUnit": arguments.junit})
    failed = len([finding for finding in findings if finding.worse])
    say(console, f"gate: {len(findings) - failed} passed, {failed} failed")
    return 1 if failed else 0


def _print(findings: list[Finding], console: Console) -> None:
    for finding in findings:
        for word, changes in ((finding.failure, finding.worse), ("better", finding.better)):
            if changes:
                say(console, f"{word} {finding.method} on {finding.scenario}: {'; '.join(changes)}")


def _newer_than(baseline: pd.DataFrame, rows: pd.DataFrame, chosen: set[str]) -> set[str]:
    """Return the methods and prepared forms that a user's baseline may be too old to have."""
    known = set(baseline["method"])
    newer = set() if "method" in chosen else set(built_in_methods()) - known
    if "prepared" not in chosen:
        newer |= {name + SUFFIX for name in newer | known if name in set(rows["method"])}
    return newer - known


def _run(
    experiment: str, arguments: Namespace, baseline: pd.DataFrame | None, console: Console
) -> pd.DataFrame | None:
    """Run an experiment afresh, and return the rows of the methods that it is meant for.

    Return None if no method does, or if a `baseline` is given and has none of its scenarios.
    """
    with scratch_folder() as folder:
        overrides = [f"experiment={experiment}", *arguments.overrides, f"output={folder}"]
        with plan(overrides, arguments.config_dir) as planned:
            suited = frozenset(cell.key for cell in planned.cells if cell.job.is_for(cell.needs))
            if not suited:
                return None
            scenarios = {job.key for job in planned.jobs}
            if baseline is not None and scenarios.isdisjoint(baseline["scenario"]):
                say(console, f"The baseline has no cells of {experiment}; --update adds them.")
                return None
            planned = replace(planned, only=suited)
            planned.check_samples()
            return run_sweep(planned, console).rows


def _update(path: Path, rows: Any, baseline: Any, covered: Any, console: Console) -> int:
    """Put `rows` in place of the `covered` part of the baseline. Columns of the user's are kept."""
    if rows["status"].isin(BROKEN).to_numpy().any():
        explain(console, rows)
        say(console, "The baseline is unchanged: a cell that fails cannot be accepted.")
        return 1
    earlier = baseline.set_axis(row_keys(baseline)).loc[lambda table: ~table.index.duplicated()]
    notes = earlier.drop(columns=COLUMNS).reindex(row_keys(rows)).set_axis(rows.index)
    rows = rows.join(notes).assign(**dict.fromkeys([*FILES.values(), "method_file"], ""))
    table = rows if covered.all() else pd.concat([baseline[~covered], rows])
    write_atomically(path.resolve(), baseline_text(table))
    say(console, f"Wrote {len(table)} cells to {path}")
    return 0
