"""A network in arrays, which is quick to switch and to solve for many samples at once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import networkx as nx
import numpy as np
from scipy.sparse import csr_array

from ...feeders.arrays import Array
from ...feeders.networks.network import Network

ABSENT = 1e6  # the impedance of a phase that a line lacks, over the largest of any line


@dataclass(frozen=True, eq=False)
class Circuit:
    """Every impedance and voltage is referred to the source's level. The source is bus 0.

    ends, ohm, present: (lines, 2) each line's buses, (lines, phases, phases) its impedances, and
        (lines, phases) which phases it has. A balanced network has one phase.
    shunts, levels: (buses, phases) the susceptances, and the true voltages over the referred ones.
    """

    buses: tuple[str, ...]
    ends: Array
    ohm: Array
    present: Array
    shunts: Array
    levels: Array

    @classmethod
    def of(cls, network: Network, phases: int) -> Self:
        index, by_bus = {bus: k for k, bus in enumerate(network.buses)}, network.levels()
        levels = np.array([by_bus[bus][:phases] for bus in network.buses])
        earthed = replace(network, branches=tuple(b.earthed() for b in network.branches))
        ohm = np.zeros((len(network.branches), phases, phases), complex)
        present, shunts = np.zeros(ohm.shape[:2], bool), np.zeros(levels.shape)
        for k, (branch, referred) in enumerate(
            zip(network.branches, earthed.referred().branches, strict=True)
        ):
            on = np.array(branch.phases) - 1
            ohm[k][np.ix_(on, on)], present[k, on] = referred.ohm, True
            shunts[index[branch.to_bus], on] += branch.capacitors_s + branch.charging_s
        ends = np.array([[index[bus] for bus in edge] for edge in network.edges])
        return cls(network.buses, ends, ohm, present, shunts * levels**2, levels)

    @property
    def phases(self) -> int:
        return self.shunts.shape[1]

    @cached_property
    def _graph(self) -> "_Graph":
        return _graph_of(len(self.buses), tuple(map(tuple, self.ends.tolist())))

    @property
    def lines(self) -> dict[frozenset[int], int]:
        """The index of each line, by its two buses."""
        return self._graph.lines

    @property
    def paths(self) -> Array:
        """(buses, lines) 1 on a bus's path from the source, and -1 if the line points back."""
        return self._graph.paths

    @property
    def loops(self) -> Array:
        """(lines, loops) the flow in each line when a unit current circulates in each loop."""
        return self._graph.loops

    @cached_property
    def supplied(self) -> Array:
        """(buses, phases) whether a line brings that phase to the bus."""
        has = np.zeros(self.shunts.shape, bool)
        for side in self.ends.T:
            np.logical_or.at(has, side, self.present)
        return has

    def switched(
        self,
        opened: Iterable[int] = (),
        closed: tuple[int, int] | None = None,
        ohm: Array | None = None,
    ) -> Self:
        """Return it with some lines `opened`, and a last one `closed` where its `ohm` is not 0."""
        kept = np.delete(np.arange(len(self.ends)), list(opened))
        ends, impedances, present = self.ends[kept], self.ohm[kept], self.present[kept]
        if closed and ohm is not None:
            ends, impedances = np.vstack([ends, closed]), np.vstack([impedances, ohm[None]])
            present = np.vstack([present, np.diag(ohm) != 0])
        return replace(self, ends=ends, ohm=impedances, present=present)

    def falls(self, currents: Array) -> Array:
        """Return each line's fall of voltage, for the (buses, samples, phases) currents drawn."""
        flows = _times(self._graph.inwards, currents)
        falls = flows * self.ohm if self.phases == 1 else flows @ self.ohm
        if not self.loops.size:
            return falls
        excess = _times(self.loops.T, falls).swapaxes(0, 1).reshape(currents.shape[1], -1)
        return falls - excess @ self._circulation

    @cached_property
    def _circulation(self) -> Array:
        """(lines, loops x phases, phases) the falls that cancel a volt around each loop."""
        absent = ABSENT * abs(self.ohm).max() * ~self.present
        ohm = self.ohm + absent[:, :, None] * np.eye(self.phases)
        falls = (self.loops[:, :, None, None] * ohm[:, None]).reshape(len(ohm), -1, self.phases)
        around = np.einsum("lip,lj->ijp", falls, self.loops).reshape(falls.shape[1], -1)
        return np.linalg.pinv(around, 1e-13) @ falls

    def drops(self, currents: Array) -> Array:
        """Return each bus's drop from the source, in the shape of the `currents`."""
        return _times(self._graph.outwards, self.falls(currents))

    def currents(self, load_va: Array, volts: Array, taps: Array | None = None) -> Array:
        shunts = self.shunts[:, None] if taps is None else self.shunts[:, None] * taps**2
        return np.conj(load_va / volts) + 1j * shunts * volts

    def swept(self, source_v: Array, currents: Array, taps: Array | None = None) -> Array:
        """Return the voltages that the (buses, samples, phases) `currents` leave.

        `taps`, in the same shape, are the factors by which regulators have moved each level.
        """
        if taps is None:
            drops = self.drops(currents)
        else:
            drops = _times(self._graph.outwards, self.falls(currents) / taps[self.ends[:, 1]] ** 2)
        return source_v - drops / np.maximum(2 * abs(drops / source_v), 1)  # finite, however wild

    @cached_property
    def impedance(self) -> Array:
        """(buses, phases, buses, phases) the drop at one node per ampere drawn at another."""
        buses, phases = self.shunts.shape
        unit = np.eye(buses * phases, dtype=complex).reshape(-1, buses, phases).swapaxes(0, 1)
        return self.drops(unit).swapaxes(1, 2).reshape(buses, phases, buses, phases)


class _Graph(NamedTuple):
    lines: dict[frozenset[int], int]
    paths: Array
    loops: Array
    outwards: csr_array
    inwards: csr_array


@lru_cache(maxsize=8)  # fitting a line's impedance makes many circuits with the same lines
def _graph_of(buses: int, ends: tuple[tuple[int, ...], ...]) -> _Graph:
    lines, paths = {frozenset(pair): k for k, pair in enumerate(ends)}, np.zeros((buses, len(ends)))
    for upper, bus in nx.bfs_edges(nx.from_edgelist(ends), 0):
        line = lines[frozenset((upper, bus))]
        paths[bus] = paths[upper]
        paths[bus, line] = 1 if ends[line][1] == bus else -1
    ties = np.flatnonzero(~paths.any(axis=0))
    starts, stops = np.array(ends)[ties].T
    loops = (paths[starts] - paths[stops]).T + (np.arange(len(ends))[:, None] == ties)
    return _Graph(lines, paths, loops, csr_array(paths), csr_array(paths.T))


def _times(real: Array | csr_array, values: Array) -> Array:
    """Multiply a real matrix into the first axis of complex `values`, at the cost of real ones."""
    flat = np.ascontiguousarray(values, complex).reshape(len(values), -1).view(float)
    return np.ascontiguousarray(real @ flat).view(complex).reshape(-1, *values.shape[1:])
