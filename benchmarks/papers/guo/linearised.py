"""Fig. 1: the linearised branch model against the nonlinear one, on the 13-bus feeder."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ....feeders import Feeder
from ....feeders.arrays import Array
from ....feeders.networks.lines import impedances_along
from ....methods.guo.branch import Branch, BranchFit, fit_with_medians
from ...report.plotting import panels
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check
from ...reproduction.claims import Claim
from ...reproduction.plots import beside_truth, legend_above
from ...reproduction.study import Case, Exhibit, where
from .data import (
    LOADS,
    BranchSolver,
    feeder_named,
    given,
    hourly,
    largest_error,
    on_true_tree,
    rows_by_method,
    rows_of_added,
)
from .settings import Settings

MEASURED_OVER = LOADS
MODELS = ("linearised", "linearised, with library", "nonlinear, with library")


def cases(settings: Settings) -> list[Case]:
    return [{}]


def measure(settings: Settings) -> pd.DataFrame:
    feeder = feeder_named(settings, "ieee13")
    impedances = (
        impedances_along(feeder.tree, feeder.lines),
        _lossless(settings, feeder, _linear_free),
        _lossless(settings, feeder, _linear_library),
        on_true_tree(settings, feeder, fit_with_medians),
    )
    return rows_by_method(dict(zip(("true", *MODELS), impedances, strict=True)))


def join(settings: Settings, fitter: Fitter) -> pd.DataFrame:
    return rows_of_added(settings, fitter, "ieee13")


def _lossless(settings: Settings, feeder: Feeder, solve: BranchSolver) -> Array:
    """The linearised model also leaves the losses out of the flows."""
    data, prior = given(hourly(settings, feeder))
    squared = dict(zip(data.buses, data.voltage_v.T**2, strict=True))
    flows = data.along(feeder.tree, data.load_va, 0) @ feeder.tree.paths
    impedances = []
    for (parent, bus), flow in zip(feeder.tree.edges, flows.T, strict=True):
        drop = squared[parent] - squared[bus]
        branch = Branch(drop, active=2 * flow.real, reactive=2 * flow.imag, loss=0 * drop)
        found = solve(branch, prior.rx_library)
        impedances.append(complex(found.r, found.x))
    return np.array(impedances)


def _linear_free(branch: Branch, library: Sequence[float]) -> BranchFit:
    r, x = np.linalg.lstsq(np.column_stack([branch.active, branch.reactive]), branch.drop)[0]
    return BranchFit(objective=0.0, r=r, x=x, squares=0.0)


def _linear_library(branch: Branch, library: Sequence[float]) -> BranchFit:
    fits = []
    for ratio in library:
        slope = ratio * branch.active + branch.reactive
        x = float(slope @ branch.drop / (slope @ slope))
        misfit = float(np.linalg.norm(branch.drop - x * slope))
        fits.append(BranchFit(objective=misfit, r=ratio * x, x=x, squares=0.0))
    return min(fits)


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    figure, axes = panels(1, 2, (3.8, 2.8))
    for axis, part in zip(axes[0], "rx", strict=True):
        beside_truth(axis, table, "line", f"{part}_ohm", table["method"])
        axis.set(xlabel="Line", ylabel=f"{part} (ohm)", xticks=table["line"].unique())
    legend_above(figure, axes[0, 0])
    yield Exhibit(
        "fig1",
        "**Fig. 1.** The 13-bus feeder. The three models are given its topology.",
        table,
        figure,
    )


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    def ohm(model: str) -> Array:
        return where(table, method=model)[["r_ohm", "x_ohm"]].to_numpy()

    free, library, nonlinear = (largest_error(ohm(model), ohm("true")) for model in MODELS)
    yield Claim(
        claim="The linearised model gives worse impedances than the nonlinear one",
        source="Section IV, second paragraph; Fig. 1",
        published="it may be unable to recover them accurately",
        measured=f"largest error {free:.1%}, or {library:.1%} with the library, against "
        f"{100 * nonlinear:.2g}%",
        rule=Check(
            "both of its largest errors are 100 times the nonlinear model's",
            min(free, library) > 100 * nonlinear,
        ),
    )
