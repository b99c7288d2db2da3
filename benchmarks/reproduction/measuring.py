"""Measuring the studies' cases through Hydra's launcher, each into a file of its own."""

import json
import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console

from ...feeders.errors import GridIdError
from ...feeders.formats.writing import write_atomically
from ..output.folder import OutputFolder
from ..sweep.estimates import as_json
from ..sweep.fingerprint import Fingerprint, Fingerprints, digest, joined
from ..sweep.isolation import Isolated, start_method
from ..sweep.launching import Launcher
from ..sweep.progress import following
from ..sweep.registry import built_in_methods, target_modules
from ..sweep.reuse import Reuse, advice_to_resume
from .added_methods import FAILED, AddedMethod, Fitter
from .paper import Suite, study_in
from .study import Case, SuiteSettings

CASES_PER_JOB = 4  # at most; some take minutes
# A study imports these to draw, to judge and to fit added methods. Its own cases do not use them.
NOT_MEASURING = (
    "gridid.benchmarks.report",
    "gridid.benchmarks.reproduction.added_methods",
    "gridid.benchmarks.reproduction.checks",
    "gridid.benchmarks.reproduction.claims",
    "gridid.benchmarks.reproduction.plots",
    "gridid.benchmarks.targets.target",
)


@dataclass(frozen=True)
class Measurement:
    """One case of the study in `module`, and the `path` at which its table is stored.

    `values` are this case's values of the settings that the paper leaves unstated. With an `added`
    method, the table has only that method's rows.
    """

    module: str
    settings: SuiteSettings
    values: Mapping[str, Any]
    case: Case
    code: Fingerprint
    path: Path
    added: AddedMethod | None = None

    @property
    def is_built_in(self) -> bool:
        return self.added is None or self.added.is_built_in

    def make(self, mark: str) -> None:
        """Measure the case and store its table. `mark` tags an added method's process."""
        study, reasons, began = study_in(self.module), Counter(), time.perf_counter()
        if self.added is None:
            table = study.measure(self.settings, **self.case)
        else:
            with closing(Isolated(mark, start_method())) as child:
                table = study.join(self.settings, Fitter(self.added, child, reasons), **self.case)
        code = None if self.code.edited() else self.code.digest
        record = {"code": code, "columns": table.to_dict("list"), "reasons": reasons}
        record["seconds"] = round(time.perf_counter() - began, 2)
        write_atomically(self.path, json.dumps(record, default=as_json))

    def is_stored(self) -> bool:
        """Whether an up-to-date result is stored. As in a sweep, a method's failure is retried."""
        try:
            record = self._record()
            failed = any(reason.startswith(FAILED) for reason in record["reasons"])
            return record["code"] == self.code.digest and not failed
        except (OSError, ValueError, KeyError):
            return False

    def table(self) -> pd.DataFrame:
        columns = self._record()["columns"]
        return pd.DataFrame(self.case | columns if columns else {})

    def reasons(self) -> Counter[str]:
        """Count the added method's fits that gave no rows, by reason."""
        return Counter(self._record()["reasons"])

    def _record(self) -> dict[str, Any]:
        return json.loads(self.path.read_bytes())


def measurements_of(
    suite: Suite[SuiteSettings],
    folder: Path,
    fingerprints: Fingerprints,
    added_methods: Sequence[AddedMethod] = (),
) -> list[Measurement]:
    """List a suite's measurements. Added methods get only the chosen unstated settings."""
    found = []
    for module in suite.modules:
        study = study_in(module)
        for k, (values, settings) in enumerate(suite.variants(module)):
            for case in study.cases(settings):
                path = folder / f"{digest([module, asdict(settings), case])}.json"
                code = fingerprints.of(module, *_method_of(case), without=NOT_MEASURING)
                found.append(plain := Measurement(module, settings, values, case, code, path))
                if k == 0 and hasattr(study, "join"):
                    found += [_of_added(plain, added, fingerprints) for added in added_methods]
    return found


def _method_of(case: Case) -> list[str]:
    """Return the module of the built-in method that the case names, if it names one."""
    config = built_in_methods().get(str(case.get("method")))
    return sorted(target_modules(config["_target_"])) if config else []


def _of_added(plain: Measurement, added: AddedMethod, fingerprints: Fingerprints) -> Measurement:
    code = joined(fingerprints.of(plain.module), added.code)
    path = plain.path.with_stem(plain.path.stem + added.key)
    return replace(plain, added=added, code=code, path=path)


def measure(
    measurements: Sequence[Measurement],
    launcher: Launcher,
    out: OutputFolder,
    console: Console,
    reuse: Reuse,
) -> int:
    """Run the measurements that are not stored, or that `reuse` leaves. Return how many ran."""
    stored = {one.path for one in measurements if reuse and one.is_stored()}
    pending = [m for m in measurements if not (m.path in stored and reuse.covers(m.is_built_in))]
    jobs = math.ceil(len(pending) / min(launcher.batch_size(len(pending)), CASES_PER_JOB))
    # Consecutive cases take similar time, so dealing them out in turn balances the jobs.
    tasks = [partial(_make_all, pending[first::jobs], launcher.mark) for first in range(jobs)]
    users, done = {one.path for one in pending if not one.is_built_in}, set[Path]()
    with (
        advice_to_resume("cases", lambda: len(users & stored - done), lambda: len(users & done)),
        following([one.path for one in pending], len(measurements), "cases", console, done.add),
    ):
        causes = launcher.run(tasks, out)
    if causes:
        cause = causes[min(causes)]
        raise GridIdError(f"a case could not be measured ({cause}); the others are kept")
    return len(pending)


def _make_all(measurements: Sequence[Measurement], mark: str) -> None:
    for measurement in measurements:
        measurement.make(mark)


def table_of(measurements: Sequence[Measurement]) -> pd.DataFrame:
    tables = [measurement.table() for measurement in measurements]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
