"""A first look at readings that may have changes, before anything relies on a fixed network."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from ....feeders.meters.measurements import Measurements
from ...changes.outages import Outage, outages_in, rows_in, silences_in, with_dead_meters_unread
from ...preparation.regulators import Regulation
from ...preparation.steps import regulation_of
from .scan import LEAST_SAMPLES, Scan

LEAST_TAP_POSITIONS = 4  # fewer may be a capacitor's steps, or a switch's
SHORT_OUTAGES = 0.25  # up to this share of the samples, those with an outage are left out
SCANNED = 2  # the longest periods, which are scanned for steps too


@dataclass(frozen=True, eq=False)
class Survey:
    """The `rows` that are fitted, and `states`: sets of indices among them with one network each.

    dead: (samples, columns) the meters that read no voltage.
    regulation: the taps, if there is one state with all the rows.
    silences: the long spells without some meters, which are left out of the rows.
    is_blind: whether changes are not looked for.
    """

    dead: Array
    rows: Array
    states: list[Array]
    of_homes: bool
    regulation: Regulation | None = None
    silences: tuple[Outage, ...] = ()
    is_blind: bool = False

    @classmethod
    def of(cls, data: Measurements, dead: Array, of_homes: bool) -> Self:
        silences = silences_in(data, dead)
        is_silent = rows_in(silences, data.n_samples)
        if silences and np.sum(~is_silent) < LEAST_SAMPLES:
            return cls.of_a_fixed_network(data)
        is_out = rows_in(outages_in(data, dead), data.n_samples)
        rows = np.flatnonzero(~is_silent & (~is_out | (is_out[~is_silent].mean() > SHORT_OUTAGES)))
        live, states, regulation = with_dead_meters_unread(data, dead).rows(rows), [], None
        for period, scan in Scan(live).between_cuts()[:SCANNED]:
            if of_homes:  # a change of phase moves no mean, and an unmetered load may
                states.append(period)
                continue
            regulation = regulation_of(scan.data)
            positions = (len(np.unique(np.round(taps.positions))) for taps in regulation.taps)
            if max(positions, default=0) >= LEAST_TAP_POSITIONS:
                scan = Scan(regulation.held(scan.data))
            states += [period[some] for some in scan.between_steps()]
        states.sort(key=len, reverse=True)
        regulation = regulation if len(states[0]) == len(rows) else None
        return cls(dead, rows, states, of_homes, regulation, tuple(silences))

    @classmethod
    def of_a_fixed_network(cls, data: Measurements) -> Self:
        rows = np.arange(data.n_samples)
        return cls(np.zeros(data.voltage_v.shape, bool), rows, [rows], False, is_blind=True)

    @property
    def is_steady(self) -> bool:
        return len(self.states[0]) == len(self.rows)

    @cached_property
    def steady_rows(self) -> Array:
        """The samples of the longest state."""
        return self.rows[self.states[0]]
