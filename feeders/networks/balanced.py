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
    """A line between two buses, with its series impedance.

    It describes both the true lines of a `Feeder` and the estimated lines that a method returns. An
    estimate may add standard errors and a confidence. If the line has a mutual impedance, as on an
    unbalanced feeder, `r_ohm` and `x_ohm` are its self impedance.

    Parameters
    ----------
    from_bus : str
        The bus at one end.
    to_bus : str
        The bus at the other end.
    r_ohm : float
        The series resistance, in ohms per phase.
    x_ohm : float
        The series reactance, in ohms per phase.
    r_std_ohm : float, default=None
        The standard error of an estimated `r_ohm`, in ohms.
    x_std_ohm : float, default=None
        The standard error of an estimated `x_ohm`, in ohms.
    confidence : float, default=None
        The estimated probability that the line exists, from 0 to 1.
    r_mutual_ohm : float, default=None
        The mutual resistance between two phases, in ohms.
    x_mutual_ohm : float, default=None
        The mutual reactance between two phases, in ohms.

    Examples
    --------
    >>> from gridid.feeders import Line
    >>> line = Line("650", "632", r_ohm=0.07, x_ohm=0.23)
    >>> line.impedance
    (0.07+0.23j)
    >>> line.ends == {"632", "650"}
    True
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
        """The complex series impedance r + jx, in ohms."""
        return complex(self.r_ohm, self.x_ohm)

    @property
    def mutual(self) -> complex:
        """The complex mutual impedance in ohms, or 0 if none is given."""
        return complex(self.r_mutual_ohm or 0, self.x_mutual_ohm or 0)

    def with_mutual(self, ohm: complex) -> "Line":
        """Return a copy with the given mutual impedance.

        Parameters
        ----------
        ohm : complex
            The mutual impedance, in ohms.

        Returns
        -------
        Line
            The copy.
        """
        return replace(self, r_mutual_ohm=float(ohm.real), x_mutual_ohm=float(ohm.imag))

    @property
    def ends(self) -> frozenset[str]:
        """The two buses as an unordered set, for comparing lines regardless of direction."""
        return frozenset((self.from_bus, self.to_bus))


class LoadPoint(NamedTuple):
    """The connection of a one-phase load, from `node` to ground or to the node `across`.

    `published_kva` is its nominal kW + j kvar. `homes` is the number of homes that it supplies, if
    the feeder states that.
    """

    bus: str
    node: str
    across: str | None = None
    published_kva: complex = 0j
    homes: int | None = None


@dataclass(frozen=True)
class Feeder:
    """A balanced feeder, radial or meshed, as its single-phase equivalent.

    Each line has one series impedance and no shunt admittance. Get a feeder from `load_feeder`,
    `random_feeder` or `read_feeder`, or build one from its lines, and pass it to `simulate`.

    Parameters
    ----------
    name : str
        The name used in results and messages.
    kv : float
        The nominal line-to-line voltage, in kV.
    source : str
        The source (slack) bus.
    lines : tuple of Line
        The lines in service.
    loads : mapping of str to complex
        The nominal ("published") three-phase load of each loaded bus, in kW + j kvar. Load models
        scale their profiles to these.
    configurations : tuple of tuple of Line, default=()
        The lines in service in each switch configuration. Empty if there are no switches.
    notes : tuple of str, default=()
        What was merged or left out when the feeder was converted from a file.
    files : tuple of pathlib.Path, default=()
        The files that the feeder was read from.

    Examples
    --------
    >>> from gridid.feeders import Feeder, Line, simulate
    >>> lines = (Line("sub", "a", 0.2, 0.4), Line("a", "b", 0.3, 0.3))
    >>> feeder = Feeder("mine", 11.0, "sub", lines, loads={"a": 300 + 100j, "b": 200 + 50j})
    >>> feeder.buses, feeder.is_radial
    (('sub', 'a', 'b'), True)
    >>> simulate(feeder, samples=24).measurements.voltage_v.shape
    (24, 3)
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
        """The `(from_bus, to_bus)` pair of each line."""
        return [(line.from_bus, line.to_bus) for line in self.lines]

    @cached_property
    def buses(self) -> tuple[str, ...]:
        """Every bus, the source first. The order is the same in every configuration."""
        return (self.source, *sorted({bus for edge in self.edges for bus in edge} - {self.source}))

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the electrical nodes, which in a balanced feeder are the `buses`."""
        return self.buses

    @property
    def base_volts(self) -> Array:
        """The nominal line-to-line voltage of each node in V, shape (nodes,)."""
        return np.full(len(self.buses), 1e3 * self.kv)

    @property
    def is_radial(self) -> bool:
        """Whether the feeder has no loops, that is, one line fewer than it has buses."""
        return len(self.lines) == len(self.buses) - 1

    @cached_property
    def tree(self) -> Tree:
        """The topology as a `Tree` rooted at the source. Raises `InputError` if it is meshed."""
        return Tree.from_edges(self.source, self.edges)

    def admittance(self) -> Array:
        """Return the bus admittance matrix in siemens, complex and in the order of `nodes`."""
        return admittance_matrix(self.lines, self.buses)

    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        """Return the points at which a load model may place loads.

        Parameters
        ----------
        everywhere : bool
            True for every bus but the source, False for only those with a published load.

        Returns
        -------
        list of LoadPoint
            Each point's `bus` and published load, `published_kva`.
        """
        points = [LoadPoint(bus, bus, None, self.loads.get(bus, 0j)) for bus in self.buses[1:]]
        return [point for point in points if everywhere or point.published_kva]

    def configured(self, configuration: int) -> "Feeder":
        """Return the feeder with its switches in another configuration.

        Parameters
        ----------
        configuration : int
            An index into `configurations`. 0 is the normal configuration.

        Returns
        -------
        Feeder
            A copy with that configuration's lines.

        Raises
        ------
        InputError
            If there is no such configuration.
        """
        choices = self.configurations or (self.lines,)
        check_count("feeder.configuration", configuration, 0)
        if configuration >= len(choices):
            raise InputError(
                f"{self.name} has no configuration {configuration}; "
                f"feeder.configuration goes up to {len(choices) - 1}"
            )
        return replace(self, lines=choices[configuration])

    def part(self, buses: Iterable[str]) -> "Feeder":
        """Return the part of the feeder that lies on the given buses.

        Parameters
        ----------
        buses : iterable of str
            The buses to keep. They must include every bus on their paths to the source.

        Returns
        -------
        Feeder
            The lines and loads of those buses, without switch configurations.
        """
        kept = set(buses)
        return replace(
            self,
            lines=tuple(line for line in self.lines if line.ends <= kept),
            loads={bus: load for bus, load in self.loads.items() if bus in kept},
            configurations=(),
        )

    def head(self, n_buses: int) -> "Feeder":
        """Return the part of the feeder that is nearest the source, counted in lines.

        Parameters
        ----------
        n_buses : int
            The number of buses to keep, including the source. At least 2.

        Returns
        -------
        Feeder
            The lines and loads of those buses, without switch configurations.
        """
        check_count("feeder.buses", n_buses, 2)
        return self.part(list(nx.bfs_tree(nx.Graph(self.edges), self.source))[:n_buses])


def impedances_along(tree: Tree, lines: Iterable[Line]) -> Array:
    """Return the complex impedance of each edge of `tree` in ohms; 0 if it is not in `lines`."""
    by_ends = {line.ends: line.impedance for line in lines}
    return np.array([by_ends.get(frozenset(edge), 0j) for edge in tree.edges])


def lines_along(tree: Tree, impedances: Array) -> tuple[Line, ...]:
    """The lines of `tree` with the given complex impedances."""
    return tuple(
        Line(*edge, float(z.real), float(z.imag))
        for edge, z in zip(tree.edges, impedances, strict=True)
    )


def admittance_matrix(lines: Iterable[Line], buses: Sequence[str]) -> Array:
    """Return the bus admittance matrix in siemens. Lines of 0 ohm (unknown) are left out."""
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
    """Return the bus impedance matrix, (buses, buses) complex ohm, with `source` as reference.

    Each entry is the voltage drop at one bus per ampere drawn at another. It is 0 for a bus that is
    not connected to the source.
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
    position, no_drop = {bus: k for k, bus in enumerate(names)}, len(names)  # the padded zeros
    order = [position.get(bus, no_drop) for bus in buses]
    return np.pad(matrix, (0, 1))[np.ix_(order, order)]


