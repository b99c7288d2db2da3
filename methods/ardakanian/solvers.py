"""Minimising a program's loss plus a weighted L1 norm of the matrix's lower triangle."""

import numpy as np
from scipy.sparse import coo_array

from ...feeders.arrays import Array
from ..convex import solve
from .programs import Direct, Program


def objective(program: Program, penalties: Array, matrix: Array) -> float:
    """The value of (7) or (15). `penalties` is (n, n) and symmetric: lambda times each weight."""
    lower = np.tril(program.free) & (matrix != 0)
    return float(
        np.linalg.norm(program.residual(matrix)) ** 2 + penalties[lower] @ abs(matrix[lower])
    )


def solve_with_cvxpy(program: Program, penalties: Array) -> Array:
    """Solve the program as the paper states it."""
    import cvxpy as cp

    size, (rows, columns) = len(penalties), np.nonzero(np.tril(program.free))
    weights, entry = penalties[rows, columns], np.arange(len(rows))
    # Q_Y, with each column rescaled as in Section III-C so that no weight is extreme.
    scale = np.minimum(1, np.sort(weights)[size] / weights)
    places = np.append(rows * size + columns, columns * size + rows), np.tile(entry, 2)
    spread = coo_array(
        (np.tile(np.where(rows == columns, scale / 2, scale), 2), places), (size**2, len(entry))
    )

    x = cp.Variable(len(entry), complex=True)
    matrix = cp.reshape(spread @ x, (size, size), order="C")
    unit = objective(program, penalties, program.least_squares()) or 1
    loss = cp.sum_squares(program.residual(matrix) / np.sqrt(unit))
    solve(cp.Problem(cp.Minimize(loss + (weights * scale / unit) @ cp.abs(x))))
    found = np.asarray(matrix.value)
    # An interior point has no exact zeros.
    return np.where(abs(found) > 1e-9 * abs(found).max(), found, 0)


class Admm:
    """The fast solver, ADMM. Each call is warm-started from the last, to follow a path of lambdas.

    The quadratic step has a closed form for any step size, so adapting the step size costs nothing.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.sparse = program.least_squares()
        self.subgradient = np.zeros_like(self.sparse)  # of each entry's modulus
        self.threshold = 0.0  # the soft threshold of a typical entry, in siemens

    def __call__(self, penalties: Array, tolerance: float, iterations: int) -> Array:
        # An entry off the diagonal stands twice in the matrix and once in the penalty.
        per_entry = penalties * (1 + np.eye(len(penalties))) / 2
        typical = np.sort(per_entry[self.program.free])[: 3 * len(penalties)][-1]
        weight = typical / (2 * self.threshold) if self.threshold else self.program.stiffness
        sparse, dual = self.sparse, self.subgradient * per_entry / (2 * weight)
        # The step size adapts to keep the dual and primal residuals in this ratio. If the data
        # determine the whole matrix, unequal penalties converge far faster with a high ratio.
        determined = isinstance(self.program, Direct) and self.program.equations >= penalties.size
        balance = 100 if determined and penalties.min() < penalties.max() else 3
        smooth, cuts = sparse, per_entry / (2 * weight)
        for iteration in range(1, iterations + 1):
            smooth, before = self.program.proximal(sparse - dual, weight), sparse
            dual += 1.7 * smooth - 0.7 * sparse  # over-relaxed
            sparse = dual * (1 - cuts / np.maximum(abs(dual), cuts))
            dual -= sparse
            if iteration % 10 == 0:
                gap = np.linalg.norm(smooth - sparse) / (np.linalg.norm(smooth) or 1)
                drift = np.linalg.norm(sparse - before) / (np.linalg.norm(dual) or 1)
                if max(gap, drift) < tolerance:
                    break
                imbalance = np.clip(np.sqrt(balance * gap / (drift or 1e-300)), 0.1, 10)
                if not 0.5 < imbalance < 2:
                    weight, dual, cuts = weight * imbalance, dual / imbalance, cuts / imbalance
        self.sparse, self.subgradient = sparse, 2 * weight * dual / per_entry
        self.threshold = typical / (2 * weight)
        # Short of convergence, stiff directions magnify the sparse iterate's error.
        best = min(sparse, smooth, key=lambda matrix: objective(self.program, penalties, matrix))
        return (best + best.T) / 2
