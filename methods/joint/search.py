"""The search for the tree. Each neighbouring tree is judged with every impedance refitted.

A line is the set of buses that it feeds, and a move swaps one such regressor for another. The
log Bayes factor of that has a closed form, so thousands of moves cost a few matrix products.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array
from scipy.special import log_ndtr

from ...feeders.arrays import Array
from .junctions import NEW, UNSEEN, Junctions, Move
from .posterior import Posterior, Regression, features, slopes

FORK_COST = 1.0  # log prior odds against a junction with no meter
LEAST_GAIN = 0.5
CHUNK = 2000  # moves scored at a time, to bound the memory


def scored_moves(
    regression: Regression, posterior: Posterior, distance: Array
) -> tuple[list[Move], Array]:
    """Every move, and the log posterior odds of the tree after it against the tree now."""
    tree, lines = regression.model.tree, len(regression.model.z)
    means, precisions = regression.normal_prior()
    prior_mean, prior_precision = means[::lines], np.diag(precisions[::lines])

    # Each line's own evidence, from its 2 x 2 marginal.
    own = np.arange(lines)[:, None] + [0, lines]
    firmness = np.linalg.inv(posterior.covariance[own[:, :, None], own[:, None]])
    pull = np.einsum("lij,lj->li", firmness, posterior.mean[own])
    nothing = _log_evidence(prior_precision[None], (prior_precision @ prior_mean)[None])
    worth = np.append(_log_evidence(firmness, pull) - nothing, FORK_COST)

    first = (tree.feeds * (1 + 1 / tree.paths.sum(axis=1)[tree.of_bus, None])).argmax(axis=0)
    moves = list(tree.moves(distance[np.ix_(first, first)], regression.model.hidden))
    gains = np.empty(len(moves))
    for start in range(0, len(moves), CHUNK):
        some = moves[start : start + CHUNK]
        line = np.array([move.line for move in some])
        matrix, vector, coupling = _if_added(regression, posterior, _sets(tree, some))
        # Taking the old line out hands back what it explained of the new one.
        link = coupling[own[line], np.arange(len(some))[:, None]] * (line != NEW)[:, None, None]
        matrix += prior_precision + link.swapaxes(1, 2) @ firmness[line] @ link
        vector += prior_precision @ prior_mean + np.einsum("kij,ki->kj", link, pull[line])
        contracts = [move.branches is None for move in some]
        gained = np.where(contracts, FORK_COST, _log_evidence(matrix, vector) - nothing)
        gains[start : start + CHUNK] = gained - worth[line]
    return moves, np.nan_to_num(gains, nan=-np.inf)


def _sets(tree: Junctions, moves: Sequence[Move]) -> Array:
    """(buses, moves) the buses that each move's line would feed."""
    lines, parts, starts = len(tree.parent), [], [0]
    for move in moves:
        parts += move.branches or ()
        parts += [lines + move.lower_bus] * (move.lower_bus != UNSEEN)
        starts.append(len(parts))
    chosen = csc_array((np.ones(len(parts)), parts, starts), (lines + len(tree.of_bus), len(moves)))
    return np.hstack([tree.feeds, np.eye(len(tree.of_bus))]) @ chosen


def _if_added(
    regression: Regression, posterior: Posterior, sets: Array
) -> tuple[Array, Array, Array]:
    """For each set as one more line: its (2, 2) information and its gradient once all other lines
    have adapted, and (parameters, sets, 2) how far they would move per unit of it."""
    model, directions, count = regression.model, regression.directions, sets.shape[1]
    feeds = model.tree.feeds
    matrix, cross = np.zeros((count, 2, 2)), np.zeros((2 * feeds.shape[1], 2 * count))
    for channel in regression.evidence:
        weighted = channel.precision @ sets
        new, old = (features(model.compact, s, channel.turn, directions) for s in (sets, feeds))
        matrix += np.sum(sets * weighted, axis=0)[:, None, None] * _paired(new, new)
        products = (old.T @ new).reshape(2, -1, 2, count)
        cross += (products * (feeds.T @ weighted)[:, None]).reshape(cross.shape)
    coupling = posterior.covariance @ cross
    vector = slopes(regression.evidence, sets, directions) - posterior.step @ cross
    matrix = matrix * (1 + 1e-9 * np.eye(2)) - _paired(cross, coupling)
    return matrix, vector.reshape(2, count).T, coupling.reshape(-1, 2, count).swapaxes(1, 2)


def _paired(first: Array, second: Array) -> Array:
    """(sets, 2, 2) inner products of each set's size and swerve columns."""
    left, right = np.hsplit(first, 2), np.hsplit(second, 2)
    products = [np.einsum("rk,rk->k", left[i], right[j]) for i, j in ((0, 0), (0, 1), (1, 1))]
    return np.stack([products[k] for k in (0, 1, 1, 2)], axis=1).reshape(-1, 2, 2)


def _log_evidence(precision: Array, pull: Array) -> Array:
    """log of the integral of exp(pull . t - t . precision . t / 2) over positive sizes."""
    (a, b), (_, d) = precision.transpose(1, 2, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        firmness = a - b**2 / d  # of the size, with the swerve integrated out
        score = (pull[:, 0] - b / d * pull[:, 1]) / np.sqrt(firmness)
        of_size = np.where(score > -1e3, score**2 / 2 + log_ndtr(score), -np.log(abs(score)) - 0.92)
        return of_size + pull[:, 1] ** 2 / (2 * d) - np.log(firmness * d) / 2


def best_moves(moves: Sequence[Move], gains: Array) -> list[Move]:
    """The moves worth making, best first, no two at the same junction."""
    chosen, busy = [], set()
    for k in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > LEAST_GAIN)].tolist():
        junctions = {moves[k].upper} | ({moves[k].line} - {NEW})
        if not junctions & busy:
            chosen.append(moves[k])
            busy |= junctions
    return chosen


def confidences(tree: Junctions, moves: Sequence[Move], gains: Array) -> Array:
    """(buses,) the probability of each bus's line, against the neighbouring trees without it."""
    above = tree.bus_above()
    odds = np.zeros(len(above))
    for k in np.argsort(-gains)[: min(np.count_nonzero(gains > -10), 5 * len(above))].tolist():
        other = tree.after([moves[k]])[0].bus_above()
        kept = (other == above) | ((above >= 0) & (other[above] == np.arange(len(above))))
        odds += ~kept * np.exp(min(gains[k], 30))
    return 1 / (1 + odds)
