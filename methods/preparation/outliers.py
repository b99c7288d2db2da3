"""Readings that stand out before any model has been fitted."""

import numpy as np

from ...feeders.arrays import Array

FAR, NEAR = 3.3, 2.5  # in robust standard deviations
NEIGHBOURS = 4
LEAST_SAMPLES = 30


def far_from_usual(powers: Array) -> Array:
    """Loads that are unusual, even for a time at which all loads are high or low."""
    scores = _standardised(powers)
    varying = np.nan_to_num(scores[:, ~np.isnan(scores).all(axis=0)])
    if not varying.size:
        return np.zeros(powers.shape, bool)
    return abs(scores - np.median(varying, axis=1, keepdims=True)) > FAR


def far_from_neighbours(values: Array, strictly: bool) -> Array:
    """Values that the most similar buses do not share, as they would a true swing of voltage.

    `strictly`, a value has to be unusual too, and shared by none of them rather than by few.
    """
    if len(values) < LEAST_SAMPLES or values.shape[1] < 3:
        return np.zeros(values.shape, bool)
    scores = _standardised(values)
    tame = np.nan_to_num(scores).clip(-NEAR, NEAR)
    likeness = tame.T @ tame
    np.fill_diagonal(likeness, -np.inf)
    neighbours = np.argsort(-likeness, axis=1)[:, : min(NEIGHBOURS, values.shape[1] - 1)]
    sample, bus = np.nonzero(abs(scores) > (FAR if strictly else 0))
    gaps = abs(scores[sample, bus, None] - scores[sample[:, None], neighbours[bus]])
    wild = np.zeros(values.shape, bool)
    far, near = (gaps > NEAR).sum(axis=1), (gaps <= NEAR).sum(axis=1)
    wild[sample, bus] = (far > 1) & (near == 0 if strictly else far > 2 * near)
    return wild


def tamed_changes(values: Array) -> Array:
    """From sample to sample, held to `FAR` robust deviations so that no few of them decide."""
    changes = np.diff(values, axis=0)
    limit = FAR * np.quantile(abs(changes), 0.9, axis=0) / 1.645
    return changes.clip(-limit, limit)


def _standardised(values: Array) -> Array:
    """Robust z-scores by column; NaN where there is no reading, or the column never varies."""
    scores, read = np.full(values.shape, np.nan), ~np.isnan(values).all(axis=0)
    quantile = np.nanquantile if np.isnan(values[:, read]).any() else np.quantile
    low, middle, high = quantile(values[:, read], [0.05, 0.5, 0.95], axis=0)
    spread = np.where(high - low > 1e-9 * abs(middle), (high - low) / 3.29, np.nan)
    scores[:, read] = (values[:, read] - middle) / spread
    return scores
