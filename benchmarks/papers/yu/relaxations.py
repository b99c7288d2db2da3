"""Figs. 5 and 6: the diagonal relaxation against total least squares, iterate by iterate."""

from collections.abc import Iterator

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
from ...reproduction.claims import Check, Claim, within
from ...reproduction.plots import bands
from ...reproduction.study import Case, Exhibit, grid, where
from .algorithm3 import augmented, iterates
from .data import demonstration
from .settings import Settings

ITERATIONS, EARLY = 150, 10
SINGULAR = 1e14  # a condition number at which only rounding is left
PUBLISHED, OURS = "Algorithm 3", "quasi-Newton steps"


def cases(settings: Settings) -> list[Case]:
    return grid(seed=range(settings.extension_runs))


def measure(settings: Settings, seed: int) -> pd.DataFrame:
    """`gain` is the log-likelihood per row less that of TLS."""
    scenario = demonstration(settings, load_feeder("ieee8"), seed)
    data = scenario.measurements
    regression = LineRegression.build(data, candidate_pairs(data, None))
    misfit = Misfit(regression, MeterErrors.of(data, scenario.accuracy), "diagonal")
    of_tls = misfit(total_least_squares(regression, data))[0]
    start = np.full(len(regression.pairs), 1 - 1j)  # knows nothing: every pair is a line
    matrix, variances = augmented(data, misfit)
    ours: list[Array] = []
    fit_errors_in_variables(misfit, EARLY, watch=ours.append)
    paths = {
        PUBLISHED: [(y, _condition(a)) for y, a in iterates(matrix, variances, start, ITERATIONS)],
        OURS: [(ours[min(k, len(ours) - 1)], np.nan) for k in range(EARLY)],
    }
    return pd.DataFrame(
        {"solver": name, "iteration": k, "gain": of_tls - misfit(y)[0], "condition": condition}
        for name, path in paths.items()
        for k, (y, condition) in enumerate(path, 1)
    )


def _condition(matrix: Array) -> float:
    """With the columns scaled alike, so that their units do not count."""
    return float(np.linalg.cond(matrix / np.linalg.norm(matrix, axis=0)))


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    early = table[table["iteration"] <= EARLY].drop(columns="condition")
    figure, axes = panels(size=(4.2, 2.8))
    bands(axes[0, 0], early, "iteration", "gain", "solver")
    axes[0, 0].axhline(0, color="#555555", linestyle=":", label="identity relaxation (TLS)")
    axes[0, 0].set(xlabel="Iteration", ylabel="Log-likelihood per row, over TLS")
    axes[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 0.07))
    caption = (
        "**Fig. 5.** The diagonal relaxation by two solvers. Algorithm 3 starts from equal "
        "lines between all pairs, and the quasi-Newton steps from weighted least squares."
    )
    yield Exhibit("fig5", caption, early, figure)

    own = where(table, solver=PUBLISHED).drop(columns="gain")
    last = 2 * _first(own, own["condition"] > SINGULAR).clip(upper=ITERATIONS).max()
    own = own[own["iteration"] <= last]
    figure, axes = panels(size=(4.2, 2.8))
    bands(axes[0, 0], own, "iteration", "condition", "solver", markers=False)
    axes[0, 0].axhline(1e15, color="#555555", linestyle=":", label="singular to rounding")
    axes[0, 0].set(xlabel="Iteration", ylabel="Condition number of [X, y]", yscale="log")
    axes[0, 0].locator_params(axis="x", integer=True)
    axes[0, 0].legend(loc="lower right")
    caption = (
        "**Fig. 6.** Algorithm 3 meets the rank constraint step by step. TLS and the quasi-Newton "
        "steps meet it from the start."
    )
    yield Exhibit("fig6", caption, own, figure)


def _first(rows: pd.DataFrame, holds: "pd.Series[bool]") -> "pd.Series[float]":
    """For each run, the first iteration at which it holds."""
    return rows["iteration"].astype(float).where(holds, np.inf).groupby(rows["seed"]).min()


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    own = where(table, solver=PUBLISHED)
    overtaken = _first(own, own["gain"] > 0).max()
    yield Claim(
        claim="The diagonal relaxation overtakes TLS in likelihood",
        published="after 2 to 3 iterations",
        measured=f"by iteration {overtaken:g} in every run",
        rule=Check("it does so within 3 iterations in every run", overtaken <= 3),
        trend=Check("it does so within 5", overtaken <= 5),
    )
    singular = float(_first(own, own["condition"] > SINGULAR).median())
    yield Claim(
        claim="Algorithm 3 takes far longer to make [X, y] singular",
        published="100 iterations",
        measured=f"{singular:g} iterations to a condition number of {SINGULAR:.0e}",
        rule=within(2, singular, 100),
        trend=Check("it takes longer than overtaking TLS does", overtaken < singular < np.inf),
    )
