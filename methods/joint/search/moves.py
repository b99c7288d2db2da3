"""Judging each neighbouring tree with every impedance refitted.

A line is the set of buses that it feeds, and a move swaps one such regressor for another. The
log Bayes factor of that has a closed form, so thousands of moves cost a few matrix products.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.special import log_ndtr

from ....feeders.arrays import Array
from ..model.fit import Fit
from ..model.junctions import NEW, UNSEEN, Move
from ..model.network import Network
from ..model.terms import Regressors

SHORTEST = 0.01  # of the mean line: what fixed errors of the meters could pass for
CONTRACTED = 6.0  # the log odds that a shorter one is given of not being there
CHUNK = 500  # moves scored at a time, to bound the memory


class Scored(NamedTuple):
    """`moves`, and the log posterior odds of the tree after each against the tree now."""

    moves: list[Move]
    gains: Array

    def without(self, lines: Array) -> "Scored":
        """With no chance for the moves that redraw one of the `lines`."""
        return self._replace(
            gains=np.where(np.isin([m.line for m in self.moves], lines), -np.inf, self.gains)
        )

    def best(self, least: float) -> list[Move]:
        """The moves that gain over `least`, best first, no two at the same junction."""
        chosen, busy = [], set()
        worth = np.count_nonzero(self.gains > least)
        for k in np.argsort(-self.gains, kind="stable")[:worth].tolist():
            if not (junctions := self.moves[k].junctions) & busy:
                chosen.append(self.moves[k])
                busy |= junctions
        return chosen


def scored_moves(fit: Fit, distance: Array, forks: bool) -> Scored:
    """Every move. `distance` is between buses, and `forks` allows junctions with no bus."""
    tree, prior = fit.network.tree, fit.prior.normal(1)
    prior_precision, prior_pull = np.diag(prior.precision), prior.precision * prior.mean
    own, firmness, pull = marginals(fit)
    nothing = log_evidence(prior_precision[None], prior_pull[None])
    worth = np.append(log_evidence(firmness, pull) - nothing, fit.FORK_COST)

    first = (tree.feeds * (1 + 1 / tree.paths.sum(axis=1)[tree.of_bus, None])).argmax(axis=0)
    moves = list(tree.moves(distance[np.ix_(first, first)], forks, fit.BUSES_AT_LEAVES))
    gains = np.empty(len(moves))
    for start in range(0, len(moves), CHUNK):
        some = moves[start : start + CHUNK]
        line = np.array([move.line for move in some])
        sets = _sets(fit.network, some)
        matrix, vector, coupling = if_added(fit, fit.regressors(fit.compact[1], sets))
        # Taking the old line out hands back what it explained of the new one.
        link = coupling[own[line], np.arange(len(some))[:, None]]
        link[line == NEW] = 0
        matrix += prior_precision + link.swapaxes(1, 2) @ firmness[line] @ link
        vector += prior_pull + np.einsum("kij,ki->kj", link, pull[line])
        contracts = np.array([move.branches is None for move in some])
        gained = np.where(contracts, fit.FORK_COST, log_evidence(matrix, vector) - nothing)
        gained, of_prior = gained - worth[line], fit.prior_gains(some, sets)
        if forks and not fit.readings.hidden:  # where no floor under the noise rules them out
            shortest = SHORTEST * fit.prior.mean
            sizes = np.linalg.solve(matrix, vector[:, :, None])[:, 0, 0]
            too_short = (line == NEW) & (sizes < 2 * shortest)
            gained[too_short] = np.where(of_prior > 0, -CONTRACTED, -np.inf)[too_short]
            gained[contracts & (fit.posterior.mean[line] < shortest)] = CONTRACTED
        if fit.readings.unread.all():  # a line that feeds every meter would not show
            gained[sets.all(axis=0)] = -np.inf
        gains[start : start + CHUNK] = gained + of_prior
    return Scored(moves, np.nan_to_num(gains, nan=-np.inf))


def marginals(fit: Fit) -> tuple[Array, Array, Array]:
    """Each line's parameters: their positions, their precision, and that times their mean."""
    own = np.arange(len(fit.posterior.mean)).reshape(fit.prior.per_line, -1).T
    firmness = np.linalg.inv(fit.posterior.covariance[own[:, :, None], own[:, None]])
    return own, firmness, np.einsum("lij,lj->li", firmness, fit.posterior.mean[own])


def if_added(fit: Fit, regressors: Regressors) -> tuple[Array, Array, Array]:
    """For each as one more regressor: its information and its gradient once all lines have
    adapted, and (lines' parameters, regressors, its parameters) how far they would give way."""
    likelihood, posterior = fit.compact[0], fit.posterior
    vector = likelihood.slopes(regressors)
    cross = likelihood.information(fit.lines, regressors).reshape(-1, vector.size)
    cross = cross[: len(posterior.mean)]  # there may be no deviations
    coupling = (posterior.covariance @ cross).reshape(-1, *vector.shape)
    vector -= (posterior.step @ cross).reshape(vector.shape)
    matrix = likelihood.own_information(regressors) * (1 + 1e-9 * np.eye(len(vector)))
    matrix -= np.einsum("pik,pjk->kij", cross.reshape(coupling.shape), coupling)
    return matrix, vector.T, coupling.swapaxes(1, 2)


def log_evidence(precision: Array, pull: Array) -> Array:
    """log of the integral of exp(pull . t - t . precision . t / 2) where t[0], a size, is positive.

    The other parameters are integrated out one at a time, the last first.
    """
    total = np.zeros(len(pull))
    with np.errstate(invalid="ignore", divide="ignore"):
        while pull.shape[1] > 1:
            last, cross = precision[:, -1, -1], precision[:, :-1, -1]
            total += pull[:, -1] ** 2 / (2 * last) - np.log(last) / 2
            pull = pull[:, :-1] - cross * (pull[:, -1] / last)[:, None]
            precision = (
                precision[:, :-1, :-1] - cross[:, :, None] * (cross / last[:, None])[:, None]
            )
        score = pull[:, 0] / np.sqrt(precision[:, 0, 0])
        of_size = np.where(score > -1e3, score**2 / 2 + log_ndtr(score), -np.log(abs(score)) - 0.92)
        return total + of_size - np.log(precision[:, 0, 0]) / 2


def _sets(network: Network, moves: Sequence[Move]) -> Array:
    """(buses + ties, moves) the buses that each move's line would feed."""
    (rows, lines), parts, starts = network.sets.shape, [], [0]
    for move in moves:
        parts += move.branches or ()
        if move.lower_bus != UNSEEN:
            parts.append(lines + move.lower_bus)
        starts.append(len(parts))
    chosen = csc_array((np.ones(len(parts)), parts, starts), (lines + rows, len(moves)))
    return np.hstack([network.sets, np.eye(rows)]) @ chosen
