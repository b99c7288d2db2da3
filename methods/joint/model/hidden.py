"""Loads with no meter: a guess at them, and the filter that keeps them out of the regression."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....feeders.arrays import Array
from ..meters.readings import Readings
from .junctions import UNSEEN, Junctions

# Hidden loads change the losses in ways that no reading shows, so the model is only this exact.
HIDDEN_MISFIT = 0.01
HIDDEN_DEVIATION = 0.03  # and a line's direction only to this angle
LEAST_MEMORY, MOST_MEMORY = 0.1, 0.98
CALM = 0.2  # added to each sample's share of the usual squared residual, so that none counts alone


def unaccounted(readings: Readings, loads: Array, losses: Array | float) -> Array:
    """(samples,) the hidden loads' total or, with no reading of the supply, their trend."""
    total = loads.sum(axis=1)
    if readings.supply is not None:
        return readings.supply - total - losses
    window = np.hanning(min(15, len(loads)))
    trend = np.convolve(total, window, "same") / np.convolve(np.ones(len(total)), window, "same")
    return trend * max(1 / readings.metered.mean() - 1, 1e-3)


def shows_hidden_loads(readings: Readings, residuals: Array) -> bool:
    """A home with no meter moves its neighbours' voltages together, as noise does not."""
    channels = readings.channels / np.linalg.norm(readings.channels, axis=0)
    strengths, of_drops = (
        np.linalg.svd(np.diff(values - values @ channels @ channels.T, axis=0), compute_uv=False)
        for values in (residuals, readings.drops)
    )
    samples, meters = residuals.shape
    noise = np.quantile(strengths[: max(min(samples - 1, meters - channels.shape[1]), 1)], 0.25)
    by_chance = noise * (1 + np.sqrt(meters / samples)) / max(1 - np.sqrt(meters / samples), 0.2)
    return bool(strengths[0] > max(2 * by_chance, 2 * HIDDEN_MISFIT * of_drops[0]))


def even_shares(readings: Readings, tree: Junctions) -> Array:
    """(junctions,) a guess at where that total is: too rough to fit to, but it does for losses."""
    if readings.metered.all():
        return np.full(len(tree.bus), 1 / len(tree.bus))
    unmetered = (tree.bus == UNSEEN) | ~readings.metered[tree.bus]
    return unmetered / unmetered.sum()


def in_series(readings: Readings, tree: Junctions) -> Array:
    """The lines that feed the same meters as another line.

    Only their R/X ratios tell such lines apart. If those are close, the small deviation that hidden
    losses mimic would decide how the lines share their impedance.
    """
    feeds = tree.feeds[readings.meters]
    _, groups, counts = np.unique(feeds, axis=1, return_inverse=True, return_counts=True)
    return np.flatnonzero(counts[groups.ravel()] > 1)


@dataclass(frozen=True, eq=False)
class Filter:
    """Takes out of a series what the `trends` (samples, trends) and the sample before predict.

    The first trend is a constant. `memory` is the residuals' correlation from sample to sample.
    `weights` (samples,) scale what is new in each sample.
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
        fresh = self._innovations(series)
        return fresh - self._basis @ (self._basis.T @ fresh)

    def rows(self, series: Array) -> Array:
        """The part that varies and, as a last row, the mean."""
        return np.vstack([self.varying(series), series.mean(axis=0)])


def memory_of(residuals: Array, precision: Array) -> float:
    """The correlation of the weighted residuals from one sample to the next, if it is marked."""
    weighted = residuals @ precision
    memory = float(np.vdot(weighted[1:], residuals[:-1]) / (np.vdot(weighted, residuals) or 1))
    return min(memory, MOST_MEMORY) if memory > LEAST_MEMORY else 0.0


def sample_weights(varying: Array, weights: Array | None, precision: Array) -> Array:
    """(samples,) more for those in which the hidden loads hold still, as Student's t would give.

    `varying` are the residuals, filtered with the present `weights`. The new weights' product is 1,
    so they do not scale the likelihood.
    """
    fresh = varying if weights is None else varying / weights[:, None]
    squares = np.sum(fresh @ precision * fresh, axis=1)
    logs = -np.log(CALM + squares / (squares.mean() or 1)) / 2
    return np.exp(logs - logs.mean())
