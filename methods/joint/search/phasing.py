"""Identifying the homes' phases together with an initial tree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.special import softmax

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.networks.branches import PHASES
from ...homes.busbar import through_the_busbar
from ...homes.phases import EVEN, PHASE_PERMUTATIONS, clusterings, numbered_as_recorded
from ...homes.readings import Homes
from ...homes.regression import Sensitivity
from ...homes.separation import unproven_pairs
from ...ridge import Ridge
from ..checks.phases import naming_odds, one_to_a_phase, review
from ..meters.homes import HomeReadings
from ..model.homes import HomesFit
from ..model.passes import refit
from ..progress import report
from .joining import joined

MOST_REVIEWS = 5
FEW = 30  # with up to this many meters, a regression can mistake the phase rotation
TEMPERING = 30  # hidden loads and a rough tree inflate the log odds by about this factor
PHASE_COST = 0.02  # a penalty per phase, so that the fit with fewer phases wins a tie
CLEARLY_LESS = 0.05  # the decrease in `_unexplained` that proves two phases distinct
PARSIMONY_CONFIDENCE = 0.75  # the confidence in phases that win only through `PHASE_COST`


class Start(NamedTuple):
    """An initial `fit`, and the (buses, buses) `distance` that its tree was built from.

    `most` (meters,) caps the confidence in each meter's phase, as the number of phases may be in
    doubt.
    """

    fit: HomesFit
    distance: Array
    most: Array


def first_fit(homes: Homes, hidden: bool, one_phase: bool | None) -> Start:
    """Fit an initial tree to the best guess of the phases, and refit while a review changes them.

    `one_phase` is whether all the homes are on one phase, or None if that is unknown.
    """
    if not homes.read_phases and len(homes.buses) == 1:
        raise NotApplicableError("no two homes seem to be on one transformer")
    if not homes.read_phases and one_phase and len(homes.buses) == len(homes.nodes):
        same = np.ones(len(homes.nodes), int)
        return Start(*_fitted(homes, numbered_as_recorded(same, homes), hidden), most=1.0 * same)
    fits = [_fitted(homes, phases, hidden) for phases in _guesses(homes, one_phase is False)]
    most = 1.0
    if len(fits) > 1:
        left = np.array([_unexplained(fit) for fit, _ in fits])
        unread = np.array([fit.readings.unread.sum() for fit, _ in fits])
        best = int(np.argmin(left + PHASE_COST * unread))
        if (left[unread > unread[best]] < left[best]).any():
            most = PARSIMONY_CONFIDENCE
        fits = [fits[best]]
    fit, distance = fits[0]
    for count in range(1, MOST_REVIEWS + 1):
        report(f"checking the phases, round {count}")
        phases = numbered_as_recorded(review(fit, homes).phases, homes)
        if (phases == fit.readings.phases).all() or not _is_identifiable(phases, homes):
            break
        fit, distance = _fitted(homes, phases, hidden)
        fits.append((fit, distance))
    else:  # the reviews go round in circles
        fit, distance = min(fits, key=lambda pair: _unexplained(pair[0]))
        most = PARSIMONY_CONFIDENCE
    if len(homes.read_phases) > 1 and len(set(fit.readings.phases.tolist())) < len(PHASES):
        (fit, distance), most = _matched_to_the_busbar(homes, fit.readings.phases, hidden)
    if homes.has_reactive and fit.readings.channels.shape[1] > 1 and len(homes.nodes) <= FEW:
        mirrored = _fitted(homes, fit.readings.phases, hidden, -fit.readings.sense)
        fit, distance = min((fit, distance), mirrored, key=lambda pair: _unexplained(pair[0]))
    return Start(fit, distance, np.where(_may_be_same_phase(fit, homes), EVEN, most))


def _may_be_same_phase(fit: HomesFit, homes: Homes) -> Array:
    """Return (meters,) whether each meter's phase might be the same as another phase.

    That holds for phases not shown to differ, unless merging two of them fits far worse.
    """
    phases = fit.readings.phases
    if not (unproven := unproven_pairs(homes, phases)):
        return np.zeros(len(phases), bool)
    fewer, _ = _fitted(homes, _merged_phases(phases, *unproven[0]), fit.readings.hidden)
    return np.isin(phases, unproven) & (_unexplained(fewer) < _unexplained(fit) + CLEARLY_LESS)


def _merged_phases(phases: Array, kept: int, dropped: int) -> Array:
    return np.where(phases == dropped, kept, phases)


def _matched_to_the_busbar(
    homes: Homes, phases: Array, hidden: bool
) -> tuple[tuple[HomesFit, Array], float]:
    """Return the best fit over all permutations of the phase labels, and its probability.

    The review moves one meter at a time, so it cannot correct homes that are all on the wrong
    phase. When all three phases are in use, the review tries the permutations itself.
    """
    renamed = {labels.tobytes(): labels for labels in PHASE_PERMUTATIONS[:, phases - 1]}.values()
    namings = np.array([labels for labels in renamed if _is_identifiable(labels, homes)])
    fits = [_fitted(homes, labels, hidden) for labels in namings]
    odds = naming_odds(namings, homes, through_the_busbar(homes))
    odds -= np.array([_unexplained(fit) for fit, _ in fits]) * homes.voltages.size / 2 / TEMPERING
    return fits[int(odds.argmax())], float(softmax(odds).max())


def _fitted(
    homes: Homes, phases: Array, hidden: bool, sense: int | None = None
) -> tuple[HomesFit, Array]:
    """Return a fit of the initial tree for these `phases`, and the distances between its buses.

    `sense` is the phase rotation. By default, an unconstrained regression estimates it.
    """
    sensitivity = Sensitivity.of(homes, phases)
    sensitivity = replace(sensitivity, sense=sense) if sense else sensitivity
    if sensitivity.sense < 0 and len(homes.read_phases) < 2 and not homes.recorded.any():
        kept = [*homes.read_phases, 1][0]  # the other two labels are free, so swap them
        phases = (2 * kept - phases - 1) % 3 + 1
        sensitivity = replace(sensitivity, phases=phases, sense=1)
    tree, distance = joined(sensitivity, homes.places, grounded=bool(homes.read_phases))
    readings = HomeReadings.of_homes(homes, phases, sensitivity.sense, hidden)
    to_meters = np.diag(sensitivity.matrix)[readings.metered]
    path_ohm = complex(np.median(np.real(to_meters)), np.median(np.imag(to_meters)))
    if not abs(path_ohm) > 1e-9 * readings.ohm:
        raise NotApplicableError("the homes' loads show no effect on their voltages")
    return refit(HomesFit.start(readings, tree, path_ohm), 3), distance


def _guesses(homes: Homes, several: bool) -> list[Array]:
    """Return the phase assignments worth fitting. If `several`, the homes span several phases."""
    guesses = [phasing.phases for phasing in clusterings(homes)]
    if homes.pieces is not None and len(homes.read_phases) < 2:
        guesses += _by_loads(homes, homes.pieces)
    if (at_the_busbar := through_the_busbar(homes)).any() and len(homes.read_phases) > 1:
        guesses.append(one_to_a_phase(at_the_busbar, homes))
    if unproven := unproven_pairs(homes, guesses[0]):
        guesses.append(numbered_as_recorded(_merged_phases(guesses[0], *unproven[0]), homes))
    if len(homes.read_phases) == 1:  # let the fit tell which homes are on the busbar's read phase
        guesses = [
            numbered_as_recorded(renaming[phases - 1], homes)
            for phases in guesses
            for renaming in PHASE_PERMUTATIONS[:3]
        ]
    if unproven and not several:
        guesses.append(
            numbered_as_recorded(np.full(len(homes.nodes), [*homes.read_phases, 1][0]), homes)
        )
    if several and any(len(set(phases.tolist())) > 1 for phases in guesses):
        guesses = [phases for phases in guesses if len(set(phases.tolist())) > 1]
    distinct = {phases.tobytes(): phases for phases in guesses if _is_identifiable(phases, homes)}
    if not distinct:
        raise NotApplicableError("with no busbar, the method needs two meters on one phase")
    return list(distinct.values())


def _by_loads(homes: Homes, pieces: Array) -> list[Array]:
    """Guess the phases by clustering whole pieces, if there are at least three.

    Pieces on one phase lower each other's voltage. Unlike clustering the voltages, this does not
    need many homes on a phase.
    """
    member = (pieces[:, None] == np.unique(pieces)).astype(float)
    if member.shape[1] < len(PHASES):
        return []
    voltages = np.diff(homes.voltages, axis=0) @ member / member.sum(axis=0)
    drops = voltages.mean(axis=1, keepdims=True) - voltages
    effects = Ridge.fit(np.diff(np.real(homes.loads), axis=0) @ member, drops).slopes
    shared = (effects + effects.T)[np.triu_indices(len(effects), 1)]
    labels = fcluster(linkage(shared.max() - shared, "average"), len(PHASES), "maxclust")
    return [numbered_as_recorded((member @ labels).astype(int), homes)]


def _is_identifiable(phases: Array, homes: Homes) -> bool:
    """Return whether any voltage has another on its phase, a home's or the busbar's."""
    return len(phases) > len(set(phases.tolist()) - set(homes.read_phases))


def _unexplained(fit: HomesFit) -> float:
    """Return the mean log eigenvalue of the scatter matrix of the residuals' changes.

    An error that several meters share counts once, so an extra phase gains nothing by absorbing a
    hidden load. Where the source is not read, each phase's voltage there may depend on the phases'
    total currents.
    """
    readings = fit.readings
    left = np.diff(fit.residuals, axis=0)
    if readings.unread.any():
        seen = np.diff(fit.at_source(), axis=0)
        left = seen - seen.mean(axis=1, keepdims=True)
        if readings.channels.shape[1] > 1:
            totals = np.diff(fit.currents @ readings.channels, axis=0)
            totals = np.hstack([np.real(totals), np.imag(totals)])
            of_phases = left @ readings.channels / readings.channels.sum(axis=0)
            left -= totals @ np.linalg.lstsq(totals, of_phases)[0] @ readings.channels.T
        if not readings.unread.all():
            read = readings.channels @ ~readings.unread
            left += np.diff(fit.residuals @ read / read.sum(), axis=0)[:, None]
    variances = np.linalg.eigvalsh(left.T @ left)[int(readings.unread.all()) :]
    floor = max(np.median(variances), 1e-6 * variances.max(), 1e-300) / 10
    return float(np.mean(np.log(variances + floor)))
