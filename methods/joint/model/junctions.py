"""A tree whose junctions need not be buses, and the local moves that change it.

A junction with no bus is a fork: a branching point that has no meter.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.lines import Line
from ....feeders.networks.tree import breadth_first, path_matrix

SOURCE = -1  # as a parent
UNSEEN = -2  # as a junction's bus: a fork with no meter
NEW = -1  # as a move's line: a line that the move creates
MOST_BRANCHES = 6  # at a junction with more branches, only the nearest few are regrouped


class Move(NamedTuple):
    """A change to the `line` below junction `upper`: its end buses, and the `branches` it feeds.

    If `branches` is None the line is contracted, and its two junctions become one.
    """

    upper: int
    line: int
    upper_bus: int
    lower_bus: int
    branches: tuple[int, ...] | None

    @property
    def junctions(self) -> set[int]:
        """The junctions that the move changes."""
        return {self.upper} | ({self.line} - {NEW})


@dataclass(frozen=True, eq=False)
class Junctions:
    """Line k feeds junction k, which holds `bus[k]`, from junction `parent[k]`."""

    parent: Array
    bus: Array

    @classmethod
    def of(cls, edges: Iterable[tuple[int, int]], bus: Array) -> "Junctions":
        """Build from the pairs of junctions that lines join, in any order."""
        parent = np.empty(len(bus), dtype=int)
        for upper, lower in breadth_first(SOURCE, edges):
            parent[lower] = upper
        return cls(parent, bus)

    @classmethod
    def of_lines(cls, lines: Sequence[Line], buses: Sequence[str]) -> "Junctions":
        """Build from `lines` that point away from the source. Ends not in `buses` are forks."""
        position = {line.to_bus: k for k, line in enumerate(lines)}
        places = {bus: k for k, bus in enumerate(buses)}
        return cls(
            np.array([position.get(line.from_bus, SOURCE) for line in lines]),
            np.array([places.get(line.to_bus, UNSEEN) for line in lines]),
        )

    @cached_property
    def paths(self) -> Array:
        """(junctions, lines) 1 where the line is on the junction's path."""
        return path_matrix(self.parent)

    @cached_property
    def of_bus(self) -> Array:
        """(buses,) each bus's junction."""
        return np.argsort(self.bus)[np.count_nonzero(self.bus == UNSEEN) :]

    @cached_property
    def feeds(self) -> Array:
        """(buses, lines) 1 where the line feeds the bus. That set of buses identifies the line."""
        return self.paths[self.of_bus]

    @cached_property
    def below(self) -> list[list[int]]:
        """The lines that leave each junction; the source's come last, at index -1."""
        below = [[] for _ in range(len(self.parent) + 1)]
        for line, parent in enumerate(self.parent.tolist()):
            below[parent].append(line)
        return below

    def moves(self, distance: Array, forks: bool, leaves: bool = False) -> Iterator[Move]:
        """Yield the moves that change the set of buses fed by a single line.

        `distance` is (lines, lines), and `forks` allows junctions with no bus. With `leaves`, every
        bus stays a leaf on its own line.
        """
        bus = [*self.bus.tolist(), UNSEEN]
        for line, upper in enumerate(self.parent.tolist()):
            if leaves and bus[line] != UNSEEN:
                continue
            children, others = self.below[line], [k for k in self.below[upper] if k != line]
            ends = {(bus[upper], bus[line])}
            if upper != SOURCE:
                ends.add((bus[line], bus[upper]))
            if forks and (bus[line] == UNSEEN or (upper != SOURCE and bus[upper] == UNSEEN)):
                yield Move(upper, line, max(bus[upper], bus[line]), UNSEEN, None)
            for branches in _regroupings(children, others, distance[line]):
                for upper_bus, lower_bus in ends:
                    move = Move(upper, line, upper_bus, lower_bus, branches)
                    changed = lower_bus != bus[line] or set(branches) != set(children)
                    if changed and _is_proper(move, len(children) + len(others)):
                        yield move
        for upper in range(SOURCE, len(self.parent)) if forks else ():
            if not leaves or bus[upper] == UNSEEN:
                yield from self._new_forks(upper, bus[upper], distance)

    def _new_forks(self, upper: int, bus: int, distance: Array) -> Iterator[Move]:
        """Yield moves that put branches on a new line, or move the bus down onto a new line."""
        lines = self.below[upper]
        groups = set(_near_pairs(lines, distance))
        if upper == SOURCE or len(lines) > 3:
            groups.add(tuple(lines))
        moves = [Move(upper, NEW, bus, UNSEEN, group) for group in sorted(groups)]
        if bus != UNSEEN:
            all_but_one = {tuple(k for k in lines if k != left) for left in lines}
            moves += [Move(upper, NEW, UNSEEN, bus, group) for group in sorted({(), *all_but_one})]
        return (move for move in moves if _is_proper(move, len(lines)))

    def after(self, moves: Iterable[Move]) -> tuple["Junctions", Array]:
        """Return the tree after `moves` at distinct junctions, and each new line's old index."""
        parent, bus = self.parent.tolist(), self.bus.tolist()
        origin, gone = list(range(len(parent))), []
        for upper, line, upper_bus, lower_bus, branches in moves:
            if line == NEW:
                line = len(parent)
                parent.append(upper)
                bus.append(lower_bus)
                origin.append(self.below[upper][0])
            else:
                for branch in self.below[line]:
                    parent[branch] = upper
            for branch in branches or ():
                parent[branch] = line
            bus[line] = lower_bus
            if upper != SOURCE:
                bus[upper] = upper_bus
            if branches is None:
                gone.append(line)
        kept = np.delete(np.arange(len(parent)), gone)
        position = np.full(len(parent) + 1, SOURCE)
        position[kept] = np.arange(len(kept))
        return Junctions(position[np.array(parent)[kept]], np.array(bus)[kept]), np.array(origin)[
            kept
        ]


def _regroupings(
    children: list[int], others: list[int], distance: Array
) -> Iterator[tuple[int, ...]]:
    """Yield the sets of branches that a line might feed, from its `children` and its siblings."""
    if len(others) > MOST_BRANCHES:
        others = sorted(others, key=distance.__getitem__)[:MOST_BRANCHES]
    groups = {tuple(children), tuple(others), (), (*children, *others)}
    groups.update((*children, other) for other in others)
    for left in children:
        rest = tuple(k for k in children if k != left)
        groups.add(rest)
        groups.update((*rest, other) for other in others if len(children) <= 3)
    return iter(sorted({tuple(sorted(group)) for group in groups}))


def _near_pairs(lines: Sequence[int], distance: Array) -> Iterator[tuple[int, ...]]:
    if len(lines) <= MOST_BRANCHES:
        return combinations(lines, 2)
    nearest = {k: sorted(lines, key=distance[k].__getitem__)[:3] for k in lines}
    return (tuple(sorted((k, j))) for k in lines for j in nearest[k] if j != k)


def _is_proper(move: Move, branches: int) -> bool:
    """Whether every junction with no bus still branches. If not, two lines feed the same buses."""
    lower = len(move.branches or ())
    upper_forks = move.upper == SOURCE or move.upper_bus != UNSEEN or branches > lower
    return upper_forks and (move.lower_bus != UNSEEN or lower >= 2)
