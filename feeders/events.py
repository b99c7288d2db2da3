"""Events that change a feeder while it is being read, drawn from the seed."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import networkx as nx
import numpy as np
from numpy.random import Generator

from .errors import InputError, check_choice, check_count, check_number
from .history import History, Period
from .loads.base import published_kw
from .networks.branches import Branch, shifted
from .networks.catalog import AnyFeeder
from .networks.changes import CAPACITOR_OFF, CAPACITOR_ON, CLOSED, OPENED, PHASE_MOVED, Change
from .networks.description import Switching
from .records import LARGEST_LATERAL, drawn_ties, mains_of

KINDS = ("reconfiguration", "tie", "trip", "capacitor", "phase")
QUIET = 0.2
SPACING = 48  # the fewest samples between two events, if the readings are long enough
LEAST_SPACING = 8
CAPACITOR_SIZES = 0.1, 0.3  # its kvar, over the feeder's published kW

Ends = frozenset[str]


@dataclass(frozen=True, kw_only=True)
class Events:
    """The events that change a feeder while it is being read.

    Their times, kinds and places are drawn from the scenario's seed. Pass it to `simulate` as
    `changes`. On the command line the settings are `changes.count=` and so on.

    Parameters
    ----------
    count : int, default=0
        The number of events. They are at least 48 samples apart, or less in short readings.
    kinds : sequence of str, default=("reconfiguration", "tie", "trip", "capacitor", "phase")
        The kinds to draw from, each once before any comes again. A `reconfiguration` closes a tie
        and opens a switch of its loop. A `tie` closes and stays so, until the next of its kind. A
        lateral that `trip`s is restored after 8 to 24 samples. A `capacitor` with no meter is
        switched on, and off the next time. A home moves to another `phase`. A street has only
        trips and phases.
    quiet : float, default=0.2
        The share of the samples, at the start, that have no event.
    load_steps : int, default=0
        The number of loads that start or stop for good. Those are no changes of the network.

    Examples
    --------
    >>> from gridid.feeders import Events, load_feeder, simulate
    >>> events = Events(count=1, kinds=["reconfiguration"])
    >>> scenario = simulate(load_feeder("ieee37"), 200, changes=events)
    >>> [change.kind for change in scenario.changes]
    ['opened', 'closed']
    """

    count: int = 0
    kinds: Sequence[str] = KINDS
    quiet: float = QUIET
    load_steps: int = 0

    def __post_init__(self) -> None:
        check_count("changes.count", self.count, 0)
        check_count("changes.load_steps", self.load_steps, 0)
        check_number("changes.quiet", self.quiet, 0, 0.9, above=True)
        for kind in self._kinds:
            check_choice("kind of change", kind, KINDS)

    @property
    def _kinds(self) -> Sequence[str]:
        return [self.kinds] if isinstance(self.kinds, str) else self.kinds

    def drawn(self, feeder: AnyFeeder, samples: int, rng: Generator) -> History:
        """Return the feeder's history over so many `samples`."""
        # Or else every feeder would have its events at the same times.
        rng = np.random.default_rng([int(rng.integers(2**63)), len(feeder.nodes)])
        switches, times, events, loads = rng.spawn(4)
        quiet, operation = round(self.quiet * samples), _Operation(feeder, switches)
        spacing = min(SPACING, (samples - quiet) // (self.count + 1))
        if self.count and spacing < LEAST_SPACING:
            raise InputError(
                f"{samples} samples have no room for {self.count} events; raise samples, or lower "
                "changes.count"
            )
        slack = np.sort(times.integers(samples - quiet - self.count * spacing + 1, size=self.count))
        happened = []
        for sample in (quiet + slack + spacing * np.arange(self.count)).tolist():
            outage = int(times.integers(spacing // 6, spacing // 2 + 1))
            kinds = sorted(events.permutation(self._kinds).tolist(), key=happened.count)
            kind = next((k for k in kinds if operation.tried(k, sample, outage, events)), None)
            if kind is None:
                raise InputError(
                    f"{feeder.name} allows no further event of the kinds {list(self._kinds)}; "
                    "choose other changes.kinds"
                )
            happened.append(kind)
        loaded = list(dict.fromkeys(point.bus for point in feeder.load_points(everywhere=False)))
        idle = {}
        for bus in loads.permutation(loaded)[: self.load_steps].tolist():
            step = int(loads.integers(quiet, samples))
            idle[bus] = slice(0, step) if loads.random() < 0.5 else slice(step, None)
        return History(
            tuple(operation.periods),
            quiet,
            tuple(operation.changes),
            tuple(operation.ties),
            tuple(sorted((min(ends), max(ends)) for ends in operation.switches)),
            idle,
        )


class _Operation:
    """A feeder that is being switched, with the `periods` and the `changes` so far."""

    def __init__(self, feeder: AnyFeeder, rng: Generator) -> None:
        self.feeder, self.network = feeder, feeder.network()
        self.ideal = set(map(frozenset, getattr(feeder, "ideal_edges", ())))
        self.ties, self.switches = self._switches(rng)
        self.open = {tie.ends for tie in self.ties}
        self.capacitors: dict[str, float] = {}
        self.capacitor: tuple[str, float] | None = None
        self.phases: dict[str, tuple[int, ...]] = {}
        self.periods, self.changes = [Period(0, feeder)], list[Change]()

    def _switches(self, rng: Generator) -> tuple[list[Branch], set[Ends]]:
        """Return the ties and all switches: the published ones, or else one in each tie's loop."""
        closed = {branch.ends for branch in self.network.branches}
        if configurations := getattr(self.feeder, "configurations", ()):
            lines = {line.ends: line for lines in configurations for line in lines}
            fixed = set.intersection(*({line.ends for line in lines} for lines in configurations))
            ties = [Branch.of(line) for ends, line in lines.items() if ends not in closed]
            return ties, lines.keys() - fixed
        ties = [] if self.feeder.has_homes else drawn_ties(self.network, self.ideal, rng)
        mains, switches = mains_of(self.network, self.ideal), {tie.ends for tie in ties}
        for tie in ties:
            loop = list(nx.utils.pairwise(nx.shortest_path(mains, tie.from_bus, tie.to_bus)))
            switches.add(frozenset(loop[rng.integers(len(loop))]))
        return ties, switches

    def tried(self, kind: str, sample: int, outage: int, rng: Generator) -> bool:
        """Add an event of this `kind`, and return whether the feeder allows one now."""
        if kind == "trip":
            return self._trip(sample, outage, rng)
        if self.feeder.has_homes != (kind == "phase"):
            return False
        steps = {"reconfiguration": self._reconfigure, "tie": self._tie, "phase": self._rephase}
        if changes := steps.get(kind, self._capacitor)(rng):
            self.changes += [Change(sample, what, tuple(sorted(at))) for what, at in changes]
            ties = tuple(tie for tie in self.ties if tie.ends not in self.open)
            switching = Switching(frozenset(self.open), ties, self.capacitors, self.phases)
            self.periods.append(Period(sample, self.feeder.switched(switching)))
        return bool(changes)

    def _graph(self, opened: set[Ends]) -> nx.Graph:
        lines = (*self.network.branches, *self.ties)
        graph = nx.Graph((b.from_bus, b.to_bus) for b in lines if b.ends not in opened)
        graph.add_nodes_from(self.network.buses)
        return graph

    @property
    def _has_closed_tie(self) -> bool:
        return len(self.open) < len(self.ties)

    def _may_open(self, opened: set[Ends]) -> list[Ends]:
        closed = sorted(self.switches - opened, key=sorted)
        return [ends for ends in closed if nx.is_connected(self._graph(opened | {ends}))]

    def _reconfigure(self, rng: Generator) -> list[tuple[str, Ends]]:
        pairs = [
            (tie, other)
            for tie in sorted(() if self._has_closed_tie else self.open, key=sorted)
            for other in self._may_open(self.open - {tie})
            if other != tie
        ]
        if not pairs:
            return []
        tie, other = pairs[rng.integers(len(pairs))]
        self.open ^= {tie, other}
        return [(OPENED, other), (CLOSED, tie)]

    def _tie(self, rng: Generator) -> list[tuple[str, Ends]]:
        opens = self._has_closed_tie
        if not (choices := self._may_open(self.open) if opens else sorted(self.open, key=sorted)):
            return []
        ends = choices[rng.integers(len(choices))]
        self.open ^= {ends}
        return [(OPENED if opens else CLOSED, ends)]

    def _capacitor(self, rng: Generator) -> list[tuple[str, Ends]]:
        if self.capacitor is None:
            if not (buses := sorted(set(mains_of(self.network, self.ideal)) - self._behind_ideal)):
                return []
            kw = published_kw(self.feeder.load_points(everywhere=False)).sum()
            self.capacitor = buses[rng.integers(len(buses))], kw * rng.uniform(*CAPACITOR_SIZES)
        bus, kvar = self.capacitor
        self.capacitors = {} if self.capacitors else {bus: kvar}
        return [(CAPACITOR_ON if self.capacitors else CAPACITOR_OFF, frozenset([bus]))]

    @property
    def _behind_ideal(self) -> set[str]:
        """The source and the buses with no impedance to it, where a capacitor moves no voltage."""
        joined = nx.Graph(map(tuple, self.ideal))
        joined.add_node(self.feeder.source)
        return nx.node_connected_component(joined, self.feeder.source)

    def _rephase(self, rng: Generator) -> list[tuple[str, Ends]]:
        phases = {**self.network.customers, **self.phases}
        moves = list(product((bus for bus, on in phases.items() if len(on) == 1), (1, 2)))
        if not moves:
            return []
        home, steps = moves[rng.integers(len(moves))]
        self.phases = self.phases | {home: shifted(phases[home], steps)}
        return [(PHASE_MOVED, frozenset([home]))]

    def _trip(self, sample: int, outage: int, rng: Generator) -> bool:
        """Cut off a small part that has loads, and no equipment. One home alone is no lateral."""
        feeder, graph = self.periods[-1].feeder, self._graph(self.open)
        tree, bridges = nx.bfs_tree(graph, feeder.source), set(map(frozenset, nx.bridges(graph)))
        loaded = {point.bus for point in feeder.load_points(everywhere=False)}
        branches = self.network.branches
        equipped = {b.to_bus for b in branches if b.has_ratio or b.capacitors_s.any()}
        laterals = [
            (edge, dead)
            for edge in sorted(tree.edges)
            if frozenset(edge) in bridges - self.ideal
            if (dead := {edge[1], *nx.descendants(tree, edge[1])}).isdisjoint(equipped)
            if feeder.has_homes < len(dead & loaded) <= max(LARGEST_LATERAL * len(loaded), 1)
            if dead.isdisjoint(self.capacitors)
        ]
        if laterals:
            edge, dead = laterals[rng.integers(len(laterals))]
            self.changes += [Change(sample, OPENED, edge), Change(sample + outage, CLOSED, edge)]
            self.periods += [
                Period(sample, feeder, frozenset(dead)),
                Period(sample + outage, feeder),
            ]
        return bool(laterals)
