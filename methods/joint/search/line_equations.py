"""Long-range changes to the tree, from each line's own voltage-drop equation.

If a line joins two buses, the voltage drop across it is a function of its flow alone. That can be
tested for every pair of buses at once, whatever the rest of the tree is like.
"""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from ....feeders.arrays import Array
from ...series import distances
from ..model.balanced import BalancedFit
from ..model.junctions import SOURCE, UNSEEN, Junctions
from ..model.network import PerUnitNetwork

CLEARLY_LESS = 0.9  # a move must cut the residual sum of squares to this share


@dataclass(frozen=True, eq=False)
class BusDrops:
    """The (samples, buses + 1) voltage `drops` from the source, centred.

    The last column is the source's own, which is all 0.
    """

    drops: Array

    @classmethod
    def of(cls, fit: BalancedFit) -> "BusDrops":
        drops = fit.drops()[:, fit.readings.magnitudes]
        return cls(np.pad(drops - drops.mean(axis=0), ((0, 0), (0, 1))))

    @cached_property
    def squares(self) -> Array:
        """(buses + 1, buses + 1) the sum of the squared voltage differences of each pair."""
        gram = self.drops.T @ self.drops
        return distances(gram)

    def unexplained(self, flows: Array, lower: Array) -> Array:
        """Return the (lower, buses + 1) residual sum of squares of each possible line's equation.

        Entry (i, j) is for a line from bus j to bus `lower[i]` that carries column i of `flows`.
        `flows` is (samples, lower), or has one column for all the lines.
        """
        basis = np.linalg.qr(_regressors(flows.T))[0].swapaxes(1, 2)  # (flows, 3, samples)
        projected = (basis.reshape(-1, len(flows)) @ self.drops).reshape(len(basis), 3, -1)
        across = np.take_along_axis(projected, lower[:, None, None], axis=2) - projected
        rises = across[:, 0] * np.sum(basis[:, 0] * np.real(flows.T), axis=1, keepdims=True) <= 0
        return self.squares[lower] - np.where(rises, 0, np.sum(across**2, axis=1))

    def loss(self, flow: Array, upper: int, lower: int) -> Array:
        """Return the (samples,) loss of a line from `upper` to `lower` that carries `flow`."""
        across = self.drops[:, lower] - self.drops[:, upper]
        r, x, _ = np.linalg.lstsq(_regressors(flow), across)[0]
        most = 2 * np.linalg.norm(across) / (np.linalg.norm(flow - flow.mean()) or np.inf)
        return (np.clip(r, 0, most) - 1j * np.clip(x, 0, most)) * abs(flow) ** 2


def _regressors(flow: Array) -> Array:
    """Return (..., samples, 3) P, Q and the squared flow, centred."""
    columns = np.stack([np.real(flow), -np.imag(flow), abs(flow) ** 2], axis=-1)
    return columns - columns.mean(axis=-2, keepdims=True)


def built_from_leaves(fit: BalancedFit) -> PerUnitNetwork:
    """Build a tree from the leaves inwards, always adding the line whose equation fits best."""
    drops, flows = BusDrops.of(fit), fit.gaps.loads.copy()
    buses = np.arange(flows.shape[1])
    costs = drops.unexplained(flows, buses)
    np.fill_diagonal(costs, np.inf)
    parent = np.empty(len(buses), int)
    for _ in buses:
        leaf, upper = map(int, np.unravel_index(costs.argmin(), costs.shape))
        costs[leaf] = costs[:, leaf] = np.inf
        parent[leaf] = SOURCE if upper == len(buses) else upper
        if upper < len(buses):
            flows[:, upper] += flows[:, leaf] + drops.loss(flows[:, leaf], upper, leaf)
            fresh = drops.unexplained(flows[:, [upper]], buses[[upper]])[0]
            costs[upper] = np.where(np.isinf(costs[upper]), np.inf, fresh)
    return PerUnitNetwork.unknown(Junctions(parent, buses))


def with_subtrees_reattached(fit: BalancedFit, lines: Array) -> Junctions | None:
    """Return the tree with the subtree below each of `lines` reattached where it fits best.

    The new line may join any bus of the subtree to any other bus, or to the source. Returns None if
    no subtree clearly fits better elsewhere.
    """
    drops, tree = BusDrops.of(fit), fit.network.tree
    source, proposals = len(tree.of_bus), []
    for line in lines[(fit.network.bus_ends[lines] != UNSEEN).all(axis=1)]:
        inside = np.flatnonzero(tree.feeds[:, line])
        costs = drops.unexplained(fit.flows.lines[:, [line]], inside).clip(1e-300)
        now = costs[np.searchsorted(inside, tree.bus[line]), fit.network.bus_ends[line, 0]]
        costs[:, inside] = np.inf
        lower, upper = np.unravel_index(costs.argmin(), costs.shape)
        if costs.min() < CLEARLY_LESS * now:
            upper = SOURCE if upper == source else tree.of_bus[upper]
            proposals.append((costs.min() / now, line, upper, tree.of_bus[inside[lower]]))

    graph = nx.Graph(enumerate(tree.parent.tolist()))
    for _, line, upper, lower in sorted(proposals):
        old = int(line), int(tree.parent[line])
        graph.remove_edge(*old)
        if nx.has_path(graph, upper, lower):  # an earlier change has put them on the same side
            graph.add_edge(*old)
        else:
            graph.add_edge(int(upper), int(lower))
    return Junctions.of(graph.edges, tree.bus) if proposals else None
