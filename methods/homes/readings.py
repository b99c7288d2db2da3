"""The readings of a low-voltage feeder, split into those of the homes and of the busbar."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError
from ...feeders.meters.faults import means_of
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.branches import PHASES
from ...feeders.networks.low_voltage import UNKNOWN
from ..preparation.steps import CorrectedReadings
from ..series import common_components

LEAST_READINGS = 10  # a meter with fewer voltage readings is left out
# A load is steady if its standard deviation is below this share of the loads' upper quartile.
STEADY = 0.005
MOST_METERS = 1000  # this many show the common components, and more would only cost time


@dataclass(frozen=True, eq=False)
class Meters:
    """The names of some meters, each of which is one phase of a bus, and of their buses."""

    nodes: tuple[str, ...]
    owners: tuple[str, ...]

    @cached_property
    def buses(self) -> list[str]:
        return sorted(set(self.owners))

    @cached_property
    def places(self) -> Array:
        """(meters,) the index of each meter's bus in `buses`."""
        return np.searchsorted(self.buses, self.owners)


@dataclass(frozen=True, eq=False)
class Homes(Meters):
    """The readings of homes and their busbar. A meter is one phase of one customer.

    Gaps are interpolated. In a gap, a voltage follows the mean change of the other voltages.

    nodes, owners, recorded: (meters,) each meter's name, its bus, and its phase on record or 0.
    voltages, loads: (samples, meters) volts, and W - j var, which is 0 where it is not read.
    lost: (samples, 3 meters) True where P, Q and the voltage, in that order, were interpolated.
    busbar, busbar_lost: (samples, 3) the source's voltages, NaN on a phase that is never read, and
        where they were interpolated.
    transformers: (meters,) each meter's transformer on record, or empty.
    sampled: whether the voltages are instantaneous, so that the loads at those instants are only
        estimates.
    pieces: (meters,) a label that meters share if they have been found to be on one phase.
    """

    recorded: Array
    voltages: Array
    loads: Array
    lost: Array
    busbar: Array
    busbar_lost: Array
    transformers: tuple[str, ...] = ()
    sampled: bool = False
    pieces: Array | None = None

    @classmethod
    def of(cls, data: Measurements) -> Self:
        """Split up `data`, leaving out the meters with almost no voltage readings.

        A busbar reading with no phase is taken to be on phase 1.
        """
        filled, phases = data.filled(), np.array(data.phases or [UNKNOWN] * len(data.buses))
        nodes = data.nodes
        order = np.argsort(nodes)  # so that the order of the columns decides nothing
        order = order[np.isfinite(data.voltage_v[:, order]).sum(axis=0) >= LEAST_READINGS]
        at_source = np.array(data.buses)[order] == data.source
        homes, source = order[~at_source], order[at_source]
        if len(homes) < 3:
            raise NotApplicableError("the method needs the voltages of three meters or more")
        busbar, busbar_lost = (
            np.full((data.n_samples, 3), np.nan),
            np.zeros((data.n_samples, 3), bool),
        )
        busbar[:, phases[source].clip(1) - 1] = filled.voltage_v[:, source]
        busbar_lost[:, phases[source].clip(1) - 1] = np.isnan(data.voltage_v[:, source])
        signals = ("p_kw", "q_kvar", "voltage_v")
        lost = [np.isnan(data.signals[k]) & np.isfinite(filled.signals[k]) for k in signals]
        return cls(
            nodes=tuple(nodes[k] for k in homes.tolist()),
            owners=tuple(data.buses[k] for k in homes.tolist()),
            recorded=phases[homes],
            voltages=_filled_with_common_mode(data.voltage_v[:, homes], filled.voltage_v[:, homes]),
            loads=filled.load_va[:, homes].conj(),
            lost=np.hstack([where[:, homes] for where in lost]),
            busbar=busbar,
            busbar_lost=busbar_lost,
            sampled=isinstance(data, CorrectedReadings) and bool(data.corrections.sampled_at),
            transformers=tuple(data.transformers[k] if data.transformers else "" for k in homes),
        )

    def part(self, meters: Array, with_busbar: bool = False) -> Self:
        """Return the readings of only the given `meters`, whose indices must be ascending."""
        lost = self.lost.reshape(len(self.lost), 3, -1)[:, :, meters]
        return replace(
            self,
            nodes=tuple(self.nodes[k] for k in meters.tolist()),
            owners=tuple(self.owners[k] for k in meters.tolist()),
            recorded=self.recorded[meters],
            voltages=self.voltages[:, meters],
            loads=self.loads[:, meters],
            lost=lost.reshape(len(lost), -1),
            busbar=self.busbar if with_busbar else np.full_like(self.busbar, np.nan),
            busbar_lost=self.busbar_lost & with_busbar,
            pieces=None if self.pieces is None else self.pieces[meters],
            transformers=tuple(self.transformers[k] for k in meters.tolist()),
        )

    def rows(self, samples: slice) -> Self:
        names = ("voltages", "loads", "lost", "busbar", "busbar_lost")
        return replace(self, **{name: getattr(self, name)[samples] for name in names})

    def without_steady_loads(self) -> Self:
        """Return a copy with 0 for each load that hardly varies, such as a vacant home's.

        Such a load says nothing about the lines. But its current varies inversely with its voltage,
        and a regression would mistake that for an effect on every home.
        """
        spread = self.loads.std(axis=0)
        return replace(self, loads=self.loads * (spread > STEADY * np.quantile(spread, 0.75)))

    def coarser(self, count: int) -> Self:
        """Return a copy that is averaged over blocks of `count` samples."""
        whole = self.rows(slice(len(self.voltages) // count * count))
        means = {k: means_of(getattr(whole, k), count) for k in ("voltages", "loads", "busbar")}
        return replace(whole.rows(slice(None, None, count)), **means)

    @cached_property
    def has_power(self) -> bool:
        return bool(self.loads.any())

    @cached_property
    def has_reactive(self) -> bool:
        return bool(np.imag(self.loads).any())

    @property
    def steady_currents(self) -> Array:
        """(samples, meters) the currents that the loads would draw at their mean voltages.

        A constant load's true current mirrors its voltage, and would seem to explain all voltages.
        """
        return self.loads / self.voltages.mean(axis=0)

    @cached_property
    def common_load_changes(self) -> Array:
        """(samples - 1, few) orthonormal components that many loads' changes share."""
        some = np.real(self.loads[:, :: 1 + len(self.nodes) // MOST_METERS])
        return np.linalg.qr(np.diff(common_components(some), axis=0))[0]

    @property
    def read_phases(self) -> list[int]:
        """The phases on which the busbar's voltage is read."""
        return [phase for phase in PHASES if np.isfinite(self.busbar[0, phase - 1])]

    def references(self, phases: Array) -> Array:
        """Return (samples, meters) the voltage from which each meter's drop is measured.

        It is the busbar's on the meter's phase or, if that is not read, the homes' mean on it.
        """
        same, busbar = phases == phases[:, None], self.busbar[:, phases - 1]
        return np.where(np.isnan(busbar), self.voltages @ same / same.sum(axis=0), busbar)


def _filled_with_common_mode(read: Array, interpolated: Array) -> Array:
    """Return (samples, meters) voltages whose gaps follow the mean change of the other meters."""
    if not (lost := np.isnan(read)).any():
        return interpolated
    changes, time = np.diff(read, axis=0), np.arange(len(read))
    shared = np.nansum(changes, axis=1) / np.isfinite(changes).sum(axis=1).clip(1)
    shared, bridged = np.append(0, np.cumsum(shared)), interpolated.copy()
    for k in np.flatnonzero(lost.any(axis=0)):
        gap = lost[:, k]
        bridged[gap, k] += shared[gap] - np.interp(time[gap], time[~gap], shared[~gap])
    return bridged
