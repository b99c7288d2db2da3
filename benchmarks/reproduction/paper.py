"""A paper: its typed settings from conf/paper, what it states and leaves open, and its studies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from typing import Any, TypeVar, cast

from omegaconf import DictConfig, OmegaConf

from ..sweep.registry import options
from .study import PaperSettings, Study

OWN = ("joint_ml", "homes", "three_phase", "tuning")  # not papers, but made the same way
# Config keys that hold the page's text and affect no measurement, with their defaults.
PROSE = {"terms": "", "stated": {}, "unstated": {}, "departures": []}
S = TypeVar("S", bound=PaperSettings)


@dataclass(frozen=True)
class Paper:
    """A paper's settings, and the text of its page. `quick` is true for the reduced settings.

    terms: a few sentences that define the terms used in its claims.
    stated: by section, what the paper says of its experiment.
    unstated: for each setting that the paper leaves open, the `section`, `what` is left open, and
        `why` the values tried are plausible.
    departures: the ways in which the experiment here has to differ from the paper's.
    """

    name: str
    settings: PaperSettings
    quick: bool
    terms: str
    stated: Mapping[str, str]
    unstated: Mapping[str, Mapping[str, str]]
    departures: list[str]

    @classmethod
    def load(cls, name: str, quick: bool = False) -> "Paper":
        """Load conf/paper/NAME.yaml into the `Settings` class of the paper's package."""
        kind = import_module(f"{_folder(name)}.settings").Settings
        written: Any = OmegaConf.to_container(_written(name))
        prose = (written.get(key, empty) for key, empty in PROSE.items())
        return cls(name, read_settings(kind, name, quick), quick, *prose)

    @property
    def is_own(self) -> bool:
        return self.name in OWN

    @property
    def modules(self) -> list[str]:
        """The full module names of the paper's studies."""
        return [f"{_folder(self.name)}.{study}" for study in self.settings.studies]

    @property
    def chosen(self) -> dict[str, Any]:
        """The one value that each unstated setting has for the whole paper."""
        return {key: getattr(self.settings, key) for key in self.settings.plausible}

    def combinations(self, keys: Iterable[str]) -> list[dict[str, Any]]:
        """Return all combinations of these settings' plausible values, the chosen one first."""
        plausible = self.settings.plausible
        axes = {key: dict.fromkeys([self.chosen[key], *plausible[key]]) for key in keys}
        return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]

    def settings_with(self, values: Mapping[str, Any]) -> PaperSettings:
        return read_settings(type(self.settings), self.name, self.quick, values)


def _folder(name: str) -> str:
    return f"gridid.benchmarks.{'targets' if name in OWN else 'papers'}.{name.rstrip('0123456789')}"


def study_in(module: str) -> Study[Any]:
    return cast(Study[Any], import_module(module))


def _written(paper: str) -> DictConfig:
    return cast(DictConfig, OmegaConf.create(options("paper")[paper]))


def read_settings(
    kind: type[S], paper: str, quick: bool = False, values: Mapping[str, Any] | None = None
) -> S:
    written = _written(paper)
    reduced = written.pop("quick")
    for key in PROSE:
        written.pop(key, None)
    changes = reduced if quick else {}, dict(values or {})
    return cast(
        S, OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(kind), written, *changes))
    )
