"""A paper: its typed settings from conf/paper, and its studies."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar, cast

from omegaconf import DictConfig, OmegaConf

from ..sweep.registry import options
from .study import PaperSettings, Study

OWN = ("joint_ml", "tuning")  # not papers, but made in the same way
S = TypeVar("S", bound=PaperSettings)


@dataclass(frozen=True)
class Paper:
    """`quick` says whether the `settings` are the reduced ones."""

    name: str
    settings: PaperSettings
    quick: bool

    @classmethod
    def load(cls, name: str, quick: bool = False) -> "Paper":
        """Its folder has its first author's name, and a module `settings` with their class."""
        kind = import_module(f"{_folder(name)}.settings").Settings
        return cls(name, read_settings(kind, name, quick), quick)

    @property
    def is_own(self) -> bool:
        return self.name in OWN

    @property
    def modules(self) -> list[str]:
        """The full names of its studies."""
        return [f"{_folder(self.name)}.{study}" for study in self.settings.studies]


def _folder(name: str) -> str:
    return f"gridid.benchmarks.{'targets' if name in OWN else 'papers'}.{name.rstrip('0123456789')}"


def study_in(module: str) -> Study[Any]:
    return cast(Study[Any], import_module(module))


def read_settings(kind: type[S], paper: str, quick: bool = False) -> S:
    written = cast(DictConfig, OmegaConf.create(options("paper")[paper]))
    reduced = written.pop("quick")
    merged = OmegaConf.merge(OmegaConf.structured(kind), written, reduced if quick else {})
    return cast(S, OmegaConf.to_object(merged))
