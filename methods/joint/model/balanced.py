"""A fit of a balanced feeder, by the branch-flow model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from ..meters.readings import Readings
from .covariance import Covariance, inverse
from .fit import Fit
from .flows import Flows, Nonlinear, linear_flows, nonlinear_terms
from .gains import Gains
from .gaps import Gaps
from .hidden import HIDDEN_DEVIATION, even_shares, in_series, unaccounted
from .junctions import Junctions
from .network import PerUnitNetwork, times
from .posterior import Regression
from .prior import LinePrior
from .terms import Regressors, Terms

MOST_CHANGE = 3  # the factor by which one pass may change a line of a loop


@dataclass(frozen=True, eq=False, kw_only=True)
class BalancedFit(Fit):
    FORK_COST, BUSES_AT_LEAVES = 1.0, False

    nonlinear: Nonlinear

    @classmethod
    def start(cls, readings: Readings, tree: Junctions, ratios: Array | None = None) -> Self:
        return cls(
            readings=readings,
            network=PerUnitNetwork.unknown(tree),
            nonlinear=Nonlinear.none(len(readings.loads), len(tree.parent)),
            prior=LinePrior.rough(readings, tree, ratios),
            noise=Covariance.rough(readings, 2 + readings.channels.shape[1], len(tree.parent)),
            gains=Gains.unknown(readings),
            gaps=Gaps.interpolated(readings),
        )

    def on(self, network: PerUnitNetwork, origin: Array) -> Self:
        return replace(super().on(network, origin), nonlinear=self.nonlinear.of_lines(origin))

    def hidden_total(self) -> Array:
        return unaccounted(self.readings, self.gaps.loads, self.nonlinear.losses.sum(axis=1))

    @cached_property
    def demand(self) -> Array:
        """(samples, junctions) the load at each junction, with a guess at any hidden loads."""
        tree = self.network.tree
        demand = np.zeros((len(self.gaps.loads), len(tree.parent)), complex, "F")
        demand[:, tree.of_bus] = self.gaps.loads
        if self.readings.hidden:
            demand += np.outer(even_shares(self.readings, tree), self.hidden_total()).T
        return demand

    @cached_property
    def flows(self) -> Flows:
        return linear_flows(self.network, self.demand, self.nonlinear)

    def relinearised(self) -> Self:
        network, readings, nonlinear = self.network, self.readings, self.nonlinear
        for _ in range(2):
            flows = linear_flows(network, self.demand, nonlinear)
            nonlinear = nonlinear_terms(
                network, flows, readings.source_squared, readings.has_angles
            )
        return replace(self, nonlinear=nonlinear)

    def predicted(self) -> Array:
        return np.real(self.readings.at_meters(self.flows.drops.T[self.network.tree.of_bus]).T)

    def unfiltered_parts(self) -> Terms:
        """Return a term for the power that the tree delivers to each bus, then one for each tie."""
        network, flows = self.network, self.flows
        carried = flows.drawn[:, network.tree.of_bus]
        if len(network.ties):
            through = flows.lines[:, len(network.tree.parent) :]
            carried = np.hstack([carried + through @ network.tie_incidence.T, through])
        return Terms(self.readings.at_meters(network.spread), carried)

    def regressors(self, parts: Terms, sets: Array) -> Regressors:
        return Regressors.of(parts.summed(sets, self.prior.along))

    def sensitivity(self, network: PerUnitNetwork) -> Array:
        return self.readings.at_meters(network.impedance[:, network.tree.of_bus])

    def disturbances(self, network: PerUnitNetwork) -> Array:
        """Return the patterns of each load's error, and of each line's error in each channel.

        A load has two: along the usual power factor, and in quadrature to it.
        """
        readings = self.readings
        of_loads = readings.at_meters(network.impedance) * readings.usual_load
        feeds = network.tree.feeds[readings.meters]
        of_lines = [feeds * channel[:, None] for channel in readings.channels.T]
        return np.hstack([np.real(of_loads), np.imag(of_loads), *of_lines])

    def partners(self) -> Array:
        """Return each meter's nearest upstream meter in the same channel."""
        paths, channels = self.network.tree.feeds[self.readings.meters], self.readings.channels
        depth = paths.sum(axis=1)
        above = (paths @ paths.T == depth) & (depth < depth[:, None]) & (channels @ channels.T > 0)
        return np.where(above.any(axis=1), (above * depth).argmax(axis=1), -1)

    def moved(self, change: Array) -> PerUnitNetwork:
        """Apply the `change`, with a bounded step in loops, where the drops are not linear in z."""
        network, along = super().moved(change), self.prior.along
        if not len(network.ties):
            return network
        before, after = (np.real(z * along.conj()) for z in (self.network.z, network.z))
        room = np.maximum(before, 0.1 * self.prior.mean)
        bounded = after.clip(before - room * (1 - 1 / MOST_CHANGE), MOST_CHANGE * room)
        bounded = np.maximum(bounded, 1e-4 * self.prior.mean)
        deviation = np.imag(network.z * along.conj())
        deviation = np.where(bounded == after, deviation, deviation.clip(-bounded, bounded))
        in_loop = network.loops.any(axis=1)
        return replace(network, z=np.where(in_loop, along * (bounded + 1j * deviation), network.z))

    def linearised(self) -> Regression:
        regression = super().linearised()
        if self.sizes is not None and not self.readings.hidden:  # else the currents are a guess
            regression = self._with_losses(regression)
        return regression if self.prior.free else self._of_sizes(regression)

    def _with_losses(self, regression: Regression) -> Regression:
        """Add to the `regression` each impedance's effect through its loss, which flows upstream.

        Where every load has a constant power factor, nothing else separates r from x.
        """
        network, likelihood, (start, slope, information) = self.network, self.likelihood, regression
        upstream = self.readings.at_meters(network.impedance[:, network.ends[:, 1]])
        on_line = np.real(times(self.parts.patterns, network.sets)) * network.z
        currents = self.prior.along * self.filter.rows(self.nonlinear.currents)
        losses = Regressors.of(Terms((upstream - on_line).conj(), currents))
        cross, of_losses = (
            likelihood.information(some, losses).reshape(information.shape)
            for some in (self.regressors(self.parts, network.sets), losses)
        )
        slope = slope + likelihood.slopes(losses).ravel()
        return Regression(start, slope, information + cross + cross.T + of_losses)

    def _of_sizes(self, regression: Regression) -> Regression:
        """Reduce the `regression` to the sizes, for known R/X ratios.

        The unknown losses of hidden loads mimic small deviations from the R/X angles. For lines in
        series, those deviations are integrated out.
        """
        (start, slope, information), count = regression, len(regression.start)
        of_sizes = Regression(start, slope[:count], information[:count, :count])
        if not self.readings.hidden:
            return of_sizes
        if not len(loose := count + in_series(self.readings, self.network.tree)):
            return of_sizes
        precision = np.eye(len(loose)) / (HIDDEN_DEVIATION * self.prior.mean) ** 2
        cross = information[:count, loose]
        through = cross @ inverse(information[np.ix_(loose, loose)] + precision)  # integrated out
        return Regression(
            start, of_sizes.slope - through @ slope[loose], of_sizes.information - through @ cross.T
        )
