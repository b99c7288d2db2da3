"""Scoring each neighbouring tree, with every impedance refitted.

A line's regressor is defined by the set of buses that it feeds, and a move swaps one such regressor
for another. The log Bayes factor of the swap has a closed form, so thousands of moves cost a few
matrix products.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.special import log_ndtr

from ....feeders.arrays import Array
from ..model.fit import Fit
from ..model.junctions import NEW, UNSEEN, Move
from ..model.network import PerUnitNetwork
from ..model.terms import Regressors

SHORTEST = 0.01  # of the mean line; systematic meter errors can mimic a shorter line
CONTRACTED = 6.0  # the log odds given to contracting such a line
CHUNK = 500  # moves scored at a time, to bound the memory


class Scored(NamedTuple):
    """Candidate `moves`, and their `gains`: the log posterior odds against the present tree."""

    moves: list[Move]
    gains: Array

    def without(self, lines: Array) -> "Scored":
        """Return a copy that rules out the moves which change one of the `lines`."""
        return self._replace(
            gains=np.where(np.isin([m.line for m in self.moves], lines), -np.inf, self.gains)
        )

    def best(self, least: float) -> list[Move]:
        """Return the moves that gain over `least`, best first, no two at the same junction."""
        chosen, busy = [], set()
        worth = np.count_nonzero(self.gains > least)
        for k in np.argsort(-self.gains, kind="stable")[:worth].tolist():
            if not (junctions := self.moves[k].junctions) & busy:
                chosen.append(self.moves[k])
                busy |= junctions
        return chosen


def scored_moves(fit: Fit, distance: Array, forks: bool) -> Scored:
    """Score every move from the fit's tree.

    `distance` is (buses, buses), and `forks` allows junctions with no bus.
    """
    tree, prior = fit.network.tree, fit.prior.normal(1)
    prior_precision, prior_vector = np.diag(prior.precision), prior.precision * prior.mean
    indices, line_precision, line_vector = marginals(fit)
    of_no_line = log_evidence(prior_precision[None], prior_vector[None])
    worth = np.append(log_evidence(line_precision, line_vector) - of_no_line, fit.FORK_COST)

    first = (tree.feeds * (1 + 1 / tree.paths.sum(axis=1)[tree.of_bus, None])).argmax(axis=0)
    moves = list(tree.moves(distance[np.ix_(first, first)], forks, fit.BUSES_AT_LEAVES))
    gains = np.empty(len(moves))
    for start in range(0, len(moves), CHUNK):
        some = moves[start : start + CHUNK]
        line = np.array([move.line for move in some])
        sets = _sets(fit.network, some)
        matrix, vector, coupling = if_added(fit, fit.regressors(fit.compact[1], sets))
        # Removing the old line restores the information that it shared with the new one.
        link = coupling[indices[line], np.arange(len(some))[:, None]]
        link[line == NEW] = 0
        matrix += prior_precision + link.swapaxes(1, 2) @ line_precision[line] @ link
        vector += prior_vector + np.einsum("kij,ki->kj", link, line_vector[line])
        contracts = np.array([move.branches is None for move in some])
        gained = np.where(contracts, fit.FORK_COST, log_evidence(matrix, vector) - of_no_line)
        gained, of_prior = gained - worth[line], fit.log_prior_odds(some, sets)
        if forks and not fit.readings.hidden:  # no noise floor rules out tiny lines here
            shortest = SHORTEST * fit.prior.mean
            sizes = np.linalg.solve(matrix, vector[:, :, None])[:, 0, 0]
            too_short = (line == NEW) & (sizes < 2 * shortest)
            gained[too_short] = np.where(of_prior > 0, -CONTRACTED, -np.inf)[too_short]
            gained[contracts & (fit.posterior.mean[line] < shortest)] = CONTRACTED
        if fit.readings.unread.all():  # a line that feeds every meter is unobservable
            gained[sets.all(axis=0)] = -np.inf
        gains[start : start + CHUNK] = gained + of_prior
    return Scored(moves, np.nan_to_num(gains, nan=-np.inf))


def marginals(fit: Fit) -> tuple[Array, Array, Array]:
    """Return each line's marginal posterior, in information form.

    The arrays are its parameters' indices, their precision, and that precision times their mean.
    """
    indices = np.arange(len(fit.posterior.mean)).reshape(fit.prior.per_line, -1).T
    line_precision = np.linalg.inv(fit.posterior.covariance[indices[:, :, None], indices[:, None]])
    line_vector = np.einsum("lij,lj->li", line_precision, fit.posterior.mean[indices])
    return indices, line_precision, line_vector


def if_added(fit: Fit, regressors: Regressors) -> tuple[Array, Array, Array]:
    """Return the effect of adding each of the `regressors` alone, with all lines refitted.

    The arrays are its information matrix, its gradient, and (lines' parameters, regressors, its
    parameters) how far the lines' parameters fall per unit of its own.
    """
    likelihood, posterior = fit.compact[0], fit.posterior
    vector = likelihood.slopes(regressors)
    cross = likelihood.information(fit.lines, regressors).reshape(-1, vector.size)
    cross = cross[: len(posterior.mean)]  # there may be no deviations
    coupling = (posterior.covariance @ cross).reshape(-1, *vector.shape)
    vector -= (posterior.step @ cross).reshape(vector.shape)
    matrix = likelihood.information_by_term(regressors) * (1 + 1e-9 * np.eye(len(vector)))
    matrix -= np.einsum("pik,pjk->kij", cross.reshape(coupling.shape), coupling)
    return matrix, vector.T, coupling.swapaxes(1, 2)


def log_evidence(precision: Array, vector: Array) -> Array:
    """Return the log of the integral of exp(vector . t - t . precision . t / 2) over t[0] > 0.

    t[0] is a line's size. The other parameters are integrated out one at a time, the last first.
    """
    total = np.zeros(len(vector))
    with np.errstate(invalid="ignore", divide="ignore"):
        while vector.shape[1] > 1:
            last, cross = precision[:, -1, -1], precision[:, :-1, -1]
            total += vector[:, -1] ** 2 / (2 * last) - np.log(last) / 2
            vector = vector[:, :-1] - cross * (vector[:, -1] / last)[:, None]
            precision = (
                precision[:, :-1, :-1] - cross[:, :, None] * (cross / last[:, None])[:, None]
            )
        score = vector[:, 0] / np.sqrt(precision[:, 0, 0])
        of_size = np.where(score > -1e3, score**2 / 2 + log_ndtr(score), -np.log(abs(score)) - 0.92)
        return total + of_size - np.log(precision[:, 0, 0]) / 2


def _sets(network: PerUnitNetwork, moves: Sequence[Move]) -> Array:
    """Return (buses + ties, moves) indicators of the buses that each move's line would feed."""
    (rows, lines), parts, starts = network.sets.shape, [], [0]
    for move in moves:
        parts += move.branches or ()
        if move.lower_bus != UNSEEN:
            parts.append(lines + move.lower_bus)
        starts.append(len(parts))
    chosen = csc_array((np.ones(len(parts)), parts, starts), (lines + rows, len(moves)))
    return np.hstack([network.sets, np.eye(rows)]) @ chosen
