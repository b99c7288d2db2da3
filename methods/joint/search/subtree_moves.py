"""Judging the trees in which a subtree hangs somewhere else, with every impedance refitted.

Moving the buses T from junction a to junction b adds T v^T + v T^T to the impedance matrix Z,
where v = Z (e_b - e_a) + T z_ab / 2, and z_ab is the impedance between a and b. That is one more
regressor, whose coefficient is 0 for the tree as it is, and about 1 for the other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ....feeders.arrays import Array
from ..model.balanced import BalancedFit
from ..model.junctions import SOURCE, UNSEEN, Junctions
from ..model.terms import Regressors, Terms
from .line_equations import Falls
from .moves import CHUNK, if_added, log_evidence

PLACES = 5  # that are tried for each subtree
LEAST_GAIN, UNLIKELY = 1.0, -6.0  # log odds
MOVED = np.array([1.0, 0.0])
FIRMNESS = np.eye(2) / 0.15**2  # of that coefficient, as the impedances on the way are uncertain


class SubtreeMoves(NamedTuple):
    """Each of the `lines` leaving the junction in `uppers`, and the log posterior odds of that."""

    lines: Array
    uppers: Array
    gains: Array

    @classmethod
    def none(cls) -> "SubtreeMoves":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    def applied(self, fit: BalancedFit) -> BalancedFit | None:
        """After those worth making, best first, of which no two change the same line's flow."""
        tree = fit.network.tree
        parent, busy = tree.parent.copy(), np.zeros(len(tree.parent), bool)
        paths = np.vstack([tree.paths, np.zeros(len(parent))]) > 0  # the source's is last
        for k in np.argsort(-self.gains)[: np.count_nonzero(self.gains > LEAST_GAIN)].tolist():
            changed = paths[self.lines[k]] ^ paths[self.uppers[k]]
            if not (changed & busy).any():
                parent[self.lines[k]] = self.uppers[k]
                busy |= changed
        if not busy.any():
            return None
        network = replace(fit.network, tree=Junctions(parent, tree.bus))
        return replace(fit, network=network).relinearised()


def scored_subtree_moves(fit: BalancedFit) -> SubtreeMoves:
    """Those to the places where each line's own equation fits best; none if there are loops."""
    if len(fit.network.ties):
        return SubtreeMoves.none()
    lines, uppers = _likely_places(fit)
    chunks = [slice(start, start + CHUNK) for start in range(0, len(lines), CHUNK)]
    gains = np.concatenate([[], *(_gains(fit, lines[some], uppers[some]) for some in chunks)])
    return SubtreeMoves(lines, uppers, np.nan_to_num(gains, nan=-np.inf))


def _likely_places(fit: BalancedFit) -> tuple[Array, Array]:
    """Outside the subtree, and more than one line away, which is a move."""
    tree = fit.network.tree
    junctions, buses = np.append(tree.of_bus, SOURCE), np.arange(len(tree.of_bus))
    costs = Falls.of(fit).unexplained(fit.flows.lines[:, tree.of_bus], buses)
    costs[:, :-1][tree.feeds[:, tree.of_bus].T > 0] = np.inf
    upper, above = tree.parent[tree.of_bus, None], np.append(tree.parent, SOURCE)
    costs[(upper == junctions) | (above[upper] == junctions) | (upper == above[junctions])] = np.inf
    costs[fit.network.bus_ends[tree.of_bus, 0] == UNSEEN] = np.inf  # the fork might be left idle
    nearest = np.argsort(costs, axis=1)[:, :PLACES]
    bus, place = np.nonzero(np.isfinite(np.take_along_axis(costs, nearest, axis=1)))
    return tree.of_bus[bus], junctions[nearest[bus, place]]


def _gains(fit: BalancedFit, lines: Array, uppers: Array) -> Array:
    network, parts = fit.network, fit.compact[1]
    paths = np.vstack([network.paths, np.zeros(len(network.z))])  # the source's is last
    way = (paths[uppers] - paths[network.tree.parent[lines]]).T
    moved = network.sets[:, lines]
    shift = (network.sets * network.z) @ way + moved * (network.z @ way**2) / 2
    subtree, across = parts.summed(moved), parts.summed(shift)
    halves = Terms(subtree.patterns, across.series), Terms(across.patterns, subtree.series)
    matrix, vector, coupling = if_added(fit, Regressors.of(*halves))
    matrix, vector = matrix + FIRMNESS, vector + FIRMNESS @ MOVED
    gains = log_evidence(matrix, vector) - log_evidence(FIRMNESS[None], (FIRMNESS @ MOVED)[None])

    # The subtree's own line has to stay positive.
    coefficients = np.linalg.solve(matrix, vector[:, :, None])[:, :, 0]
    size, spread = fit.posterior.mean[lines], np.sqrt(np.diag(fit.posterior.covariance)[lines])
    after = size - np.sum(coupling[lines, np.arange(len(lines))] * coefficients, axis=1)
    gains += log_ndtr(after / spread) - log_ndtr(size / spread)
    # A coefficient near 0 is no argument for the move, however it beats exactly 0.
    return np.where(coefficients[:, 0] > 0.5, gains, np.minimum(gains, UNLIKELY))
