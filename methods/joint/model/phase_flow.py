"""The power flow of a feeder whose lines have impedance matrices, with regulators and capacitors.

Everything is referred to the source's side, through the mean ratio of each regulator and
transformer. What is left of a regulator is a factor that follows its taps, by which it scales the
impedances and the shunts behind it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from ..meters.nodes import NodeReadings
from .fit import Fit
from .hidden import unaccounted
from .means import Means
from .network import Network, times
from .three_wires import balancing_turns, behind_open_delta
from .zones import Zones

NO_RETURN = 0.025  # the zero sequence of a delta load over its negative sequence
ACROSS = 1 - np.eye(3)
CONTRASTS = np.array([[1, -1, 0], [3**-0.5, 3**-0.5, -2 * 3**-0.5]])
# Two ways for the self impedances to differ, and two for the mutual ones.
UNEQUAL = np.array(
    [
        *(0.5 * np.diag(row) for row in CONTRASTS),
        *(-ACROSS * (row + row[:, None]) for row in CONTRASTS),
    ]
)


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseFlow(Fit):
    """`voltages` (samples, junctions, phases) are the phasors that the currents are taken at.

    `source` (samples, phases) are those at the feeder's head.
    """

    readings: NodeReadings  # pyright: ignore[reportIncompatibleVariableOverride]
    source: Array
    voltages: Array
    means: Means
    zones: Zones

    def matrices(self, network: Network) -> Array:
        """(lines, phases, phases) the impedances."""
        matrices = network.z[:, None, None] * np.eye(3)
        if network.mutual is not None and network.unequal is not None:
            matrices += network.mutual[:, None, None] * ACROSS
            matrices += np.tensordot(network.unequal, UNEQUAL, 1)
        phases = self.readings.source.shape[1]
        return matrices[:, :phases, :phases]

    def drops(self) -> Array:
        readings, own = self.readings, self.readings.magnitudes
        drops = self.gaps.drops + self.gains.errors
        levels = (readings.undropped - self.gaps.drops[:, own]) * (1 - self.gains.errors[own])
        drops[:, own] = readings.undropped - levels * self.zones.corrections
        return drops

    def at_loads(self, values: Array) -> Array:
        """(..., loads) from (..., junctions, phases)."""
        return values[..., self.network.tree.of_bus[self.readings.places], self.readings.phases]

    @cached_property
    def _ratios(self) -> Array:
        """(samples, loads) each voltage's true size over its size at the source's side."""
        return self.at_loads(
            np.exp(self.network.paths @ self.means.ratios) * self.zones.at_junctions
        )

    @cached_property
    def _drawn(self) -> Array:
        return self.gaps.loads / self.at_loads(self.voltages).conj()

    @cached_property
    def currents(self) -> Array:
        """(samples, loads) with none returning through the neutral from a delta load.

        What an error of the voltages left of that would let the fit explain the error by it.
        """
        readings = self.readings
        between = ~readings.is_idle
        if not readings.has_three_wires:
            between = readings.in_delta(self._drawn / self._ratios, NO_RETURN)
        if not between.any():
            return self._drawn
        in_delta = np.eye(len(readings.of_buses))[readings.places] * between[:, None]
        returning = times(self._drawn / self._ratios, in_delta / in_delta.sum(axis=0).clip(1))
        return self._drawn - times(returning, in_delta.T) * self._ratios

    @cached_property
    def shunt_currents(self) -> Array:
        """(samples, junctions, phases)"""
        return 1j * self.means.shunts * self.voltages * self.zones.at_junctions**2

    @cached_property
    def unmetered(self) -> Array:
        """(samples, phases) the current that the source supplies beyond the loads and shunts."""
        readings = self.readings
        assert readings.supply is not None
        supplied = readings.supply / self.source.conj()
        return supplied - self.currents @ readings.on_phases - self.shunt_currents.sum(axis=1)

    def hidden_total(self) -> Array:
        """On each phase, if the source's power is read."""
        if self.readings.supply is None:
            return unaccounted(self.readings, self.gaps.loads, 0)
        return self.unmetered * self.source.conj()

    @cached_property
    def flows(self) -> Array:
        """(samples, lines, phases) the currents."""
        readings, drawn = self.readings, self.shunt_currents.copy()
        drawn[:, self.network.tree.of_bus[readings.places], readings.phases] += self.currents
        if readings.hidden and readings.supply is not None:  # too rough to fit to; see `trends`
            present = self.zones.phases
            drawn += self.unmetered[:, None] * (present / present.sum(axis=0).clip(1))
        return np.stack([self.network.carried(own) for own in np.moveaxis(drawn, 2, 0)], axis=2)

    @cached_property
    def falls(self) -> Array:
        """(samples, lines, phases) the complex fall of the voltage along each line."""
        ratios = self.zones.along_lines
        flows = (self.flows / ratios).transpose(1, 2, 0)
        return (self.matrices(self.network) @ flows).transpose(2, 0, 1) / ratios

    @cached_property
    def solved(self) -> Array:
        """(samples, junctions, phases) the voltages that those falls leave."""
        falls = [self.network.along_paths(own) for own in np.moveaxis(self.falls, 2, 0)]
        return self.source[:, None] - np.stack(falls, axis=2)

    def predicted(self) -> Array:
        readings = self.readings
        voltages = self.at_loads(self.solved)[:, readings.meters]
        source = readings.source[:, readings.phases[readings.meters]]
        drops = abs(source) - abs(voltages)
        angles = slice(len(readings.magnitudes), None)
        drops[:, angles] = np.angle(source[:, angles] / voltages[:, angles])
        return drops

    @cached_property
    def _turns(self) -> Array:
        """(junctions, phases) the usual direction of each voltage."""
        return np.exp(1j * np.angle(np.mean(self.voltages / self._clock[:, None, None], axis=0)))

    @cached_property
    def _clock(self) -> Array:
        """(samples,) the direction of the source's first phase, which may drift in the readings."""
        return np.exp(1j * np.angle(self.readings.source[:, 0]))

    @cached_property
    def _seen(self) -> Array:
        """(meters,) what a meter reads of a complex fall is the real part of this times it."""
        readings = self.readings
        seen = 1 / self.at_loads(self._turns)[readings.meters]
        seen[len(readings.magnitudes) :] *= -1j
        return seen

    def at_junctions(self, network: Network) -> Array:
        """(meters, junctions, phases) complex: the drop is the real part of that times a load."""
        readings = self.readings
        feeds = network.tree.feeds[readings.places[readings.meters]]
        of_lines = feeds[:, :, None] * self.matrices(network)[
            :, readings.phases[readings.meters]
        ].swapaxes(0, 1)
        shared = [times(own, network.paths.T) for own in np.moveaxis(of_lines, 2, 0)]
        per_load = self._turns / abs(self.voltages).mean(axis=0)
        return np.stack(shared, axis=2) * self._seen[:, None, None] * per_load

    def _with_three_wires(self) -> Self:
        """With the head's voltages as the currents tell them, if every load is between phases."""
        readings, zones = self.readings, self.zones
        if not readings.has_three_wires:
            return self
        source = self.source * balancing_turns((self._drawn / self._ratios) @ readings.on_phases)
        first = int(self.network.tree.feeds.sum(axis=0).argmax())
        if self.network.tree.feeds[:, first].all() and np.count_nonzero(zones.entered[first]) == 2:
            ratios = np.exp(self.means.ratios[first] * (zones.entered[first] > 0))
            common = int(zones.entered[first].argmin())
            ratios, head = (
                ratios * zones.at_junctions[:, first],
                None if readings.has_angles else source,
            )
            source = behind_open_delta(readings.source, ratios, common, head)
        elif readings.has_angles:
            return self
        return replace(
            self, source=source, voltages=self.voltages * (source / self.source)[:, None]
        )

    def _levelled(self) -> Self:
        """One step of the power flow, with each meter scaled to the mean that the model has."""
        readings, own = self.readings, self.readings.magnitudes
        levels = abs(self.solved)  # a model that is still far off is kept within bounds
        voltages = self.solved / levels.clip(1e-9) * levels.clip(0.5, 1.5)
        errors = self.predicted().mean(axis=0) - self.gaps.drops.mean(axis=0)
        errors[own] = (errors[own] / readings.levels[:, own].mean(axis=0)).clip(-0.5, 0.5)
        return replace(self, voltages=voltages, gains=replace(self.gains, errors=errors))
