"""The readings of a feeder's nodes (one phase of a bus each), as the estimator uses them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.meters.measurements import Measurements
from ....feeders.networks.branches import MAX_REGULATOR_RATIO
from ...preparation.outliers import unusual_loads, without_gross_outliers
from ...preparation.regulators import Regulation
from .readings import Readings, gaps_in

IDLE = 1e-5  # a load is constant if its standard deviation is below this share of the largest
# The largest zero- to negative-sequence ratio of a delta load's currents, at nominal voltages.
DELTA_TOLERANCE_AT_NOMINAL = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class NodeReadings(Readings):
    """Readings with one load per node. Each phase has a channel for |V|, and perhaps for angles.

    The taps are held at their means, and each voltage is scaled to the source's mean on its phase.
    Only the variations remain, since a mean voltage depends too much on ratios and capacitors.
    Drops are of |V|, and `supply` has a column for each phase. A balanced feeder has one phase.

    nodes, phases: (loads,) each node's name, and its phase as a column of `source`.
    source: (samples, phases) the source's phasors, in per unit of `volts`.
    scales: (magnitudes,) the logarithm of the factor that each voltage was divided by.
    regulation: the regulators' taps, with the zone of each load.
    rotation: -1 if no angles are read and phase 2 is assumed to lead phase 1.
    """

    nodes: tuple[str, ...]
    phases: Array
    source: Array
    volts: float
    scales: Array
    regulation: Regulation
    rotation: int = 1

    @classmethod
    def of_nodes(
        cls, data: Measurements, buses: Sequence[str], regulation: Regulation, hidden: bool
    ) -> Self:
        """Build from `data` with the taps held at their means. `buses` leaves out the source."""
        read, many_outliers = without_gross_outliers(data)
        filled = read.filled()
        heads, columns, phases = _layout(filled)
        volts, load_va = filled.voltage_v[:, heads].mean(), filled.load_va.conj()
        size = np.sqrt(np.mean(abs(load_va[:, columns]) ** 2))
        if not size > 0:
            raise NotApplicableError("the readings show no load")
        source = filled.voltage_v[:, heads] / volts * np.exp(1j * _source_angles(filled, heads))

        magnitudes = np.flatnonzero(filled.voltage_v[0, columns] > 0)
        levels, at_source = filled.voltage_v[:, columns[magnitudes]] / volts, abs(source)
        scales = levels.mean(axis=0) / at_source.mean(axis=0)[phases[magnitudes]]
        meters, channel = magnitudes, phases[magnitudes]
        drops = at_source[:, channel] - levels / scales
        lost = [gaps_in(read.voltage_v)[:, chosen] for chosen in (columns[meters], heads)]
        if filled.angle_deg is not None and np.isfinite(filled.angle_deg[0, columns]).any():
            angled = np.flatnonzero(np.isfinite(filled.angle_deg[0, columns]))
            phasors = np.exp(1j * np.radians(filled.angle_deg[:, columns[angled]]))
            lags = source[:, phases[angled]] / phasors
            drops = np.hstack([drops, np.angle(lags / lags.mean(axis=0))])
            meters, channel = (
                np.append(meters, angled),
                np.append(channel, len(heads) + phases[angled]),
            )
            gaps = gaps_in(read.signals["angle_deg"])
            lost = [lost[0], gaps[:, columns[angled]], lost[1], gaps[:, heads]]
        used = np.unique(channel)
        of_meters, of_source = np.hsplit(np.hstack(lost), [len(meters)])
        lost_loads = [gaps_in(powers)[:, columns] for powers in (read.p_kw, read.q_kvar)]
        lost = np.hstack([*lost_loads, of_meters, of_source[:, used]])
        metered, suspect = np.isfinite(filled.p_kw[0]), np.full(lost.shape, many_outliers)
        unusual = np.hstack([where[:, columns] for where in unusual_loads(data).values()])
        suspect[:, : 2 * len(columns)] = (unusual | many_outliers) & np.tile(metered[columns], 2)
        return cls(
            meters=meters,
            channels=(channel[:, None] == used).astype(float),
            places=np.array([buses.index(data.buses[k]) for k in columns]),
            unread=np.zeros(len(used), bool),
            drops=drops,
            source_squared=np.ones((data.n_samples, 1)),
            loads=load_va[:, columns] / size,
            metered=metered[columns],
            supply=-load_va[:, heads] / size if metered[heads].all() else None,
            lost=lost,
            suspect=suspect,
            ohm=float(volts**2 / size),
            hidden=hidden,
            nodes=tuple(data.nodes[k] for k in columns),
            phases=phases,
            source=source,
            volts=float(volts),
            scales=np.log(scales),
            regulation=replace(regulation, zones=regulation.zones[columns]),
        )

    @property
    def has_angles(self) -> bool:
        return len(self.meters) > len(self.scales)

    @cached_property
    def magnitudes(self) -> Array:
        return np.arange(len(self.scales))

    @cached_property
    def reference_levels(self) -> Array:  # pyright: ignore[reportIncompatibleMethodOverride]
        return abs(self.source)[:, self.phases[self.meters[self.magnitudes]]]

    @cached_property
    def levels(self) -> Array:
        levels = np.ones(self.drops.shape)
        levels[:, self.magnitudes] = self.reference_levels - self.drops[:, self.magnitudes]
        return levels

    @cached_property
    def on_phases(self) -> Array:
        """(loads, phases) 1 at each load's phase."""
        return np.eye(self.source.shape[1])[self.phases]

    @cached_property
    def of_buses(self) -> Array:
        """(buses, phases) whether the bus has a meter on that phase."""
        return np.eye(self.places.max() + 1)[self.places].T @ self.on_phases > 0

    @cached_property
    def is_idle(self) -> Array:
        """(loads,) whether each load's power is constant."""
        spread = self.loads.std(axis=0)
        return spread <= IDLE * spread.max()

    @cached_property
    def at_another_level(self) -> Array:
        """(loads,) whether each load is behind a transformer."""
        magnitudes = self.meters[self.magnitudes]
        return np.isin(
            np.arange(len(self.phases)), magnitudes[abs(self.scales) > np.log(MAX_REGULATOR_RATIO)]
        )

    @cached_property
    def has_three_wires(self) -> bool:
        """Whether every load is connected between phases (in delta)."""
        nominal = self.loads * np.exp(1j * np.angle(self.source[0]))[self.phases]
        in_delta = self.in_delta(nominal, DELTA_TOLERANCE_AT_NOMINAL)
        return self.source.shape[1] == 3 and bool((in_delta | self.is_idle).all())

    def in_delta(self, currents: Array, tolerance: float) -> Array:
        """(loads,) whether each load is delta-connected, so that its bus's `currents` sum to zero.

        A balanced wye load's currents do too, so the sum is compared with the negative sequence.
        """
        changes, at_bus = np.diff(currents, axis=0), np.eye(len(self.of_buses))[self.places]
        rotated = changes * np.exp(1j * np.angle(self.source[0] / self.source[0, 0]))[self.phases]
        zero, negative = (np.median(abs(series @ at_bus), axis=0) for series in (changes, rotated))
        return (zero < tolerance * negative)[self.places] & ~self.is_idle

    def mirrored(self) -> Self:
        """Return the readings with the opposite phase rotation, which magnitudes leave open."""
        return replace(self, source=self.source.conj(), rotation=-self.rotation)


def _layout(data: Measurements) -> tuple[Array, Array, Array]:
    """Return the source's columns by phase, the other columns by name, and the latter's phases."""
    phases = np.array(data.phases or [1] * len(data.buses))
    at_source = np.array(data.buses) == data.source
    heads = np.flatnonzero(at_source & (data.voltage_v > 0).all(axis=0))
    heads = heads[np.argsort(phases[heads])]
    columns = np.array([k for k in np.argsort(data.nodes) if not at_source[k]], int)
    if unread := set(phases[columns].tolist()) - set(phases[heads].tolist()):
        raise NotApplicableError(f"the source has no voltage on phase {min(unread)}")
    return heads, columns, np.searchsorted(phases[heads], phases[columns])


def _source_angles(data: Measurements, heads: Array) -> Array:
    """(samples, phases) the source's angles in rad: as read, or else 120 degrees apart."""
    if data.angle_deg is not None and np.isfinite(data.angle_deg[:, heads]).all():
        return np.radians(data.angle_deg[:, heads])
    phases = np.array(data.phases or [1] * len(data.buses))[heads]
    return np.tile(-2 * np.pi / 3 * (phases - 1), (data.n_samples, 1))
