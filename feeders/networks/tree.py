"""Radial topologies, and the linear algebra that every radial model shares."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..errors import InputError

Bus = TypeVar("Bus", str, int)


@dataclass(frozen=True)
class Tree:
    """A radial topology, directed away from the source.

    Line k feeds `buses[k]` from `parents[k]`, so one index serves for both a bus and the line that
    feeds it. Build a tree with `from_edges`, or take `Feeder.tree`.

    Parameters
    ----------
    source : str
        The root bus.
    buses : tuple of str
        Every bus but the source. Each comes after its parent.
    parents : tuple of str
        The upstream neighbour of each of `buses`.

    Examples
    --------
    >>> from gridid.feeders import Tree
    >>> tree = Tree.from_edges("source", [("a", "source"), ("a", "b")])
    >>> tree.buses, tree.parents
    (('a', 'b'), ('source', 'a'))
    >>> ([10, 5] @ tree.paths).tolist()  # from the buses' loads to the lines' flows
    [15.0, 5.0]
    """

    source: str
    buses: tuple[str, ...]
    parents: tuple[str, ...]

    @classmethod
    def from_edges(cls, source: str, edges: Iterable[tuple[str, str]]) -> "Tree":
        """Build a tree by directing undirected edges away from the source.

        Parameters
        ----------
        source : str
            The root bus.
        edges : iterable of (str, str)
            The two buses of each line, in either order.

        Returns
        -------
        Tree
            The tree, with its buses in breadth-first order.

        Raises
        ------
        InputError
            If the edges contain a loop, or are not all connected to the source.
        """
        edges = list(edges)
        lines = breadth_first(source, edges)
        if len(lines) < len(edges):
            raise InputError(f"the lines must form one tree that reaches the source bus {source}")
        return cls(source, tuple(bus for _, bus in lines), tuple(parent for parent, _ in lines))

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The `(parent, bus)` pair of each line."""
        return list(zip(self.parents, self.buses, strict=True))

    @cached_property
    def parent_index(self) -> Array:
        """The index in `buses` of each bus's parent, or -1 for the source. Shape (lines,)."""
        position = {bus: k for k, bus in enumerate(self.buses)}
        return np.array([position.get(parent, -1) for parent in self.parents], dtype=int)

    @cached_property
    def paths(self) -> Array:
        """The path matrix, shape (buses, lines), with 1 where a line is on a bus's supply path.

        `loads @ paths` gives the lossless line flows. `drops @ paths.T` adds up the lines' voltage
        drops to give each bus's drop from the source.
        """
        return path_matrix(self.parent_index)

    def across(self, at_buses: Array, at_source: Array | float) -> Array:
        """Return the difference of a bus quantity across each line, such as the voltage drop.

        Parameters
        ----------
        at_buses : ndarray of shape (samples, buses)
            The values at `buses`.
        at_source : float or ndarray of shape (samples, 1)
            The value at the source.

        Returns
        -------
        ndarray of shape (samples, lines)
            The value at each line's upstream end minus that at its downstream end.
        """
        from_source = self.parent_index < 0
        return np.where(from_source, at_source, at_buses[:, self.parent_index]) - at_buses

    def sensitivity(self, per_line: Array) -> Array:
        """Sum a line quantity over the path from the source that each pair of buses shares.

        With line resistances or reactances, this gives the R or X matrix of the LinDistFlow model.

        Parameters
        ----------
        per_line : ndarray of shape (lines,)
            A value for each line, in the order of `edges`.

        Returns
        -------
        ndarray of shape (buses, buses)
            The symmetric matrix of sums.
        """
        return (self.paths * per_line) @ self.paths.T

    def nearest_in(self, kept: Sequence[str]) -> dict[str, str]:
        """Map every bus to the nearest kept bus on its path to the source.

        Parameters
        ----------
        kept : sequence of str
            The buses to keep, such as the metered ones. The source is always kept.

        Returns
        -------
        dict of str to str
            For each bus, itself if it is kept, and otherwise its nearest kept ancestor.
        """
        nearest, keep = {self.source: self.source}, set(kept)
        for parent, bus in self.edges:
            nearest[bus] = bus if bus in keep else nearest[parent]
        return nearest


def breadth_first(source: Bus, edges: Iterable[tuple[Bus, Bus]]) -> list[tuple[Bus, Bus]]:
    """Return (parent, bus) for each bus connected to `source`, in breadth-first order."""
    neighbours = defaultdict(list)
    for start, end in edges:
        neighbours[start].append(end)
        neighbours[end].append(start)
    reached, seen, lines = [source], {source}, []
    for parent in reached:
        for bus in neighbours[parent]:
            if bus not in seen:
                seen.add(bus)
                reached.append(bus)
                lines.append((parent, bus))
    return lines


def path_matrix(parent: Array) -> Array:
    """Return the (n, n) matrix that is 1 at [i, j] if bus j is bus i or one of its ancestors.

    `parent` holds each bus's parent index, or -1 for the source. The buses may be in any order.
    """
    paths = np.zeros((len(parent), len(parent)))
    rows = ancestors = np.arange(len(parent))
    while len(rows):
        paths[rows, ancestors] = 1
        ancestors = parent[ancestors]
        rows, ancestors = rows[ancestors >= 0], ancestors[ancestors >= 0]
    return paths
