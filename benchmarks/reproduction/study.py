"""A study is a module that measures, draws and judges one figure or group of figures."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Protocol, TypeVar

import pandas as pd
from matplotlib.figure import Figure

from ...feeders.simulation.scenario import Scenario
from ...methods.base import Estimate, Method
from .claims import Claim

Case = dict[str, str | int | float]
S = TypeVar("S", contravariant=True)


@dataclass
class PaperSettings:
    """What every file in conf/paper has. `studies` are modules, in the order of the page."""

    title: str
    studies: list[str]


class Exhibit(NamedTuple):
    """A `figure` with the `data` behind it or, with no figure, a table."""

    name: str
    caption: str
    data: pd.DataFrame
    figure: Figure | None = None


class Study(Protocol[S]):
    """`draw` and `judge` get the rows of all the cases, each with its case's keys as columns.

    A study with nothing to show, or no claim to judge, leaves that function out.
    """

    def cases(self, settings: S, /) -> Iterable[Case]:
        """The pieces of work. Each is measured on its own, on any core, and stored."""
        ...

    def measure(self, settings: S, /, **case: Any) -> pd.DataFrame: ...

    def draw(self, settings: S, table: pd.DataFrame, /) -> Iterator[Exhibit]: ...

    def judge(self, settings: S, table: pd.DataFrame, /) -> Iterator[Claim]: ...


def grid(**axes: Iterable[str | int | float]) -> list[Case]:
    """A case for every combination of the values."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def fitted(method: Method, scenario: Scenario) -> Estimate:
    return method.fit(*scenario.inputs(method.needs))


def where(table: pd.DataFrame, **values: object) -> pd.DataFrame:
    """The rows that have these values."""
    return table[(table[list(values)] == pd.Series(values)).all(axis=1)]


def median(table: pd.DataFrame, column: str, **values: object) -> float:
    """Of `column`, over the rows that have these values."""
    return float(where(table, **values)[column].median())
