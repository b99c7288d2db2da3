"""Fig. 4: the second stage, given the topology."""

from collections.abc import Iterator

import pandas as pd

from ....feeders.networks.lines import impedances_along
from ....methods.guo.branch import fit_with_medians
from ...report.plotting import panels
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check
from ...reproduction.claims import Claim, below
from ...reproduction.plots import beside_truth, legend_above
from ...reproduction.study import Case, Exhibit, grid, where
from .data import (
    ALTERED,
    FEEDERS,
    LOADS,
    ONE_COMBINATION,
    feeder_named,
    largest_error,
    on_true_tree,
    rows_by_method,
    rows_of_added,
)
from .settings import Settings

MEASURED_OVER = LOADS
PUBLISHED = {"ieee13": 3.33e-7, "ieee37": 3.40e-6, ALTERED: 1.44e-6}
SWEEP = "bottom-up sweep"


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=PUBLISHED)


def measure(settings: Settings, feeder: str) -> pd.DataFrame:
    network = feeder_named(settings, feeder)
    found = {
        "true": impedances_along(network.tree, network.lines),
        SWEEP: on_true_tree(settings, network, fit_with_medians),
    }
    return rows_by_method(found)


def join(settings: Settings, fitter: Fitter, feeder: str) -> pd.DataFrame:
    return rows_of_added(settings, fitter, feeder)


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    figure, axes = panels(3, 2, (4.6, 2.1))
    for row, (name, title) in zip(axes, FEEDERS.items(), strict=True):
        for axis, part in zip(row, "rx", strict=True):
            beside_truth(axis, where(table, feeder=name), "line", f"{part}_ohm", table["method"])
            axis.set(xlabel="Line", ylabel=f"{part} (ohm)", title=title)
    legend_above(figure, axes[0, 0])
    caption = "**Fig. 4.** The sweep is given the true topology."
    yield Exhibit("fig4", caption, table, figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    for name, published in PUBLISHED.items():
        found, true = (
            where(table, feeder=name, method=method)[["r_ohm", "x_ohm"]].to_numpy()
            for method in (SWEEP, "true")
        )
        error = largest_error(found, true)
        yield Claim(
            claim="The sweep gives every r and x all but exactly",
            case=FEEDERS[name],
            source="Section V-B; Fig. 4",
            published=f"largest error {100 * published:.3g}%",
            measured=f"{100 * error:.2g}%" if error < 0.1 else f"{error:.0%}",
            rule=Check("it is at most the paper's largest, 3.4e-4%", error <= 3.4e-6),
            better=below(5, error, published),
            trend=Check("it is at most five times the paper's largest", error <= 5 * 3.4e-6),
            remark=ONE_COMBINATION,
        )
