"""What each method's accuracy costs."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from ..plotting import Looks, literal, panels
from ..ranking import Ranking
from .plot import ERROR_LIMITS, PERCENT, Plot


def against_time(rankings: Sequence[Ranking], styles: Looks) -> Iterator[Plot]:
    every = pd.concat(ranking.table.assign(**ranking.group._asdict()) for ranking in rankings)
    for number, (origin, table) in enumerate(every.groupby("origin", sort=False)):
        caption = (
            f"The error that ranks, and the mean time of a fit{f'; {origin}' if origin else ''}. "
            "Less is better in both. Compare errors only within a track."
        )
        yield Plot(f"time_{number}" if number else "time", caption, _figure(table, styles))


def _figure(table: Any, styles: Looks) -> Figure:
    heights, headings = {}, {}
    for track, own in table.groupby("track"):
        headings[track] = len(heights) + len(headings)
        for method in own["method"].unique():
            heights[track, method] = len(heights) + len(headings)
    figure, axes = panels(1, 2, (4, 1.1 + 0.21 * (len(heights) + len(headings))), sharey=True)
    errors, times = axes[0]
    for row in table.itertuples():
        colour, height = styles[row.method]["color"], heights[row.track, row.method]
        look = {"marker": "o", "color": colour, "ms": 8 if row.partly_metered else 5}
        look["mfc"] = "none" if row.partly_metered else colour
        errors.plot(100 * row.error, height, **look)
        times.plot(max(row.seconds, 1e-3), height, **look)
    for label, face, size in (("fully metered", "k", 5), ("partly metered", "none", 8)):
        errors.plot([], "o", color="k", mfc=face, ms=size, label=label)
    figure.legend(*errors.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    names = [*headings, *(literal(method) for _, method in heights)]
    errors.set_yticks([*headings.values(), *heights.values()], names)
    for heading in errors.get_yticklabels()[: len(headings)]:
        heading.set_fontweight("bold")
    errors.set(xlabel="Error", xscale="log", xlim=ERROR_LIMITS, ylim=(len(names) - 0.4, -0.6))
    times.set(xlabel="Time of a fit", xscale="log")
    times.set_xlim(7e-4, 2 * max(1, table["seconds"].fillna(0).max()))
    errors.xaxis.set(major_formatter=PERCENT, minor_locator=NullLocator())
    seconds = FuncFormatter(lambda value, _: f"{value:g} s")
    times.xaxis.set(major_formatter=seconds, minor_locator=NullLocator())
    return figure
