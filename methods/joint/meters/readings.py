"""Readings as the estimator uses them: per unit, as drops from the source, bad values marked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.meters.measurements import Measurements
from ...preparation.outliers import unusual_loads, without_gross_outliers
from ...series import common_components


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """The readings of a feeder. A "meter" is one channel of one bus: its magnitude or its angle.

    meters: (meters,) the index of each meter's load. All magnitudes come before the angles.
    channels: (meters, channels) 1 at each meter's channel.
    places: (loads,) each load's bus. In a balanced feeder, load k is at bus k.
    unread: (channels,) whether the source has no reading in that channel.
    drops: (samples, meters) half the decrease of |V|^2 from the source, or that of the angle.
    source_squared: (samples, 1) the source's |V|^2.
    loads, metered: (samples, buses) P - jQ, and (buses,) whether it is read; if not, it is 0.
    supply: (samples,) the P - jQ that the source supplies, if it is read.
    lost, suspect: which values are only interpolated, and which may be outliers. Their columns are
        each bus's P, each bus's Q, each meter, and the source in each channel.
    ohm: the base impedance.
    hidden: whether some loads have no meter.
    """

    meters: Array
    channels: Array
    places: Array
    unread: Array
    drops: Array
    source_squared: Array
    loads: Array
    metered: Array
    supply: Array | None
    lost: Array
    suspect: Array
    ohm: float
    hidden: bool = False

    @classmethod
    def of(cls, data: Measurements, buses: Sequence[str], hidden: bool | None) -> "Readings":
        """Columns follow `buses`, which leaves out the source and may name unmetered buses."""
        data = _in_order(data, (*buses, data.source))
        read, many_outliers = without_gross_outliers(data)
        filled = read.filled()
        volts, load_va = filled.voltage_v[:, -1].mean(), filled.load_va.conj()
        size = np.sqrt(np.mean(abs(load_va[:, :-1]) ** 2))
        if not (size > 0 and volts > 0):
            raise NotApplicableError("the readings show no load, or no voltage at the source")
        squared = (filled.voltage_v / volts) ** 2
        signals = [(squared / 2, gaps_in(read.voltage_v))]
        if filled.angle_deg is not None and not np.isnan(filled.angle_deg[:, :-1]).all():
            angles = np.radians(filled.angle_deg)
            angles[:, -1] = np.nan_to_num(angles[:, -1])  # the reference, if it was not read
            signals.append((angles, gaps_in(read.signals["angle_deg"])))
        values, gaps = map(np.array, zip(*signals, strict=True))  # (channels, samples, buses)
        channel, meters = np.nonzero(~np.isnan(values[:, 0, :-1]))
        drops = np.ascontiguousarray((values[channel, :, -1] - values[channel, :, meters]).T)
        if not drops[:, channel == 0].any():
            raise NotApplicableError("the readings show no voltage drop from the source")

        metered = ~np.isnan(filled.p_kw[0])
        lost_loads = [gaps_in(powers)[:, :-1] for powers in (read.p_kw, read.q_kvar)]
        lost = np.hstack([*lost_loads, gaps[channel, :, meters].T, gaps[:, :, -1].T])
        suspect = np.full(lost.shape, many_outliers)
        unusual = np.hstack([where[:, :-1] for where in unusual_loads(data).values()])
        suspect[:, : 2 * len(buses)] = (unusual | many_outliers) & np.tile(metered[:-1], 2)
        readings = cls(
            meters=meters,
            channels=np.eye(len(signals))[channel],
            places=np.arange(len(buses)),
            unread=np.zeros(len(signals), bool),
            drops=drops,
            source_squared=squared[:, -1:],
            loads=load_va[:, :-1] / size,
            metered=metered[:-1],
            supply=-load_va[:, -1] / size if metered[-1] else None,
            lost=lost,
            suspect=suspect,
            ohm=float(volts**2 / size),
        )
        return replace(readings, hidden=readings._has_hidden_loads() if hidden is None else hidden)

    @property
    def has_angles(self) -> bool:
        return self.channels.shape[1] > 1

    @cached_property
    def magnitudes(self) -> Array:
        """The positions of the meters that read a magnitude."""
        return np.flatnonzero(self.channels[:, 0])

    @cached_property
    def size(self) -> Array:
        """(meters,) the RMS drop in each meter's channel."""
        squares = np.mean(self.drops**2, axis=0) @ self.channels / self.channels.sum(axis=0)
        return self.channels @ np.sqrt(squares + 1e-40)

    @cached_property
    def variances(self) -> Array:
        """The prior variance of a lost value about its interpolation, for each column of `lost`."""
        of_sources = self.size[self.channels.argmax(axis=0)]
        of_loads = [np.real(self.loads).var(axis=0), np.imag(self.loads).var(axis=0)]
        return np.concatenate([*of_loads, self.size**2, of_sources**2]) + 1e-30

    @cached_property
    def usual_load(self) -> complex:
        """The unit phasor in the P-Q plane along which the loads vary most."""
        return complex(np.exp(0.5j * np.angle(np.sum((self.loads - self.loads.mean(axis=0)) ** 2))))

    @cached_property
    def common_components(self) -> Array:
        """(samples, few) the loads' significant common components, such as clouds over their PV."""
        return common_components(np.real(self.loads[:, self.metered]))

    @cached_property
    def levels(self) -> Array:
        """(samples, meters) the decrease of each drop per unit of the meter's gain or offset."""
        return np.where(self.channels[:, 0] > 0, self.source_squared - 2 * self.drops, 1)

    @property
    def reference_levels(self) -> Array:
        """(samples, 1 or magnitudes) the reference that the magnitudes' drops are taken from."""
        return self.source_squared / 2

    def at_meters(self, of_buses: Array) -> Array:
        """Select the meters' rows of (buses, ...) complex drops, with each reading as real part."""
        if not self.has_angles:
            return of_buses[self.meters]
        return (self.channels @ [[1], [-1j]]) * of_buses[self.meters]

    def _has_hidden_loads(self) -> bool:
        """Whether the source supplies more than the meters and the losses account for."""
        if self.supply is None:
            return not self.metered.all()
        apparent, drops = abs(self.loads), abs(self.drops[:, self.magnitudes])
        losses = 2 * (apparent[:, self.meters[self.magnitudes]] * drops).sum(axis=1)  # at most
        unaccounted = abs(np.median(np.real(self.supply - self.loads.sum(axis=1))))
        return bool(unaccounted > np.median(losses + 0.005 * apparent.sum(axis=1)))


def _in_order(data: Measurements, buses: tuple[str, ...]) -> Measurements:
    """Return `data` with a column for each of `buses`, all NaN where a bus has no meter."""
    column, unmetered = {bus: k for k, bus in enumerate(data.buses)}, len(data.buses)
    order = [column.get(bus, unmetered) for bus in buses]
    signals = {
        name: np.pad(values.astype(float), ((0, 0), (0, 1)), constant_values=np.nan)[:, order]
        for name, values in data.signals.items()
    }
    return replace(data, buses=buses, transformers=None, **signals)


def gaps_in(values: Array) -> Array:
    """Return where `values` are missing, except in columns that are never read."""
    return np.isnan(values) & ~np.isnan(values).all(axis=0)
