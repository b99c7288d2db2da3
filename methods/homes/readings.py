"""The readings of a low-voltage feeder, with the homes apart from the busbar."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError
from ...feeders.meters.faults import means_of
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.low_voltage import PHASES, UNKNOWN
from ..preparation.steps import CorrectedReadings

LEAST_READINGS = 10
STEADY = 0.005  # of the spread of the larger loads


@dataclass(frozen=True, eq=False)
class Homes:
    """A meter is one phase of one customer. Gaps are interpolated, in a voltage beside the others'.

    nodes, owners, recorded: (meters,) each one's name, its bus, and its phase on record or 0.
    voltages, loads: (samples, meters) volts, and W - j var, which is 0 where it is not read.
    lost: (samples, 3 meters) where P, Q and the voltage were not read.
    busbar, busbar_lost: (samples, 3) the same of the source, NaN on a phase that is never read.
    transformers: (meters,) each one's transformer on record, or empty.
    sampled: whether the voltages are samples, so that the loads are only guesses at those instants.
    pieces: (meters,) a label that meters share if they have been found to be on one phase.
    """

    nodes: tuple[str, ...]
    owners: tuple[str, ...]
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
        """A home with next to no voltages is left out. A busbar with no phase is on phase 1."""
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
            voltages=_bridged(data.voltage_v[:, homes], filled.voltage_v[:, homes]),
            loads=filled.load_va[:, homes].conj(),
            lost=np.hstack([where[:, homes] for where in lost]),
            busbar=busbar,
            busbar_lost=busbar_lost,
            sampled=isinstance(data, CorrectedReadings) and bool(data.corrections.sampled_at),
            transformers=tuple(data.transformers[k] if data.transformers else "" for k in homes),
        )

    def part(self, meters: Array, with_busbar: bool = False) -> Self:
        """Only the given `meters`, in ascending order."""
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
        """With 0 for each load that hardly varies, such as a vacant home's.

        It shows nothing of the lines. But its current mirrors its voltage, and a regression would
        take that for its effect on every home.
        """
        spread = self.loads.std(axis=0)
        return replace(self, loads=self.loads * (spread > STEADY * np.quantile(spread, 0.75)))

    def coarser(self, count: int) -> Self:
        """With the mean of each `count` samples."""
        whole = self.rows(slice(len(self.voltages) // count * count))
        means = {k: means_of(getattr(whole, k), count) for k in ("voltages", "loads", "busbar")}
        return replace(whole.rows(slice(None, None, count)), **means)

    @cached_property
    def buses(self) -> list[str]:
        return sorted(set(self.owners))

    @cached_property
    def places(self) -> Array:
        """(meters,) each one's position in `buses`."""
        return np.searchsorted(self.buses, self.owners)

    @cached_property
    def has_power(self) -> bool:
        return bool(self.loads.any())

    @cached_property
    def has_reactive(self) -> bool:
        return bool(np.imag(self.loads).any())

    @property
    def read_phases(self) -> list[int]:
        """Those on which the busbar's voltage is read."""
        return [phase for phase in PHASES if np.isfinite(self.busbar[0, phase - 1])]

    def references(self, phases: Array) -> Array:
        """(samples, meters) the busbar's voltage on each one's phase, or else the homes' mean."""
        same, busbar = phases == phases[:, None], self.busbar[:, phases - 1]
        return np.where(np.isnan(busbar), self.voltages @ same / same.sum(axis=0), busbar)


def _bridged(read: Array, interpolated: Array) -> Array:
    """The (samples, meters) voltages with each gap following the swings that the others share."""
    if not (lost := np.isnan(read)).any():
        return interpolated
    changes, time = np.diff(read, axis=0), np.arange(len(read))
    shared = np.nansum(changes, axis=1) / np.isfinite(changes).sum(axis=1).clip(1)
    shared, bridged = np.append(0, np.cumsum(shared)), interpolated.copy()
    for k in np.flatnonzero(lost.any(axis=0)):
        gap = lost[:, k]
        bridged[gap, k] += shared[gap] - np.interp(time[gap], time[~gap], shared[~gap])
    return bridged
