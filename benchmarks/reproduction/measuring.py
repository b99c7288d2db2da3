"""Measuring the papers' cases through Hydra's launcher, each into a file of its own."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import pandas as pd
from rich.console import Console

from ...feeders.errors import GridIdError
from ...feeders.formats.writing import write_atomically
from ..sweep.fingerprint import Fingerprint, Fingerprints, digest
from ..sweep.launching import Launcher
from ..sweep.progress import following
from ..sweep.store import as_json
from .paper import Paper, study_in
from .study import Case, PaperSettings

CASES_PER_JOB = 4  # at most; some take minutes


@dataclass(frozen=True)
class Measurement:
    """One case of the study in `module`, and the file for its table."""

    module: str
    settings: PaperSettings
    case: Case
    code: Fingerprint
    path: Path

    def make(self) -> None:
        table = study_in(self.module).measure(self.settings, **self.case)
        code = None if self.code.edited() else self.code.digest
        record = {"code": code, "columns": table.to_dict("list")}
        write_atomically(self.path, json.dumps(record, default=as_json))

    def is_stored(self) -> bool:
        try:
            return json.loads(self.path.read_bytes())["code"] == self.code.digest
        except (OSError, ValueError, KeyError):
            return False

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.case | json.loads(self.path.read_bytes())["columns"])


def measurements_of(paper: Paper, folder: Path, fingerprints: Fingerprints) -> list[Measurement]:
    found = []
    for module in paper.modules:
        study, code = study_in(module), fingerprints.of(module)
        for case in study.cases(paper.settings):
            path = folder / f"{digest([module, asdict(paper.settings), case])}.json"
            found.append(Measurement(module, paper.settings, case, code, path))
    return found


def measure(
    measurements: Sequence[Measurement], launcher: Launcher, folder: Path, console: Console
) -> int:
    """Make those that are not stored yet, and return how many they were."""
    pending = [measurement for measurement in measurements if not measurement.is_stored()]
    jobs = math.ceil(len(pending) / min(launcher.batch_size(len(pending)), CASES_PER_JOB))
    # Neighbours cost alike, so they go to different jobs.
    tasks = [partial(_make_all, pending[first::jobs]) for first in range(jobs)]
    folder.mkdir(parents=True, exist_ok=True)
    with following([m.path for m in pending], len(measurements), "cases", console):
        cause = launcher.run(tasks, folder)
    if cause:
        raise GridIdError(f"a case could not be measured ({cause}); the others are kept")
    return len(pending)


def _make_all(measurements: Sequence[Measurement]) -> None:
    for measurement in measurements:
        measurement.make()


def table_of(module: str, measurements: Sequence[Measurement]) -> pd.DataFrame:
    """All the rows of one study."""
    return pd.concat([m.table() for m in measurements if m.module == module], ignore_index=True)
