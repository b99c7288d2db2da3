"""Fig. 3: the estimated Laplacians, and the entries that the clustering flags."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ....methods import LaplacianSweep
from ....methods.guo.laplacian import anomalies, scaled_rows, weighted_laplacian
from ...report.plotting import panels
from ...reproduction.study import Case, Exhibit, grid, where
from .data import FEEDERS, feeder_named, hourly
from .settings import Settings

OUTCOMES = {
    "flagged, and no line": "#D55E00",
    "a line, not flagged": "#bbbbbb",
    "a line, flagged": "#0072B2",
}


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=FEEDERS)


def measure(settings: Settings, feeder: str) -> pd.DataFrame:
    network, method = feeder_named(settings, feeder), LaplacianSweep()
    data, buses = hourly(settings, network).measurements, [network.source, *network.tree.buses]
    laplacian = weighted_laplacian(data.columns([data.buses.index(bus) for bus in buses]))
    return pd.DataFrame(
        {
            "row": np.repeat(buses, len(buses)),
            "column": np.tile(buses, len(buses)),
            "scaled": scaled_rows(laplacian).ravel(),
            "flagged": anomalies(laplacian, method.radius, method.neighbours).ravel(),
        }
    )


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    figure, axes = panels(2, 3, (3.7, 3.6))
    for (top, bottom), name in zip(axes.T, FEEDERS, strict=True):
        own = where(table, feeder=name)
        buses = list(own["row"].unique())
        scaled, flagged = (own[c].to_numpy().reshape(len(buses), -1) for c in ("scaled", "flagged"))
        network = feeder_named(settings, name)
        lines = {line.ends for line in network.lines}
        true = np.array([[frozenset((row, column)) in lines for column in buses] for row in buses])
        top.imshow(scaled, cmap="Blues_r", vmin=0, vmax=1, interpolation="nearest")
        colours = ListedColormap(["white", *OUTCOMES.values()])
        bottom.imshow(flagged + 2 * true, cmap=colours, vmin=0, vmax=3, interpolation="nearest")
        for axis in (top, bottom):
            axis.set_aspect("auto")  # a fixed one makes the layout cut the titles off
            axis.grid(False)
            axis.spines[:].set_visible(True)
            axis.locator_params(integer=True)
        bottom.set_xlabel("Bus, from the source outwards")
        top.set_title(f"{name}: the Laplacian")
        bottom.set_title(f"{name}: what DBSCAN flags")
    figure.colorbar(
        axes[0, -1].images[0],
        ax=axes,
        shrink=0.45,
        anchor=(0, 0.97),
        label="Entry, scaled within its row",
    )
    keys = [Patch(color=colour, label=outcome) for outcome, colour in OUTCOMES.items()]
    figure.legend(handles=keys, loc="outside lower left", ncols=3)
    caption = (
        "**Fig. 3.** The first run. A line should be among the darkest entries of its row. Each "
        "line has two entries, one in the row of each of its buses."
    )
    yield Exhibit("fig3", caption, table, figure)
