"""The recorded lines, joined as the records say or otherwise, and the edits that rejoin them.

The meters that a line feeds are its `split`, a bit mask. The lines with one split are in series and
make a `section`, which is one line of the fit. A line that feeds no meter is in none.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.special import betaln

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError, some
from ....feeders.networks.branches import Branch
from ....feeders.networks.network import Network
from ....feeders.networks.tree import breadth_first
from ..model.junctions import SOURCE, UNSEEN, Junctions

# The beta prior of the share of misplaced lines, as if one in twenty had been seen.
SEEN_WRONG, SEEN_RIGHT = 1, 19
PER_LINE_AWAY = np.log(2)  # each further line away has more buses, and holds fewer of the errors
ALONG_A_RUN = 0.2  # a line between two buses of a run counts as this much of a line away
DETOUR = 10  # and an open line as this many
OFF_A_STUB = -3.0  # the further log odds that a misplaced lateral was drawn from a dead end
PLACES_IN_A_RUN = 4  # the buses of a typical run at which a lateral is tried
TOP_LINES = 3  # of a run, the ones that may be where a lateral was misplaced
NO_SWITCH = (
    -4.0
)  # the further log odds that a line is open, if the records have switches and it is none
SWITCH_OHM = 0.01  # a switch has less than this share of the mean line's impedance
WRONG_SWITCH = np.log(0.1 / 5)  # the log odds that a tie is closed, and a given line open


@dataclass(frozen=True, eq=False)
class Records:
    """The recorded `lines`, open ones last, between the `buses`. The source is last, at SOURCE.

    meters: (buses,) the index of each bus among the metered ones, or UNSEEN.
    """

    network: Network
    buses: list[str]
    lines: list[Branch]
    meters: list[int]

    @classmethod
    def of(cls, network: Network, metered: Sequence[str]) -> Self:
        """Keep what is connected to the source, through closed or open lines."""
        every = [*network.branches, *network.open_branches]
        edges = breadth_first(network.source, [(b.from_bus, b.to_bus) for b in every])
        buses, places = [*(bus for _, bus in edges), network.source], set(metered)
        if absent := sorted(places - set(buses)):
            raise NotApplicableError(f"in the records, no line leads to {some(absent)}")
        position = {bus: k for k, bus in enumerate(metered)}
        supplied = set(buses)
        lines = [branch for branch in every if branch.from_bus in supplied]
        return cls(network, buses, lines, [position.get(bus, UNSEEN) for bus in buses])

    @cached_property
    def ends(self) -> list[tuple[int, int]]:
        position = {bus: k for k, bus in enumerate(self.buses)} | {self.network.source: SOURCE}
        return [(position[line.from_bus], position[line.to_bus]) for line in self.lines]

    @cached_property
    def is_open(self) -> list[bool]:
        ties = set(map(id, self.network.open_branches))
        return [id(line) in ties for line in self.lines]

    @cached_property
    def is_fixed(self) -> list[bool]:
        """Whether each line is a regulator or a transformer, which no edit moves or crosses."""
        return [line.has_ratio for line in self.lines]

    @cached_property
    def lacks_a_switch(self) -> list[bool]:
        """Whether each line is closed and no switch, in records with open and closed switches."""
        sizes = np.array([abs(line.self_ohm) for line in self.lines])
        is_closed = ~np.array(self.is_open)
        is_switch = (sizes > 0) & (sizes < SWITCH_OHM * sizes.mean()) & ~np.array(self.is_fixed)
        has_switches = (is_switch & is_closed).any() and (is_switch & ~is_closed).any()
        return (is_closed & ~is_switch & has_switches).tolist()

    def joined(self, line: int) -> frozenset[int]:
        """The buses that the line joins on record, which are none if it is open."""
        return frozenset(() if self.is_open[line] else self.ends[line])

    @cached_property
    def on_a_run(self) -> Array:
        """(buses,) whether each has no meter and just two lines, as a bend or a pole has."""
        degrees = np.bincount(np.ravel(self.ends) % len(self.buses))
        return (
            (degrees == 2)
            & (np.array(self.meters) == UNSEEN)
            & (np.arange(len(degrees)) < len(degrees) - 1)
        )

    @cached_property
    def is_place(self) -> list[bool]:
        """(buses,) whether a lateral is tried there. A few buses of a run stand for the rest."""
        wiring, sizes = self.wiring(), np.array([abs(line.self_ohm) for line in self.lines])
        usual = np.median([sizes[lines].sum() for lines in wiring.sections.values()])
        since = np.zeros(len(self.buses))  # the impedance from the last place
        within = {wiring.parent[bus] for bus in wiring.outwards if self.on_a_run[bus]}
        within = {bus for bus in within if self.on_a_run[bus] and self.on_a_run[wiring.parent[bus]]}
        for bus in (bus for bus in wiring.outwards if bus in within):
            since[bus] = since[wiring.parent[bus]] + sizes[wiring.line[bus]]
            since[bus] *= since[bus] < usual / PLACES_IN_A_RUN
        return (since == 0).tolist()

    @cached_property
    def hops(self) -> Array:
        """(buses, buses) the number of lines between two buses. An open one counts as a detour."""
        places = np.array(self.ends).T % len(self.buses)
        weights = np.where(self.on_a_run[places].all(axis=0), ALONG_A_RUN, 1.0)
        weights[self.is_open] = DETOUR
        return shortest_path(
            coo_array((weights, tuple(places)), (len(self.buses),) * 2), directed=False
        )

    def wiring(self) -> "Wiring":
        """Return the recorded tree. An open line is closed only to reach a part that is cut off.

        A recorded loop is opened at a switch if it has one, and else furthest from the source.
        """
        graph = nx.Graph()
        for k, ends in reversed(list(enumerate(self.ends))):
            graph.add_edge(
                *ends,
                line=k,
                weight=3 * self.is_open[k] - self.lacks_a_switch[k] + k / len(self.ends),
            )
        parent, line = [SOURCE] * (len(self.buses) - 1), [0] * (len(self.buses) - 1)
        for upper, bus in nx.bfs_edges(nx.minimum_spanning_tree(graph), SOURCE):
            parent[bus], line[bus] = upper, graph.edges[upper, bus]["line"]
        return Wiring(self, parent, line)


class Edit(NamedTuple):
    """Feed `bus` from `upper` by the `line`, and open the line that feeds `opened`.

    To move a lateral, `opened` is `bus` and the line is its own. To change two switches, the line
    is a tie, and the lines from `opened` down to `bus` are then fed the other way. So is
    the line between two buses that trade places.
    """

    opened: int
    bus: int
    upper: int
    line: int


Splits = dict[int, int]  # by line


@dataclass(frozen=True, eq=False)
class Wiring:
    """A tree on the recorded buses: each is fed from its `parent` by the recorded `line`."""

    records: Records
    parent: list[int]
    line: list[int]

    @cached_property
    def outwards(self) -> list[int]:
        """The buses, each after its parent."""
        return [bus for _, bus in breadth_first(SOURCE, enumerate(self.parent))]

    @cached_property
    def fed(self) -> list[int]:
        """(buses,) the split of the line that feeds each bus."""
        fed = [0 if meter == UNSEEN else 1 << meter for meter in self.records.meters]
        for bus in reversed(self.outwards):
            fed[self.parent[bus]] |= fed[bus]
        return fed

    @cached_property
    def splits(self) -> Splits:
        return {line: self.fed[bus] for bus, line in enumerate(self.line)}

    @cached_property
    def bus_of(self) -> dict[int, int]:
        """The bus that each closed line feeds."""
        return {line: bus for bus, line in enumerate(self.line)}

    @cached_property
    def sections(self) -> dict[int, list[int]]:
        """The lines of each split, from the source outwards. The order is that of the fit."""
        sections = defaultdict(list)
        for bus in (bus for bus in self.outwards if self.fed[bus]):
            sections[self.fed[bus]].append(self.line[bus])
        return dict(sections)

    @cached_property
    def position(self) -> dict[int, int]:
        """The index of each split among the `sections`."""
        return {split: k for k, split in enumerate(self.sections)}

    @cached_property
    def tree(self) -> Junctions:
        """The sections as the lines of a fit, whose forks are the buses with no meter."""
        uppers = [self.parent[self.bus_of[lines[0]]] for lines in self.sections.values()]
        parent = [SOURCE if bus == SOURCE else self.position[self.fed[bus]] for bus in uppers]
        meters = [self.records.meters[self.bus_of[lines[-1]]] for lines in self.sections.values()]
        return Junctions(np.array(parent), np.array(meters))

    def ends(self, line: int) -> frozenset[int]:
        """The buses that the line joins, which are none if it is open."""
        bus = self.bus_of.get(line)
        return frozenset(() if bus is None else (bus, self.parent[bus]))

    def is_as_recorded(self, line: int) -> bool:
        return self.ends(line) == self.records.joined(line)

    @cached_property
    def corrected(self) -> set[int]:
        return {line for line in range(len(self.records.lines)) if not self.is_as_recorded(line)}

    @cached_property
    def tangled(self) -> dict[int, set[int]]:
        """The corrected lines whose paths cross another's, each with the buses on its path.

        Its path is the loop that the recorded line would make. An exchange of switches has one.
        """
        paths = {line: self.between(*self.records.ends[line]) for line in self.corrected}
        loops = {k: path for k, path in paths.items() if not self.records.is_open[k]}
        return {
            k: path for k, path in loops.items() if any(path & loops[j] for j in loops if j != k)
        }

    @cached_property
    def misplaced(self) -> list[int]:
        """The closed lines that join other buses than their records say."""
        ends = self.records.ends
        return [line for line in self.line if self.ends(line) != frozenset(ends[line])]

    def starts_at_a_run(self, line: int) -> bool:
        """Whether a closed line starts at a bus of a run, or next to one."""
        upper = self.parent[bus := self.bus_of[line]]
        near = {upper, *self._below[upper], *([] if upper == SOURCE else [self.parent[upper]])}
        return bool(self.records.on_a_run[list(near - {bus})].any())

    @cached_property
    def log_prior(self) -> float:
        """The log prior, up to a constant. One misplaced line makes another likelier."""
        wrong, lines = len(self.misplaced), len(self.line)
        of_count = betaln(SEEN_WRONG + wrong, SEEN_RIGHT + lines - wrong)
        of_lines = sum(self._of_line(k, self.parent[bus], bus) for k, bus in self.bus_of.items())
        return float(of_count - betaln(SEEN_WRONG, SEEN_RIGHT + lines) + of_lines)

    def log_prior_odds(self, edit: Edit) -> float:
        """Return the change of `log_prior` by the `edit`."""
        opened, ends = self.line[edit.opened], self.records.ends
        wrong = len(self.misplaced) - (opened in self.misplaced)
        more = ({edit.upper, edit.bus} != {*ends[edit.line]}) - (opened in self.misplaced)
        odds = more * math.log((SEEN_WRONG + wrong) / (SEEN_RIGHT + len(self.line) - wrong - 1))
        before = self._of_line(opened, self.parent[edit.opened], edit.opened)
        return odds + self._of_line(edit.line, edit.upper, edit.bus) - before

    def _of_line(self, line: int, upper: int, lower: int) -> float:
        """Return the log odds of a closed line's place, given whether it is misplaced."""
        records = self.records
        (start, end), hops = records.ends[line], records.hops
        away = min(hops[start, upper] + hops[end, lower], hops[start, lower] + hops[end, upper])
        of_place = OFF_A_STUB * records.on_a_run[start] - PER_LINE_AWAY * (away + 2) if away else 0
        of_state = WRONG_SWITCH * records.is_open[line] - NO_SWITCH * records.lacks_a_switch[line]
        return float(of_place + of_state)

    def after(self, *edits: Edit) -> "Wiring":
        parent, line = self.parent.copy(), self.line.copy()
        for edit in edits:
            upper, feeding = edit.upper, edit.line
            for bus in self._up(edit.bus, self.parent[edit.opened]):
                parent[bus], line[bus], upper, feeding = upper, feeding, bus, self.line[bus]
        return replace(self, parent=parent, line=line)

    def relabelled(self) -> "Wiring":
        """Return the same tree, with each recorded pair of buses in it joined by its own line."""
        recorded = {
            frozenset(ends): line for line, ends in reversed(list(enumerate(self.records.ends)))
        }
        lines = self.line.copy()
        for bus, upper in enumerate(self.parent):
            if (own := recorded.get(frozenset((upper, bus)), lines[bus])) != lines[bus]:
                lines = [lines[bus] if line == own else line for line in lines]
                lines[bus] = own
        return replace(self, line=lines)

    def changes(self, edit: Edit) -> Splits:
        """Return the new split of each line whose flow the `edit` changes."""
        moved, start = self.fed[edit.opened], self.parent[edit.opened]
        changes = {self.line[bus]: self.fed[bus] ^ moved for bus in self.between(start, edit.upper)}
        changes |= {self.line[bus]: self.fed[bus] ^ moved for bus in self._up(edit.bus, start)}
        return changes | {edit.line: moved}

    def differences(self, other: "Wiring") -> frozenset[tuple[int, frozenset[int]]]:
        """Return each line that the `other` wiring joins differently, with its ends there."""
        buses = np.flatnonzero(
            np.not_equal(self.parent, other.parent) | np.not_equal(self.line, other.line)
        )
        ends = {other.line[bus]: frozenset((bus, other.parent[bus])) for bus in buses.tolist()}
        ends = {self.line[bus]: frozenset[int]() for bus in buses.tolist()} | ends
        return frozenset((line, pair) for line, pair in ends.items() if pair != self.ends(line))

    def between(self, first: int, second: int) -> set[int]:
        """Return the buses whose lines make the path between two buses."""
        return set(self._up(first, SOURCE)) ^ set(self._up(second, SOURCE))

    def _up(self, bus: int, stop: int) -> Iterator[int]:
        while bus != stop:
            yield bus
            bus = self.parent[bus]

    def first_edits(self, near: Set[int] | None = None) -> Iterator[Edit]:
        """Yield each move of a lateral by one line or back to its record, and each switching.

        Two successive buses may also trade places. With `near`, only the lines at those buses are
        moved or opened.
        """
        records = self.records

        def is_wanted(bus: int) -> bool:
            return bool(self.fed[bus]) and (near is None or bus in near or self.parent[bus] in near)

        for bus, line in enumerate(self.line):
            if is_wanted(bus) and self._may_move(bus):
                yield from self.onwards(Edit(bus, bus, self.parent[bus], line))
                if (upper := self.parent[bus]) != SOURCE and self._may_trade(bus, upper):
                    yield Edit(upper, bus, self.parent[upper], self.line[upper])
        undoing = filter(None, map(self.undoing, self.misplaced))
        yield from (edit for edit in undoing if is_wanted(edit.bus))
        for tie in (line for line in range(len(records.lines)) if line not in self.bus_of):
            first, second = records.ends[tie]
            loop = self.between(first, second)
            if any(records.is_fixed[self.line[bus]] for bus in loop):
                continue
            for bus, upper in ((first, second), (second, first)):
                opened = (above for above in self._up(bus, SOURCE) if above in loop)
                yield from (Edit(above, bus, upper, tie) for above in opened if is_wanted(above))

    def _may_move(self, bus: int) -> bool:
        records, line = self.records, self.line[bus]
        is_at_the_top = line in self.sections[self.fed[bus]][:TOP_LINES]
        return not records.is_fixed[line] and (
            is_at_the_top or not records.on_a_run[self.parent[bus]]
        )

    def _may_trade(self, bus: int, upper: int) -> bool:
        """If either has no meter, a trade would only be another way to move a lateral."""
        records = self.records
        is_metered = UNSEEN not in (records.meters[bus], records.meters[upper])
        is_alike = self._phases(bus) == self._phases(upper)
        return is_metered and is_alike and not records.is_fixed[self.line[upper]]

    def onwards(self, move: Edit) -> Iterator[Edit]:
        """Yield the moves that take the lateral one place further than this one."""
        if move.line != self.line[move.bus]:
            return
        records, passed = self.records, self.between(self.parent[move.bus], move.upper)
        steps = [(bus, bus) for bus in self._below[move.upper]]
        steps += [(move.upper, self.parent[move.upper])] if move.upper != SOURCE else []
        for crossed, upper in steps:
            is_home = records.buses[upper] in records.network.customers
            if crossed in passed or crossed == move.bus or records.is_fixed[self.line[crossed]]:
                continue
            if not records.is_place[upper] and len(self._below[upper]) == 1:
                yield from self.onwards(move._replace(upper=upper))
            elif self._phases(upper) >= self._phases(move.bus) and (
                self._below[upper] or not is_home
            ):
                yield move._replace(upper=upper)

    def undoing(self, line: int) -> Edit | None:
        """Return the one edit that puts a line back as it is recorded, if there is one."""
        start, end = self.records.ends[line]
        if (bus := self.bus_of.get(line)) in (start, end) and line in self.misplaced:
            upper = start + end - bus
            return None if bus in self._up(upper, SOURCE) else Edit(bus, bus, upper, line)
        if bus is None and not self.records.is_open[line]:
            for above in self.between(start, end):
                if self.records.is_open[self.line[above]]:
                    lower = start if above in self._up(start, SOURCE) else end
                    return Edit(above, lower, start + end - lower, line)
        return None

    @cached_property
    def _below(self) -> list[list[int]]:
        return Junctions(np.array(self.parent), np.zeros(0)).below

    def _phases(self, bus: int) -> set[int]:
        return {1, 2, 3} if bus == SOURCE else set(self.records.lines[self.line[bus]].phases)
