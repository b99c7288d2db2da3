"""The readings of all meters on common times, while they are being checked."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..tables.table import Table
from .exports.series import Losses

MAX_SAMPLED_TIMES = 500  # the most times that are sampled for a typical value


@dataclass(frozen=True)
class Grid:
    """The `signals` as (times, columns) arrays. `buses` names each column's bus.

    `at_source` marks the source's columns, and `origin` holds each reading's row position in the
    table. `dead` marks the readings of next to no voltage, once they have been discarded.
    """

    table: Table
    buses: list[str]
    at_source: Array
    signals: dict[str, Array]
    origin: Array
    losses: Losses
    dead: Array

    @property
    def source(self) -> str:
        return self.buses[int(self.at_source.argmax())]

    @property
    def reference(self) -> Array:
        """A mask of the columns that give the reference voltage: the source's, or else all."""
        return self.at_source if self.at_source.any() else ~self.at_source

    def drops(self, times: slice = slice(None)) -> Array:
        """Return (times, columns) volts below the mean voltage of the `reference` columns."""
        voltage = self.signals["voltage_v"][times]
        read = voltage[:, self.reference]
        usual = np.nan_to_num(typical(read))
        counts = np.isfinite(read).sum(axis=1, keepdims=True)
        common = np.nansum(read - usual, axis=1, keepdims=True) / np.where(counts, counts, np.nan)
        return usual[usual > 0].mean() + common - voltage

    def first(self, where: Array) -> tuple[int, int, int]:
        """Return the row position, time and column of the first reading in the file in `where`."""
        flat = np.where(where & (self.origin >= 0), self.origin, len(self.table.rows)).argmin()
        time, bus = divmod(int(flat), len(self.buses))
        return int(self.origin[time, bus]), time, bus

    def discard(self, where: Array, names: list[str], cause: str) -> None:
        """Set the signals `names` to NaN at the mask `where`, and record the `cause`."""
        for column in np.flatnonzero(where.any(axis=0)).tolist():
            self.losses.add(cause, self.buses[column], self.origin[where[:, column], column])
            for name in names:
                self.signals[name][where[:, column], column] = np.nan


def subsample(values: Array) -> Array:
    """Return evenly spaced rows of `values`, at most `MAX_SAMPLED_TIMES` of them."""
    return values[:: 1 + len(values) // MAX_SAMPLED_TIMES]


def typical(values: Array) -> Array:
    """Return (columns,) medians of a sample of the rows; NaN for a column with no values."""
    ordered = np.sort(subsample(values), axis=0)  # with NaN last
    middle = np.isfinite(ordered).sum(axis=0) // 2
    return ordered[middle.clip(max=len(ordered) - 1), np.arange(values.shape[1])]
