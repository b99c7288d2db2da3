"""The admittance matrix from phasors, by the lasso (5) and the adaptive lasso (7)."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import check_choice, check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from ..convex import solver_name
from ..symmetric import estimate_from_admittance, with_idle_nodes
from .programs import Direct, Partitioned, Program, independent_nodes
from .solvers import Admm, solve_with_cvxpy

DECADES = range(-1, 7)  # of lambda, around the value at which it starts to matter
MOST_MISFIT = 0.001  # of the currents, for a solution of (15)


class Solution(NamedTuple):
    """A program's minimiser, in siemens, and the lambda and gamma that it is for."""

    penalty: float
    gamma: float
    matrix: Array


@dataclass
class Lasso(Method):
    """Ardakanian et al.'s sparse regression for Y: three-phase or balanced, radial or meshed.

    penalty: lambda, for volts and amperes; None to choose it by AIC.
    rank, rank_tolerance: the rank of the voltages, or else the relative pivot that decides it.
    solver: `fast` (ADMM, with its `tolerance` and most `iterations`) or `cvxpy`.
    """

    penalty: float | None = None
    rank: int | None = None
    rank_tolerance: float = 1e-12
    solver: str = "fast"
    tolerance: float = 1e-8
    iterations: int | None = None

    needs = Needs(signals="phasor", three_phase=True)

    def __post_init__(self) -> None:
        if self.penalty is not None:
            check_number("method.penalty", self.penalty, above=True)
        if self.rank is not None:
            check_count("method.rank", self.rank, 1)
        check_number("method.rank_tolerance", self.rank_tolerance, 0, 0.1)
        check_choice("solver", self.solver, ("fast", "cvxpy"))
        check_number("method.tolerance", self.tolerance)
        if self.iterations is not None:
            check_count("method.iterations", self.iterations, 1)

    @property
    def exponents(self) -> Sequence[float]:
        """The values of gamma to try. At 0, every entry has the same weight."""
        return (0.0,)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Solve (5) or (7); or (15), if the voltages have a lower rank than their shape allows.

        The loss (15) is not of the currents. Where a three-phase feeder's voltages are nearly of a
        still lower rank, its solution misses them by far, and (5) is solved after all.
        """
        voltage, current = data.phasor_v, data.current_a
        independent = independent_nodes(voltage, self.rank_tolerance, self.rank)
        is_of_low_rank = len(independent) < min(voltage.shape)
        program = (
            Partitioned(voltage, current, independent)
            if is_of_low_rank
            else Direct(voltage, current)
        )
        best = self._suited_to(data, program).solve(program)
        if is_of_low_rank and self._misses(data, program.admittance(best.matrix)):
            best = self.solve(program := Direct(voltage, current))
        estimate = estimate_from_admittance(
            data,
            program.admittance(best.matrix),
            solver_name(self.solver, "admm"),
            penalty=best.penalty,
            gamma=best.gamma,
            independent=[data.nodes[k] for k in independent],
        )
        return with_idle_nodes(data, estimate)

    def _misses(self, data: Measurements, admittance: Array) -> bool:
        if self.penalty is not None or self.rank is not None or data.phases is None:
            return False
        misfit = np.linalg.norm(data.phasor_v @ admittance - data.current_a)
        return bool(misfit > MOST_MISFIT * np.linalg.norm(data.current_a))

    def _suited_to(self, data: Measurements, program: Program) -> "Lasso":
        return self

    def solve(self, program: Program) -> Solution:
        """Search lambda and gamma roughly for the least AIC, then solve that program closely."""
        paths = (self._path(program, gamma) for gamma in self.exponents)
        _, best, admm = min((step for path in paths for step in path), key=lambda step: step[0])
        if self.solver == "cvxpy":
            return best
        # Small problems are cheap, and get many more iterations than large ones.
        iterations = self.iterations or int(np.clip(2e6 / program.free.size, 150, 10000))
        penalties = best.penalty * penalty_weights(program, best.gamma)
        return best._replace(matrix=admm(penalties, self.tolerance, iterations))

    def _path(self, program: Program, gamma: float) -> Iterator[tuple[float, Solution, Admm]]:
        """Raise lambda by decades until that makes the AIC worse."""
        weights, admm, least = penalty_weights(program, gamma), Admm(program), np.inf
        # With fewer samples than nodes, the start from least squares is much further off.
        steps = 100 if program.equations < program.free.size else 50
        onset = _onset(program, gamma)
        for penalty in [self.penalty] if self.penalty else [onset * 10.0**k for k in DECADES]:
            if self.solver == "fast":
                matrix = admm(penalty * weights, tolerance=1e-4, iterations=steps)
                sparse = admm.sparse
            else:
                matrix = sparse = solve_with_cvxpy(program, penalty * weights)
            misfit = np.linalg.norm(program.residual(matrix)) ** 2 + program.floor
            equations, unknowns = 2 * program.equations, 2 * np.count_nonzero(np.tril(sparse))
            aic = float(equations * np.log(misfit) + 2 * unknowns)
            if aic > least + 1e-3 * equations:
                return
            least = min(aic, least)
            yield aic, Solution(float(penalty), gamma, matrix), copy(admm)


def _onset(program: Program, gamma: float) -> float:
    """The lambda that would zero an entry as small as its own standard error."""
    return 2 * program.stiffness * program.uncertainty ** (1 + gamma)


def penalty_weights(program: Program, gamma: float) -> Array:
    """(7): each entry's weight, from the least-squares estimate."""
    return np.maximum(abs(program.least_squares()), 1e-3 * program.uncertainty) ** -gamma


@dataclass
class AdaptiveLasso(Lasso):
    """The lasso with each entry's penalty divided by its least-squares size to the `gamma`.

    gamma: None to choose it by AIC from the paper's 0.5, 1 and 2.

    If neither lambda nor gamma is given, a balanced network with every load metered gets a gamma
    of 1 and ten times the lambda at which entries start to vanish. Noise in the voltages fills Y
    with false entries that do help to predict, so AIC would keep them.
    """

    gamma: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gamma is not None:
            check_number("method.gamma", self.gamma, above=True)

    @property
    def exponents(self) -> Sequence[float]:
        return (0.5, 1.0, 2.0) if self.gamma is None else (self.gamma,)

    def _suited_to(self, data: Measurements, program: Program) -> Lasso:
        free = self.penalty is None and self.gamma is None
        determined = isinstance(program, Direct) and data.n_samples >= len(data.buses)
        currents = data.current_a.mean(axis=0)
        all_metered = abs(currents.sum()) < 0.01 * abs(currents).sum()  # else Y is not sparse
        if free and determined and all_metered and data.phases is None:
            return replace(self, penalty=10 * _onset(program, 1), gamma=1)
        return self
