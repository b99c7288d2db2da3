"""The power flow of a feeder whose lines have impedance matrices, with regulators and capacitors.

Everything is referred to the source's side, through the mean ratio of each regulator and
transformer. A regulator then remains only as a factor that follows its taps, and scales the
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
from .network import PerUnitNetwork, times
from .three_wires import balancing_rotations, behind_open_delta
from .zones import Zones

DELTA_TOLERANCE = 0.025  # the largest zero- to negative-sequence ratio of a delta load's currents


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseFlow(Fit):
    """A fit with a power flow for each phase.

    source: (samples, phases) the phasors at the feeder's head.
    voltages: (samples, junctions, phases) the phasors at which the currents are evaluated.
    """

    readings: NodeReadings  # pyright: ignore[reportIncompatibleVariableOverride]
    source: Array
    voltages: Array
    means: Means
    zones: Zones

    def matrices(self, network: PerUnitNetwork) -> Array:
        """(lines, phases, phases) the impedances."""
        phases = self.readings.source.shape[1]
        return network.matrices[:, :phases, :phases]

    def drops(self) -> Array:
        readings, magnitudes = self.readings, self.readings.magnitudes
        drops = self.gaps.drops + self.gains.errors
        levels = (readings.reference_levels - self.gaps.drops[:, magnitudes]) * (
            1 - self.gains.errors[magnitudes]
        )
        drops[:, magnitudes] = readings.reference_levels - levels * self.zones.corrections
        return drops

    def at_loads(self, values: Array) -> Array:
        """Select the (..., loads) entries of (..., junctions, phases) `values`."""
        return values[..., self.network.tree.of_bus[self.readings.places], self.readings.phases]

    @cached_property
    def _ratios(self) -> Array:
        """(samples, loads) each actual voltage over its value referred to the source's side."""
        return self.at_loads(
            np.exp(self.network.paths @ self.means.ratios) * self.zones.at_junctions
        )

    @cached_property
    def _drawn(self) -> Array:
        return self.gaps.loads / self.at_loads(self.voltages).conj()

    @cached_property
    def currents(self) -> Array:
        """(samples, loads) the load currents, with the zero sequence of delta loads removed.

        Errors in the voltages leave a spurious zero sequence, which the fit would otherwise use to
        explain those same errors.
        """
        readings = self.readings
        between = ~readings.is_idle
        if not readings.has_three_wires:
            between = readings.in_delta(self._drawn / self._ratios, DELTA_TOLERANCE)
        if not between.any():
            return self._drawn
        in_delta = np.eye(len(readings.of_buses))[readings.places] * between[:, None]
        returning = times(self._drawn / self._ratios, in_delta / in_delta.sum(axis=0).clip(1))
        return self._drawn - times(returning, in_delta.T) * self._ratios

    @cached_property
    def shunt_currents(self) -> Array:
        """(samples, junctions, phases) the currents of the capacitors and the line charging."""
        return 1j * self.means.shunts * self.voltages * self.zones.at_junctions**2

    @cached_property
    def unmetered(self) -> Array:
        """(samples, phases) the current that the source supplies beyond the loads and shunts."""
        readings = self.readings
        assert readings.supply is not None
        supplied = readings.supply / self.source.conj()
        return supplied - self.currents @ readings.on_phases - self.shunt_currents.sum(axis=1)

    def hidden_total(self) -> Array:
        """Return the hidden loads' total, as (samples, phases) if the source's power is read."""
        if self.readings.supply is None:
            return unaccounted(self.readings, self.gaps.loads, 0)
        return self.unmetered * self.source.conj()

    @cached_property
    def flows(self) -> Array:
        """(samples, lines, phases) the line currents."""
        readings, drawn = self.readings, self.shunt_currents.copy()
        drawn[:, self.network.tree.of_bus[readings.places], readings.phases] += self.currents
        if readings.hidden and readings.supply is not None:  # too rough to fit to; see `trends`
            present = self.zones.phases
            drawn += self.unmetered[:, None] * (present / present.sum(axis=0).clip(1))
        flows = [self.network.carried(on_phase) for on_phase in np.moveaxis(drawn, 2, 0)]
        return np.stack(flows, axis=2)

    @cached_property
    def falls(self) -> Array:
        """(samples, lines, phases) the complex voltage drop along each line."""
        ratios = self.zones.along_lines
        flows = (self.flows / ratios).transpose(1, 2, 0)
        return (self.matrices(self.network) @ flows).transpose(2, 0, 1) / ratios

    @cached_property
    def solved(self) -> Array:
        """(samples, junctions, phases) the source's voltages minus the `falls` on each path."""
        falls = [self.network.along_paths(on_phase) for on_phase in np.moveaxis(self.falls, 2, 0)]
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
    def _unit_phasors(self) -> Array:
        """(junctions, phases) the unit phasor of each mean voltage, against the angle reference."""
        return np.exp(
            1j * np.angle(np.mean(self.voltages / self._angle_reference[:, None, None], axis=0))
        )

    @cached_property
    def _angle_reference(self) -> Array:
        """(samples,) the unit phasor of the source's first phase, which may drift as read."""
        return np.exp(1j * np.angle(self.readings.source[:, 0]))

    @cached_property
    def _projections(self) -> Array:
        """(meters,) complex factors: a meter reads Re(factor times a complex voltage drop)."""
        readings = self.readings
        seen = 1 / self.at_loads(self._unit_phasors)[readings.meters]
        seen[len(readings.magnitudes) :] *= -1j
        return seen

    def at_junctions(self, network: PerUnitNetwork) -> Array:
        """(meters, junctions, phases) complex sensitivities: a drop is Re(sensitivity x load)."""
        readings = self.readings
        feeds = network.tree.feeds[readings.places[readings.meters]]
        of_lines = feeds[:, :, None] * self.matrices(network)[
            :, readings.phases[readings.meters]
        ].swapaxes(0, 1)
        shared = [times(on_phase, network.paths.T) for on_phase in np.moveaxis(of_lines, 2, 0)]
        per_load = self._unit_phasors / abs(self.voltages).mean(axis=0)
        return np.stack(shared, axis=2) * self._projections[:, None, None] * per_load

    def _with_three_wires(self) -> Self:
        """If all loads are in delta, infer the voltages at the head from the currents."""
        readings, zones = self.readings, self.zones
        if not readings.has_three_wires:
            return self
        source = self.source * balancing_rotations(
            (self._drawn / self._ratios) @ readings.on_phases
        )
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

    def _flow_step(self) -> Self:
        """Take one step of the power flow, and scale each meter to the model's mean voltage."""
        readings, magnitudes = self.readings, self.readings.magnitudes
        levels = abs(self.solved)  # a model that is still far off is kept within bounds
        voltages = self.solved / levels.clip(1e-9) * levels.clip(0.5, 1.5)
        errors = self.predicted().mean(axis=0) - self.gaps.drops.mean(axis=0)
        relative = errors[magnitudes] / readings.levels[:, magnitudes].mean(axis=0)
        errors[magnitudes] = relative.clip(-0.5, 0.5)
        return replace(self, voltages=voltages, gains=replace(self.gains, errors=errors))
