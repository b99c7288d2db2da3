"""One channel of one meter over time: what every layout is taken apart into."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....errors import InputError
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


class Origin(NamedTuple):
    """The rows of all the tables, with the notes on them, and their times as written.

    `roles` are those that their columns have, such as "bus" and "phase".
    """

    rows: Table
    times: Times
    roles: set[str]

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
