"""Fig. 2: the three feeders."""

from collections.abc import Iterator

import pandas as pd

from ....feeders.formats.circuits.lines import lines_table
from ...report.drawing import draw_feeder, layout
from ...report.plotting import panels
from ...reproduction.study import Case, Exhibit, grid
from .data import FEEDERS, feeder_named
from .settings import Settings


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=FEEDERS)


def measure(settings: Settings, feeder: str) -> pd.DataFrame:
    return lines_table(feeder_named(settings, feeder).lines)


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    figure, axes = panels(3, 1, (7, 2.4))
    for axis, name in zip(axes[:, 0], FEEDERS, strict=True):
        feeder = feeder_named(settings, name)
        draw_feeder(axis, layout(feeder.source, feeder.lines), feeder.lines)
        axis.set_title(FEEDERS[name])
    caption = "**Fig. 2.** The feeders, with the R/X ratios of the paper's libraries."
    yield Exhibit("fig2", caption, table, figure, "it shows the feeders alone")
