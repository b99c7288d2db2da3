"""The one model of a network, which every feeder and every estimate yields."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from ..arrays import Array
from .branches import LEAST_SHARE, PHASES, Branch, primitive_admittances, rotations, shifted
from .lines import Line, impedances_along
from .matrices import inverse, kron_reduce
from .tree import Tree, breadth_first


class NodalMatrix(NamedTuple):
    """An admittance matrix in `siemens`, and the names of its rows and columns."""

    nodes: tuple[str, ...]
    siemens: Array


@dataclass(frozen=True, eq=False)
class Network:
    """Buses joined by branches, each with an impedance matrix on its phases, ratios and shunts.

    Get one from `feeder.network()` or `estimate.network(source)`, or make one with `Network.of`.
    It has no loads. It may be radial or meshed, and some of it may be cut off from the source.

    Parameters
    ----------
    source : str
        The source (slack) bus.
    branches : tuple of Branch
        The lines, regulators and transformers. On a balanced network, one of 0 ohm is a line whose
        impedance is unknown.
    is_balanced : bool, default=True
        Whether each branch has one phase that stands for all three. A node is then named as its
        bus, and otherwise as `bus.phase`.
    matrix : NodalMatrix, default=None
        The admittance matrix, if it holds more than the branches can: a method may estimate every
        entry, and delta windings and the capacitance between conductors tie the phases together.
    open_branches : tuple of Branch, default=()
        In a utility's records, the lines that are switched off. They carry no current.
    customers : mapping of str to tuple of int, default={}
        On a low-voltage feeder, the phases that each home's bus is connected to.

    Examples
    --------
    >>> from gridid.feeders import load_feeder
    >>> network = load_feeder("ieee13_3ph").network()
    >>> len(network.buses), network.admittance().shape
    (16, (41, 41))
    >>> network.positive_sequence().reduced(["632", "671"]).edges
    [('sourcebus', '632'), ('632', '671')]
    """

    source: str
    branches: tuple[Branch, ...]
    is_balanced: bool = True
    matrix: NodalMatrix | None = None
    open_branches: tuple[Branch, ...] = ()
    customers: Mapping[str, tuple[int, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, source: str, lines: Iterable[Line], is_balanced: bool = True) -> "Network":
        """Return the network of `lines`. Unless it `is_balanced`, each is on all three phases."""
        phases = (1,) if is_balanced else PHASES
        return cls(source, tuple(Branch.of(line, phases) for line in lines), is_balanced)

    @cached_property
    def edges(self) -> list[tuple[str, str]]:
        """The `(from_bus, to_bus)` pair of each branch."""
        return [(branch.from_bus, branch.to_bus) for branch in self.branches]

    @cached_property
    def buses(self) -> tuple[str, ...]:
        """Every bus: the source, and then the others by name."""
        return (self.source, *sorted({bus for edge in self.edges for bus in edge} - {self.source}))

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """Every node: those of the `matrix`, or else the branches', the source's first."""
        if self.matrix:
            return self.matrix.nodes
        ends = {end for branch in self.branches for end in _ends_by_phase(branch)}
        in_order = sorted(ends, key=lambda end: (end[0] != self.source, end))
        return tuple(self._node(*end) for end in in_order)

    @cached_property
    def phases(self) -> dict[str, tuple[int, ...]]:
        """The phases of each home or, if it has none, of each bus that a branch leads to."""
        return dict(self.customers) or {b.to_bus: tuple(sorted(b.phases)) for b in self.branches}

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        """Each branch as a line with its mean self impedance."""
        return tuple(_line(b.from_bus, b.to_bus, b.self_ohm) for b in self.branches)

    @cached_property
    def spanning_edges(self) -> list[tuple[str, str]]:
        """(parent, bus) for each bus that the source supplies, breadth first."""
        return breadth_first(self.source, self.edges)

    @property
    def is_radial(self) -> bool:
        """Whether it has no loop."""
        is_one_tree = len(self.spanning_edges) == len(self.edges)
        return is_one_tree or nx.is_forest(nx.Graph(self.edges))

    def ohm_of(self, branch: Branch) -> complex:
        """Return its self impedance on a feeder of homes, and otherwise its positive sequence."""
        return branch.self_ohm if self.customers else branch.positive_sequence_ohm

    def positive_sequence(self) -> "Network":
        """Return the balanced network of the branches' positive-sequence impedances alone."""
        lines = (_line(b.from_bus, b.to_bus, b.positive_sequence_ohm) for b in self.branches)
        return Network.of(self.source, lines)

    def levels(self) -> dict[str, Array]:
        """Return each bus's voltage at no load over the source's, for all three phases."""
        steps = {}
        for branch in (branch for branch in self.branches if branch.has_ratio):
            ratios = np.full(len(PHASES), branch.ratios.mean())
            ratios[np.array(branch.phases) - 1] = branch.ratios
            steps[branch.from_bus, branch.to_bus] = ratios
            steps[branch.to_bus, branch.from_bus] = 1 / ratios
        levels: dict[str, Array] = defaultdict(lambda: np.ones(len(PHASES)))
        for parent, bus in self.spanning_edges:
            levels[bus] = levels[parent] * steps.get((parent, bus), 1)
        return levels

    def referred(self) -> "Network":
        """Return the series impedances alone, each referred to the source's voltage level."""
        branches, levels = [], self.levels()
        for branch in self.branches:
            at = branch.from_bus if branch.ratio_at_end else branch.to_bus
            level = levels[at][np.array(branch.phases) - 1]
            plain = Branch.of(Line(branch.from_bus, branch.to_bus, 0, 0), branch.phases)
            branches.append(replace(plain, ohm=branch.ohm / np.outer(level, level)))
        return Network(self.source, tuple(branches), self.is_balanced)

    def admittance(self, nodes: Sequence[str] | None = None) -> Array:
        """Return the admittance matrix of `nodes` in siemens, with all others Kron-reduced.

        The default is every node. Regulators are at their mean ratios.
        """
        nodes = self.nodes if nodes is None else nodes
        if self.matrix:
            position = {node: k for k, node in enumerate(self.matrix.nodes)}
            return kron_reduce(self.matrix.siemens, [position[node] for node in nodes])
        every = list(dict.fromkeys([*nodes, *self.nodes]))
        siemens = np.zeros((len(every), len(every)), complex)
        for rows, columns, entries in self.admittance_entries(every):
            np.add.at(siemens, (rows, columns), entries)
        return kron_reduce(siemens, range(len(nodes)))

    def admittance_entries(self, nodes: Sequence[str]) -> Iterator[list[Array]]:
        """Yield the rows, columns and values that the branches add to the matrix of `nodes`."""
        if self.is_balanced:
            least, branches = 0, [branch for branch in self.branches if branch.ohm[0, 0]]
        else:
            branches = self.branches
            least = LEAST_SHARE * max((abs(branch.ohm).max() for branch in branches), default=0)
        position = {node: k for k, node in enumerate(nodes)}
        for count in sorted({len(branch.phases) for branch in branches}):
            alike = [branch for branch in branches if len(branch.phases) == count]
            at = np.array([[position[self._node(*e)] for e in _ends_by_phase(b)] for b in alike])
            parts = at[:, :, None], at[:, None, :], primitive_admittances(alike, least)
            yield [part.ravel() for part in np.broadcast_arrays(*parts)]

    def impedance(self, buses: Sequence[str]) -> Array:
        """Return the bus impedance matrix of the `lines`, (buses, buses) complex ohm.

        Each entry is the voltage drop at one bus per ampere drawn at another. It is 0 for a bus
        that is not connected to the source. Ratios, shunts and the `matrix` do not count here.
        """
        supplied = {self.source, *(bus for _, bus in self.spanning_edges)}
        lines = [line for line in self.lines if line.from_bus in supplied]
        if len(lines) < len(supplied):
            tree = Tree.from_edges(self.source, self.spanning_edges)
            names, matrix = tree.buses, tree.sensitivity(impedances_along(tree, lines))
        else:
            names = sorted(supplied - {self.source})
            admittance = Network.of(self.source, lines).admittance([self.source, *names])
            matrix = inverse(admittance[1:, 1:])
        position, no_drop = {bus: k for k, bus in enumerate(names)}, len(names)  # the padded zeros
        order = [position.get(bus, no_drop) for bus in buses]
        return np.pad(matrix, (0, 1))[np.ix_(order, order)]

    def path_impedances(self, buses: Sequence[str]) -> Array:
        """Return the diagonal of `impedance`: in a tree, each bus's impedance to the source."""
        if len(self.spanning_edges) < len(self.edges):
            return np.diag(self.impedance(buses))
        by_ends, paths = {line.ends: line.impedance for line in self.lines}, {self.source: 0j}
        for upper, lower in self.spanning_edges:
            paths[lower] = paths[upper] + by_ends[frozenset((upper, lower))]
        return np.array([paths.get(bus, 0j) for bus in buses])

    def sensitivity(self, buses: Sequence[str], phases: Array, rotation: int = 1) -> Array:
        """Return the voltage drop at each node per ampere drawn at another, (nodes, nodes) ohm.

        The nodes are `phases` of `buses`, and the lines count as transposed. Drops and currents
        are referred to the voltage angle of their own phase, so the matrix does not depend on which
        phase is called 1. `rotation` is -1 if phase 2 leads phase 1.
        """
        mutuals = (_line(b.from_bus, b.to_bus, b.mutual_ohm) for b in self.branches)
        mutual = Network.of(self.source, mutuals).impedance(buses)
        turns = rotations(phases, rotation)
        is_same = phases[:, None] == phases
        return np.where(is_same, self.impedance(buses), mutual * turns / turns[:, None])

    def reduced(self, kept: Collection[str]) -> "Network":
        """Return the balanced network of the `lines` among the source and the `kept` buses.

        In a tree, each is joined to its nearest kept ancestor by the sum of the impedances between
        them. A meshed network is Kron-reduced. A line that is cut off from the source stays if both
        its ends are kept.
        """
        kept = dict.fromkeys([*kept, self.source])
        if kept.keys() >= set(self.buses):
            is_plain = self.is_balanced and not self.matrix
            return self if is_plain else Network.of(self.source, self.lines)
        buses = {self.source, *(bus for _, bus in self.spanning_edges)}
        supplied = Network.of(self.source, (ln for ln in self.lines if ln.ends <= buses))
        cut_off = [ln for ln in self.lines if not ln.ends <= buses and ln.ends <= kept.keys()]
        among = [bus for bus in kept if bus in buses]
        if len(among) == len(buses):
            lines = supplied.lines
        else:
            lines = supplied._joined(among) if supplied.is_radial else supplied._kron_lines(among)
        return Network.of(self.source, [*lines, *cut_off])

    def without(self, junctions: Iterable[str]) -> "Network":
        """Return it `reduced` to the buses that are not among an estimate's `junctions`."""
        unseen = set(junctions)
        return self.reduced([bus for bus in self.buses if bus not in unseen])

    def _joined(self, kept: Sequence[str]) -> list[Line]:
        tree = Tree.from_edges(self.source, self.edges)
        nearest = tree.nearest_in(kept)
        path = dict(zip(self.buses, self.path_impedances(self.buses), strict=True))
        joined = [(nearest[parent], bus) for parent, bus in tree.edges if nearest[bus] == bus]
        return [_line(upper, lower, path[lower] - path[upper]) for upper, lower in joined]

    def _kron_lines(self, kept: Sequence[str]) -> list[Line]:
        siemens = self.admittance(kept)
        coupled = np.argwhere(np.triu(abs(siemens) > 1e-10 * abs(siemens).max(), 1)).tolist()
        return [_line(kept[i], kept[j], -1 / siemens[i, j]) for i, j in coupled]

    def fed_at(self, busbars: Iterable[str]) -> "Network":
        """Merge the `busbars` of several transformers into the source, to make one tree."""
        names = dict.fromkeys(busbars, self.source)
        return self.renamed(lambda bus: names.get(bus, bus))

    def renamed(self, name: Callable[[str], str]) -> "Network":
        """Return it with a new `name` for each bus of its branches and its customers."""

        def named(branches: Iterable[Branch]) -> tuple[Branch, ...]:
            return tuple(
                replace(b, from_bus=name(b.from_bus), to_bus=name(b.to_bus)) for b in branches
            )

        return replace(
            self,
            source=name(self.source),
            branches=named(self.branches),
            open_branches=named(self.open_branches),
            customers={name(bus): phases for bus, phases in self.customers.items()},
        )

    def outwards(self) -> "Network":
        """Return it with its branches pointing away from the source, breadth first and by name.

        So their order and direction say nothing about how the network was written down.
        """
        edges = breadth_first(self.source, sorted((min(edge), max(edge)) for edge in self.edges))
        rank = {self.source: -1} | {bus: k for k, (_, bus) in enumerate(edges)}

        def in_order(branches: Iterable[Branch]) -> tuple[Branch, ...]:
            ranked = []
            for branch in branches:
                start, end = sorted((rank.get(bus, len(rank)), bus) for bus in branch.ends)
                is_turned = start[1] != branch.from_bus
                ranked.append(((end, start), branch.turned() if is_turned else branch))
            return tuple(branch for _, branch in sorted(ranked, key=lambda pair: pair[0]))

        return replace(
            self,
            branches=in_order(self.branches),
            open_branches=in_order(self.open_branches),
            customers=dict(sorted(self.customers.items())),
        )

    def laterals(self) -> list[set[str]]:
        """Return the buses of each part that has fewer than three phases, if it is unbalanced."""
        head: dict[str, str] = {}
        for upper, bus in () if self.is_balanced or self.customers else self.spanning_edges:
            if len(self.phases.get(bus, PHASES)) < len(PHASES):
                head[bus] = head.get(upper, bus)
        return [set(buses) for buses in nx.utils.groups(head).values()]

    def with_phases_shifted(self, buses: Collection[str], steps: int) -> "Network":
        """Return it with the branches to these `buses` on the phases that follow by `steps`."""

        def moved(branch: Branch) -> Branch:
            phases = shifted(branch.phases, steps)
            return replace(branch, phases=phases).on(sorted(phases))

        branches = (moved(b) if b.to_bus in buses else b for b in self.branches)
        return replace(self, branches=tuple(branches))

    def meters_fed(self, metered: Sequence[str]) -> dict[frozenset[str], int]:
        """Return the meters below each of the `spanning_edges`, as a bit mask over `metered`."""
        fed: dict[str, int] = defaultdict(int, {bus: 1 << k for k, bus in enumerate(metered)})
        for parent, bus in reversed(self.spanning_edges):
            fed[parent] |= fed[bus]
        return {frozenset(ends): fed[ends[1]] for ends in self.spanning_edges}

    def splits(self, metered: Sequence[str]) -> set[int] | None:
        """Return the distinct sets of `meters_fed`, or None if there is a loop.

        Lines in series give the same split, and one that is cut off from the source gives none.
        """
        return set(self.meters_fed(metered).values()) - {0} if self.is_radial else None

    def _node(self, bus: str, phase: int) -> str:
        return bus if self.is_balanced else f"{bus}.{phase}"


def _ends_by_phase(branch: Branch) -> list[tuple[str, int]]:
    return [(bus, phase) for bus in (branch.from_bus, branch.to_bus) for phase in branch.phases]


def _line(from_bus: str, to_bus: str, ohm: complex) -> Line:
    return Line(from_bus, to_bus, float(ohm.real), float(ohm.imag))
