"""Fig. 1: the conductance of every pair of buses, by each estimator."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from ...report.plotting import panels
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check
from ...reproduction.claims import Claim
from ...reproduction.plots import legend_above, side_by_side
from ...reproduction.study import Case, Exhibit, grid, where
from .data import VOLTAGES, added_rows, eight_buses, own_rows, true_conductances, voltages_first
from .settings import Settings

MEASURED_OVER = VOLTAGES


def cases(settings: Settings) -> list[Case]:
    return grid(level=settings.scatter_levels)


def measure(settings: Settings, level: float) -> pd.DataFrame:
    return pd.DataFrame(own_rows(eight_buses(settings, voltages_first(settings), level, seed=0)))


def join(settings: Settings, fitter: Fitter, level: float) -> pd.DataFrame:
    scenario = eight_buses(settings, voltages_first(settings), level, seed=0)
    return pd.DataFrame(added_rows(fitter, scenario))


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    caption = (
        "**Fig. 1.** The conductance of all 28 pairs of buses, in the first run. A pair's "
        "estimates stand side by side."
    )
    yield Exhibit("fig1", caption, *pair_by_pair(table))


def pair_by_pair(table: pd.DataFrame) -> tuple[pd.DataFrame, Figure]:
    """A panel for each noise level, from a row for each level and method."""
    true, levels, data = true_conductances(), table.groupby("level"), []
    pairs = range(1, len(true) + 1)
    figure, axes = panels(len(levels), 1, (7, 1.9), sharex=True)
    for axis, (level, fits) in zip(axes[:, 0], levels, strict=True):
        found = dict(zip(fits["method"], fits["conductances"], strict=True))
        data.append(pd.DataFrame({"noise": level, "pair": pairs, "true": true} | found))
        axis.use_sticky_edges = False
        axis.bar(pairs, true, width=0.9, color="#d8d8d8", label="true")
        side_by_side(axis, pairs, found, 0.85, 2.5)
        axis.set(title=f"{level:.0%} noise", ylabel="Conductance (S)", xlim=(0.2, len(true) + 0.8))
    axes[-1, 0].set_xlabel("Pair of buses")
    legend_above(figure, axes[0, 0])
    return pd.concat(data), figure


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    true = true_conductances()
    error = abs(where(table, level=0, method="PaToPa")["conductances"].item() - true).max()
    exact = error < 1e-6 * true.max()
    yield Claim(
        claim="With no noise, PaToPa gives every conductance exactly",
        source="Section VI-B; Fig. 1a",
        published="a perfect match",
        measured="exact to a millionth" if exact else f"off by up to {error:.2g} S",
        rule=Check("no error is over a millionth of the largest conductance", exact),
    )
