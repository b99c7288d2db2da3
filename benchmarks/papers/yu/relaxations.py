"""Figs. 5 and 6: the diagonal relaxation against total least squares, iterate by iterate."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ....feeders import load_feeder
from ....feeders.arrays import Array
from ....methods.yu.errors_in_variables import (
    MeterErrors,
    Misfit,
    fit_errors_in_variables,
)
from ....methods.yu.estimators import total_least_squares
from ....methods.yu.regression import LineRegression
from ....methods.yu.screening import candidate_pairs
from ...report.plotting import panels
from ...reproduction.checks import Check
from ...reproduction.claims import Claim, within
from ...reproduction.plots import bands, legend_above
from ...reproduction.study import Case, Exhibit, grid, where
from .algorithm3 import Iterate, augmented, iterates
from .data import VOLTAGES, demonstration
from .settings import Settings

MEASURED_OVER = VOLTAGES
ITERATIONS, EARLY, AFTERWARDS = 200, 10, 12
MORE_COLLINEAR = 0.98  # a correlation, to tell what sets the pace of Algorithm 3
SINGULAR = 1e14  # a condition number at which only rounding is left
PUBLISHED, OURS = "Algorithm 3", "gridid's quasi-Newton steps"
OF_SOLVERS = "it shows the iterations of PaToPa's own solver"


def cases(settings: Settings) -> list[Case]:
    correlations = [settings.correlation]
    if settings.correlation < MORE_COLLINEAR:
        correlations.append(MORE_COLLINEAR)
    return grid(seed=range(settings.extension_runs), correlation=correlations)


def measure(settings: Settings, seed: int, correlation: float) -> pd.DataFrame:
    """`gain` is the log-likelihood per row less that of TLS."""
    scenario = demonstration(replace(settings, correlation=correlation), load_feeder("ieee8"), seed)
    data = scenario.measurements
    regression = LineRegression.build(data, candidate_pairs(data, None))
    misfit = Misfit(regression, MeterErrors.of(data, scenario.accuracy), "diagonal")
    of_tls = misfit(total_least_squares(regression, data))[0]
    start = np.full(len(regression.pairs), 1 - 1j)  # knows nothing: every pair is a line
    matrix, variances = augmented(data, misfit)
    ours: list[Array] = []
    fit_errors_in_variables(misfit, EARLY, watch=ours.append)
    paths = {
        PUBLISHED: _until_singular(iterates(matrix, variances, start, ITERATIONS)),
        OURS: [(ours[min(k, len(ours) - 1)], np.nan) for k in range(EARLY)],
    }
    return pd.DataFrame(
        {"solver": name, "iteration": k, "gain": of_tls - misfit(y)[0], "condition": condition}
        for name, path in paths.items()
        for k, (y, condition) in enumerate(path, 1)
    )


def _until_singular(steps: Iterator[Iterate]) -> list[tuple[Array, float]]:
    """Each iterate with its condition number, until that has stayed at its limit for a while."""
    path = []
    for admittances, corrected in steps:
        path.append((admittances, _condition(corrected)))
        if sum(condition > SINGULAR for _, condition in path) > AFTERWARDS:
            break
    return path


def _condition(matrix: Array) -> float:
    """Return the condition number with the columns normalised, so that units do not matter."""
    return float(np.linalg.cond(matrix / np.linalg.norm(matrix, axis=0)))


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    table = where(table, correlation=settings.correlation).drop(columns="correlation")
    early = table[table["iteration"] <= EARLY].drop(columns="condition")
    figure, axes = panels(size=(5, 3.1))
    bands(axes[0, 0], early, "iteration", "gain", "solver")
    axes[0, 0].axhline(0, color="#555555", linestyle=":", label="identity relaxation (TLS)")
    axes[0, 0].set(xlabel="Iteration", ylabel="Log-likelihood per row, over TLS")
    legend_above(figure, axes[0, 0], 2)
    caption = (
        "**Fig. 5.** The diagonal relaxation by two solvers. Algorithm 3 starts from equal "
        "lines between all pairs, and the quasi-Newton steps from weighted least squares."
    )
    yield Exhibit("fig5", caption, early, figure, OF_SOLVERS)

    steps = where(table, solver=PUBLISHED).drop(columns="gain")
    steps = steps[steps["iteration"] <= steps.groupby("seed")["iteration"].max().min()]
    figure, axes = panels(size=(4.2, 2.8))
    bands(axes[0, 0], steps, "iteration", "condition", "solver", markers=False)
    axes[0, 0].axhline(1e15, color="#555555", linestyle=":", label="singular to rounding")
    axes[0, 0].set(xlabel="Iteration", ylabel="Condition number of [X, y]", yscale="log")
    axes[0, 0].locator_params(axis="x", integer=True)
    axes[0, 0].legend(loc="lower right")
    caption = (
        "**Fig. 6.** Algorithm 3 meets the rank constraint step by step. TLS and the quasi-Newton "
        "steps meet it from the start."
    )
    yield Exhibit("fig6", caption, steps, figure, OF_SOLVERS)


def _first(rows: pd.DataFrame, holds: "pd.Series[bool]") -> "pd.Series[float]":
    """Return each run's first iteration at which `holds` is true, or infinity."""
    return rows["iteration"].astype(float).where(holds, np.inf).groupby(rows["seed"]).min()


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    as_published, collinear = (
        where(table, solver=PUBLISHED, correlation=correlation)
        for correlation in (settings.correlation, max(settings.correlation, MORE_COLLINEAR))
    )
    overtaken = _first(as_published, as_published["gain"] > 0).max()
    yield Claim(
        claim="The diagonal relaxation overtakes TLS in likelihood",
        source="Section VI-F; Fig. 5",
        published="after 2 to 3 iterations",
        measured=f"by iteration {overtaken:g} in every run" if overtaken < np.inf else "not always",
        rule=Check("it does so within 3 iterations in every run", overtaken <= 3),
        trend=Check("it does so within 5", overtaken <= 5),
    )
    singular, slower = (
        _first(r, r["condition"] > SINGULAR).median() for r in (as_published, collinear)
    )
    yield Claim(
        claim="Algorithm 3 takes about 100 iterations to meet the rank constraint",
        source="Section VI-F; Fig. 6",
        published="100 iterations",
        measured=f"{singular:g} iterations" if singular < np.inf else f"not in {ITERATIONS}",
        rule=within(2, singular, 100),
        trend=Check("it takes longer than overtaking TLS does", overtaken < singular < np.inf),
        cause=Check(
            "its pace depends on how collinear the voltages are. With a correlation of "
            f"{MORE_COLLINEAR} it takes {slower:g} iterations.",
            within(2, slower, 100).holds,
        ),
        remark=f"The constraint counts as met at a condition number of {SINGULAR:.0e}.",
    )
