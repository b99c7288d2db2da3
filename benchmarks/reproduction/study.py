"""A study is a module that measures, draws and judges one figure or group of figures."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple, Protocol, TypeVar

import pandas as pd
from matplotlib.figure import Figure

from ...feeders.scenario import Scenario
from ...methods.base import Estimate, Method
from .added_methods import Fitter
from .claims import Claim, Finding

Case = dict[str, str | int | float]
S = TypeVar("S", contravariant=True)


@dataclass
class SuiteSettings:
    """The settings common to all files in conf/paper. `studies` are modules, in page order."""

    title: str
    studies: list[str]


@dataclass
class PaperSettings(SuiteSettings):
    """`plausible` has the plausible values of each setting that the paper does not state."""

    plausible: dict[str, list[Any]] = field(default_factory=dict, kw_only=True)


class Exhibit(NamedTuple):
    """A `figure` with the `data` behind it or, with no figure, a table.

    The `caption` begins with a title in bold. If methods cannot be added, `closed` says why.
    """

    name: str
    caption: str
    data: pd.DataFrame
    figure: Figure | None = None
    closed: str = ""

    @property
    def title(self) -> str:
        return self.caption.split("**")[1].removesuffix(".")


class Study(Protocol[S]):
    """The functions that a study module defines. It may leave out those that it does not need.

    The functions after `join` get the rows of all the cases, with each case's keys as columns.

    A study may name unstated settings in two tuples. Its cases are measured for each plausible
    value of the settings in `MEASURED_OVER`. Its claims are judged for each plausible value of
    those and of the settings in `JUDGED_OVER`.

    A stored case is current while all that its module imports is unchanged. If the case's `method`
    names a built-in one, that method's code counts too. So a study of many methods imports none,
    and has a case for each. `DRAWN_FROM` lists any files that it reads to draw and to judge.
    """

    def cases(self, settings: S, /) -> Iterable[Case]:
        """Return the units of work. Each is measured independently, on any core, and stored."""
        ...

    def measure(self, settings: S, /, **case: Any) -> pd.DataFrame: ...

    def join(self, settings: S, fitter: Fitter, /, **case: Any) -> pd.DataFrame:
        """Return an added method's rows for one case, without the columns `method` and `added`."""
        ...

    def draw(self, settings: S, table: pd.DataFrame, /) -> Iterator[Exhibit]:
        """The paper's figures and tables, with any added methods in them."""
        ...

    def judge(self, settings: S, table: pd.DataFrame, /) -> Iterator[Claim]: ...

    def draw_extensions(self, settings: S, table: pd.DataFrame, /) -> Iterator[Exhibit]:
        """Yield the figures and tables for settings that the paper did not try."""
        ...

    def findings(self, settings: S, table: pd.DataFrame, /) -> Iterator[Finding]: ...


def grid(**axes: Iterable[str | int | float]) -> list[Case]:
    """A case for every combination of the values."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def fitted(method: Method, scenario: Scenario) -> Estimate:
    return method.fit(*scenario.inputs(method.needs))


def where(table: pd.DataFrame, **values: object) -> pd.DataFrame:
    """The rows that have these values."""
    return table[(table[list(values)] == pd.Series(values)).all(axis=1)]


def median(table: pd.DataFrame, column: str, **values: object) -> float:
    """Return the median of `column` over the rows that have these values."""
    return float(where(table, **values)[column].median())
