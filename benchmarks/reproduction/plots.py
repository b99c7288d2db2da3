"""Pieces that the papers' figures share."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..report.plotting import literal, looks

DASHES = ["-", "--", "-.", ":"]


def bands(axis: Axes, data: pd.DataFrame, x: str, y: str, by: str, markers: bool = True) -> None:
    """Plot a line for each value of `by`: the median of `y` over the runs, in a 10-90% band.

    The lines differ in dash pattern and in the size of their hollow markers, so that identical
    curves stay visible.
    """
    styles = looks(data[by])
    for k, (name, style) in enumerate(styles.items()):
        runs = data[data[by] == name].groupby(x)[y]
        low, middle, high = (runs.quantile(share) for share in (0.1, 0.5, 0.9))
        style |= {"linestyle": DASHES[k % len(DASHES)], "mfc": "none"}
        style["ms"] = 3 + min(2, 6 / len(styles)) * (len(styles) - 1 - k) if markers else 0
        axis.plot(middle, label=literal(name), **style)
        axis.fill_between(middle.index, low, high, color=style["color"], alpha=0.15, lw=0)


def side_by_side(
    axis: Axes, x: Any, series: Mapping[str, Any], width: float = 0.7, size: float = 3.5
) -> None:
    """Points for each named series, next to each other within `width` of each `x`.

    Every second series is hollow, so that they can be told apart in grey.
    """
    shifts = width * (np.arange(len(series)) - (len(series) - 1) / 2) / len(series)
    for k, (shift, (name, style)) in enumerate(zip(shifts, looks(series).items(), strict=True)):
        style |= {"mfc": "white", "mew": 0.6} if k % 2 else {}
        axis.plot(
            np.asarray(x) + shift, series[name], linestyle="", ms=size, label=literal(name), **style
        )


def plain_ticks(axis: Axis) -> None:
    """Label a log axis with plain numbers such as 0.2 and 50. Call it after plotting the data."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def legend_above(figure: Figure, axis: Axes, columns: int = 4) -> None:
    figure.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=columns)


def beside_truth(axis: Axes, rows: pd.DataFrame, x: str, y: str, methods: Iterable[str]) -> None:
    """Bars for the rows whose `method` is "true", and points for each of the other `methods`."""
    true = rows[rows["method"] == "true"]
    axis.bar(true[x], true[y], color="#d0d0d0", label="true")
    found = {
        name: rows[rows["method"] == name].set_index(x)[y].reindex(true[x])
        for name in dict.fromkeys(methods)
        if name != "true"
    }
    side_by_side(axis, true[x], found, 0.8, 3.5 if len(true) < 20 else 2.5)
