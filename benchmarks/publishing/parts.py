"""A part of the published results, and how much of it the present code would make differently."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from ...feeders.errors import some
from ...feeders.formats.writing import write_atomically


class Status(NamedTuple):
    """Of a part's `total` cells or cases, those `to_fit`, and those only `to_score` again.

    `names` are the methods or studies to fit, and `seconds` is what those fits took last time on
    one core, as far as that is on record. `to_draw` is whether its pages are outdated.
    """

    total: int
    to_fit: int
    to_score: int
    names: Sequence[str]
    seconds: float
    to_draw: bool

    @property
    def is_current(self) -> bool:
        return not (self.to_fit or self.to_score or self.to_draw)

    def __str__(self) -> str:
        steps = [f"score {self.to_score:,} again"] * bool(self.to_score) + ["draw"] * self.to_draw
        if self.to_fit:
            took = f"; last time {timedelta(seconds=round(self.seconds))} on one core"
            took *= self.seconds > 0
            steps.insert(0, f"fit {self.to_fit:,} of {self.total:,} ({some(self.names, 3)}{took})")
        return ", ".join(steps) or "current"


@dataclass(frozen=True)
class Published(ABC):
    """The part `name` of the folder `results`."""

    results: Path
    name: str

    @abstractmethod
    def status(self) -> Status: ...

    @abstractmethod
    def compute(self, settings: Sequence[str]) -> None:
        """Compute what is outdated, and publish all its data. `settings` choose a launcher."""

    @property
    def work(self) -> Path:
        """Where it is computed. This is not committed, and has the whole estimates."""
        return self.results / "runs" / "published" / self.name


class WithPages(Published):
    """A part with pages, which are drawn from its published data."""

    @abstractmethod
    def page_key(self) -> str:
        """Return a hash of the code and the data that its pages are made from."""

    @abstractmethod
    def draw(self) -> None:
        """Parts are drawn at the same time, so this writes no file that another part has too."""

    def publish_pages(self) -> None:
        """After `draw`, write the files that it shares with other parts."""
        keys = self._page_keys() | {self.name: self.page_key()}
        text = json.dumps(keys, indent=1, sort_keys=True)
        write_atomically(self.results / "pages.json", text + "\n")

    def is_drawn(self) -> bool:
        return self._page_keys().get(self.name) == self.page_key()

    def _page_keys(self) -> dict[str, str]:
        path = self.results / "pages.json"
        return json.loads(path.read_bytes()) if path.exists() else {}
