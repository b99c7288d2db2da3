"""Balanced feeders: one impedance per line and one load per bus."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np

from ..arrays import Array
from ..errors import InputError, check_count
from .tree import Tree, breadth_first


@dataclass(frozen=True)
class Line:
    """A line's series impedance in ohm per phase and, in an estimate, how sure it is.

    On an unbalanced feeder, r and x are the self impedance, and the line has a mutual one too.
    """

    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    r_std_ohm: float | None = None
    x_std_ohm: float | None = None
    confidence: float | None = None
    r_mutual_ohm: float | None = None
    x_mutual_ohm: float | None = None

    @property
    def impedance(self) -> complex:
        return complex(self.r_ohm, self.x_ohm)

    @property
    def mutual(self) -> complex:
        return complex(self.r_mutual_ohm or 0, self.x_mutual_ohm or 0)

    def with_mutual(self, ohm: complex) -> "Line":
        return replace(self, r_mutual_ohm=float(ohm.real), x_mutual_ohm=float(ohm.imag))

    @property
    def ends(self) -> frozenset[str]:
        """The two buses, in no order."""
        return frozenset((self.from_bus, self.to_bus))


class LoadPoint(NamedTuple):
    """Where a load draws power: from `node` to ground, or to the node `across`.

    `homes` is how many it supplies, where the feeder says so.
    """

    bus: str
    node: str
    across: str | None = None
    published_kva: complex = 0j
    homes: int | None = None


@dataclass(frozen=True)
class Feeder:
    """A balanced feeder, radial or meshed.

    `kv` is line to line and `loads` are three-phase kW + j kvar by bus. `configurations` are
    the sets of lines that its switches allow, if it has any. `notes` say what was contracted
    or left out to make it, and `files` are those that it was read from.
    """

    name: str
    kv: float
    source: str
    lines: tuple[Line, ...]
    loads: Mapping[str, complex]
    configurations: tuple[tuple[Line, ...], ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = field(default=(), repr=False, compare=False)

    @property
    def edges(self) -> list[tuple[str, str]]:
        return [(line.from_bus, line.to_bus) for line in self.lines]

    @cached_property
    def buses(self) -> tuple[str, ...]:
        """Every bus, the source first. The order is the same in every configuration."""
        return (self.source, *sorted({bus for edge in self.edges for bus in edge} - {self.source}))

    @property
    def nodes(self) -> tuple[str, ...]:
        """The points that have a voltage: in a balanced feeder, its buses."""
        return self.buses

    @property
    def base_volts(self) -> Array:
        """(nodes,) nominal voltage."""
        return np.full(len(self.buses), 1e3 * self.kv)

    @property
    def is_radial(self) -> bool:
        return len(self.lines) == len(self.buses) - 1

    @cached_property
    def tree(self) -> Tree:
        return Tree.from_edges(self.source, self.edges)

    def admittance(self) -> Array:
        """(nodes, nodes) complex admittance matrix in siemens."""
        return admittance_matrix(self.lines, self.buses)

    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        """Every bus but the source, or only those with a published load."""
        points = [LoadPoint(bus, bus, None, self.loads.get(bus, 0j)) for bus in self.buses[1:]]
        return [point for point in points if everywhere or point.published_kva]

    def configured(self, configuration: int) -> "Feeder":
        """The feeder with its switches in the numbered configuration; 0 is the usual one."""
        choices = self.configurations or (self.lines,)
        check_count("feeder.configuration", configuration, 0)
        if configuration >= len(choices):
            raise InputError(
                f"{self.name} has no configuration {configuration}; "
                f"feeder.configuration goes up to {len(choices) - 1}"
            )
        return replace(self, lines=choices[configuration])

    def part(self, buses: Iterable[str]) -> "Feeder":
        """The feeder cut down to `buses`, which must include their own paths to the source."""
        kept = set(buses)
        return replace(
            self,
            lines=tuple(line for line in self.lines if line.ends <= kept),
            loads={bus: load for bus, load in self.loads.items() if bus in kept},
            configurations=(),
        )

    def head(self, n_buses: int) -> "Feeder":
        """The `n_buses` buses that are fewest lines away from the source."""
        check_count("feeder.buses", n_buses, 2)
        return self.part(list(nx.bfs_tree(nx.Graph(self.edges), self.source))[:n_buses])


def impedances_along(tree: Tree, lines: Iterable[Line]) -> Array:
    """(lines,) complex ohm in the order of `tree`; 0 where `lines` has no such line."""
    by_ends = {line.ends: line.impedance for line in lines}
    return np.array([by_ends.get(frozenset(edge), 0j) for edge in tree.edges])


def lines_along(tree: Tree, impedances: Array) -> tuple[Line, ...]:
    """The lines of `tree` with the given complex impedances."""
    return tuple(
        Line(*edge, float(z.real), float(z.imag))
        for edge, z in zip(tree.edges, impedances, strict=True)
    )


def admittance_matrix(lines: Iterable[Line], buses: Sequence[str]) -> Array:
    """(buses, buses) complex siemens. A line of 0 ohm, which stands for unknown, is left out."""
    position = {bus: k for k, bus in enumerate(buses)}
    matrix = np.zeros((len(buses), len(buses)), complex)
    for line in lines:
        if line.impedance:
            start, end, siemens = position[line.from_bus], position[line.to_bus], 1 / line.impedance
            matrix[start, start] += siemens
            matrix[end, end] += siemens
            matrix[start, end] -= siemens
            matrix[end, start] -= siemens
    return matrix


def impedance_matrix(lines: Sequence[Line], source: str, buses: Sequence[str]) -> Array:
    """(buses, buses) the voltage drop at one bus per ampere drawn at another, in complex ohm.

    A bus that the lines do not join to the source has no drop.
    """
    spanning = breadth_first(source, ((line.from_bus, line.to_bus) for line in lines))
    supplied = {source, *(bus for _, bus in spanning)}
    lines = [line for line in lines if line.from_bus in supplied]
    if len(lines) < len(supplied):
        tree = Tree.from_edges(source, [(line.from_bus, line.to_bus) for line in lines])
        names, matrix = tree.buses, tree.sensitivity(impedances_along(tree, lines))
    else:
        names = sorted(supplied - {source})
        matrix = inverse(admittance_matrix(lines, [source, *names])[1:, 1:])
    position, no_drop = {bus: k for k, bus in enumerate(names)}, len(names)  # a row of zeros
    order = [position.get(bus, no_drop) for bus in buses]
    return np.pad(matrix, (0, 1))[np.ix_(order, order)]


def path_impedances(lines: Sequence[Line], source: str, buses: Sequence[str]) -> Array:
    """(buses,) the diagonal of that matrix. In a tree, it is the impedance of each one's path."""
    walk = breadth_first(source, ((line.from_bus, line.to_bus) for line in lines))
    if len(walk) < len(lines):
        return np.diag(impedance_matrix(lines, source, buses))
    by_ends, paths = {line.ends: line.impedance for line in lines}, {source: 0j}
    for upper, lower in walk:
        paths[lower] = paths[upper] + by_ends[frozenset((upper, lower))]
    return np.array([paths.get(bus, 0j) for bus in buses])


