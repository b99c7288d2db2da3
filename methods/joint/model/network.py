"""The estimator's network: a tree, the tie lines that close its loops, and the impedances."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ....feeders.arrays import Array
from ....feeders.networks.tree import breadth_first
from .junctions import SOURCE, Junctions, Move

ACROSS = 1 - np.eye(3)
CONTRASTS = np.array([[1, -1, 0], [3**-0.5, 3**-0.5, -2 * 3**-0.5]])
# A basis for the differences between phases: two matrices for self, two for mutual impedances.
UNEQUAL = np.array(
    [
        *(0.5 * np.diag(row) for row in CONTRASTS),
        *(-ACROSS * (row + row[:, None]) for row in CONTRASTS),
    ]
)


@dataclass(frozen=True, eq=False)
class PerUnitNetwork:
    """A network whose lines are those of `tree`, then the `ties`. `z` (lines,) is in per unit.

    `ties` (ties, 2) has each tie's first bus, which may be the source, and its second. With
    several phases, `z` is the self impedance and `mutual` the mutual one, both as means over the
    phases. `unequal` (lines, 4) holds the phases' differences from those means.
    """

    tree: Junctions
    z: Array
    ties: Array = field(default_factory=lambda: np.zeros((0, 2), int))
    mutual: Array | None = None
    unequal: Array | None = None

    @classmethod
    def unknown(cls, tree: Junctions) -> "PerUnitNetwork":
        return cls(tree, np.zeros(len(tree.parent), complex))

    @classmethod
    def between_buses(cls, lines: Mapping[frozenset[int], complex], buses: int) -> "PerUnitNetwork":
        """Build a network with no forks from the impedance of each pair of connected buses."""
        tree = Junctions.of([(min(ends), max(ends)) for ends in lines], np.arange(buses))
        spanning = [frozenset(ends) for ends in enumerate(tree.parent.tolist())]
        ties = [ends for ends in lines if ends not in spanning]
        z = np.array([lines[ends] for ends in spanning + ties])
        return cls(tree, z, np.array([sorted(ends) for ends in ties], int).reshape(-1, 2))

    @cached_property
    def matrices(self) -> Array:
        """(lines, 3, 3) the impedances on three phases."""
        matrices = self.z[:, None, None] * np.eye(3)
        if self.mutual is not None:
            matrices += self.mutual[:, None, None] * ACROSS
        if self.unequal is not None:
            matrices += np.tensordot(self.unequal, UNEQUAL, 1)
        return matrices

    @cached_property
    def ends(self) -> Array:
        """(lines, 2) the junctions at each line's upper and lower end."""
        junction = np.append(self.tree.of_bus, SOURCE)
        of_tree = np.column_stack([self.tree.parent, np.arange(len(self.tree.parent))])
        return np.vstack([of_tree, junction[self.ties]])

    @cached_property
    def pairs(self) -> list[frozenset[int]]:
        """Each line's two junctions, as an unordered pair."""
        return [frozenset(ends) for ends in self.ends.tolist()]

    @cached_property
    def bus_ends(self) -> Array:
        """(lines, 2) the buses at each line's ends: SOURCE for the source, UNSEEN for a fork."""
        return np.append(self.tree.bus, SOURCE)[self.ends]

    @property
    def forks(self) -> int:
        """How many junctions have no bus."""
        return len(self.tree.bus) - len(self.tree.of_bus)

    @cached_property
    def shape(self) -> bytes:
        """A key that identifies the topology, whichever of its lines are chosen as ties."""
        if len(self.ties):
            return b"".join(sorted(map(bytes, np.sort(self.bus_ends, axis=1))))
        return b"".join(sorted(map(bytes, np.packbits(self.sets.T > 0, axis=1))))

    @cached_property
    def paths(self) -> Array:
        """(junctions, lines) 1 where the line is on the junction's path through the tree."""
        return np.pad(self.tree.paths, ((0, 0), (0, len(self.ties))))

    @cached_property
    def _sparse_paths(self) -> csr_array:
        return csr_array(self.paths)

    def carried(self, drawn: Array) -> Array:
        """(samples, lines) the sums of what is `drawn` at the junctions beyond each line."""
        return _sparse_times(self._sparse_paths.T, drawn)

    def along_paths(self, falls: Array) -> Array:
        """(samples, junctions) the sums of the lines' `falls` from the source to each junction."""
        return _sparse_times(self._sparse_paths, falls)

    @cached_property
    def tie_incidence(self) -> Array:
        """(buses, ties) the load that a unit flow through each tie puts on the tree."""
        buses = np.arange(len(self.tree.of_bus))[:, None]
        return (buses == self.ties[:, 0]).astype(float) - (buses == self.ties[:, 1])

    @cached_property
    def sets(self) -> Array:
        """(buses + ties, lines) what each line carries: the loads of its buses, or a tie's flow."""
        buses, ties = len(self.tree.of_bus), len(self.ties)
        of_ties = np.eye(ties, len(self.z), len(self.tree.parent))
        return np.vstack([self.paths[self.tree.of_bus], of_ties]).reshape(buses + ties, -1)

    @cached_property
    def loops(self) -> Array:
        """(lines, ties) the flow in each line when a unit flow circulates through each tie."""
        return np.vstack([self.tree.feeds.T @ self.tie_incidence, np.eye(len(self.ties))])

    @cached_property
    def circulation(self) -> Array:
        """(lines, ties) the flow that a unit fall of voltage along each line drives in each tie."""
        return -self.loops @ np.linalg.pinv((self.loops.T * self.z) @ self.loops)

    @cached_property
    def spread(self) -> Array:
        """(buses, buses + ties) the map from a line's column of `sets` to the drop at each bus.

        The drop is per unit of fall along that line. In a tree the map is the identity.
        """
        identity = np.eye(len(self.tree.of_bus))
        if not len(self.ties):
            return identity
        by_ties = (self.paths[self.tree.of_bus] * self.z) @ self.circulation
        return np.hstack([identity + by_ties @ self.tie_incidence.T, by_ties])

    @cached_property
    def tree_impedance(self) -> Array:
        """(buses, junctions) the drop at each bus per unit of load, with the ties open."""
        return times(self.paths[self.tree.of_bus] * self.z, self.paths.T)

    @cached_property
    def impedance(self) -> Array:
        """The `tree_impedance` with the ties closed. Each tie is a rank-one update."""
        if not len(self.ties):
            return self.tree_impedance
        return self.spread[:, : len(self.tree.of_bus)] @ self.tree_impedance

    def after(self, moves: Iterable[Move]) -> tuple["PerUnitNetwork", Array]:
        """Return the network after `moves` in its tree, and each new line's old index.

        A tie is dropped if a line of the tree now joins the same two buses.
        """
        tree, origin = self.tree.after(moves)
        bus = np.append(tree.bus, SOURCE).tolist()
        joined = {frozenset((bus[k], bus[upper])) for k, upper in enumerate(tree.parent.tolist())}
        ties = [k for k, ends in enumerate(self.ties.tolist()) if frozenset(ends) not in joined]
        origin = np.append(origin, len(self.tree.parent) + np.array(ties, int))
        others = (None if z is None else z[origin] for z in (self.mutual, self.unequal))
        return PerUnitNetwork(tree, self.z[origin], self.ties[ties], *others), origin

    def with_tie(self, start: int, end: int, z: complex) -> "PerUnitNetwork":
        """Return the network with a new tie between two buses, as its last line."""
        return PerUnitNetwork(
            self.tree, np.append(self.z, z), np.vstack([self.ties, sorted((start, end))])
        )

    def without(self, line: int) -> tuple["PerUnitNetwork", Array]:
        """Return the network without a `line` of some loop, and each new line's old index.

        If that line is in the tree, a tie takes its place.
        """
        junctions, ends = len(self.tree.parent), self.ends
        ties = [k for k in range(junctions, len(self.z)) if k != line]
        kept = [k for k in range(junctions) if k != line]
        if line < junctions:
            stand_in = junctions + int(np.flatnonzero(self.loops[line])[0])
            ties.remove(stand_in)
            kept.append(stand_in)
        by_ends = {self.pairs[k]: k for k in kept}
        parent, origin = np.empty((2, junctions), int)
        for upper, lower in breadth_first(SOURCE, ends[kept].tolist()):
            parent[lower], origin[lower] = upper, by_ends[frozenset((upper, lower))]
        origin = np.append(origin, ties).astype(int)
        tree = Junctions(parent, self.tree.bus)
        return PerUnitNetwork(
            tree, self.z[origin], self.ties[origin[junctions:] - junctions]
        ), origin


def _sparse_times(matrix: Any, series: Array) -> Array:
    """`series` @ `matrix`.T for complex `series`. It is fastest if their columns are contiguous."""
    return (matrix @ np.ascontiguousarray(series.T).view(float)).view(complex).T


def times(first: Array, second: Array) -> Array:
    """Return `first @ second`, without the cost of converting a real factor to complex."""
    if np.iscomplexobj(first) == np.iscomplexobj(second):
        return first @ second
    if np.iscomplexobj(second):
        return (np.ascontiguousarray(first) @ np.ascontiguousarray(second).view(float)).view(
            complex
        )
    product = np.empty((len(first), second.shape[1]), complex)
    product.real, product.imag = (
        np.ascontiguousarray(part) @ second for part in (first.real, first.imag)
    )
    return product
