"""Regression, and then Newton-Raphson. See docs/methods/zhang2020.md."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...feeders.errors import NotApplicableError, check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from ..graphs import lines_between
from .refinement import PowerBalance
from .regression import rough_network

RULES = ((0.05, False), (0.05, True), (0.3, True))  # threshold and caution; the authors' is first
NEARLY_SETTLED, SETTLED = 0.05, 1e-4  # the change of the admittances in a step, as a share
AS_GOOD = 1.2  # a voltage error within this factor of the least
EXACT = 1e-9  # a voltage error, per unit, that no other rule could better
PATIENCE = 5  # steps that may follow the one with the least voltage error
SAMPLES, BUSES = 100, 37  # the samples that Newton-Raphson takes from this many buses up


@dataclass
class NewtonRaphson(Method):
    """Zhang et al.'s estimator of topology and line parameters with no angles, radial or meshed.

    threshold: the paper's gamma. The regression drops a line whose conductance is below this share
        of one of its buses' own. None tries three rules, and keeps the sparsest network among
        those that give the voltages about as well as the best.
    cautious: with a `threshold`, whether a line has to be weak for both of its buses.
    pruning: the paper's xi, as a share. Newton-Raphson drops a line whose conductance is below this
        share of that of the weakest line that the buses cannot do without.
    samples: the most samples for Newton-Raphson, which are evenly spaced. None takes 100, or more
        on a feeder of under 37 buses, where they cost little.
    iterations: the most steps of Newton-Raphson.
    """

    threshold: float | None = None
    cautious: bool = False
    pruning: float = 0.2
    samples: int | None = None
    iterations: int = 25

    needs = Needs(min_samples=4)

    def __post_init__(self) -> None:
        if self.threshold is not None:
            check_number("method.threshold", self.threshold)
        check_number("method.pruning", self.pruning, 0, 1)
        if self.samples is not None:
            check_count("method.samples", self.samples, 2)
        check_count("method.iterations", self.iterations, 0)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Find candidate lines by regression, then refine and prune them by Newton-Raphson."""
        volts, va = data.voltage_v.mean(), abs(data.load_va).mean()
        if not (va > 0 and (data.voltage_v > 0).all()):
            raise NotApplicableError("the method needs loads, and a voltage at every bus")
        voltages, injections = data.voltage_v / volts, -data.load_va / va
        if np.isnan(data.p_kw[:, data.source_column]).all():
            injections[:, data.source_column] = -injections.sum(axis=1)
        affordable = round(SAMPLES * max(1, (BUSES / len(data.buses)) ** 2))
        count = min(self.samples or affordable, data.n_samples)
        some = np.linspace(0, data.n_samples - 1, count).round().astype(int)

        fits: list[PowerBalance] = []
        for rule in RULES if self.threshold is None else [(self.threshold, self.cautious)]:
            if all(fit.voltage_error > EXACT for fit in fits):
                rough = rough_network(voltages, injections, *rule).inductive()
                start = PowerBalance(rough, voltages[some], injections[some], data.source_column)
                fits.append(_last_good(self._iterates(start)))
        least = min(fit.voltage_error for fit in fits)
        good = (fit.network for fit in fits if fit.voltage_error <= AS_GOOD * least)
        pairs, admittances = min(good, key=lambda network: len(network.pairs))
        lines = lines_between(data.buses, pairs, admittances * va / volts**2)
        return Estimate(lines, solver="newton-raphson")

    def _iterates(self, balance: PowerBalance) -> Iterator[PowerBalance]:
        """The start and each step. Weak lines are dropped once the steps have grown small."""
        yield balance
        for _ in range(self.iterations):
            before = balance.network
            network = before._replace(admittances=before.admittances + balance.step()).inductive()
            change = (
                abs(network.admittances - before.admittances).sum() / abs(before.admittances).sum()
            )
            if change < NEARLY_SETTLED:
                network = network.pruned(self.pruning)
            balance = replace(balance, network=network)
            yield balance
            if change < SETTLED and len(network.pairs) == len(before.pairs):
                return


def _last_good(iterates: Iterator[PowerBalance]) -> PowerBalance:
    """Noise in the voltages leads the steps astray, and the model's voltages then grow worse."""
    chosen = next(iterates)
    least, since = chosen.voltage_error, 0
    for iterate in iterates:
        least, since = min(least, iterate.voltage_error), since + 1
        if iterate.voltage_error <= AS_GOOD * least:
            chosen, since = iterate, 0
        elif since > PATIENCE:
            break
    return chosen
