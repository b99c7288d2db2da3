"""Fig. 4: the second stage, given the topology."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders.networks.balanced import impedances_along
from ....methods.guo.branch import fit_with_medians
from ...report.plotting import panels
from ...reproduction.claims import Check, Claim
from ...reproduction.plots import legend_above
from ...reproduction.study import Case, Exhibit, grid, where
from .data import ALTERED, feeder_named, largest_error, on_true_tree
from .settings import Settings

PUBLISHED = {"ieee13": 3.33e-7, "ieee37": 3.40e-6, ALTERED: 1.44e-6}


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=PUBLISHED)


def measure(settings: Settings, feeder: str) -> pd.DataFrame:
    network = feeder_named(settings, feeder)
    true = impedances_along(network.tree, network.lines)
    found = on_true_tree(settings, network, fit_with_medians)
    return pd.DataFrame(
        {
            "line": range(1, len(true) + 1),
            "r_ohm": np.real(true),
            "x_ohm": np.imag(true),
            "r_found_ohm": np.real(found),
            "x_found_ohm": np.imag(found),
        }
    )


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    figure, axes = panels(2, 3, (3.2, 2.2))
    for column, name in zip(axes.T, PUBLISHED, strict=True):
        own = where(table, feeder=name)
        for axis, part in zip(column, "rx", strict=True):
            axis.bar(own["line"], own[f"{part}_ohm"], color="#d0d0d0", label="true")
            axis.plot(own["line"], own[f"{part}_found_ohm"], "o", ms=2.5, label="estimated")
            axis.set(xlabel="Line", ylabel=f"{part} (ohm)")
        column[0].set_title(name)
    legend_above(figure, axes[0, 0])
    yield Exhibit("fig4", "**Fig. 4.** The second stage, given the topology.", table, figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    for name, published in PUBLISHED.items():
        own = where(table, feeder=name)
        found, true = own[["r_found_ohm", "x_found_ohm"]], own[["r_ohm", "x_ohm"]]
        error = largest_error(found.to_numpy(), true.to_numpy())
        yield Claim(
            claim=f"Largest relative error of r and x on {name}, given the topology",
            published=f"{100 * published:.3g}%",
            measured=f"{100 * error:.2g}%",
            rule=Check("it is at most the paper's largest, 3.4e-4%", error <= 3.4e-6),
            trend=Check("it is at most five times that", error <= 5 * 3.4e-6),
        )
