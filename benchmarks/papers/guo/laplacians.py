"""Fig. 3: the estimated Laplacians, and the lines that the clustering finds in them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ....feeders import Feeder
from ....methods.guo.laplacian import scaled_rows
from ...report.plotting import literal, panels
from ...reproduction.added_methods import Fitter
from ...reproduction.study import Case, Exhibit, grid, where
from .clustering import clustered, joined_by, laplacian_of
from .data import FEEDERS, feeder_named, given, hourly
from .settings import Settings

OUTCOMES = {
    "a false line": "#8B1A00",
    "a line that is missed": "#dddddd",
    "a line found": "#3C9BD6",
}
PUBLISHED = "clustering"


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=FEEDERS)


def measure(settings: Settings, feeder: str) -> pd.DataFrame:
    network = feeder_named(settings, feeder)
    laplacian = laplacian_of(given(hourly(settings, network))[0], network)
    found = clustered(laplacian, network, settings.base_mva, settings.ends)
    columns = {"scaled": scaled_rows(laplacian).ravel(), "joined": found.ravel()}
    return _pairs(network).assign(method=PUBLISHED, **columns)


def join(settings: Settings, fitter: Fitter, feeder: str) -> pd.DataFrame:
    network = feeder_named(settings, feeder)
    if estimate := fitter.fit(*given(hourly(settings, network))):
        return _pairs(network).assign(joined=joined_by(estimate.lines, network).ravel())
    return pd.DataFrame()


def _pairs(feeder: Feeder) -> pd.DataFrame:
    buses = feeder.tree.buses
    return pd.DataFrame({"row": np.repeat(buses, len(buses)), "column": np.tile(buses, len(buses))})


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    methods, colours = table["method"].unique(), ListedColormap(["white", *OUTCOMES.values()])
    figure, axes = panels(1 + len(methods), 3, (3.7, 3.5))
    for (top, *lower), (name, title) in zip(axes.T, FEEDERS.items(), strict=True):
        network = feeder_named(settings, name)
        true = joined_by(network.lines, network)
        scaled = where(table, feeder=name, method=PUBLISHED)["scaled"].to_numpy()
        top.imshow(scaled.reshape(true.shape), cmap="Blues_r", vmin=0, vmax=1)
        _framed(top, f"{title}: the Laplacian")
        for axis, method in zip(lower, methods, strict=True):
            if len(found := where(table, feeder=name, method=method)["joined"].to_numpy(bool)):
                axis.imshow(found.reshape(true.shape) + 2 * true, cmap=colours, vmin=0, vmax=3)
            _framed(axis, f"{title}: {literal(method)}")
        lower[-1].set_xlabel("Load bus, from the source outwards")
    figure.colorbar(axes[0, -1].images[0], ax=axes[0], label="Entry, scaled within its row")
    keys = [Patch(color=colour, label=outcome) for outcome, colour in OUTCOMES.items()]
    figure.legend(handles=keys, loc="outside lower left", ncols=3)
    caption = (
        "**Fig. 3.** The first run. A line should be among the darkest entries of its row. The "
        "entries are scaled only to draw them, as in the paper."
    )
    yield Exhibit("fig3", caption, table, figure)


def _framed(axis: Axes, title: str) -> None:
    for image in axis.images:
        image.set_interpolation("nearest")
    axis.set(aspect="auto", title=title)  # a fixed aspect makes the layout cut the titles off
    axis.grid(False)
    axis.spines[:].set_visible(True)
    axis.locator_params(integer=True)
