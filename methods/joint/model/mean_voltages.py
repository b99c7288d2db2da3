"""Estimating ratios, capacitors and line charging from the mean voltages, given the impedances.

A ratio raises all voltages behind its line alike. A shunt raises each voltage in proportion to the
reactance of their common path, and changes the source's reactive power. A few of either are chosen
by stepwise regression, and the remainder is attributed to the meters' gains.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ....feeders.arrays import Array
from .means import Means
from .phase_flow import PhaseFlow
from .selection import Selection

FALL_ERROR = 0.01  # the relative error of a line's mean voltage drop
# As shares of the metered current: the error of the source's current, and a typical total of the
# shunts.
SUPPLY_ERROR, USUAL_SHUNTS = 0.003, 0.2
GAINS = np.geomspace(3e-5, 1, 19)  # the standard deviations of the meters' gains that are tried
COSTS = 30, 14, 18  # chi-square penalties for a fixed ratio, a capacitor, and line charging
ONE_LEVEL = 0.12  # the largest range of log mean voltages within one voltage level
LEAST_RATIO = 0.004  # the smallest |log ratio| that counts as a fixed tap


def fit_means(fit: PhaseFlow) -> Means:
    """Return the ratios and shunts that explain the mean voltages' differences from the `fit`'s."""
    readings, present = fit.readings, fit.zones.phases
    nodes = readings.meters[readings.magnitudes]
    feeds = fit.network.tree.feeds[readings.places[nodes]]
    behind = (feeds[:, :, None] * readings.on_phases[nodes][:, None]).reshape(len(nodes), -1)
    levels = abs(fit.voltages).mean(axis=0)
    rises = np.imag(fit.at_junctions(fit.network)[readings.magnitudes]) * levels**2
    rises = rises.reshape(len(nodes), -1) / fit.at_loads(levels)[nodes, None]
    offsets = readings.scales - np.log1p(-fit.gains.errors[readings.magnitudes])
    offsets += rises @ fit.means.shunts.ravel()

    fall_errors = behind * FALL_ERROR * abs(fit.falls.mean(axis=0)).ravel()
    variances, axes = np.linalg.eigh(fall_errors @ fall_errors.T)
    effects, offsets = axes.T @ np.hstack([behind, rises]), axes.T @ offsets
    noises = variances.clip(0) + GAINS[:, None] ** 2
    total, error = _total_shunts(fit)  # one more value to explain
    effects = np.vstack([effects, np.append(np.zeros(levels.size), levels)])
    offsets = np.append(offsets, total)
    noises = np.pad(noises, ((0, 0), (0, 1)), constant_values=error**2)

    regulators, transformers = fit.prior.recorded_ratios(len(present))
    transformers = transformers if transformers.any() else _transformers(fit)
    lengths = abs(fit.network.z)[:, None] * present * ~transformers[:, None]
    options, entered = _Options.of(present, lengths), fit.zones.entered > 0
    entered |= regulators[:, None] & present
    known = np.flatnonzero(np.append(entered, transformers & ~(entered == present).all(axis=1)))
    selection = Selection(effects @ options.shapes, offsets, noises, *options[1:])
    sizes = selection.sizes(known.tolist())
    ratios, shunts = (options.shapes[:, :-1] @ sizes[:-1]).reshape(2, *present.shape)
    charging = (options.shapes[:, -1] * sizes[-1]).reshape(2, *present.shape)[1]
    return Means(ratios, shunts, charging)


def _transformers(fit: PhaseFlow) -> Array:
    """(lines,) whether each line is a transformer.

    Of the lines on a meter's path that feed only another voltage level, the transformer is the one
    with the largest impedance.
    """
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
    """Return the shunts' total mean current and its standard deviation, from the source's Q.

    If that is unusable, a typical value is returned. With no such constraint, a huge capacitor just
    behind a regulator could mimic its ratio.
    """
    load = float(abs(fit.currents).mean(axis=0).sum())
    if fit.readings.supply is None or fit.readings.hidden:
        return USUAL_SHUNTS * load, USUAL_SHUNTS * load
    leading = np.imag(
        (fit.unmetered + fit.shunt_currents.sum(axis=1)) / fit.source * abs(fit.source)
    )
    return float(leading.mean(axis=0).sum()), SUPPLY_ERROR * load


class _Options(NamedTuple):
    """The options of a `Selection`. `shapes` is (ratios and shunts by line and phase, options)."""

    shapes: Array
    least: Array
    costs: Array

    @classmethod
    def of(cls, present: Array, lengths: Array) -> Self:
        """List each ratio and capacitor, on one phase or all, and last all lines' charging."""
        single = np.diag(present.ravel().astype(float))
        each = np.hstack(
            [single, single @ np.kron(np.eye(len(present)), np.ones((present.shape[1], 1)))]
        )
        of_shunts = np.column_stack([each, lengths.ravel() / (lengths.sum() or 1)])
        counts = [each.shape[1], each.shape[1], 1]
        shapes = np.asarray(block_diag(each, of_shunts))
        return cls(shapes, np.repeat([LEAST_RATIO, 0, 0], counts), np.repeat(COSTS, counts))
