"""The three one-shot estimators that the paper compares PaToPa with."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh

from ...feeders.arrays import Array
from ...feeders.errors import check_choice, check_count
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from ..graphs import lines_between, strong_pairs
from ..symmetric import SymmetricRegression, estimate_from_admittance, with_idle_nodes
from .errors_in_variables import MeterErrors, Misfit, NormalEquations, fit_errors_in_variables
from .regression import LineRegression, complete_graph_least_squares
from .screening import candidate_pairs

FIRST_PER_BUS = 3  # candidate lines to begin with
UNEXPLAINED = 2  # a mean squared residual this many times its variance calls for more


@dataclass
class OLS(Method):
    """Ordinary least squares (7) on every pair of buses, then a threshold on conductance.

    A three-phase Y has no one admittance per line, so there it fits any symmetric matrix.
    """

    needs = Needs(signals="phasor", three_phase=True)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        if data.phases is not None:
            admittance = SymmetricRegression(data.phasor_v, data.current_a).least_squares()
            return with_idle_nodes(data, estimate_from_admittance(data, admittance, "direct"))
        pairs = candidate_pairs(data, None)
        return whole_matrix(data, pairs, -complete_graph_least_squares(data)[tuple(pairs.T)])


@dataclass
class Screened(Method):
    """max_candidates: the most pairs of buses to consider as lines; None for all of them."""

    max_candidates: int | None = 700

    def __post_init__(self) -> None:
        if self.max_candidates is not None:
            check_count("method.max_candidates", self.max_candidates, 1)


@dataclass
class TLS(Screened):
    """Total least squares (18): the same error in every entry of [X, y], in per unit."""

    needs = Needs(signals="phasor")

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        regression = LineRegression.build(data, candidate_pairs(data, self.max_candidates))
        if self.max_candidates is not None:
            regression = _likeliest_that_do(regression)
        return whole_matrix(data, regression.pairs, total_least_squares(regression, data))


def _likeliest_that_do(regression: LineRegression) -> LineRegression:
    """The first candidates, doubled until their least-squares residual is near that of all."""
    gram = regression.augmented_gram()
    total = np.real(gram[-1, -1])
    left = total - np.cumsum(abs(NormalEquations.of(gram).whitened) ** 2)
    count = FIRST_PER_BUS * len(regression.lines)
    while count < len(left) and left[count - 1] > UNEXPLAINED * max(left[-1], 1e-12 * total):
        count *= 2
    return regression.keeping(np.arange(min(count, len(left))))


@dataclass
class EIV(Screened):
    """The errors-in-variables fit, with each row of [X, y] weighted by its entries' errors.

    iterations: the most quasi-Newton steps in one fit.
    relaxation: `rows` keeps the covariance within each row of [X, y]; `diagonal` is the paper's.
    """

    iterations: int = 30
    relaxation: str = field(default="rows", kw_only=True)

    slow_imports = ("scipy.optimize",)
    needs = Needs(signals="phasor", accuracy=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("method.iterations", self.iterations, 1)
        check_choice("method.relaxation", self.relaxation, ("rows", "diagonal"))

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        regression, _, admittances = self.first_fit(data, prior)
        return whole_matrix(data, regression.pairs, admittances, "l-bfgs")

    def first_fit(
        self, data: Measurements, prior: Prior
    ) -> tuple[LineRegression, MeterErrors, Array]:
        """Fit the likeliest candidates, and twice as many while some bus stays unexplained."""
        assert prior.accuracy is not None
        errors = MeterErrors.of(data, prior.accuracy)
        hidden_loads = errors.leave_loads_unexplained(data)
        pairs = candidate_pairs(data, self.max_candidates)
        count = len(pairs) if self.max_candidates is None else FIRST_PER_BUS * len(data.buses)
        while True:
            regression = LineRegression.build(data, pairs[:count])
            if hidden_loads:
                errors = errors.widened(Misfit(regression, errors, self.relaxation))
            misfit = Misfit(regression, errors, self.relaxation)
            admittances = fit_errors_in_variables(misfit, self.iterations)
            squares, explained = misfit.residuals(admittances)
            if hidden_loads or count >= len(pairs) or (squares < UNEXPLAINED * explained).all():
                return regression, errors, admittances
            count *= 2


def total_least_squares(regression: LineRegression, data: Measurements) -> Array:
    """(candidates,) complex siemens from the least singular vector of [X, y].

    The answer depends on the units. The bases are the mean voltage and the peak total load.
    """
    base_siemens = abs(data.load_va).sum(axis=1).max() / 2 / data.voltage_v.mean() ** 2
    unit = np.append(np.full(len(regression.pairs), base_siemens), 1)
    gram = regression.augmented_gram() * unit * unit[:, None]
    least = eigh(gram, subset_by_index=[0, 0], check_finite=False)[1][:, 0]
    return -base_siemens * least[:-1] / (least[-1] or np.inf)


def whole_matrix(
    data: Measurements, pairs: Array, admittances: Array, solver: str = "direct"
) -> Estimate:
    """The matrix of all the candidates, and as lines those whose conductance stands out."""
    between = np.zeros((len(data.buses),) * 2, complex)
    between[tuple(pairs.T)] = admittances
    between += between.T
    kept = strong_pairs(np.real(between))
    lines = lines_between(data.buses, kept, between[tuple(kept.T)])
    return Estimate(lines, np.diag(between.sum(axis=1)) - between, data.nodes, solver)
