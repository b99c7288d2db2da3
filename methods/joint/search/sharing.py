"""The first tree of a feeder with regulators or several phases: join the buses that share most.

Each voltage is regressed on each bus's currents as a usual line would couple them. The slope is the
impedance of the path that the two have in common.
"""

import numpy as np

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.networks.branches import USUAL_MUTUAL
from ...ridge import Ridge
from ..meters.nodes import NodeReadings
from ..model.passes import refit
from ..model.polyphase import PolyphaseFit
from .joining import joined_by

SAME_PHASE, OTHER_PHASE = 0.02, 0.2  # the share by which a usual line's coupling may be off
USUAL_ANGLE = 0.9  # rad
MOST_JOININGS, CLEARLY_BETTER = 2, 0.002  # in log evidence, for each reading


def first_fit(readings: NodeReadings) -> tuple[PolyphaseFit, Array]:
    """Return a fit of the first tree, and the (buses, buses) distances behind it.

    On a long trunk, the usual coupling errs by more than a short line's whole impedance. So the
    tree is joined again from what a fit with the trunk's own couplings leaves.
    """
    options = [readings]
    if readings.source.shape[1] > 1 and not readings.has_angles:
        options.append(readings.mirrored())
    found = [(own, *_shared(own, own.drops)) for own in options]
    readings, shared, variances, _ = min(found, key=lambda own: own[-1])
    fit, distance = _joined(readings, shared, variances)
    for _ in range(MOST_JOININGS):
        again, distance = rejoined(fit)
        if again.evidence < fit.evidence + CLEARLY_BETTER * readings.drops.size:
            break
        fit = again
    return fit, distance


def rejoined(fit: PolyphaseFit) -> tuple[PolyphaseFit, Array]:
    """The same from what the buses share in the `fit`, and in what it leaves."""
    (shared, variances, _), feeds = _shared(fit.readings, fit.residuals), fit.network.tree.feeds
    return _joined(fit.readings, shared + feeds * _sizes(fit) @ feeds.T, variances)


def _joined(readings: NodeReadings, shared: Array, variances: Array) -> tuple[PolyphaseFit, Array]:
    weights = 1 / variances + 1 / variances.T
    shared = (shared / variances + (shared / variances).T) / weights
    path = float(np.median(np.diag(shared)))
    if not path > 1e-9:
        raise NotApplicableError("the loads show no effect on the voltages")
    tree, distance = joined_by(shared, weights, wary=True)
    start = PolyphaseFit.start(readings, tree, path * readings.ohm * np.exp(1j * USUAL_ANGLE))
    return refit(start, 3), distance


def _sizes(fit: PolyphaseFit) -> Array:
    """(lines,) the impedance of the usual line that comes nearest to each one's falls."""
    flows, falls = (np.diff(own, axis=0) * fit.zones.phases for own in (fit.flows, fit.falls))
    usual = (1 - USUAL_MUTUAL) * flows + USUAL_MUTUAL * flows.sum(axis=2, keepdims=True)
    usual *= np.exp(1j * USUAL_ANGLE) * fit.zones.phases
    products = np.real(np.sum(usual.conj() * falls, axis=(0, 2)))
    return products / np.sum(abs(usual) ** 2, axis=(0, 2)).clip(1e-300)


def _shared(readings: NodeReadings, drops: Array) -> tuple[Array, Array, float]:
    """(buses, buses) the drop at one per current at another, its variance, and what is left over.

    The last is the mean log variance of the residuals.
    """
    own, turns = readings.magnitudes, np.exp(1j * np.angle(readings.source[0]))
    buses = readings.places.max() + 1
    at_bus = np.eye(buses)[readings.places]
    levels = abs(readings.source)[:, readings.phases]
    levels[:, readings.meters[own]] = readings.levels[:, own]
    currents = readings.loads / levels
    taps = [own.positions for own in readings.regulation.taps]
    sums, weights, left = np.zeros((buses, buses)), np.full((buses, buses), 1e-12), []
    for phase, turn in enumerate(turns):
        meters = own[readings.phases[readings.meters[own]] == phase]
        if not len(meters):
            continue
        same = readings.phases == phase
        coupling = np.where(same, 1, USUAL_MUTUAL * turns[readings.phases] / turn)
        falls = (currents * coupling * np.exp(1j * USUAL_ANGLE)) @ at_bus
        regressors = np.column_stack([np.real(falls), 0.3 * np.imag(falls), *taps])
        fit = Ridge.fit(np.diff(regressors, axis=0), np.diff(drops[:, meters], axis=0))
        slopes, errors = fit.slopes[:buses].T, fit.standard_errors[:buses].T
        size = np.real(falls).std(axis=0)
        direct = np.real(currents * same @ at_bus).std(axis=0) / size.clip(1e-300)
        bias = np.where(direct > 0.5, SAME_PHASE, OTHER_PHASE) * abs(slopes)
        weight = (size > 1e-3 * size.max()) / (errors**2 + bias**2 + 1e-300)
        sums += at_bus[readings.meters[meters]].T @ (weight * slopes)
        weights += at_bus[readings.meters[meters]].T @ weight
        left += np.log(fit.noise + 1e-300).tolist()
    return sums / weights, 1 / weights, float(np.mean(left))
