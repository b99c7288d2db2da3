"""The states into which a utility's records can be switched."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from ...feeders.meters.measurements import Measurements, Prior
from ...feeders.networks.changes import CLOSED, OPENED, Change
from ...feeders.networks.network import Network
from ..records.matching import on_metered_phases, records_of

Opened = frozenset[frozenset[str]]  # the buses of each line that is out of service


@dataclass(frozen=True, eq=False)
class Switchboard:
    """The `records`, in which the lines between these pairs of buses have `switches`."""

    records: Network
    switches: tuple[frozenset[str], ...]

    @classmethod
    def of(cls, prior: Prior, data: Measurements) -> Self:
        records = on_metered_phases(records_of(prior, data), data)
        lines = {branch.ends for branch in (*records.branches, *records.open_branches)}
        return cls(records, tuple(ends for ends in map(frozenset, prior.switches) if ends in lines))

    @property
    def recorded(self) -> Opened:
        return frozenset(branch.ends for branch in self.records.open_branches)

    def network(self, opened: Opened) -> Network:
        lines = (*self.records.branches, *self.records.open_branches)
        closed = tuple(branch for branch in lines if branch.ends not in opened)
        return replace(self.records, branches=closed, open_branches=(), matrix=None).outwards()

    def toggled(self, opened: Opened) -> Iterator[Opened]:
        """Yield the states that one switch leads to, with every bus still supplied."""
        return (state for ends in self.switches if self._supplies_all(state := opened ^ {ends}))

    def exchanged(self, opened: Opened) -> Iterator[Opened]:
        """Yield those in which one switch has closed, and another has opened."""
        pairs = (
            {a, b} for a in self.switches if a in opened for b in self.switches if b not in opened
        )
        return (state for pair in pairs if self._supplies_all(state := opened ^ pair))

    def _supplies_all(self, opened: Opened) -> bool:
        return len(self.network(opened).spanning_edges) == len(self.records.buses) - 1


def switchings(sample: int, before: Opened, after: Opened) -> list[Change]:
    lines = [
        *((OPENED, ends) for ends in after - before),
        *((CLOSED, ends) for ends in before - after),
    ]
    return [Change(sample, kind, tuple(sorted(ends))) for kind, ends in lines]
