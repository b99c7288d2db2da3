"""The maximum a posteriori estimate of the admittances. See docs/methods/brouillon2021.md."""

from dataclasses import dataclass

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from ..graphs import heaviest_tree, lines_between, strong_pairs
from ..radial_regression import solve_definite
from ..yu.errors_in_variables import MeterErrors, Misfit
from ..yu.regression import LineRegression
from ..yu.screening import candidate_pairs
from .likelihood import Likelihood
from .prior import LinePriors

FIRST_STEPS = 10  # towards the maximum likelihood, which only has to be near enough for the priors
FEWEST_CANDIDATES = 66  # all the pairs of twelve buses
SETTLED = 0.005  # the fall of the objective, for each equation of a sample, that ends the steps
OFFSETS = 3  # the misfit of the means, for each equation, that shows the meters' fixed errors
NEEDED = 0.001  # the share of the misfit that a line has to explain, if it closes a loop
MOST_TIES = 10  # such lines that are tried


@dataclass
class BayesianEIV(Method):
    """Brouillon et al.'s errors-in-variables estimate of Y, with priors for a sparse network.

    sparsity: the weight of the prior that draws weak lines to 0, against a chi-squared misfit.
        None is 20, or 5 where unmetered loads make the matrix less sparse.
    contrast: the weight, relative to that, of the prior that holds each bus's total admittance.
    rounds: how often the priors are built, each time from the estimate before.
    iterations: the most Gauss-Newton steps in a round.
    candidates_per_bus: the pairs of buses to consider as lines, for each bus; None for all pairs.
    centred: whether to fit only the changes about the means, which fixed errors and steady
        unmetered loads leave alone; None to do so if the means do not fit.
    refit: whether to fit the chosen lines again with no priors, where every load has a meter.
    """

    sparsity: float | None = None
    contrast: float = 1.0
    rounds: int = 3
    iterations: int = 30
    candidates_per_bus: int | None = 4
    centred: bool | None = None
    refit: bool = True

    needs = Needs(signals="phasor", accuracy=True, min_samples=6)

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
        if hidden_loads := errors.leave_loads_unexplained(data):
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
        return changes if of_means > OFFSETS * 2 * len(data.buses) else whole


def _refitted(likelihood: Likelihood, y: Array, iterations: int) -> tuple[Likelihood, Array]:
    """The maximum likelihood on the heaviest spanning tree, and on the loops that it cannot do
    without. A false line takes some of its neighbours' admittance, and the priors take some too."""

    def fitted(kept: Array) -> tuple[Likelihood, Array]:
        own, start = likelihood.keeping(kept), y[np.tile(kept, 2)]
        return _descend(own, LinePriors.around(start, own.pairs, 0, 0), start, iterations)

    def misfit(fit: tuple[Likelihood, Array]) -> float:
        return fit[0].misfit(fit[1])

    weights = abs(likelihood.admittance(y))
    in_tree = np.zeros(weights.shape, bool)
    in_tree[tuple(heaviest_tree(weights).T)] = True
    kept = (in_tree | in_tree.T)[tuple(likelihood.pairs.T)]
    heaviest_first = np.argsort(-weights[tuple(likelihood.pairs.T)], kind="stable")
    best, ties = fitted(kept), heaviest_first[~kept[heaviest_first]][:MOST_TIES].tolist()
    while ties and misfit(best) > (1 + NEEDED) * likelihood.misfit(y):
        trials = {tie: fitted(kept | (np.arange(len(kept)) == tie)) for tie in ties}
        tie = min(ties, key=lambda tie: misfit(trials[tie]))
        if misfit(best) <= (1 + NEEDED) * misfit(trials[tie]):
            break
        best, kept[tie] = trials[tie], True
        ties.remove(tie)
    before = likelihood.admittance(y)
    stayed = np.linalg.norm(best[0].admittance(best[1]) - before) < np.linalg.norm(before) / 2
    return best if stayed else (likelihood, y)  # on a wrong tree, admittances can run off


def _descend(
    likelihood: Likelihood, priors: LinePriors, y: Array, iterations: int
) -> tuple[Likelihood, Array]:
    """Lower the objective from `y`. Lines that the priors take to 0 leave the candidates."""

    def objective(y: Array) -> float:
        return likelihood.misfit(y) + priors.penalty(y)

    for _ in range(iterations):
        of_data, of_priors = likelihood.normal_equations(y), priors.normal_equations(y)
        step = solve_definite(of_data[0] + of_priors[0], of_data[1] + of_priors[1])
        before, trials = objective(y), (y + step / 3**k for k in range(8))
        better = next((trial for trial in trials if objective(trial) < before), y)
        settled, y = before - objective(better) < SETTLED * likelihood.voltages.shape[1], better
        if priors.sparsity and (kept := priors.surviving(y)).any():
            likelihood, priors = likelihood.keeping(kept), priors.keeping(kept)
            y = y[np.tile(kept, 2)]
        if settled:
            break
    return likelihood, y
