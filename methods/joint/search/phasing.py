"""Settling the homes' phases on a first tree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.special import softmax

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.networks.low_voltage import PHASES
from ...homes.phases import EVEN, RENAMINGS, clusterings, named
from ...homes.readings import Homes
from ...homes.regression import Sensitivity
from ...homes.separation import unproven_pairs
from ...ridge import Ridge
from ..checks.phases import review
from ..meters.homes import HomeReadings
from ..model.passes import refit
from ..model.unbalanced import UnbalancedFit
from ..progress import report
from .joining import joined

MOST_REVIEWS = 5
FEW = 30  # meters, from which a regression can mistake the sense of rotation
BLUR = 30  # hidden loads and a rough tree make log odds seem about this many times too large
PHASE_COST = 0.02  # so that of two fits that are as good, the one with fewer phases wins
CLEARLY_LESS = 0.05  # left unexplained, for more phases to be proven by that
BY_DEFAULT = 0.75  # the confidence in phases that win just by that


class Start(NamedTuple):
    """A first `fit`, and the `distance` between its buses.

    `most` (meters,) is the most confidence in each one's phase, given how many there may be.
    """

    fit: UnbalancedFit
    distance: Array
    most: Array


def first_fit(homes: Homes, hidden: bool, one_phase: bool | None) -> Start:
    """Fit a first tree to the best guess, and begin again while its review changes anything.

    `one_phase` is whether the homes are on one, if that is known.
    """
    if not homes.read_phases and len(homes.buses) == 1:
        raise NotApplicableError("no two homes seem to be on one transformer")
    if not homes.read_phases and one_phase and len(homes.buses) == len(homes.nodes):
        same = np.ones(len(homes.nodes), int)
        return Start(*_fitted(homes, named(same, homes), hidden), most=1.0 * same)
    fits = [_fitted(homes, phases, hidden) for phases in _guesses(homes, one_phase is False)]
    most = 1.0
    if len(fits) > 1:
        left = np.array([_unexplained(fit) for fit, _ in fits])
        unread = np.array([fit.readings.unread.sum() for fit, _ in fits])
        best = int(np.argmin(left + PHASE_COST * unread))
        if (left[unread > unread[best]] < left[best]).any():
            most = BY_DEFAULT
        fits = [fits[best]]
    fit, distance = fits.pop()
    for count in range(1, MOST_REVIEWS + 1):
        report(f"checking the phases, round {count}")
        phases = named(review(fit, homes).phases, homes)
        if (phases == fit.readings.phases).all() or not _is_telling(phases, homes):
            break
        fit, distance = _fitted(homes, phases, hidden)
    if len(homes.read_phases) > 1 and len(set(fit.readings.phases.tolist())) < len(PHASES):
        (fit, distance), most = _named_by_the_busbar(homes, fit.readings.phases, hidden)
    if homes.has_reactive and fit.readings.channels.shape[1] > 1 and len(homes.nodes) <= FEW:
        mirrored = _fitted(homes, fit.readings.phases, hidden, -fit.readings.sense)
        fit, distance = min((fit, distance), mirrored, key=lambda pair: _unexplained(pair[0]))
    return Start(fit, distance, np.where(_may_be_one(fit, homes), EVEN, most))


def _may_be_one(fit: UnbalancedFit, homes: Homes) -> Array:
    """(meters,) true on phases that are not shown to differ, unless joining two fits far worse."""
    phases = fit.readings.phases
    if not (unproven := unproven_pairs(homes, phases)):
        return np.zeros(len(phases), bool)
    fewer, _ = _fitted(homes, _as_one(phases, *unproven[0]), fit.readings.hidden)
    return np.isin(phases, unproven) & (_unexplained(fewer) < _unexplained(fit) + CLEARLY_LESS)


def _as_one(phases: Array, kept: int, dropped: int) -> Array:
    return np.where(phases == dropped, kept, phases)


def _named_by_the_busbar(
    homes: Homes, phases: Array, hidden: bool
) -> tuple[tuple[UnbalancedFit, Array], float]:
    """The best fit under any renaming of the `phases`, and its probability.

    The review moves one meter at a time, so homes that are all on the wrong phase bear each other
    out. With three phases in use, it tries the renamings itself.
    """
    renamed = {own.tobytes(): own for own in RENAMINGS[:, phases - 1]}.values()
    fits = [_fitted(homes, own, hidden) for own in renamed if _is_telling(own, homes)]
    left = np.array([_unexplained(fit) for fit, _ in fits])
    return fits[int(left.argmin())], float(softmax(-left * homes.voltages.size / 2 / BLUR).max())


def _fitted(
    homes: Homes, phases: Array, hidden: bool, sense: int | None = None
) -> tuple[UnbalancedFit, Array]:
    """By default, a free regression tells the `sense` in which the phases rotate."""
    sensitivity = Sensitivity.of(homes, phases)
    sensitivity = replace(sensitivity, sense=sense) if sense else sensitivity
    if sensitivity.sense < 0 and len(homes.read_phases) < 2 and not homes.recorded.any():
        kept = [*homes.read_phases, 1][0]  # nothing names the other two, so they swap
        phases = (2 * kept - phases - 1) % 3 + 1
        sensitivity = replace(sensitivity, phases=phases, sense=1)
    tree, distance = joined(sensitivity, homes.places, grounded=bool(homes.read_phases))
    readings = HomeReadings.of_homes(homes, phases, sensitivity.sense, hidden)
    own = np.diag(sensitivity.matrix)[readings.metered]
    path_ohm = complex(np.median(np.real(own)), np.median(np.imag(own)))
    if not abs(path_ohm) > 1e-9 * readings.ohm:
        raise NotApplicableError("the homes' loads show no effect on their voltages")
    return refit(UnbalancedFit.start(readings, tree, path_ohm), 3), distance


def _guesses(homes: Homes, several: bool) -> list[Array]:
    """The phases that are worth a first fit. The homes may be known to be on `several`."""
    guesses = [phasing.phases for phasing in clusterings(homes)]
    if homes.pieces is not None and len(homes.read_phases) < 2:
        guesses += _by_loads(homes, homes.pieces)
    if unproven := unproven_pairs(homes, guesses[0]):
        guesses.append(named(_as_one(guesses[0], *unproven[0]), homes))
    if len(homes.read_phases) == 1:  # which of the homes' phases that one is, the fit tells best
        guesses = [named(turn[phases - 1], homes) for phases in guesses for turn in RENAMINGS[:3]]
    if unproven and not several:
        guesses.append(named(np.full(len(homes.nodes), [*homes.read_phases, 1][0]), homes))
    if several and any(len(set(phases.tolist())) > 1 for phases in guesses):
        guesses = [phases for phases in guesses if len(set(phases.tolist())) > 1]
    distinct = {phases.tobytes(): phases for phases in guesses if _is_telling(phases, homes)}
    if not distinct:
        raise NotApplicableError("with no busbar, the method needs two meters on one phase")
    return list(distinct.values())


def _by_loads(homes: Homes, pieces: Array) -> list[Array]:
    """A guess from whole pieces, if there are three: those on one phase lower each other's voltage.

    It needs no phase to have many homes, as the clustering of the voltages does.
    """
    member = (pieces[:, None] == np.unique(pieces)).astype(float)
    if member.shape[1] < len(PHASES):
        return []
    voltages = np.diff(homes.voltages, axis=0) @ member / member.sum(axis=0)
    falls = voltages.mean(axis=1, keepdims=True) - voltages
    effects = Ridge.fit(np.diff(np.real(homes.loads), axis=0) @ member, falls).slopes
    shared = (effects + effects.T)[np.triu_indices(len(effects), 1)]
    labels = fcluster(linkage(shared.max() - shared, "average"), len(PHASES), "maxclust")
    return [named((member @ labels).astype(int), homes)]


def _is_telling(phases: Array, homes: Homes) -> bool:
    """Whether any voltage has another to be compared with."""
    return len(phases) > len(set(phases.tolist()) - set(homes.read_phases))


def _unexplained(fit: UnbalancedFit) -> float:
    """The mean log variance of what the fit leaves of the voltages' changes, in all directions.

    Errors that several meters share count once, so that a further phase gains nothing by taking in
    a hidden load. A phase's own voltage at an unread source may follow the phases' total currents.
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