def path_impedances(lines: Sequence[Line], source: str, buses: Sequence[str]) -> Array:
    """Return the diagonal of `impedance_matrix`: in a tree, each bus's impedance to the source."""
    walk = breadth_first(source, ((line.from_bus, line.to_bus) for line in lines))
    if len(walk) < len(lines):
        return np.diag(impedance_matrix(lines, source, buses))
    by_ends, paths = {line.ends: line.impedance for line in lines}, {source: 0j}
    for upper, lower in walk:
        paths[lower] = paths[upper] + by_ends[frozenset((upper, lower))]
    return np.array([paths.get(bus, 0j) for bus in buses])


def inverse(matrix: Array) -> Array:
    """Return the inverse, or the pseudo-inverse if the matrix is numerically singular."""
    with suppress(np.linalg.LinAlgError):
        found = np.linalg.inv(matrix)
        if np.linalg.norm(found) * np.linalg.norm(matrix) < 1e13:
            return found
    return np.linalg.pinv(matrix)


def grounded_inverse(admittance: Array, source: int) -> Array:
    """Invert an admittance matrix with node `source` as reference, whose row and column are 0."""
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


def reduced_to_metered(feeder: Feeder, metered: Sequence[str]) -> Feeder:
    """Reduce the feeder to the `metered` buses, giving the truth for a method that sees only them.

    In a radial feeder, each metered bus is joined to its nearest metered ancestor by the sum of the
    impedances between them. A meshed feeder is Kron-reduced.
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
