"""Time series in the form in which their inner product is their correlation."""

import numpy as np

from ..feeders.arrays import Array

BLUR = 3  # spikes and errors that last make variances seem about this many times too small


def unit_length(series: Array) -> Array:
    """Each column about its mean, scaled to a length of 1. A constant one becomes 0."""
    centred = series - series.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0).clip(1e-150)


def distances(gram: Array) -> Array:
    """The squared distance between each two vectors, from the matrix of their inner products."""
    return np.diag(gram) + np.diag(gram)[:, None] - gram - gram.T


def common_swings(active: Array) -> Array:
    """(samples, few) what clearly moves many of these loads at once, such as a cloud over PV."""
    active = active / np.linalg.norm(np.diff(active, axis=0), axis=0).clip(1e-150)
    changes, (samples, loads) = np.diff(active, axis=0), active.shape
    _, singular, axes = np.linalg.svd(changes, full_matrices=False)
    by_chance = (1 + np.sqrt(loads / samples)) ** 2  # the most, for independent loads
    count = min(np.count_nonzero(singular**2 > 2 * by_chance), loads // 4, samples // 10)
    return active @ axes[:count][::-1].T
