"""Scoring subtree moves, which reattach a subtree elsewhere, with every impedance refitted.

Moving the buses T from junction a to junction b adds T v^T + v T^T to the impedance matrix Z,
where v = Z (e_b - e_a) + T z_ab / 2, and z_ab is the impedance between a and b. That is one more
regressor, whose coefficient is 0 for the tree as it is, and about 1 after the move.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ....feeders.arrays import Array
from ..model.balanced import BalancedFit
from ..model.junctions import SOURCE, UNSEEN, Junctions
from ..model.terms import Regressors, Terms
from .line_equations import BusDrops
from .moves import CHUNK, if_added, log_evidence

PLACES = 5  # attachment points tried for each subtree
LEAST_GAIN = 1.0  # log odds needed for a move to be made
UNLIKELY = -6.0  # the cap on the log odds of a move whose coefficient is nearer 0 than 1
# The prior of the regressor's coefficient after a move. The impedances on the path are uncertain.
MOVED_MEAN = np.array([1.0, 0.0])
MOVED_PRECISION = np.eye(2) / 0.15**2


class SubtreeMoves(NamedTuple):
    """Candidate moves: `lines[k]` is reattached to the junction `uppers[k]`.

    `gains[k]` is the log posterior odds of that move.
    """

    lines: Array
    uppers: Array
    gains: Array

    @classmethod
    def none(cls) -> "SubtreeMoves":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    def applied(self, fit: BalancedFit) -> BalancedFit | None:
        """Return the fit after the worthwhile moves, or None if there are none.

        The best go first, and no two may change the flow on the same line.
        """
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
    """Score moving each subtree to where its line's equation fits best, if there are no loops."""
    if len(fit.network.ties):
        return SubtreeMoves.none()
    lines, uppers = _likely_places(fit)
    chunks = [slice(start, start + CHUNK) for start in range(0, len(lines), CHUNK)]
    gains = np.concatenate([[], *(_gains(fit, lines[some], uppers[some]) for some in chunks)])
    return SubtreeMoves(lines, uppers, np.nan_to_num(gains, nan=-np.inf))


def _likely_places(fit: BalancedFit) -> tuple[Array, Array]:
    """Return the lines to move, and the junctions to try attaching them to.

    A junction must be outside the subtree and more than one line away. The ordinary moves cover the
    nearer ones.
    """
    tree = fit.network.tree
    junctions, buses = np.append(tree.of_bus, SOURCE), np.arange(len(tree.of_bus))
    costs = BusDrops.of(fit).unexplained(fit.flows.lines[:, tree.of_bus], buses)
    costs[:, :-1][tree.feeds[:, tree.of_bus].T > 0] = np.inf
    upper, above = tree.parent[tree.of_bus, None], np.append(tree.parent, SOURCE)
    costs[(upper == junctions) | (above[upper] == junctions) | (upper == above[junctions])] = np.inf
    # Moving a line away from a fork might leave that fork redundant.
    costs[fit.network.bus_ends[tree.of_bus, 0] == UNSEEN] = np.inf
    nearest = np.argsort(costs, axis=1)[:, :PLACES]
    bus, place = np.nonzero(np.isfinite(np.take_along_axis(costs, nearest, axis=1)))
    return tree.of_bus[bus], junctions[nearest[bus, place]]


def _gains(fit: BalancedFit, lines: Array, uppers: Array) -> Array:
    network, parts = fit.network, fit.compact[1]
    paths = np.vstack([network.paths, np.zeros(len(network.z))])  # the source's is last
    path = (paths[uppers] - paths[network.tree.parent[lines]]).T
    moved = network.sets[:, lines]
    shift = (network.sets * network.z) @ path + moved * (network.z @ path**2) / 2
    subtree, across = parts.summed(moved), parts.summed(shift)
    halves = Terms(subtree.patterns, across.series), Terms(across.patterns, subtree.series)
    matrix, vector, coupling = if_added(fit, Regressors.of(*halves))
    matrix, vector = matrix + MOVED_PRECISION, vector + MOVED_PRECISION @ MOVED_MEAN
    gains = log_evidence(matrix, vector) - log_evidence(
        MOVED_PRECISION[None], (MOVED_PRECISION @ MOVED_MEAN)[None]
    )

    # The subtree's own line has to stay positive.
    coefficients = np.linalg.solve(matrix, vector[:, :, None])[:, :, 0]
    size, spread = fit.posterior.mean[lines], np.sqrt(np.diag(fit.posterior.covariance)[lines])
    after = size - np.sum(coupling[lines, np.arange(len(lines))] * coefficients, axis=1)
    gains += log_ndtr(after / spread) - log_ndtr(size / spread)
    # A coefficient near 0 does not support the move, even if it fits far better than exactly 0.
    return np.where(coefficients[:, 0] > 0.5, gains, np.minimum(gains, UNLIKELY))
