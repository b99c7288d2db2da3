"""Regression, and then Newton-Raphson. See docs/methods/zhang2020.md."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...feeders.errors import NotApplicableError, check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from ..conditions import ALL_BUSES_INJECT, STEADY, Condition
from ..graphs import lines_between
from .refinement import PowerBalance
from .regression import rough_network

# The (threshold, cautious) settings tried. The first is the authors'.
RULES = ((0.05, False), (0.05, True), (0.3, True))
# The relative changes of the admittances in a step below which pruning starts, and the steps stop.
NEARLY_CONVERGED, CONVERGED = 0.05, 1e-4
AS_GOOD = 1.2  # a voltage error within this factor of the least counts as equally good
EXACT = 1e-9  # at this voltage error, in per unit, no further rule is tried
PATIENCE = 5  # the steps stop when more than this many in a row have a worse voltage error
# By default, Newton-Raphson uses SAMPLES samples on feeders with at least BUSES buses.
SAMPLES, BUSES = 100, 37


@dataclass
class NewtonRaphson(Method):
    """Estimate topology and line parameters without voltage angles (Zhang et al.).

    A regression that ignores the angles gives candidate lines and rough admittances. Newton-Raphson
    on the power-flow equations then refines the admittances and the angles together, and prunes
    weak lines. The method needs voltage magnitudes, P and Q on a balanced feeder, radial or meshed.
    `fit` returns the `lines`.

    Parameters
    ----------
    threshold : float, default=None
        The paper's gamma. The regression drops a line whose conductance is below this share of the
        self-conductance of either of its buses. None tries three settings of `threshold` and
        `cautious`, and keeps the sparsest network that predicts the voltages about as well as the
        best.
    cautious : bool, default=False
        With a given `threshold`, whether a line must be weak at both of its buses to be dropped.
    pruning : float, default=0.2
        The paper's xi, as a share. Newton-Raphson drops a line whose conductance is below this
        share of the least conductance in the maximum spanning tree.
    samples : int, default=None
        The most samples for Newton-Raphson, evenly spaced. None takes 100, or more on a feeder of
        under 37 buses, where they cost little.
    iterations : int, default=25
        The most steps of Newton-Raphson.

    References
    ----------
    J. Zhang, Y. Wang, Y. Weng and N. Zhang, "Topology Identification and Line Parameter Estimation
    for Non-PMU Distribution Network: A Numerical Method", IEEE Transactions on Smart Grid 11(5),
    2020.

    Examples
    --------
    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import NewtonRaphson
    >>> scenario, method = simulate(load_feeder("ieee8"), samples=100), NewtonRaphson()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> {line.ends for line in estimate.lines} == {line.ends for line in scenario.feeder.lines}
    True
    """

    threshold: float | None = None
    cautious: bool = False
    pruning: float = 0.2
    samples: int | None = None
    iterations: int = 25

    needs = Needs(min_samples=4)
    paper = "zhang2020"
    assumes = STEADY | ALL_BUSES_INJECT | {Condition.BALANCED, Condition.EXACT_VOLTAGES}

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
        """Yield the start and each iterate. Weak lines are pruned once the steps are small."""
        yield balance
        for _ in range(self.iterations):
            before = balance.network
            network = before._replace(admittances=before.admittances + balance.step()).inductive()
            change = (
                abs(network.admittances - before.admittances).sum() / abs(before.admittances).sum()
            )
            if change < NEARLY_CONVERGED:
                network = network.pruned(self.pruning)
            balance = replace(balance, network=network)
            yield balance
            if change < CONVERGED and len(network.pairs) == len(before.pairs):
                return


def _last_good(iterates: Iterator[PowerBalance]) -> PowerBalance:
    """Return the last iterate whose voltage error is near the least. Noise can cause divergence."""
    chosen = next(iterates)
    least, since = chosen.voltage_error, 0
    for iterate in iterates:
        least, since = min(least, iterate.voltage_error), since + 1
        if iterate.voltage_error <= AS_GOOD * least:
            chosen, since = iterate, 0
        elif since > PATIENCE:
            break
    return chosen
