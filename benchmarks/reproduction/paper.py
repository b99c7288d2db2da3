"""A file in conf/paper: its typed settings, its studies and, of a paper, what that states."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from typing import Any, Generic, TypeVar, cast

from omegaconf import DictConfig, OmegaConf

from ..sweep.registry import options
from .study import PaperSettings, Study, SuiteSettings

OWN_STUDIES = ("joint_ml", "homes", "three_phase", "records", "changes", "tuning")
PAPERS = tuple(name for name in options("paper") if name not in OWN_STUDIES)
# Config keys that hold the page's text and affect no measurement, with their defaults.
PROSE = {"terms": "", "stated": {}, "unstated": {}, "departures": []}
S = TypeVar("S", bound=SuiteSettings, covariant=True)


@dataclass(frozen=True)
class Suite(Generic[S]):
    """The studies in a `package` that make one page. `quick` is true for the reduced settings."""

    name: str
    package: str
    settings: S
    quick: bool

    @property
    def modules(self) -> list[str]:
        return [f"{self.package}.{study}" for study in self.settings.studies]

    def variants(self, module: str) -> list[tuple[Mapping[str, Any], S]]:
        """Return the settings at which a study is measured, each after the values that vary."""
        return [({}, self.settings)]


@dataclass(frozen=True)
class Paper(Suite[PaperSettings]):
    """The suite of a paper, with the text of its page.

    terms: a few sentences that define the terms used in its claims.
    stated: by section, what the paper says of its experiment.
    unstated: for each setting that the paper leaves open, the `section`, `what` is left open, and
        `why` the values tried are plausible.
    departures: the ways in which the experiment here has to differ from the paper's.
    """

    terms: str
    stated: Mapping[str, str]
    unstated: Mapping[str, Mapping[str, str]]
    departures: list[str]

    @classmethod
    def load(cls, name: str, quick: bool = False) -> "Paper":
        package = f"gridid.benchmarks.papers.{name.rstrip('0123456789')}"
        written: Any = OmegaConf.to_container(_written(name))
        prose = (written.get(key, empty) for key, empty in PROSE.items())
        return cls(name, package, read_settings(_schema(package), name, quick), quick, *prose)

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

    def variants(self, module: str) -> list[tuple[Mapping[str, Any], PaperSettings]]:
        keys = getattr(study_in(module), "MEASURED_OVER", ())
        return [(values, self.settings_with(values)) for values in self.combinations(keys)]


def load_suite(name: str, quick: bool = False) -> Suite[SuiteSettings]:
    """Load a paper, or one of gridid's own studies."""
    if name in PAPERS:
        return Paper.load(name, quick)
    package = f"gridid.benchmarks.targets.{name}"
    return Suite(name, package, read_settings(_schema(package), name, quick), quick)


def _schema(package: str) -> Any:
    return import_module(f"{package}.settings").Settings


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
