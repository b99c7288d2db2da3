"""The maximum a posteriori estimate of the admittances. See docs/methods/brouillon2021.md."""

from dataclasses import dataclass

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from ..conditions import ALL_BUSES_INJECT, STEADY, Condition
from ..graphs import heaviest_tree, lines_between, strong_pairs
from ..radial_regression import solve_definite
from ..yu.errors_in_variables import MeterErrors, Misfit
from ..yu.regression import LineRegression
from ..yu.screening import candidate_pairs
from .likelihood import Likelihood
from .prior import LinePriors

FIRST_STEPS = 10  # steps towards the maximum likelihood; a rough one is enough for the priors
FEWEST_CANDIDATES = 66  # all the pairs of twelve buses
# The steps stop when the objective falls by less than this per equation of one sample.
TOLERANCE = 0.005
BIAS_THRESHOLD = 3  # a larger misfit of the means, per equation, shows that the meters are biased
LEAST_LOOP_GAIN = 0.001  # the share of the misfit that a loop-closing line must explain to be kept
MOST_TIES = 10  # the most loop-closing lines that are tried


@dataclass
class BayesianEIV(Method):
    """Estimate the admittance matrix by Bayesian errors-in-variables regression.

    This is Brouillon et al.'s method. It models the errors of both the voltage and the current
    phasors, and finds the maximum a posteriori estimate under Laplace priors that favour a sparse
    network. It needs phasors and the meters' accuracy on a balanced feeder, radial or meshed.

    Parameters
    ----------
    sparsity : float, default=None
        The weight of the prior that shrinks weak lines to 0, relative to a chi-squared misfit. None
        means 20, or 5 if unmetered loads make the matrix less sparse.
    contrast : float, default=1.0
        The weight, relative to `sparsity`, of the prior that preserves each bus's total admittance.
    rounds : int, default=3
        How many times the priors are built, each time from the previous estimate.
    iterations : int, default=30
        The most Gauss-Newton steps in a round.
    candidates_per_bus : int or None, default=4
        The number of pairs of buses to consider as lines, per bus. None considers all pairs, as is
        always done up to twelve buses.
    centred : bool, default=None
        Whether to fit only the deviations from the means, which meter bias and steady unmetered
        loads do not affect. None does so if the means fit poorly or some loads are unmetered.
    refit : bool, default=True
        Whether to fit the chosen lines again without the priors. It applies only if every load is
        metered.

    Notes
    -----
    `fit` returns the `lines` and the whole `admittance` matrix. `details` holds `centred`, which
    says whether the means were removed.

    References
    ----------
    J.-S. Brouillon et al., "Bayesian Error-in-Variables Models for the Identification of Power
    Networks", arXiv 2107.04480, 2021.

    Examples
    --------
    >>> from gridid.feeders import RelativeNoise, load_feeder, simulate
    >>> from gridid.methods import BayesianEIV
    >>> scenario = simulate(load_feeder("ieee8"), samples=200, noise=RelativeNoise(1e-4))
    >>> method = BayesianEIV()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> {line.ends for line in estimate.lines} == {line.ends for line in scenario.feeder.lines}
    True
    """

    sparsity: float | None = None
    contrast: float = 1.0
    rounds: int = 3
    iterations: int = 30
    candidates_per_bus: int | None = 4
    centred: bool | None = None
    refit: bool = True

    needs = Needs(signals="phasor", accuracy=True, min_samples=6)
    paper = "brouillon2021"
    assumes = STEADY | ALL_BUSES_INJECT | {Condition.BALANCED}

    def __post_init__(self) -> None:
        if self.sparsity is not None:
            check_number("method.sparsity", self.sparsity, above=True)
        check_number("method.contrast", self.contrast)
        check_count("method.rounds", self.rounds, 0)
        check_count("method.iterations", self.iterations, 1)
        if self.candidates_per_bus is not None:
            check_count("method.candidates_per_bus", self.candidates_per_bus, 1)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Maximise the likelihood, build the priors from that, and maximise the posterior."""
        assert prior.accuracy is not None
        per_bus, errors = self.candidates_per_bus, MeterErrors.of(data, prior.accuracy)
        pairs = candidate_pairs(data, per_bus and max(per_bus * len(data.buses), FEWEST_CANDIDATES))
        if hidden_loads := errors.imply_unmetered_loads(data):
            errors = errors.widened(Misfit(LineRegression.build(data, pairs), errors, "rows"))
        likelihood, y, centred = self._maximum_likelihood(data, errors, pairs, hidden_loads)
        sparsity = self.sparsity or (5 if hidden_loads else 20)
        for _ in range(self.rounds):
            priors = LinePriors.around(y, likelihood.pairs, sparsity, sparsity * self.contrast)
            likelihood, y = _descend(likelihood, priors, y, self.iterations)

        if self.refit and not hidden_loads:
            likelihood, y = _refitted(likelihood, y, self.iterations)
        admittance, pairs = likelihood.admittance(y), likelihood.pairs
        if not 0 <= len(pairs) - len(data.buses) + 1 <= max(len(data.buses) // 10, 2):
            pairs = strong_pairs(abs(admittance))  # the priors have left more than a few loops
        lines = lines_between(data.buses, pairs, -admittance[tuple(pairs.T)])
        return Estimate(lines, admittance, data.nodes, "gauss-newton", {"centred": centred})

    def _maximum_likelihood(
        self, data: Measurements, errors: MeterErrors, pairs: Array, hidden_loads: bool
    ) -> tuple[Likelihood, Array, bool]:
        """The likelihood, the admittances near its maximum, and whether it is centred."""

        def fitted(centred: bool) -> tuple[Likelihood, Array, bool]:
            likelihood, y = Likelihood.of(data, errors, pairs, centred), np.zeros(2 * len(pairs))
            for _ in range(2):  # least squares, and then with its residuals' covariance
                y = y + solve_definite(*likelihood.normal_equations(y, corrected=False))
            flat = LinePriors.around(y, pairs, sparsity=0, contrast=0)
            return *_descend(likelihood, flat, y, FIRST_STEPS), centred

        if self.centred is not None or hidden_loads:
            return fitted(self.centred is not False)
        whole, changes = fitted(False), fitted(True)
        of_means = whole[0].misfit(whole[1]) - changes[0].misfit(changes[1])
        return changes if of_means > BIAS_THRESHOLD * 2 * len(data.buses) else whole


def _refitted(likelihood: Likelihood, y: Array, iterations: int) -> tuple[Likelihood, Array]:
    """Refit without priors, on the maximum spanning tree plus the loops that the data require.

    This removes two biases: false lines take admittance from true ones, and the priors shrink it.
    """

    def fitted(kept: Array) -> tuple[Likelihood, Array]:
        sparser, start = likelihood.keeping(kept), y[np.tile(kept, 2)]
        return _descend(sparser, LinePriors.around(start, sparser.pairs, 0, 0), start, iterations)

    def misfit(fit: tuple[Likelihood, Array]) -> float:
        return fit[0].misfit(fit[1])

    weights = abs(likelihood.admittance(y))
    in_tree = np.zeros(weights.shape, bool)
    in_tree[tuple(heaviest_tree(weights).T)] = True
    kept = (in_tree | in_tree.T)[tuple(likelihood.pairs.T)]
    heaviest_first = np.argsort(-weights[tuple(likelihood.pairs.T)], kind="stable")
    best, ties = fitted(kept), heaviest_first[~kept[heaviest_first]][:MOST_TIES].tolist()
    while ties and misfit(best) > (1 + LEAST_LOOP_GAIN) * likelihood.misfit(y):
        trials = {tie: fitted(kept | (np.arange(len(kept)) == tie)) for tie in ties}
        tie = min(ties, key=lambda tie: misfit(trials[tie]))
        if misfit(best) <= (1 + LEAST_LOOP_GAIN) * misfit(trials[tie]):
            break
        best, kept[tie] = trials[tie], True
        ties.remove(tie)
    before = likelihood.admittance(y)
    stayed = np.linalg.norm(best[0].admittance(best[1]) - before) < np.linalg.norm(before) / 2
    return best if stayed else (likelihood, y)  # on a wrong tree, admittances can diverge


def _descend(
    likelihood: Likelihood, priors: LinePriors, y: Array, iterations: int
) -> tuple[Likelihood, Array]:
    """Minimise the objective from `y` by Gauss-Newton, dropping lines that shrink to 0."""

    def objective(y: Array) -> float:
        return likelihood.misfit(y) + priors.penalty(y)

    for _ in range(iterations):
        of_data, of_priors = likelihood.normal_equations(y), priors.normal_equations(y)
        step = solve_definite(of_data[0] + of_priors[0], of_data[1] + of_priors[1])
        before, trials = objective(y), (y + step / 3**k for k in range(8))
        better = next((trial for trial in trials if objective(trial) < before), y)
        converged, y = before - objective(better) < TOLERANCE * likelihood.voltages.shape[1], better
        if priors.sparsity and (kept := priors.surviving(y)).any():
            likelihood, priors = likelihood.keeping(kept), priors.keeping(kept)
            y = y[np.tile(kept, 2)]
        if converged:
            break
    return likelihood, y
