"""How likely each line is to exist."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from ....feeders.arrays import Array
from ...homes.phases import EVEN
from ..checks.blocks import jackknife_dispersion
from ..checks.misfit import Misfit
from ..model.fit import AnyFit, Fit
from ..model.junctions import NEW, SOURCE, UNSEEN, Junctions, Move
from ..model.network import PerUnitNetwork
from ..model.polyphase import PolyphaseFit
from ..search.idle import IDLE
from ..search.local_search import LocalOptimum
from ..search.loops import opening_gains, rerouted
from ..search.moves import Scored, scored_moves

NEGLIGIBLE, CERTAIN = -10, 30  # log odds
UNEQUAL = 0.1  # how much the couplings between phases differ, as a share of a line's reactance


def confidences(optimum: LocalOptimum[AnyFit], distance: Array) -> Array:
    """Return (lines,) each line's posterior probability against nearby networks without it."""
    fit = optimum.fit.with_common_prior()
    forks = fit.readings.hidden or fit.network.forks > 0 or isinstance(fit, PolyphaseFit)
    of_blocks = jackknife_dispersion(fit)
    dispersion = np.maximum(Misfit.of(fit).dispersion, of_blocks)
    # Which end of a switch a line is at makes no difference, and so is no cause for doubt.
    switches = fit.switches()
    moves = optimum.moves.without(switches)
    odds = _odds_against(fit.network, moves, dispersion, forks)
    lines, _, gains = optimum.subtree_moves
    np.add.at(odds, lines, np.exp((gains / dispersion[lines]).clip(None, CERTAIN)))
    if len(fit.network.ties):  # moves cannot change a tie, so rescore with other lines as the ties
        other = rerouted(fit)
        scored = scored_moves(other, distance, forks)
        again = _odds_against(other.network, scored, Misfit.of(other).dispersion, forks)
        odds = np.maximum(odds, again[list(map(other.network.pairs.index, fit.network.pairs))])
        odds += np.exp(opening_gains(fit).clip(None, CERTAIN))
    # These odds assume that the rest of the network is right, but two other lines may be wrong.
    doubt = np.mean(odds / (1 + odds))
    alike = np.ones(len(odds))
    if not isinstance(fit, PolyphaseFit):
        alike = np.minimum(_cap_for_idle_buses(fit), _cap_for_star_delta(fit))
    alike[switches] = np.minimum(alike[switches], EVEN)
    limits = [(1 - doubt**2) / (1 + odds), alike, _cap_for_couplings(fit, of_blocks)]
    return np.min(limits, axis=0)


def _cap_for_couplings(fit: Fit, dispersion: Array) -> Array:
    """Return (lines,) the probability that a line to a fork is more than an error of the model.

    Conductors side by side couple the phases unequally, by about a tenth of their reactance. A
    model with no such term can mimic it with a short extra line, so the line's resistance must
    exceed that.
    """
    network, lines = fit.network, len(fit.network.z)
    if network.mutual is None or network.unequal is not None:
        return np.ones(lines)
    is_fork, at_junctions = network.tree.bus == UNSEEN, np.zeros(lines + 1)
    np.maximum.at(at_junctions, network.ends, (abs(np.imag(network.z)) * is_fork)[:, None])
    error = UNEQUAL * at_junctions[network.ends].max(axis=1)
    error = np.hypot(error, np.sqrt((dispersion - 1) * np.diag(fit.posterior.covariance)[:lines]))
    return np.where(is_fork, ndtr(np.real(network.z) / error.clip(1e-300) - 1), 1)


def _cap_for_idle_buses(fit: Fit) -> Array:
    """Return (lines,) a cap on the confidence, where unloaded buses are indistinguishable.

    A bus with no load has the same readings as any unloaded dead ends attached to it. Its lines
    might run through any one of them.
    """
    network, tree = fit.network, fit.network.tree
    loads = np.sqrt(np.mean(abs(fit.readings.loads) ** 2, axis=0))
    idle = np.bincount(fit.readings.places, loads) < IDLE
    dead = tree.feeds[~idle].sum(axis=0) + abs(network.loops[: len(tree.bus)]).sum(axis=1) == 0
    twins = np.ones(len(tree.bus) + 1)  # at each junction, and last the source
    for junction in tree.of_bus[idle & ~dead[tree.of_bus]].tolist():
        twins[junction] += tree.feeds[:, [k for k in tree.below[junction] if dead[k]]].sum()
    shares = 1 / twins[network.ends].prod(axis=1)
    shares[: len(dead)][dead] = 1
    return shares


def _cap_for_star_delta(fit: Fit) -> Array:
    """Return (lines,) a cap on the confidence, where a star might be a delta.

    Three lines to a fork with no load behave exactly like a loop of three lines. The more forks a
    feeder has, the likelier each is to be a true fork.
    """
    network = fit.network
    shares = np.ones(len(network.z))
    if not (fit.readings.hidden or fit.BUSES_AT_LEAVES):
        for fork in np.flatnonzero(network.tree.bus == UNSEEN).tolist():
            if len(lines := np.nonzero(network.ends == fork)[0]) == 3:
                shares[lines] = network.forks**2 / (network.forks**2 + 1)
    return shares


def _odds_against(network: PerUnitNetwork, scored: Scored, dispersion: Array, forks: bool) -> Array:
    odds = np.zeros(len(network.z))
    for k in np.flatnonzero(scored.gains > NEGLIGIBLE * dispersion.max()).tolist():
        lost = list(_lines_lost(network.tree, scored.moves[k], forks))
        odds[lost] += np.exp((scored.gains[k] / dispersion[lost]).clip(None, CERTAIN))
    return odds


def _lines_lost(tree: Junctions, move: Move, forks: bool) -> Iterator[int]:
    """Yield the lines that `move` removes.

    A line between two buses is lost if an end changes. With `forks`, a line is also lost if the set
    of buses that it feeds changes.
    """
    bus = [*tree.bus.tolist(), UNSEEN]

    def joins_buses(line: int) -> bool:
        upper = tree.parent[line]
        return bus[line] != UNSEEN and (upper == SOURCE or bus[upper] != UNSEEN)

    children = tree.below[move.line] if move.line != NEW else []
    for line in {*children, *tree.below[move.upper]} - {move.line}:
        upper_bus = move.lower_bus if line in (move.branches or ()) else move.upper_bus
        if upper_bus != bus[tree.parent[line]] and joins_buses(line):
            yield line
    if move.upper_bus != bus[move.upper] and joins_buses(move.upper):
        yield move.upper
    if move.line != NEW and forks:
        yield move.line
