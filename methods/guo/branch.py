"""One line's r and x by least absolute deviations: the MISDP (18).

Its only binary choice is the R/X ratio. For a fixed ratio the program is convex, and since R and
X enter (12) only through their sum W, it has two unknowns: x >= 0 and W >= r^2 + x^2.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ..convex import solve


class Branch(NamedTuple):
    """(samples,) the terms of (12): v_i - v_j, 2 P, 2 Q, and (P^2 + Q^2) / v_j."""

    drop: Array
    active: Array
    reactive: Array
    loss: Array


class BranchFit(NamedTuple):
    """The L1 norm of the mismatch, r and x, and the relaxed value of r^2 + x^2."""

    objective: float
    r: float
    x: float
    squares: float


def fit_with_cvxpy(branch: Branch, library: Sequence[float]) -> BranchFit:
    """Solve (18) as the paper states it, once for each ratio in the library."""
    import cvxpy as cp

    fits = []
    for ratio in library:
        w_r, w_x = cp.Variable((2, 2), PSD=True), cp.Variable((2, 2), PSD=True)  # (18d), (18e)
        r, x, squares = w_r[0, 1], w_x[0, 1], w_r[1, 1] + w_x[1, 1]
        mismatch = branch.drop - r * branch.active - x * branch.reactive - squares * branch.loss
        constraints = [w_r[0, 0] == 1, w_x[0, 0] == 1, r == ratio * x, x >= 0]  # (13d)
        objective = cp.norm1(mismatch)
        solve(cp.Problem(cp.Minimize(objective), constraints))
        fits.append(BranchFit(*(np.asarray(v.value).item() for v in (objective, r, x, squares))))
    return min(fits)


def fit_with_medians(branch: Branch, library: Sequence[float]) -> BranchFit:
    """Solve (18) by weighted medians, which reach the same optimum as cvxpy.

    The best objective on the ray r = ratio * x is unimodal in the ratio. So the search starts at
    the best ratio by least squares, and moves to a neighbouring ratio while that is better.
    """
    ratios = np.sort(library)
    slopes = ratios[:, None] * branch.active + branch.reactive
    explained = (slopes @ branch.drop) / np.linalg.norm(slopes, axis=1).clip(1e-300)

    @cache
    def fit(k: int) -> BranchFit:
        return _fit_ratio(branch, float(ratios[k]), slopes[k])

    here = int(explained.argmax())
    while True:
        best = min(range(max(here - 1, 0), min(here + 2, len(ratios))), key=fit)
        if fit(best).objective >= fit(here).objective:
            return fit(here)
        here = best


def _fit_ratio(branch: Branch, ratio: float, slope: Array) -> BranchFit:
    """Fit one R/X ratio: the unconstrained optimum in (x, W) if feasible, else the boundary's."""
    drop, loss, bend = branch.drop, branch.loss, 1 + ratio**2

    def at(x: float, squares: float) -> BranchFit:
        return BranchFit(float(abs(drop - x * slope - squares * loss).sum()), ratio * x, x, squares)

    x, squares = _two_parameter_fit(drop, slope, loss)
    if x >= 0 and squares >= bend * x**2:
        return at(x, squares)
    x = 0.0
    for _ in range(20):  # Gauss-Newton along the edge W = r^2 + x^2, where the relaxation is exact
        step, _ = _median_ratio(drop - x * slope - bend * x**2 * loss, slope + 2 * bend * x * loss)
        x, before = max(x + step, 0.0), x
        if abs(x - before) <= 1e-10 * x:
            break
    return min(at(x, bend * x**2), at(0.0, max(_median_ratio(drop, loss)[0], 0.0)))


def _two_parameter_fit(target: Array, first: Array, second: Array) -> tuple[float, float]:
    """Minimise |target - a first - b second|_1 by walking from vertex to vertex (Wesolowsky)."""
    a, pivot = _median_ratio(target, first)
    b, least = 0.0, np.inf
    for _ in range(100):
        norm = np.hypot(first[pivot], second[pivot]) or 1.0
        da, db = -second[pivot] / norm, first[pivot] / norm  # keeps the pivot's residual at zero
        residual, direction = target - a * first - b * second, da * first + db * second
        step, pivot = _median_ratio(residual, direction)
        a, b, total = a + step * da, b + step * db, abs(residual - step * direction).sum()
        if total >= least * (1 - 1e-12):
            break
        least = total
    return a, b


def _median_ratio(target: Array, column: Array) -> tuple[float, int]:
    """The c that minimises |target - c column|_1, and the sample that it fits exactly."""
    ratios = target / np.where(column == 0, np.inf, column)
    order = ratios.argsort()
    weights = abs(column)[order].cumsum()
    pivot = int(order[weights.searchsorted(weights[-1] / 2)])
    return float(ratios[pivot]), pivot
