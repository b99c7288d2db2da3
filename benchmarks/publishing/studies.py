"""The published papers and studies. Each keeps its measured cases, to be drawn again anywhere."""

import gzip
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...feeders.errors import GridIdError
from ...feeders.formats.writing import write_atomically
from ..cli import main as gridid
from ..reproduction import writing
from ..reproduction.measuring import Measurement, measurements_of
from ..reproduction.paper import Suite, load_suite
from ..sweep.fingerprint import Fingerprints, digest
from ..sweep.registry import options
from .folders import publish_study
from .parts import Published, Status


@dataclass(frozen=True)
class Study(Published):
    """A paper, as `papers/NAME`, or one of gridid's own studies, as `targets/NAME`."""

    quick: bool = False

    @property
    def suite(self) -> Suite:
        return load_suite(self.name.partition("/")[2], self.quick)

    def status(self) -> Status:
        cases, kept = self._cases(), self._kept()
        unmeasured = [one for one in cases if not (_is_kept(one, kept) or one.is_stored())]
        return Status(
            total=len(cases),
            to_fit=len(unmeasured),
            to_score=0,
            names=sorted({one.module.rpartition(".")[2] for one in unmeasured}),
            seconds=sum(kept.get(one.path.stem, {}).get("seconds", 0) for one in unmeasured),
            to_draw=self.drawn_from(self.name) != self._page_key(cases),
        )

    def remake(self, settings: Sequence[str]) -> None:
        cases, kept, paper = self._cases(), self._kept(), self.suite.name
        for one in (one for one in cases if _is_kept(one, kept)):
            write_atomically(one.path, json.dumps(kept[one.path.stem]), durable=False)
        words = ["--out", str(self.work), "mlflow.enabled=false", *["--quick"] * self.quick]
        if gridid(["reproduce", paper, *words, *settings]):
            raise GridIdError(f"{paper} could not be reproduced; its finished cases are kept")
        publish_study(self.work, paper, (self.results / self.name).parent)
        measured = {one.path.stem: json.loads(one.path.read_bytes()) for one in cases}
        write_atomically(self._archive, gzip.compress(json.dumps(measured).encode(), mtime=0))
        self.record_drawn(self.name, self._page_key(cases))

    @property
    def _archive(self) -> Path:
        return self.results / f"{self.name}.cases.gz"

    def _kept(self) -> dict[str, Any]:
        exists = self._archive.exists()
        return json.loads(gzip.decompress(self._archive.read_bytes())) if exists else {}

    def _cases(self) -> list[Measurement]:
        return measurements_of(self.suite, self.work / "cases", Fingerprints())

    def _page_key(self, cases: Sequence[Measurement]) -> str:
        code = Fingerprints().of(writing.__name__, *self.suite.modules).digest
        measured = [(one.path.stem, one.code.digest) for one in cases]
        return digest([code, measured, options("paper")[self.suite.name]])


def _is_kept(case: Measurement, kept: dict[str, Any]) -> bool:
    return kept.get(case.path.stem, {}).get("code") == case.code.digest
