"""Checking the phases against a fitted network."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from ....feeders.arrays import Array
from ....feeders.networks.branches import PHASES
from ...homes.busbar import TRANSFORMER, through_the_busbar
from ...homes.phases import PHASE_PERMUTATIONS, Phasing, matched
from ...homes.readings import Homes
from ...series import VARIANCE_INFLATION
from ..model.homes import HomesFit
from ..model.junctions import SOURCE, UNSEEN

RECORD_ODDS = 2.0  # the prior log odds in favour of the phase on record
NAMED_ALIKE = 5.0  # those that the records and the busbar's meter name the phases alike


def review(fit: HomesFit, homes: Homes) -> Phasing:
    """Return the likeliest phases under the fitted network, with their confidences.

    Each meter is tried on every phase of every junction, and each main with every permutation of
    its phase labels.
    """
    readings = fit.readings
    seen = np.diff(fit.at_source(), axis=0)
    by_phase = _residual_squares(fit, homes, seen)
    with np.errstate(divide="ignore"):
        odds = (
            -len(seen)
            / 2
            / VARIANCE_INFLATION
            * np.log(by_phase / by_phase.min(axis=1, keepdims=True))
        )
    at_the_busbar = through_the_busbar(homes)
    odds += at_the_busbar + RECORD_ODDS * (homes.recorded[:, None] == PHASES)
    phases = one_to_a_phase(odds, homes)
    confidence = softmax(odds, axis=1)[np.arange(len(phases)), phases - 1]

    if (phases == readings.phases).all() and len(set(phases.tolist())) > 1:
        busbar = np.diff(homes.busbar, axis=0) / homes.voltages.mean() - seen.mean(axis=1)[:, None]
        phases, of_mains = matched(_at_the_busbar(fit, seen), _mains(fit), phases, busbar)
        if len(homes.read_phases) > 1:
            phases, of_mains = _renamed(Phasing(phases, of_mains), homes, at_the_busbar)
        confidence = confidence * of_mains
    return Phasing(phases, confidence)


def one_to_a_phase(odds: Array, homes: Homes) -> Array:
    """Return the likeliest phases by the (meters, 3) log `odds`. A customer's meters differ."""
    phases = np.ones(len(odds), int)
    for bus in range(len(homes.buses)):
        meters = np.flatnonzero(homes.places == bus)
        phases[meters] = 1 + linear_sum_assignment(-odds[meters].clip(-1e9))[1]
    return phases


def naming_odds(namings: Array, homes: Homes, at_the_busbar: Array) -> Array:
    """Return the log odds of each of the (namings, meters) phases, whatever the lines are.

    They come from the phase of the busbar that each load lowers, and from the records. However many
    those are, they may all follow another convention than the busbar's meter.
    """
    agreeing = RECORD_ODDS * np.sum(namings == homes.recorded, axis=1)
    of_records = np.maximum(agreeing - agreeing.max(), -NAMED_ALIKE)
    return at_the_busbar[np.arange(len(homes.nodes)), namings - 1].sum(axis=1) + of_records


def _renamed(by_voltages: Phasing, homes: Homes, at_the_busbar: Array) -> Phasing:
    """Weigh the names that the voltages give the three phases against the other evidence.

    The highest confidence is that of the names, as a meter's is also that of its main's match.
    """
    namings, sure = PHASE_PERMUTATIONS[:, by_voltages.phases - 1], by_voltages.confidence.max()
    others = np.full(len(namings) - 1, max(1 - sure, 1e-9) / (len(namings) - 1))
    shares = softmax(np.log([sure, *others]) + naming_odds(namings, homes, at_the_busbar))
    return Phasing(namings[shares.argmax()], by_voltages.confidence / sure * shares.max())


def _residual_squares(fit: HomesFit, homes: Homes, seen: Array) -> Array:
    """(meters, 3) the residual sum of squares of each meter at its best junction on each phase.

    It is of the voltage changes, with the meter's own current regressed out.
    """
    readings, currents = fit.readings, np.diff(fit.currents, axis=0)
    changes = np.diff(readings.references - fit.gaps.drops, axis=0)
    basis = np.linalg.qr(np.stack([np.real(currents).T, np.imag(currents).T], axis=2))[0]
    weights = 1 / np.var(seen - np.median(seen, axis=1, keepdims=True), axis=0).clip(1e-30)
    forks = fit.network.tree.bus == UNSEEN
    best = np.full((len(weights), len(PHASES)), np.inf)
    for phase in np.union1d(readings.phases, homes.read_phases).astype(int).tolist():
        sources = _source_changes(seen, weights * (readings.phases == phase), homes, phase)
        drops = np.real(currents @ fit.at_junctions(fit.network, phase)[forks].T)
        drops, left = np.pad(drops, ((0, 0), (0, 1))), sources - changes  # the source is last
        squares = np.sum(left**2, axis=0)[:, None] - 2 * left.T @ drops + np.sum(drops**2, axis=0)
        along = np.einsum("mtk,tm->mk", basis, left)[:, :, None] - basis.swapaxes(1, 2) @ drops
        squares = (squares - np.sum(along**2, axis=1)).clip(
            1e-12 * np.sum(changes**2, axis=0).max()
        )
        best[:, phase - 1] = squares.min(axis=1)
    return best


def _source_changes(seen: Array, weights: Array, homes: Homes, phase: int) -> Array:
    """(samples, meters) the source's voltage changes on `phase`, leaving out each meter in turn."""
    total, weight = seen @ weights, weights.sum()
    if phase in homes.read_phases:
        busbar = np.diff(homes.busbar[:, phase - 1]) / homes.voltages.mean()
        # It counts as the best meter, unless it strays further from the homes than they do.
        noise = np.var(busbar - total / weight) - 1 / weight if weight else 1.0
        of_busbar = 1 / max(noise, 1 / max(weights.max(), 1.0))
        total = total + of_busbar * busbar
        weight += of_busbar
    alone = weight - weights < 1e-9 * weight  # a meter alone on its phase is kept in
    others = np.where(alone, 0, weights)
    return (total[:, None] - seen * others) / (weight - others)


def _at_the_busbar(fit: HomesFit, seen: Array) -> Array:
    """(samples, meters) each meter's signature of its phase at the busbar.

    It adds the busbar's voltage changes as the meter sees them, and those that the meter's own
    current causes in the transformer.
    """
    apart = seen - seen.mean(axis=1, keepdims=True)
    caused = -np.real(TRANSFORMER * np.diff(fit.currents, axis=0))
    return apart + 2 * caused * np.linalg.norm(apart) / np.linalg.norm(caused)


def _mains(fit: HomesFit) -> list[Array]:
    """Return the meters of each main, a part of the feeder that clearly shares no line."""
    tree, lines = fit.network.tree, len(fit.network.z)
    sizes, spreads = fit.posterior.mean[:lines], np.sqrt(np.diag(fit.posterior.covariance)[:lines])
    real = (tree.bus != UNSEEN) | (sizes > np.maximum(4 * spreads, 0.05 * fit.prior.mean))
    tops, pending = [], list(tree.below[SOURCE])
    for line in pending:
        if real[line]:
            tops.append(line)
        else:
            pending += tree.below[line]
    return [np.flatnonzero(tree.feeds[fit.readings.places, line]) for line in tops]
