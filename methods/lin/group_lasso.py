"""(8a): for each sample, the sparse hidden loads that explain what the metered ones do not.

Each sample minimises |unexplained - loads @ sensitivity|^2 + penalty * sum_n |(p_n, q_n)|, with
loads laid out as every p, then every q.
"""

import numpy as np

from ...feeders.arrays import Array
from ..convex import solve

STEP = 3.0  # ADMM's step size over the penalty; suits loads that are scaled to about 1
RELAXATION = 1.7  # ADMM's over-relaxation factor


def objectives(sensitivity: Array, unexplained: Array, penalty: float, loads: Array) -> Array:
    """(samples,) the objective of each sample."""
    misfit = unexplained - loads @ sensitivity
    return np.einsum("tm,tm->t", misfit, misfit) + penalty * _moduli(loads).sum(axis=1)


def _moduli(loads: Array) -> Array:
    squares, half = loads * loads, loads.shape[1] // 2
    return np.sqrt(squares[:, :half] + squares[:, half:])


def solve_with_cvxpy(sensitivity: Array, unexplained: Array, penalty: float) -> Array:
    """One conic solve per sample, as in the paper."""
    import cvxpy as cp

    loads, target = cp.Variable(len(sensitivity)), cp.Parameter(sensitivity.shape[1])
    groups = cp.norm(cp.reshape(loads, (2, -1), order="C"), axis=0)  # (6)
    loss = cp.sum_squares(target - loads @ sensitivity)
    problem, found = cp.Problem(cp.Minimize(loss + penalty * cp.sum(groups))), []
    for target.value in unexplained:
        solve(problem)
        found.append(loads.value)
    return np.array(found)


class BatchedAdmm:
    """ADMM for all samples at once, as they share one matrix. Each call is warm-started."""

    def __init__(self, iterations: int) -> None:
        self.iterations = iterations
        self.state: tuple[Array, Array] | None = None

    def __call__(self, sensitivity: Array, unexplained: Array, penalty: float) -> Array:
        weight, size = penalty * STEP, len(sensitivity)
        inverse = np.linalg.inv(sensitivity @ sensitivity.T + weight * np.eye(size))
        # Single precision halves the time, and is far finer than the model.
        offset = (RELAXATION * unexplained @ (sensitivity.T @ inverse)).astype(np.float32)
        pull = (RELAXATION * weight * inverse).astype(np.float32)
        sparse, dual = self.state or (np.zeros_like(offset), np.zeros_like(offset))
        for _ in range(self.iterations):
            dual += (sparse - dual) @ pull + offset + (1 - RELAXATION) * sparse
            shrink = 1 - (0.5 / STEP) / np.maximum(_moduli(dual), 0.5 / STEP)
            sparse = (dual.reshape(len(dual), 2, -1) * shrink[:, None]).reshape(dual.shape)
            dual -= sparse
        self.state = sparse, dual
        return sparse.astype(float)
