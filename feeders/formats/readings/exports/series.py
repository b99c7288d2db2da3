"""One channel of one meter over time: what every layout is taken apart into."""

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

    def taken(self, index: Array) -> "Series":
        return replace(
            self,
            seconds=self.seconds[index],
            values=self.values[index],
            positions=self.positions[index],
        )

    def without_gaps(self) -> "Series":
        read = ~np.isnan(self.values)
        return self if read.all() else self.taken(read)

    def at(self, seconds: Array) -> Array:
        """Its values at those times, NaN where it has none. Its own have to be in order."""
        if seconds is self.seconds:
            return self.values
        if not len(self.seconds):
            return np.full(len(seconds), np.nan)
        nearest = np.searchsorted(self.seconds, seconds).clip(max=len(self.seconds) - 1)
        return np.where(self.seconds[nearest] == seconds, self.values[nearest], np.nan)

    def turned(self, values: Array, **channel: object) -> "Series":
        """Other values for the same times, of a channel that differs in the given ways."""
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
    """The rows of all the tables, with the notes on them, and their times as written.

    `roles` are those that their columns have, such as "bus", "phase" and "energy".
    `transformers` has the transformer on record for each bus that has one.
    """

    rows: Table
    times: Times
    roles: set[str]
    losses: Losses
    transformers: dict[str, str]

    def without(self, series: Series, lost: Array, cause: str) -> Series:
        """The `series` less the values that are marked as `lost`, which are counted."""
        if not lost.any():
            return series
        self.losses.add(cause, series.bus, series.positions[lost])
        return series.taken(~lost)

    def error(self, position: int, problem: str) -> InputError:
        return self.rows.error(position, problem)

    def note(self, text: str) -> None:
        if text not in self.rows.notes:
            self.rows.notes.append(text)

    def written(self, seconds: Array) -> list[str]:
        """The stamp nearest to each time."""
        stamps = self.times.seconds
        nearest = np.searchsorted((stamps[:-1] + stamps[1:]) / 2, seconds)
        return [self.times.texts[k] for k in nearest.tolist()]
