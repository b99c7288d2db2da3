"""Regression of voltage drops on a known tree's line parameters, shared by Xu's and Lin's methods.

The drop at metered bus i is the sum, over the lines l on its path, of `flows[t, l]` times the
line's parameter. The normal matrix of that is an entrywise product of two small Gram matrices,
so the stacked design matrix is never formed.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpotrf  # pyright: ignore[reportAttributeAccessIssue]
from scipy.optimize import nnls

from ..feeders.arrays import Array

RIDGE = 1e-10  # added to singular normal equations, after scaling them to a unit diagonal


def normal_equations(paths: Array, flows: Array, drops: Array) -> tuple[Array, Array]:
    """Return the matrix and the right-hand side of the normal equations.

    `paths` is (meters, parameters), `flows` (samples, parameters) and `drops` (samples, meters).
    """
    return (paths.T @ paths) * (flows.T @ flows), ((drops @ paths) * flows).sum(axis=0)


def least_norm_solution(matrix: Array, vector: Array) -> Array:
    """Solve normal equations. A parameter that the data say nothing about comes out as 0.

    Singular equations get a slight ridge. A cut-off on their eigenvalues would make the solution
    jump with the rounding errors.
    """
    scaled, scale = _scaled(matrix)
    factor, failed = dpotrf(scaled)
    if failed or np.diag(factor).min() < 1e-4:
        factor = _ridged_factor(scaled)
    return scale * cho_solve((factor, False), scale * vector)


def solve_definite(matrix: Array, vector: Array) -> Array:
    """Solve normal equations whose unknowns may differ in size by any factor."""
    scale = 1 / np.sqrt(np.diag(matrix)).clip(1e-150)
    return scale * cho_solve(
        (_ridged_factor(matrix * scale * scale[:, None]), False), scale * vector
    )


def non_negative_solution(
    matrix: Array, vector: Array, solve: Callable[[Array, Array], Array]
) -> Array:
    """Solve normal equations with no parameter below 0, by block principal pivoting.

    That takes a few calls of `solve`, where scipy's `nnls` frees one parameter at a time.
    Rounding can make the pivoting cycle on nearly singular equations, and `nnls` then takes over.
    """
    free, fewest, patience = np.ones(len(vector), dtype=bool), len(vector) + 1, 0
    tolerance = 1e-12 * abs(vector).max()
    for _ in range(10 + len(vector)):
        found = np.zeros(len(vector))
        if free.any():
            found[free] = solve(matrix[free][:, free], vector[free])
        wrong = np.flatnonzero(np.where(free, found < 0, matrix @ found - vector < -tolerance))
        if not len(wrong):
            return found
        patience = 3 if len(wrong) < fewest else patience - 1
        fewest = min(fewest, len(wrong))
        free[wrong if patience > 0 else wrong[-1]] ^= True
    scaled, scale = _scaled(matrix)
    factor = _ridged_factor(scaled)
    return scale * nnls(factor, solve_triangular(factor, scale * vector, trans=1))[0]


def _scaled(matrix: Array) -> tuple[Array, Array]:
    """Return the matrix scaled to a unit diagonal (0 where it is negligible), and the scale."""
    size = np.sqrt(np.diag(matrix))
    scale = 1 / np.where(size > 1e-9 * size.max(), size, np.inf)
    return matrix * scale * scale[:, None], scale


def _ridged_factor(scaled: Array) -> Array:
    return np.linalg.cholesky(scaled + RIDGE * np.eye(len(scaled))).T
