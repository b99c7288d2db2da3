"""Helpers for time series: normalisation, distances and common components."""

import numpy as np

from ..feeders.arrays import Array

# Tempers log-likelihoods: with spikes and autocorrelated errors, estimated variances are about this
# many times too small.
VARIANCE_INFLATION = 3


def unit_length(series: Array) -> Array:
    """Centre each column and scale it to unit norm, so that inner products are correlations.

    A constant column becomes 0.
    """
    centred = series - series.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0).clip(1e-150)


def distances(gram: Array) -> Array:
    """Return the pairwise squared distances between vectors, from their Gram matrix."""
    return np.diag(gram) + np.diag(gram)[:, None] - gram - gram.T


def common_components(active: Array) -> Array:
    """Return (samples, components) the significant principal components of the loads' P.

    They capture what moves many loads at once, such as a cloud over PV.
    """
    active = active / np.linalg.norm(np.diff(active, axis=0), axis=0).clip(1e-150)
    changes, (samples, loads) = np.diff(active, axis=0), active.shape
    _, singular, axes = np.linalg.svd(changes, full_matrices=False)
    by_chance = (1 + np.sqrt(loads / samples)) ** 2  # the top eigenvalue for independent loads
    count = min(np.count_nonzero(singular**2 > 2 * by_chance), loads // 4, samples // 10)
    return active @ axes[:count][::-1].T
