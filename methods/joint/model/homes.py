"""A fit of a four-wire feeder from its homes' meters.

The drop on a phase of a line is (z - mutual) times that phase's current, plus `mutual` times the
sum of all three. The currents follow from the powers, the voltages that are read, and the model's
small `angles`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.branches import PHASES
from ..meters.homes import HomeReadings
from .covariance import Covariance
from .fit import Fit
from .gains import Gains
from .gaps import Gaps
from .hidden import unaccounted
from .junctions import Junctions
from .network import UNEQUAL, PerUnitNetwork, times
from .prior import USUAL_UNEQUAL, LinePrior
from .terms import Regressors, Terms

FOUR_WIRE_MUTUAL = 0.45  # mutual over self impedance; 0.5 if the neutral is like the phases


@dataclass(frozen=True, eq=False, kw_only=True)
class HomesFit(Fit):
    """A four-wire fit. `angles` (samples, meters) are the voltages' lags behind the source."""

    FORK_COST, BUSES_AT_LEAVES = 0.0, True

    readings: HomeReadings  # pyright: ignore[reportIncompatibleVariableOverride]
    angles: Array

    @classmethod
    def start(cls, readings: HomeReadings, tree: Junctions, path_ohm: complex) -> Self:
        """`path_ohm` is the impedance between a typical home and the source."""
        lines, mean = len(tree.parent), abs(path_ohm) / readings.ohm / tree.feeds.sum(axis=1).mean()
        along = np.exp(1j * np.clip(np.angle([path_ohm]), 0.1, 1))
        return cls(
            readings=readings,
            network=PerUnitNetwork(tree, np.zeros(lines, complex), mutual=np.zeros(lines, complex)),
            angles=np.zeros(readings.drops.shape),
            prior=LinePrior(along, True, mean, 3 * mean, mutual=complex(FOUR_WIRE_MUTUAL)),
            noise=Covariance.rough(readings, 2 * len(PHASES), lines),
            gains=Gains.unknown(readings),
            gaps=Gaps.interpolated(readings),
        )

    def with_full_matrices(self) -> Self:
        """Return a fit that has just started, with lines whose phases may be coupled unequally."""
        network = replace(
            self.network, unequal=np.zeros((len(self.network.z), len(UNEQUAL)), complex)
        )
        return replace(self, network=network, prior=replace(self.prior, unequal=USUAL_UNEQUAL))

    @cached_property
    def currents(self) -> Array:
        """(samples, meters) the load currents, each relative to the source's angle on its phase."""
        return self.gaps.loads / self.readings.levels * np.exp(-1j * self.angles)

    @cached_property
    def falls(self) -> Array:
        """(samples, meters) the complex voltage drop from the source."""
        return self.currents @ self.sensitivity(self.network).T

    def relinearised(self) -> Self:
        sines = np.imag(self.falls) / self.readings.levels
        return replace(self, angles=np.arcsin(sines.clip(-0.3, 0.3)))

    def predicted(self) -> Array:
        return np.real(self.falls) - self.readings.levels * (1 - np.cos(self.angles))

    def at_source(self) -> Array:
        """(samples, meters) the source's voltage as each meter implies it: reading plus drop."""
        return self.readings.references - self.gaps.drops + self.predicted()

    def unfiltered_parts(self) -> Terms:
        return Terms(np.eye(len(self.readings.meters)), self.currents)

    def regressors(self, parts: Terms, sets: Array) -> Regressors:
        """Return two kinds per line: self impedance with its usual mutual, and mutual alone.

        Lines with full matrices have the differences between their phases too.
        """
        readings, along, usual = self.readings, self.prior.along, self.prior.mutual or 0
        feeds, summands = sets[readings.places], []
        for on_phase in readings.channels.T > 0:
            series = along * times(parts.series[:, on_phase], feeds[on_phase])
            summands.append(Terms(feeds * on_phase[:, None], series))
        first = readings.channels.argmax(axis=0)
        unit_phasors, used = readings.unit_phasors[first], readings.phases[first] - 1
        if self.prior.unequal is not None:
            patterns = [
                terms.patterns / turn for turn, terms in zip(unit_phasors, summands, strict=True)
            ]
            flows = [
                turn * terms.series for turn, terms in zip(unit_phasors, summands, strict=True)
            ]
            pairs = tuple(Terms(falling, flowing) for falling in patterns for flowing in flows)
            return Regressors(pairs, self.prior.kinds[:, used][:, :, used].reshape(-1, len(pairs)))
        neutral = sum(
            rotation * terms.series for rotation, terms in zip(unit_phasors, summands, strict=True)
        )
        of_neutral = Terms(feeds / readings.unit_phasors[:, None], np.asarray(neutral))
        mixing = [[1 - usual] * len(summands) + [usual], [-1] * len(summands) + [1]]
        return Regressors((*summands, of_neutral), np.array(mixing))

    def at_junctions(self, network: PerUnitNetwork, phase: int) -> Array:
        """(junctions, meters) the drop on a `phase` at each junction, per unit of each current."""
        readings = self.readings
        rotated = readings.unit_phasors / readings.unit_phasor_of(phase)
        of_lines = network.matrices[:, phase - 1, readings.phases - 1] * rotated
        return times(network.paths, of_lines * network.tree.feeds[readings.places].T)

    def sensitivity(self, network: PerUnitNetwork) -> Array:
        readings = self.readings
        feeds = network.tree.feeds[readings.places]
        shared = np.zeros((len(feeds),) * 2, complex)
        for phase in np.unique(readings.phases).tolist():
            of_lines = network.matrices[:, phase - 1, readings.phases - 1] * feeds.T
            shared[readings.phases == phase] = times(feeds[readings.phases == phase], of_lines)
        return shared * readings.unit_phasors / readings.unit_phasors[:, None]

    def disturbances(self, network: PerUnitNetwork) -> Array:
        """Return the patterns of a load on each phase of each junction.

        Each has two: along the usual power factor, and in quadrature to it.
        """
        readings, patterns = self.readings, []
        for phase in PHASES:  # the impedances are symmetric, but for the phases' rotation
            rotation = (readings.unit_phasor_of(phase) / readings.unit_phasors) ** 2
            of_loads = (self.at_junctions(network, phase) * rotation).T * readings.usual_load
            patterns += [np.real(of_loads), np.imag(of_loads)]
        return np.hstack(patterns)

    def partners(self) -> Array:
        """Return each meter's nearest meter on the same phase, or the source if that is nearer."""
        readings = self.readings
        paths = self.network.tree.feeds[readings.places]
        depth = paths.sum(axis=1)
        apart = np.where(readings.phases == readings.phases[:, None], 0, np.inf)
        apart += depth + depth[:, None] - 2 * paths @ paths.T
        np.fill_diagonal(apart, len(self.network.z) + 1)  # itself, if there is no other
        to_source = np.where(readings.channels @ readings.unread > 0, np.inf, depth)
        return np.where(apart.min(axis=1) < to_source, apart.argmin(axis=1), -1)

    def hidden_total(self) -> Array:
        return unaccounted(self.readings, self.gaps.loads, 0)
