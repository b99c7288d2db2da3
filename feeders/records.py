"""A utility's records of a feeder: its network, with the errors that a GIS model has."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace

import networkx as nx
import numpy as np
from numpy.random import Generator

from .arrays import Array
from .errors import check_number
from .networks.branches import PHASES, Branch, shifted
from .networks.network import Network

SIZE_STEP = 1.6  # the ratio of the resistances of two successive conductor sizes
SIZES = 0.5, 2.5  # how many of those steps another conductor of the feeder is off, to be mistaken
ONE_OF_A_KIND = 0.1  # the spread of the R/X ratio of a copy of a conductor that only one line has
REACTANCE_POWER = 0.1  # the reactance changes by this power of that ratio, as it is logarithmic
REACH = 3  # a misplaced lateral is at most this many lines from its true bus
LARGEST_LATERAL = 0.25  # the share of the buses that a lateral may feed
MISPLACED_SPREAD = 0.5  # the further error of a misplaced line's length, and of a tie's
BUSES_PER_TIE = 20
TIE_SPAN = range(3, 7)  # the number of lines between a tie's two buses


@dataclass(frozen=True, kw_only=True)
class RecordErrors:
    """The errors in a utility's records of a feeder.

    A method with `Needs(topology="records")` gets the true network with these errors, drawn from
    the scenario's seed, as `prior.records`. Pass it to `simulate` as `records`. On the command line
    the settings are `records.length_spread=` and so on. All arguments are keyword-only.

    Parameters
    ----------
    length_spread : float, default=0.15
        The standard deviation of the logarithm of a line's recorded length over its true one.
    wrong_conductors : float, default=0.05
        The share of the lines whose conductor is recorded one or two sizes too large or too small.
        A size changes r by a factor of 1.6, and x by 5%. It is another line's, if one is so sized.
    wrong_laterals : float, default=0.05
        The share of the lines that are recorded as starting at another bus, up to three lines away.
        Only lines that feed at most a quarter of the buses are misplaced.
    wrong_switches : float, default=0.1
        The share of the open ties that are recorded as closed, each with another line of its loop
        recorded as open. The records have a tie for every 20 buses.
    wrong_phases : float, default=0.05
        The share of the laterals with one or two phases, or of the homes with one, that are
        recorded on other phases.

    Examples
    --------
    With no wrong connections, the task is to find r and x on a known topology:

    >>> from gridid.feeders import Needs, RecordErrors, load_feeder, simulate
    >>> errors = RecordErrors(wrong_laterals=0, wrong_switches=0)
    >>> feeder = load_feeder("ieee13")
    >>> _, prior = simulate(feeder, 4, records=errors).inputs(Needs(topology="records"))
    >>> {line.ends for line in prior.records.lines} == {line.ends for line in feeder.lines}
    True
    """

    length_spread: float = 0.15
    wrong_conductors: float = 0.05
    wrong_laterals: float = 0.05
    wrong_switches: float = 0.1
    wrong_phases: float = 0.05

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            check_number(f"records.{name}", getattr(self, name), 0, 1 + (name == "length_spread"))

    def drawn(
        self,
        true: Network,
        fixed: Collection[frozenset[str]],
        rng: Generator,
        ties: Sequence[Branch] | None = None,
    ) -> Network:
        """Return records of the `true` network. Transformers and `fixed` branches have no errors.

        The records have the feeder's open `ties`, or else some that are drawn. Each kind of error
        has a stream of its own, so a setting leaves the others' draws alone.
        """
        lengths, conductors, switches, laterals, phases = rng.spawn(5)
        draft = _Draft(true, fixed)
        for ends in draft.lines():
            draft.lengthen(ends, self.length_spread * lengths.standard_normal())
        for ends in _some(draft.lines(), self.wrong_conductors, conductors):
            draft.resize(ends, conductors)
        if ties is None:
            draft.add_ties(switches)
        for tie in ties or ():
            factor = np.exp(self.length_spread * lengths.standard_normal())
            draft.ties.append(replace(tie, ohm=tie.ohm * factor))
            draft.taken.add(tie.ends)
        for tie in _some(draft.ties.copy(), self.wrong_switches, switches):
            draft.switch(tie, switches)
        wanted = len(_some(draft.lines(), self.wrong_laterals, laterals))
        for ends in _some(draft.lines(), 1, laterals):
            wanted -= wanted > 0 and draft.misplace(ends, laterals)
        return _with_wrong_phases(draft.network(), self.wrong_phases, phases)


def drawn_ties(true: Network, fixed: Collection[frozenset[str]], rng: Generator) -> list[Branch]:
    """Return an open line for every 20 buses, each between mains that are 3 to 6 lines apart."""
    (draft := _Draft(true, fixed)).add_ties(rng)
    return draft.ties


def mains_of(true: Network, fixed: Collection[frozenset[str]]) -> nx.Graph:
    return _Draft(true, fixed).mains()


def _some(items: list, share: float, rng: Generator) -> list:
    """Return that `share` of the items in random order. The count is rounded up or down by lot."""
    count = int(share * len(items) + rng.random())
    return [items[k] for k in rng.permutation(len(items))[:count]]


def _ratio(line: Branch) -> float:
    """Return its R/X ratio, or 0 if it has no reactance."""
    return line.self_ohm.real / line.self_ohm.imag if line.self_ohm.imag else 0.0


class _Draft:
    """Records that are being spoilt. Each edge of the `graph` holds a closed `branch`."""

    def __init__(self, true: Network, fixed: Collection[frozenset[str]]) -> None:
        fixed = {*fixed, *(branch.ends for branch in true.branches if branch.has_ratio)}
        self.true, self.fixed, self.ties = true, fixed, list[Branch]()
        self.graph, self.plain = nx.Graph(), [b for b in true.branches if b.ends not in fixed]
        self.taken = {branch.ends for branch in true.branches}  # no error may make one of these
        self.phases = {bus: set(on) for bus, on in replace(true, customers={}).phases.items()}
        self.phases[true.source] = set(PHASES[:1] if true.is_balanced else PHASES)
        for branch in true.branches:
            self._close(branch.earthed())

    def lines(self) -> list[tuple[str, str]]:
        return [ends for ends in self.graph.edges if frozenset(ends) not in self.fixed]

    def lengthen(self, ends: tuple[str, str], log_factor: float) -> None:
        self._close(replace(line := self._branch(ends), ohm=line.ohm * np.exp(log_factor)))

    def resize(self, ends: tuple[str, str], rng: Generator) -> None:
        """Record the conductor of another line that is a size or two off, if there is one."""
        line = self._branch(ends)
        others = [
            other
            for other in self.plain
            if other.phases == line.phases and _ratio(other) and _ratio(line)
            if SIZES[0] < abs(np.log(_ratio(other) / _ratio(line)) / np.log(SIZE_STEP)) < SIZES[1]
        ]
        if others:
            ohm = self._conductor(others[rng.integers(len(others))], rng)
            factor = ohm.trace().real / ohm.trace().imag / _ratio(line)
            ohm = ohm * factor**REACTANCE_POWER * line.ohm.trace().imag / ohm.trace().imag
        else:
            factor = SIZE_STEP ** float(rng.choice([-2, -1, 1, 2]))
            ohm = factor * np.real(line.ohm) + 1j * factor**REACTANCE_POWER * np.imag(line.ohm)
        self._close(replace(line, ohm=ohm))

    def _conductor(self, line: Branch, rng: Generator) -> Array:
        """Return its ohms. If no other line has its R/X ratio, a copy of that would stand out."""
        is_common = sum(np.isclose(_ratio(other), _ratio(line)) for other in self.plain) > 1
        change = np.expm1(ONE_OF_A_KIND * rng.standard_normal() * (not is_common))
        return line.ohm + change * np.real(line.ohm)

    def add_ties(self, rng: Generator) -> None:
        for _ in range(max(len(self.true.buses) // BUSES_PER_TIE, 1)):
            self._add_tie(rng)

    def _add_tie(self, rng: Generator) -> None:
        """Add an open line between two buses that mains join, like one of those mains."""
        mains = self.mains()
        for start in _some(list(mains), 1, rng):
            paths = nx.single_source_shortest_path(mains, start, max(TIE_SPAN)).values()
            paths = [path for path in paths if len(path) - 1 in TIE_SPAN]
            if paths := [path for path in paths if frozenset((start, path[-1])) not in self.taken]:
                path = paths[rng.integers(len(paths))]
                like = self._branch(_some([*nx.utils.pairwise(path)], 1, rng)[0])
                like = replace(like, ohm=self._conductor(like, rng))
                self.ties.append(self._laid(like, start, path[-1], rng))
                return

    def switch(self, tie: Branch, rng: Generator) -> None:
        """Close the tie, and open a true line of its loop."""
        mains, real = self.mains(), {branch.ends for branch in self.true.branches}
        if not (tie.ends <= set(mains) and nx.has_path(mains, tie.from_bus, tie.to_bus)):
            return
        loop = nx.utils.pairwise(nx.shortest_path(mains, tie.from_bus, tie.to_bus))
        for ends in _some([ends for ends in loop if frozenset(ends) in real], 1, rng)[:1]:
            self.ties = [*(other for other in self.ties if other is not tie), self._branch(ends)]
            self.graph.remove_edge(*ends)
            self._close(tie)

    def misplace(self, ends: tuple[str, str], rng: Generator) -> bool:
        """Start a true line at another bus nearby. Return whether it is a lateral that can be."""
        line, rest = self._branch(ends), nx.restricted_view(self.graph, [], [ends])
        supplied = nx.node_connected_component(rest, self.true.source)
        upper, lower = sorted(ends, key=lambda bus: bus not in supplied)
        is_small = 0 < len(self.graph) - len(supplied) <= max(LARGEST_LATERAL * len(self.graph), 1)
        if not (is_small and any(line.ends == branch.ends for branch in self.true.branches)):
            return False
        plain = nx.subgraph_view(rest, filter_edge=lambda *pair: frozenset(pair) not in self.fixed)
        places = [
            bus
            for bus in nx.single_source_shortest_path_length(plain, upper, REACH)
            if frozenset((bus, lower)) not in self.taken and bus not in self.true.customers
            if self.phases[bus] >= set(line.phases)
        ]
        if places:
            self.graph.remove_edge(*ends)
            self._close(self._laid(line, places[rng.integers(len(places))], lower, rng))
        return bool(places)

    def network(self) -> Network:
        """Leave out the line charging, which would give the true lengths away."""
        into = {branch.to_bus: branch for branch in reversed(self.true.branches)}

        def recorded(branch: Branch, is_closed: bool) -> Branch:
            none, first = 0 * branch.ratios, into.pop(branch.to_bus, None) if is_closed else None
            capacitors = first.on(branch.phases).capacitors_s if first else none
            return replace(branch, capacitors_s=capacitors, charging_s=none)

        closed = tuple(branch for *_, branch in self.graph.edges(data="branch"))
        network = replace(self.true, branches=closed, matrix=None).outwards()
        return replace(
            network,
            branches=tuple(recorded(branch, True) for branch in network.branches),
            open_branches=tuple(recorded(tie, False) for tie in self.ties),
        )

    def mains(self) -> nx.Graph:
        """Return the lines that have every phase, and lead to no home."""
        every = self.phases[self.true.source]
        lines = (ends for ends in self.lines() if set(self._branch(ends).phases) == every)
        return nx.Graph(ends for ends in lines if self.true.customers.keys().isdisjoint(ends))

    def _laid(self, like: Branch, start: str, end: str, rng: Generator) -> Branch:
        self.taken.add(frozenset((start, end)))
        ohm = like.ohm * np.exp(MISPLACED_SPREAD * rng.standard_normal())
        return replace(like, from_bus=start, to_bus=end, ohm=ohm)

    def _branch(self, ends: tuple[str, str]) -> Branch:
        return self.graph.edges[ends]["branch"]

    def _close(self, branch: Branch) -> None:
        self.graph.add_edge(branch.from_bus, branch.to_bus, branch=branch)


def _with_wrong_phases(records: Network, share: float, rng: Generator) -> Network:
    homes = [bus for bus, phases in records.customers.items() if len(phases) == 1]
    moved = {
        bus: shifted(records.customers[bus], int(rng.integers(1, 3)))
        for bus in _some(homes, share, rng)
    }
    records = replace(records, customers={**records.customers, **moved})
    for buses in _some(records.laterals(), share, rng):
        records = records.with_phases_shifted(buses, int(rng.integers(1, 3)))
    return records
