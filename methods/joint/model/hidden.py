"""Hidden (unmetered) loads: a rough estimate, and the filter that keeps them out of the fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....feeders.arrays import Array
from ..meters.readings import Readings
from .junctions import UNSEEN, Junctions

# Hidden loads change the losses in ways that no reading shows. This is the model's resulting error,
# as a share of the drops.
HIDDEN_MISFIT = 0.01
HIDDEN_DEVIATION = 0.03  # the matching uncertainty of a line's R/X angle, in rad
# A lag-1 autocorrelation below the first is ignored, and one above the second is clipped.
LEAST_MEMORY, MOST_MEMORY = 0.1, 0.98
LASTING = 0.05  # of the drops' variation; the weather changes the lines' resistance by less
RESIDUAL_FLOOR = 0.2  # added to each sample's relative squared residual, to bound its weight


def unaccounted(readings: Readings, loads: Array, losses: Array | float) -> Array:
    """(samples,) the hidden loads' total or, if the supply is not read, their likely trend."""
    total = loads.sum(axis=1)
    if readings.supply is not None:
        return readings.supply - total - losses
    window = np.hanning(min(15, len(loads)))
    trend = np.convolve(total, window, "same") / np.convolve(np.ones(len(total)), window, "same")
    return trend * max(1 / readings.metered.mean() - 1, 1e-3)


def shows_hidden_loads(readings: Readings, residuals: Array) -> bool:
    """Whether the residuals have a common component that is too strong for noise.

    A home with no meter moves its neighbours' voltages together, which noise does not.
    """
    channels = readings.channels / np.linalg.norm(readings.channels, axis=0)
    strengths, of_drops = (
        np.linalg.svd(np.diff(values - values @ channels @ channels.T, axis=0), compute_uv=False)
        for values in (residuals, readings.drops)
    )
    samples, meters = residuals.shape
    noise = np.quantile(strengths[: max(min(samples - 1, meters - channels.shape[1]), 1)], 0.25)
    by_chance = noise * (1 + np.sqrt(meters / samples)) / max(1 - np.sqrt(meters / samples), 0.2)
    return bool(strengths[0] > max(2 * by_chance, 2 * HIDDEN_MISFIT * of_drops[0]))


def have_lasting_part(residuals: Array, drops: Array) -> bool:
    """Whether a material part of the residuals lasts from one sample to the next, unlike noise."""
    centred = residuals - residuals.mean(axis=0)
    lasting = np.mean(centred[1:] * centred[:-1])
    return bool(lasting > max(LASTING**2 * drops.var(axis=0).mean(), LEAST_MEMORY * centred.var()))


def even_shares(readings: Readings, tree: Junctions) -> Array:
    """(junctions,) even shares of the hidden total: good enough for losses, but not to fit to."""
    if readings.metered.all():
        return np.full(len(tree.bus), 1 / len(tree.bus))
    unmetered = (tree.bus == UNSEEN) | ~readings.metered[tree.bus]
    return unmetered / unmetered.sum()


def in_series(readings: Readings, tree: Junctions) -> Array:
    """Return the lines that feed the same meters as another line.

    Only their R/X ratios tell such lines apart. If the ratios are close, the small error of angle
    that hidden loads' losses cause would decide how the lines share their impedance.
    """
    feeds = tree.feeds[readings.meters]
    _, groups, counts = np.unique(feeds, axis=1, return_inverse=True, return_counts=True)
    return np.flatnonzero(counts[groups.ravel()] > 1)


@dataclass(frozen=True, eq=False)
class Filter:
    """An AR(1) whitening filter that also regresses out the (samples, trends) `trends`.

    The first trend is a constant. `memory` is the residuals' lag-1 autocorrelation. `weights`
    (samples,) scale each sample's innovation.
    """

    trends: Array
    memory: float = 0.0
    weights: Array | None = None

    @cached_property
    def _basis(self) -> Array:
        vectors, strengths, _ = np.linalg.svd(self._innovations(self.trends), full_matrices=False)
        return vectors[:, strengths > 1e-10 * strengths[0]]

    def _innovations(self, series: Array) -> Array:
        if self.memory:
            first = np.sqrt(1 - self.memory**2) * series[:1]
            series = np.vstack([first, series[1:] - self.memory * series[:-1]])
        return series if self.weights is None else series * self.weights[:, None]

    def varying(self, series: Array) -> Array:
        """Return the whitened `series`, with the trends regressed out."""
        innovations = self._innovations(series)
        return innovations - self._basis @ (self._basis.T @ innovations)

    def rows(self, series: Array) -> Array:
        """Return the `varying` part of the series, with the mean appended as a last row."""
        return np.vstack([self.varying(series), series.mean(axis=0)])


def memory_of(residuals: Array, precision: Array) -> float:
    """Return the weighted residuals' lag-1 autocorrelation, or 0 if it is small."""
    weighted = residuals @ precision
    memory = float(np.vdot(weighted[1:], residuals[:-1]) / (np.vdot(weighted, residuals) or 1))
    return min(memory, MOST_MEMORY) if memory > LEAST_MEMORY else 0.0


def sample_weights(varying: Array, weights: Array | None, precision: Array) -> Array:
    """(samples,) Student's t weights, larger for samples in which the hidden loads are steady.

    `varying` are the residuals, filtered with the present `weights`. The new weights' product is 1,
    so they do not scale the likelihood.
    """
    innovations = varying if weights is None else varying / weights[:, None]
    squares = np.sum(innovations @ precision * innovations, axis=1)
    logs = -np.log(RESIDUAL_FLOOR + squares / (squares.mean() or 1)) / 2
    return np.exp(logs - logs.mean())
