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
from ..conditions import STEADY, Condition
from ..convex import solver_name
from ..symmetric import estimate_from_admittance, with_idle_nodes
from .programs import Direct, Partitioned, Program, independent_nodes
from .solvers import Admm, solve_with_cvxpy

DECADES = range(-1, 7)  # the lambdas tried, as powers of ten times `_onset_penalty`
MOST_MISFIT = 0.001  # the largest relative error of the currents at which (15) is accepted


class Solution(NamedTuple):
    """A program's minimiser in siemens, with the lambda and gamma that gave it."""

    penalty: float
    gamma: float
    matrix: Array


@dataclass
class Lasso(Method):
    """Estimate the admittance matrix from phasors by the lasso (Ardakanian et al.).

    It minimises the squared error of Ohm's law, I = Y V, plus an L1 penalty on the symmetric matrix
    Y. The feeder may be balanced or three-phase, radial or meshed.

    Parameters
    ----------
    penalty : float, default=None
        The L1 weight lambda, for readings in volts and amperes. None chooses it by AIC.
    rank : int, default=None
        The rank of the matrix of voltages. None determines it from `rank_tolerance`.
    rank_tolerance : float, default=1e-12
        The rank is the number of pivots, in a pivoted QR of the voltages, above this share of the
        first.
    solver : {"fast", "cvxpy"}, default="fast"
        `fast` is ADMM. `cvxpy` solves the program as the paper states it.
    tolerance : float, default=1e-8
        The relative residual at which ADMM stops.
    iterations : int, default=None
        The most iterations of ADMM in the final solve. None allows 150 to 10,000, with more for
        smaller feeders.

    Notes
    -----
    `fit` returns the whole `admittance` matrix and the `lines` that stand out in it. On a
    three-phase feeder the lines have 0 ohm, and the impedances are in the matrix. `details` holds
    the `penalty` and `gamma` used, and `independent`, the nodes whose voltages span the others.

    References
    ----------
    O. Ardakanian et al., "On Identification of Distribution Grids", IEEE Transactions on Control of
    Network Systems 6(3), 2019.
    """

    penalty: float | None = None
    rank: int | None = None
    rank_tolerance: float = 1e-12
    solver: str = "fast"
    tolerance: float = 1e-8
    iterations: int | None = None

    needs = Needs(signals="phasor", three_phase=True)
    paper = "ardakanian2019"
    assumes = STEADY | {Condition.ALL_LOADS_METERED, Condition.EXACT_VOLTAGES}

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
        """Solve the paper's (5) or (7), or its (15) if the voltages are rank-deficient.

        The loss (15) does not measure the error of the currents. If a three-phase feeder's voltages
        are close to a still lower rank, its solution can predict the currents badly. The full-rank
        program is then solved instead.
        """
        voltage, current = data.phasor_v, data.current_a
        independent = independent_nodes(voltage, self.rank_tolerance, self.rank)
        is_of_low_rank = len(independent) < min(voltage.shape)
        program = (
            Partitioned(voltage, current, independent)
            if is_of_low_rank
            else Direct(voltage, current)
        )
        best = self._with_defaults_for(data, program).solve(program)
        if is_of_low_rank and self._fits_poorly(data, program.admittance(best.matrix)):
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

    def _fits_poorly(self, data: Measurements, admittance: Array) -> bool:
        if self.penalty is not None or self.rank is not None or data.phases is None:
            return False
        misfit = np.linalg.norm(data.phasor_v @ admittance - data.current_a)
        return bool(misfit > MOST_MISFIT * np.linalg.norm(data.current_a))

    def _with_defaults_for(self, data: Measurements, program: Program) -> "Lasso":
        return self

    def solve(self, program: Program) -> Solution:
        """Choose lambda and gamma by AIC with rough solves, then solve accurately with the best.

        Parameters
        ----------
        program : Program
            The least-squares loss, (5) or (15), which `fit` builds from the readings.

        Returns
        -------
        Solution
            The chosen `penalty` and `gamma`, and the minimising `matrix` in siemens.
        """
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
        onset = _onset_penalty(program, gamma)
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


def _onset_penalty(program: Program, gamma: float) -> float:
    """The lambda that would zero an entry as small as its own standard error."""
    return 2 * program.stiffness * program.uncertainty ** (1 + gamma)


def penalty_weights(program: Program, gamma: float) -> Array:
    """Return each entry's weight in (7), from the least-squares estimate."""
    return np.maximum(abs(program.least_squares()), 1e-3 * program.uncertainty) ** -gamma


@dataclass
class AdaptiveLasso(Lasso):
    """Estimate the admittance matrix from phasors by the adaptive lasso (Ardakanian et al.).

    This is `Lasso` with each entry's penalty divided by the magnitude of its least-squares estimate
    to the power `gamma`, so that large entries are shrunk less. `fit` returns the same fields and
    `details`.

    Parameters
    ----------
    penalty : float, default=None
        The L1 weight lambda, for readings in volts and amperes. None chooses it: see the notes.
    rank : int, default=None
        The rank of the matrix of voltages. None determines it from `rank_tolerance`.
    rank_tolerance : float, default=1e-12
        The rank is the number of pivots, in a pivoted QR of the voltages, above this share of the
        first.
    solver : {"fast", "cvxpy"}, default="fast"
        `fast` is ADMM. `cvxpy` solves the program as the paper states it.
    tolerance : float, default=1e-8
        The relative residual at which ADMM stops.
    iterations : int, default=None
        The most iterations of ADMM in the final solve. None allows 150 to 10,000, with more for
        smaller feeders.
    gamma : float, default=None
        The exponent of the weights. None chooses it from the paper's 0.5, 1 and 2.

    Notes
    -----
    `penalty` and `gamma` are chosen by AIC, with one exception. If neither is given, and the feeder
    is balanced with every load metered and voltages of full column rank, gamma is 1 and lambda is
    ten times the value at which entries start to vanish. Voltage noise fills Y with false entries
    that do improve the prediction, so AIC would keep them.

    References
    ----------
    O. Ardakanian et al., "On Identification of Distribution Grids", IEEE Transactions on Control of
    Network Systems 6(3), 2019.

    Examples
    --------
    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import AdaptiveLasso
    >>> scenario, method = simulate(load_feeder("ieee8"), samples=200), AdaptiveLasso()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> {line.ends for line in estimate.lines} == {line.ends for line in scenario.feeder.lines}
    True
    >>> estimate.admittance.shape
    (8, 8)
    """

    gamma: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gamma is not None:
            check_number("method.gamma", self.gamma, above=True)

    @property
    def exponents(self) -> Sequence[float]:
        """The values of gamma to try: the given one, or else the paper's 0.5, 1 and 2."""
        return (0.5, 1.0, 2.0) if self.gamma is None else (self.gamma,)

    def _with_defaults_for(self, data: Measurements, program: Program) -> Lasso:
        free = self.penalty is None and self.gamma is None
        determined = isinstance(program, Direct) and data.n_samples >= len(data.buses)
        currents = data.current_a.mean(axis=0)
        all_metered = abs(currents.sum()) < 0.01 * abs(currents).sum()  # else Y is not sparse
        if free and determined and all_metered and data.phases is None:
            return replace(self, penalty=10 * _onset_penalty(program, 1), gamma=1)
        return self
