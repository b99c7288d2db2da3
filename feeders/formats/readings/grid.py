"""The readings of all meters on common times, while they are being checked."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..tables.table import Table
from .exports.series import Losses

LOOKED_AT = 500  # times, for what is usual


@dataclass(frozen=True)
class Grid:
    """`signals` as (times, columns) arrays, and the `buses` that those columns belong to.

    `origin` holds each reading's position in the table.
    """

    table: Table
    buses: list[str]
    at_source: Array
    signals: dict[str, Array]
    origin: Array
    losses: Losses

    @property
    def source(self) -> str:
        return self.buses[int(self.at_source.argmax())]

    @property
    def reference(self) -> Array:
        """The columns that the others' voltages are held against: the source's, if there is one."""
        return self.at_source if self.at_source.any() else ~self.at_source

    def drops(self, times: slice = slice(None)) -> Array:
        """(times, columns) how far each voltage lies below the mean of those."""
        voltage = self.signals["voltage_v"][times]
        read = voltage[:, self.reference]
        usual = np.nan_to_num(typical(read))
        counts = np.isfinite(read).sum(axis=1, keepdims=True)
        swing = np.nansum(read - usual, axis=1, keepdims=True) / np.where(counts, counts, np.nan)
        return usual[usual > 0].mean() + swing - voltage

    def first(self, where: Array) -> tuple[int, int, int]:
        """Of the marked readings, the one highest in the file: its position, time and bus."""
        flat = np.where(where & (self.origin >= 0), self.origin, len(self.table.rows)).argmin()
        time, bus = divmod(int(flat), len(self.buses))
        return int(self.origin[time, bus]), time, bus

    def give_up(self, where: Array, names: list[str], cause: str) -> None:
        """Turn the marked readings of these signals into gaps, and count them."""
        for column in np.flatnonzero(where.any(axis=0)).tolist():
            self.losses.add(cause, self.buses[column], self.origin[where[:, column], column])
            for name in names:
                self.signals[name][where[:, column], column] = np.nan


def spread_out(values: Array) -> Array:
    """Some of the rows, from all over the period."""
    return values[:: 1 + len(values) // LOOKED_AT]


def typical(values: Array) -> Array:
    """(columns,) the medians; NaN for a column that has no values."""
    ordered = np.sort(spread_out(values), axis=0)  # with NaN last
    middle = np.isfinite(ordered).sum(axis=0) // 2
    return ordered[middle.clip(max=len(ordered) - 1), np.arange(values.shape[1])]
