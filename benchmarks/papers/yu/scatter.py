"""Fig. 1: the conductance of every pair of buses, by the three estimators."""

from collections.abc import Iterator

import pandas as pd

from ...report.plotting import panels
from ...reproduction.plots import legend_above, side_by_side
from ...reproduction.study import Case, Exhibit, grid, where
from .data import DATA, METHODS, conductances, eight_buses
from .settings import Settings


def cases(settings: Settings) -> list[Case]:
    return grid(noise=settings.scatter_levels, data=DATA)


def measure(settings: Settings, noise: float, data: str) -> pd.DataFrame:
    found = conductances(eight_buses(data, settings.samples, noise, seed=0))
    return found.assign(pair=found.index + 1)


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    figure, axes = panels(len(settings.scatter_levels), 2, (5, 2.0), sharex=True)
    for row, level in zip(axes, settings.scatter_levels, strict=True):
        for axis, data in zip(row, DATA, strict=True):
            own = where(table, noise=level, data=data)
            axis.use_sticky_edges = False
            axis.bar(own["pair"], own["true"], width=0.9, color="#d8d8d8", label="true")
            side_by_side(axis, own["pair"], {name: own[name] for name in METHODS}, 0.85, 2.2)
            axis.set(title=f"{data}, {level:.0%} noise", ylabel="Conductance (S)")
            axis.set_xlim(0.2, len(own) + 0.8)
    for axis in axes[-1]:
        axis.set_xlabel("Pair of buses")
    legend_above(figure, axes[0, 0])
    caption = (
        "**Fig. 1.** The conductance of all 28 pairs of buses, in the first run. A pair's three "
        "estimates stand side by side."
    )
    yield Exhibit("fig1", caption, table[["data", "noise", "pair", "true", *METHODS]], figure)
