"""`Series`, one channel of one meter over time, and the record of where its readings came from."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....errors import InputError, some
from ...tables.table import Table
from ...tables.times import Times
from .channels import Channel


@dataclass(frozen=True, eq=False)
class Series:
    """`values` of a `channel` at some `seconds`, from the rows at these `positions`.

    `label` is the channel's heading. `step` is the time between readings, once that is known.
    """

    bus: str
    channel: Channel
    label: str
    seconds: Array
    values: Array
    positions: Array
    step: float | None = None

    def subset(self, index: Array) -> "Series":
        return replace(
            self,
            seconds=self.seconds[index],
            values=self.values[index],
            positions=self.positions[index],
        )

    def without_gaps(self) -> "Series":
        read = ~np.isnan(self.values)
        return self if read.all() else self.subset(read)

    def at(self, seconds: Array) -> Array:
        """Return the values at `seconds`, NaN where there is none. The series must be sorted."""
        if seconds is self.seconds:
            return self.values
        if not len(self.seconds):
            return np.full(len(seconds), np.nan)
        nearest = np.searchsorted(self.seconds, seconds).clip(max=len(self.seconds) - 1)
        return np.where(self.seconds[nearest] == seconds, self.values[nearest], np.nan)

    def with_values(self, values: Array, **channel: object) -> "Series":
        """Return a copy with new `values`, and with the given fields of its channel replaced."""
        return replace(self, values=values, channel=replace(self.channel, **channel))


class Losses:
    """The readings that were turned into gaps: by cause and bus, their positions in the table."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))

    def add(self, cause: str, bus: str, positions: Array) -> None:
        self._rows[cause][bus].update(positions.tolist())

    def main_cause(self, bus: str) -> str | None:
        counts = {cause: len(rows[bus]) for cause, rows in self._rows.items() if bus in rows}
        return max(counts, key=counts.__getitem__, default=None)

    def notes(self, table: Table) -> Iterator[str]:
        for cause, rows in self._rows.items():
            most_first = sorted(rows, key=lambda bus: -len(rows[bus]))
            counts = some((f"{bus} ({len(rows[bus]):,})" for bus in most_first), most=20)
            first = table.row(max(min(map(min, rows.values())), 0))
            yield f"Readings dropped for {cause}: {counts}. The first is in {first}."


class Origin(NamedTuple):
    """Where the series came from: the stacked rows of all tables, with their notes and times.

    `roles` are the kinds of column present, such as "bus", "phase" and "energy". `transformers` has
    the transformer on record for each bus that has one.
    """

    rows: Table
    times: Times
    roles: set[str]
    losses: Losses
    transformers: dict[str, str]

    def without(self, series: Series, lost: Array, cause: str) -> Series:
        """Return `series` without the values in the mask `lost`, and record their `cause`."""
        if not lost.any():
            return series
        self.losses.add(cause, series.bus, series.positions[lost])
        return series.subset(~lost)

    def error(self, position: int, problem: str) -> InputError:
        return self.rows.error(position, problem)

    def note(self, text: str) -> None:
        if text not in self.rows.notes:
            self.rows.notes.append(text)

    def written(self, seconds: Array) -> list[str]:
        """Return the timestamp, as written in the file, that is nearest to each of `seconds`."""
        stamps = self.times.seconds
        nearest = np.searchsorted((stamps[:-1] + stamps[1:]) / 2, seconds)
        return [self.times.texts[k] for k in nearest.tolist()]
