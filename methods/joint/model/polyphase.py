"""A fit of a feeder whose lines have impedance matrices, with regulators and capacitors.

The power flow is exact. The regressors approximate its derivatives to first order, which slows
convergence a little.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.networks.branches import USUAL_MUTUAL, sequence_weights
from ..meters.nodes import NodeReadings
from .covariance import Covariance
from .gains import Gains
from .gaps import Gaps
from .junctions import UNSEEN, Junctions, Move
from .layout import log_prior_odds
from .mean_voltages import fit_means
from .means import Means
from .network import PerUnitNetwork, times
from .phase_flow import PhaseFlow
from .prior import USUAL_UNEQUAL, LinePrior
from .terms import Regressors, Terms
from .zones import Zones

UNRESOLVED = 0.0015  # per unit: about half the voltage error within a regulator's deadband
SWITCH = 0.005  # a line below this share of the mean impedance is a switch


@dataclass(frozen=True, eq=False, kw_only=True)
class PolyphaseFit(PhaseFlow):
    FORK_COST, BUSES_AT_LEAVES = 1.0, False
    LEAST_NOISE = 1e-5  # otherwise, with exact readings, forks would fit the model's own error

    @classmethod
    def start(cls, readings: NodeReadings, tree: Junctions, path_ohm: complex) -> Self:
        """`path_ohm` is the impedance between a typical meter and the source."""
        lines, phases = len(tree.parent), readings.source.shape[1]
        mean = abs(path_ohm) / readings.ohm / tree.feeds.sum(axis=1).mean()
        along = np.exp(1j * np.clip(np.angle([path_ohm]), 0.3, 1.3))
        network, prior = PerUnitNetwork.unknown(tree), LinePrior(along, True, mean, 3 * mean)
        if phases > 1:
            network = replace(network, mutual=network.z, unequal=np.zeros((lines, 4), complex))
            prior = replace(prior, mutual=complex(USUAL_MUTUAL), unequal=USUAL_UNEQUAL)
        return cls(
            readings=readings,
            network=network,
            prior=prior,
            noise=Covariance.rough(readings, 2 * phases + readings.channels.shape[1] + 2, lines),
            gains=Gains.unknown(readings),
            gaps=Gaps.interpolated(readings),
            source=readings.source,
            voltages=np.repeat(readings.source[:, None], lines, axis=1),
            means=Means.none(lines, phases),
            zones=Zones.start(readings, tree),
        )

    @property
    def fits_means(self) -> bool:
        return False

    def on(self, network: PerUnitNetwork, origin: Array) -> Self:
        return replace(
            super().on(network, origin),
            voltages=self.voltages[:, origin],
            means=self.means.of_lines(origin),
            zones=replace(self.zones, tree=network.tree),
        )

    def trends(self) -> list[Array]:
        """Add the tap positions to the trends, so that the step size need not be exact."""
        return [*super().trends(), *(taps.positions for taps in self.readings.regulation.taps)]

    def relinearised(self) -> Self:
        fit = self._with_three_wires()._flow_step()._flow_step()
        if not abs(fit.residuals).max() < 1:
            raise NotApplicableError("no radial network with regulators fits these readings")
        zones = fit.zones.learned(fit.residuals, fit.filter, fit.falls / fit._unit_phasors)
        return replace(fit, zones=zones, means=fit_means(fit))._flow_step()._flow_step()

    def unfiltered_parts(self) -> Terms:
        """Return a term for each load's current, as the lines of its own zone carry it."""
        carried = (
            self.currents / self.at_loads(self.zones.at_junctions) / self._angle_reference[:, None]
        )
        return Terms(np.eye(len(self.readings.phases)), carried)

    def regressors(self, parts: Terms, sets: Array) -> Regressors:
        """Return regressors that sum over each pair of a voltage's phase and a current's phase."""
        readings = self.readings
        feeds, on_phases = sets[readings.places], readings.on_phases.T > 0
        patterns = [
            (feeds * on[:, None])[readings.meters] * self._projections[:, None] for on in on_phases
        ]
        series = [self.prior.along * times(parts.series[:, on], feeds[on]) for on in on_phases]
        summands = tuple(Terms(falling, flowing) for falling in patterns for flowing in series)
        return Regressors(summands, self._kinds.reshape(len(self._kinds), -1))

    @cached_property
    def _kinds(self) -> Array:
        """(kinds, phases, phases) the matrix that each of a line's coefficients multiplies."""
        if self.prior.mutual is None:
            return np.ones((1, 1, 1))
        count = self.source.shape[1]
        return self.prior.kinds[:, :count, :count]

    def reported(self) -> Array:
        """(lines, kinds) the weight of each coefficient in the positive-sequence impedance."""
        return np.einsum(
            "lpq,kpq->lk", [sequence_weights(present) for present in self.zones.phases], self._kinds
        )

    def sensitivity(self, network: PerUnitNetwork) -> Array:
        return self.at_loads(self.at_junctions(network))

    def disturbances(self, network: PerUnitNetwork) -> Array:
        """Return the patterns of the loads' errors, the lines' errors, and shifts of the neutral.

        Each phase's load has two: along the usual power factor, and in quadrature to it. The
        neutral may shift behind a transformer, whose winding may be unearthed.
        """
        readings = self.readings
        of_loads = self.at_junctions(network) * readings.usual_load * self.zones.phases
        of_loads = of_loads.swapaxes(1, 2).reshape(len(of_loads), -1)
        feeds = network.tree.feeds[readings.places[readings.meters]]
        of_lines = [feeds * channel[:, None] for channel in readings.channels.T]
        shifts = feeds * self._projections[:, None] * self.means.is_transformer
        return np.hstack(
            [np.real(of_loads), np.imag(of_loads), *of_lines, np.real(shifts), np.imag(shifts)]
        )

    def switches(self) -> Array:
        """Return the lines between two buses with almost no impedance, or no load beyond them."""
        network, readings = self.network, self.readings
        falls, flows = (
            np.linalg.norm(np.diff(series, axis=0) * self.zones.phases, axis=(0, 2))
            for series in (self.falls, self.flows)
        )
        is_idle = ~network.sets[readings.places[~readings.is_idle]].any(axis=0)
        joins_buses = (network.bus_ends != UNSEEN).all(axis=1) & ~self.means.ratios.any(axis=1)
        return np.flatnonzero(joins_buses & (is_idle | (falls < SWITCH * self.prior.mean * flows)))

    def unresolved(self) -> Array:
        """Return the lines beyond which all voltages of a phase share a large error.

        A regulator whose taps were not detected causes such an error, and spoils the line's
        impedance.
        """
        phases, readings = self.source.shape[1], self.readings
        fed = self.network.tree.feeds[readings.places[readings.meters]].T @ readings.channels
        variances = self.noise.of_junctions[2 * phases : 3 * phases].T / fed[:, :phases].clip(1)
        is_shared = (fed[:, :phases] > 1) | (self.network.tree.parent < 0)[:, None]
        return np.flatnonzero(((variances > UNRESOLVED**2) & is_shared).any(axis=1))

    def log_prior_odds(self, moves: Sequence[Move], sets: Array) -> Array:
        return log_prior_odds(self.readings, self.network.tree, moves, sets)

    def partners(self) -> Array:
        """Return each meter's nearest meter in its channel that is no further from the source."""
        readings = self.readings
        paths = self.network.tree.feeds[readings.places[readings.meters]]
        depth = paths.sum(axis=1)
        rank = np.argsort(np.argsort(depth, kind="stable"))
        apart = depth + depth[:, None] - 2 * paths @ paths.T
        apart[(readings.channels @ readings.channels.T == 0) | (rank >= rank[:, None])] = np.inf
        return np.where(apart.min(axis=1) < depth, apart.argmin(axis=1), -1)
