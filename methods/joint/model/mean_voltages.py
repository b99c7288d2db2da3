"""What the mean voltages show once the impedances are known: ratios, capacitors, line charging.

A ratio lifts all meters behind its line alike. A shunt lifts each meter by the reactance that it
shares with it, and adds to the source's reactive power. A few of either are chosen one by one, and
what they leave is taken for the meters' gains.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ....feeders.arrays import Array
from .means import Means
from .phase_flow import PhaseFlow
from .selection import Selection

FALL_ERROR = 0.01  # of a line's mean fall
SUPPLY_ERROR, USUAL_SHUNTS = 0.003, 0.2  # of the metered current
GAINS = np.geomspace(3e-5, 1, 19)  # the standard deviations of the meters' gains that are tried
COSTS = 30, 14, 18  # in chi-square: of a fixed ratio, a capacitor, and line charging
ONE_LEVEL = 0.12  # the most that the logarithms of its meters' mean voltages differ by
LEAST_RATIO = 0.004  # a fixed ratio that is nearer 1 is no tap


def fit_means(fit: PhaseFlow) -> Means:
    """Explain how the meters' mean voltages differ from those of the `fit`."""
    readings, present = fit.readings, fit.zones.phases
    own = readings.meters[readings.magnitudes]
    feeds = fit.network.tree.feeds[readings.places[own]]
    behind = (feeds[:, :, None] * readings.on_phases[own][:, None]).reshape(len(own), -1)
    levels = abs(fit.voltages).mean(axis=0)
    rises = np.imag(fit.at_junctions(fit.network)[readings.magnitudes]) * levels**2
    rises = rises.reshape(len(own), -1) / fit.at_loads(levels)[own, None]
    offsets = readings.scales - np.log1p(-fit.gains.errors[readings.magnitudes])
    offsets += rises @ fit.means.shunts.ravel()

    blurs = behind * FALL_ERROR * abs(fit.falls.mean(axis=0)).ravel()
    variances, axes = np.linalg.eigh(blurs @ blurs.T)
    effects, offsets = axes.T @ np.hstack([behind, rises]), axes.T @ offsets
    noises = variances.clip(0) + GAINS[:, None] ** 2
    total, error = _total_shunts(fit)  # one more value to explain
    effects = np.vstack([effects, np.append(np.zeros(levels.size), levels)])
    offsets = np.append(offsets, total)
    noises = np.pad(noises, ((0, 0), (0, 1)), constant_values=error**2)

    transformers = _transformers(fit)
    lengths = abs(fit.network.z)[:, None] * present * ~transformers[:, None]
    options, entered = _Options.of(present, lengths), fit.zones.entered > 0
    known = np.flatnonzero(np.append(entered, transformers & ~(entered == present).all(axis=1)))
    selection = Selection(effects @ options.shapes, offsets, noises, *options[1:])
    sizes = selection.sizes(known.tolist())
    ratios, shunts = (options.shapes[:, :-1] @ sizes[:-1]).reshape(2, *present.shape)
    charging = (options.shapes[:, -1] * sizes[-1]).reshape(2, *present.shape)[1]
    return Means(ratios, shunts, charging)


def _transformers(fit: PhaseFlow) -> Array:
    """(lines,) whether each has one. Of the lines that feed only meters of another voltage level,
    it is the one with the most impedance on a meter's path."""
    readings, found = fit.readings, np.zeros(len(fit.network.z), bool)
    loads = readings.meters[readings.magnitudes]
    feeds = fit.network.tree.feeds[readings.places[loads]] > 0
    spreads = np.where(feeds, readings.scales[:, None], -np.inf).max(axis=0)
    spreads -= np.where(feeds, readings.scales[:, None], np.inf).min(axis=0)
    beyond = feeds[readings.at_another_level[loads]]
    for line in np.argsort(-abs(fit.network.z)).tolist():
        if spreads[line] < ONE_LEVEL and beyond[:, line].any():
            found[line] = not beyond[beyond[:, line]][:, found].any()
    return found


def _total_shunts(fit: PhaseFlow) -> tuple[float, float]:
    """Their mean current, and its standard deviation: from the source's Q, or else as is usual.

    Without that, a vast capacitor just behind a regulator could stand in for its ratio.
    """
    load = float(abs(fit.currents).mean(axis=0).sum())
    if fit.readings.supply is None or fit.readings.hidden:
        return USUAL_SHUNTS * load, USUAL_SHUNTS * load
    leading = np.imag(
        (fit.unmetered + fit.shunt_currents.sum(axis=1)) / fit.source * abs(fit.source)
    )
    return float(leading.mean(axis=0).sum()), SUPPLY_ERROR * load


class _Options(NamedTuple):
    """`shapes` is (ratios and shunts of each line and phase, options). See `Selection`."""

    shapes: Array
    least: Array
    costs: Array

    @classmethod
    def of(cls, present: Array, lengths: Array) -> Self:
        """A ratio or a capacitor, on one phase or on all, and last the charging of all lines."""
        single = np.diag(present.ravel().astype(float))
        each = np.hstack(
            [single, single @ np.kron(np.eye(len(present)), np.ones((present.shape[1], 1)))]
        )
        of_shunts = np.column_stack([each, lengths.ravel() / (lengths.sum() or 1)])
        counts = [each.shape[1], each.shape[1], 1]
        shapes = np.asarray(block_diag(each, of_shunts))
        return cls(shapes, np.repeat([LEAST_RATIO, 0, 0], counts), np.repeat(COSTS, counts))
