"""The published papers and studies. Each keeps its measured cases, to be drawn again anywhere."""

import gzip
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from rich.console import Console

from ...feeders.errors import GridIdError
from ...feeders.formats.writing import write_atomically
from ..cli import main as gridid
from ..output.folder import OutputFolder
from ..reproduction.measuring import Measurement, measure, measurements_of
from ..reproduction.paper import Paper, Suite, load_suite, study_in
from ..reproduction.writing import write_papers
from ..sweep.fingerprint import Fingerprints, contents, digest
from ..sweep.overrides import quoted
from ..sweep.plan import plan
from ..sweep.registry import options
from ..sweep.reuse import Reuse
from ..targets.page import write_study
from .folders import publish_study
from .parts import Status, WithPages


@dataclass(frozen=True)
class Study(WithPages):
    """A paper, as `papers/NAME`, or one of gridid's own studies, as `targets/NAME`."""

    quick: bool = False

    @cached_property
    def suite(self) -> Suite:
        return load_suite(self.name.partition("/")[2], self.quick)

    @cached_property
    def cases(self) -> list[Measurement]:
        return measurements_of(self.suite, self.work / "cases", Fingerprints())

    def status(self) -> Status:
        kept = self._kept()
        unmeasured = [one for one in self.cases if not (_is_kept(one, kept) or one.is_stored())]
        return Status(
            total=len(self.cases),
            to_fit=len(unmeasured),
            to_score=0,
            names=sorted({one.module.rpartition(".")[2] for one in unmeasured}),
            seconds=sum(kept.get(one.path.stem, {}).get("seconds", 0) for one in unmeasured),
            to_draw=not self.is_drawn(),
        )

    def compute(self, settings: Sequence[str]) -> None:
        kept, out = self._kept(), OutputFolder(self.work, "reproduce")
        with plan([*settings, f"output={quoted(str(self.work))}"]) as planned, out.locked():
            for one in (one for one in self.cases if _is_kept(one, kept)):
                write_atomically(one.path, json.dumps(kept[one.path.stem]), durable=False)
            measure(self.cases, planned.launcher, out, Console(highlight=False), Reuse.BUILT_IN)
        measured = {one.path.stem: json.loads(one.path.read_bytes()) for one in self.cases}
        write_atomically(self._archive, gzip.compress(json.dumps(measured).encode(), mtime=0))

    def draw(self) -> None:
        words = ["--out", str(self.work), "mlflow.enabled=false", "hydra/launcher=basic"]
        if gridid(["reproduce", self.suite.name, *words, *["--quick"] * self.quick]):
            raise GridIdError(f"{self.name} could not be drawn; its cases are kept")

    def publish_pages(self) -> None:
        publish_study(self.work, self.suite.name, (self.results / self.name).parent)
        super().publish_pages()

    def page_key(self) -> str:
        suite = self.suite
        writer = write_papers if isinstance(suite, Paper) else write_study
        code = Fingerprints().of(writer.__module__, *suite.modules).digest
        measured = [(one.path.stem, one.code.digest) for one in self.cases]
        studies = map(study_in, suite.modules)
        read = [contents(path) for study in studies for path in getattr(study, "DRAWN_FROM", ())]
        return digest([code, measured, read, options("paper")[suite.name]])

    @property
    def _archive(self) -> Path:
        return self.results / f"{self.name}.cases.gz"

    def _kept(self) -> dict[str, Any]:
        exists = self._archive.exists()
        return json.loads(gzip.decompress(self._archive.read_bytes())) if exists else {}


def _is_kept(case: Measurement, kept: dict[str, Any]) -> bool:
    return kept.get(case.path.stem, {}).get("code") == case.code.digest
