"""The initial tree of a feeder with regulators or several phases, from shared path impedances.

Each voltage is regressed on each bus's currents, coupled between phases as on a typical line. The
slope is the impedance of the path that the two buses share. Those that share most are joined first.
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

SAME_PHASE, OTHER_PHASE = 0.02, 0.2  # relative error of a slope from assuming a typical line
USUAL_ANGLE = 0.9  # the impedance angle of a typical line, in radians
MOST_JOININGS = 2  # times that the tree is rebuilt
CLEARLY_BETTER = 0.002  # the gain in log evidence per reading needed to accept a rebuilt tree


def first_fit(readings: NodeReadings) -> tuple[PolyphaseFit, Array]:
    """Return a fit of the initial tree, and the (buses, buses) distances that it was built from.

    On a long trunk, the typical coupling errs by more than a short line's whole impedance. So the
    tree is rebuilt using the residuals of a fit, which has the trunk's own couplings.
    """
    readings = with_rotation(readings)
    shared, variances, _ = _shared(readings, readings.drops)
    fit, distance = _joined(readings, shared, variances)
    for _ in range(MOST_JOININGS):
        again, distance = rejoined(fit)
        if again.evidence < fit.evidence + CLEARLY_BETTER * readings.drops.size:
            break
        fit = again
    return fit, distance


def with_rotation(readings: NodeReadings) -> NodeReadings:
    """Return the readings with the likelier phase rotation, if no angles are read.

    Only the right one makes the currents of delta loads sum to zero. Otherwise a regression tells.
    """
    if readings.source.shape[1] == 1 or readings.has_angles:
        return readings
    options = [readings, readings.mirrored()]
    options = [option for option in options if option.has_three_wires] or options
    return min(options, key=lambda option: _shared(option, option.drops)[-1])


def rejoined(fit: PolyphaseFit) -> tuple[PolyphaseFit, Array]:
    """Rebuild the tree from the shared impedances in `fit`, corrected by its residuals.

    Returns the new fit and its distances, as `first_fit` does.
    """
    (shared, variances, _), feeds = _shared(fit.readings, fit.residuals), fit.network.tree.feeds
    return _joined(fit.readings, shared + feeds * _sizes(fit) @ feeds.T, variances)


def _joined(readings: NodeReadings, shared: Array, variances: Array) -> tuple[PolyphaseFit, Array]:
    weights = 1 / variances + 1 / variances.T
    shared = (shared / variances + (shared / variances).T) / weights
    path = float(np.median(np.diag(shared)))
    if not path > 1e-9:
        raise NotApplicableError("the loads show no effect on the voltages")
    tree, distance = joined_by(shared, weights, conservative=True)
    start = PolyphaseFit.start(readings, tree, path * readings.ohm * np.exp(1j * USUAL_ANGLE))
    return refit(start, 3), distance


def _sizes(fit: PolyphaseFit) -> Array:
    """Return (lines,) the impedance of the typical line that best matches each line's drops."""
    flows, line_drops = (
        np.diff(series, axis=0) * fit.zones.phases for series in (fit.flows, fit.falls)
    )
    usual = (1 - USUAL_MUTUAL) * flows + USUAL_MUTUAL * flows.sum(axis=2, keepdims=True)
    usual *= np.exp(1j * USUAL_ANGLE) * fit.zones.phases
    products = np.real(np.sum(usual.conj() * line_drops, axis=(0, 2)))
    return products / np.sum(abs(usual) ** 2, axis=(0, 2)).clip(1e-300)


def _shared(readings: NodeReadings, drops: Array) -> tuple[Array, Array, float]:
    """Return the (buses, buses) shared impedances, their variances, and a measure of misfit.

    A shared impedance is the drop at one bus per unit of current at another. The misfit is the mean
    log variance of the residuals.
    """
    magnitudes, rotations = readings.magnitudes, np.exp(1j * np.angle(readings.source[0]))
    buses = readings.places.max() + 1
    at_bus = np.eye(buses)[readings.places]
    levels = abs(readings.source)[:, readings.phases]
    levels[:, readings.meters[magnitudes]] = readings.levels[:, magnitudes]
    currents = readings.loads / levels
    taps = [regulator.positions for regulator in readings.regulation.taps]
    sums, weights, left = np.zeros((buses, buses)), np.full((buses, buses), 1e-12), []
    for phase, rotation in enumerate(rotations):
        meters = magnitudes[readings.phases[readings.meters[magnitudes]] == phase]
        if not len(meters):
            continue
        same = readings.phases == phase
        coupling = np.where(same, 1, USUAL_MUTUAL * rotations[readings.phases] / rotation)
        per_ohm = (currents * coupling * np.exp(1j * USUAL_ANGLE)) @ at_bus
        regressors = np.column_stack([np.real(per_ohm), 0.3 * np.imag(per_ohm), *taps])
        fit = Ridge.fit(np.diff(regressors, axis=0), np.diff(drops[:, meters], axis=0))
        slopes, errors = fit.slopes[:buses].T, fit.standard_errors[:buses].T
        size = np.real(per_ohm).std(axis=0)
        direct = np.real(currents * same @ at_bus).std(axis=0) / size.clip(1e-300)
        bias = np.where(direct > 0.5, SAME_PHASE, OTHER_PHASE) * abs(slopes)
        weight = (size > 1e-3 * size.max()) / (errors**2 + bias**2 + 1e-300)
        sums += at_bus[readings.meters[meters]].T @ (weight * slopes)
        weights += at_bus[readings.meters[meters]].T @ weight
        left += np.log(fit.noise + 1e-300).tolist()
    return sums / weights, 1 / weights, float(np.mean(left))