def inverse(matrix: Array) -> Array:
    """The inverse or, of a matrix that has none to rounding, the pseudo-inverse."""
    with suppress(np.linalg.LinAlgError):
        found = np.linalg.inv(matrix)
        if np.linalg.norm(found) * np.linalg.norm(matrix) < 1e13:
            return found
    return np.linalg.pinv(matrix)


def grounded_inverse(admittance: Array, source: int) -> Array:
    """The impedance matrix of a whole admittance matrix; 0 in the source's row and column."""
    others = np.ix_(*[np.delete(np.arange(len(admittance)), source)] * 2)
    impedance = np.zeros(admittance.shape, complex)
    impedance[others] = inverse(admittance[others])
    return impedance


def kron_reduce(admittance: Array, kept: Sequence[int]) -> Array:
    """The admittance matrix seen from the `kept` nodes when the others inject no current."""
    seen, hidden = np.array(kept), np.setdiff1d(np.arange(len(admittance)), kept)
    coupling = admittance[np.ix_(hidden, seen)]
    inner = inverse(admittance[np.ix_(hidden, hidden)]) @ coupling
    return admittance[np.ix_(seen, seen)] - coupling.T @ inner


def seen_from(feeder: Feeder, metered: Sequence[str]) -> Feeder:
    """The feeder that a method which sees only the `metered` buses is asked to find.

    Each metered bus joins its nearest metered ancestor, impedances summed. A meshed feeder has
    no ancestors, so it is Kron-reduced.
    """
    if set(metered) >= set(feeder.buses):
        return feeder
    if feeder.is_radial:
        tree, nearest = feeder.tree, feeder.tree.nearest_in(metered)
        depth = {feeder.source: 0j}
        for (parent, bus), ohm in zip(
            tree.edges, impedances_along(tree, feeder.lines), strict=True
        ):
            depth[bus] = depth[parent] + ohm
        joined = [(nearest[parent], bus) for parent, bus in tree.edges if nearest[bus] == bus]
        impedances = {(upper, lower): depth[lower] - depth[upper] for upper, lower in joined}
    else:
        reduced = kron_reduce(feeder.admittance(), [feeder.buses.index(bus) for bus in metered])
        coupled = np.triu(abs(reduced) > 1e-10 * abs(reduced).max(), 1)
        impedances = {
            (metered[int(i)], metered[int(j)]): -1 / reduced[i, j] for i, j in np.argwhere(coupled)
        }
    lines = tuple(Line(*ends, float(z.real), float(z.imag)) for ends, z in impedances.items())
    return replace(feeder.part(metered), lines=lines)
