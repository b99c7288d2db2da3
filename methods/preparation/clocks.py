"""Finding the meters whose clock is off by whole samples.

The voltages of a feeder jump together. Meters whose jumps coincide form a group, and a group that
matches the others only at a lag has its clock off by that lag.
"""

import numpy as np
from numpy.fft import irfft, rfft
from scipy.fft import next_fast_len
from scipy.linalg import solve_toeplitz
from scipy.sparse.csgraph import connected_components

from ...feeders.arrays import Array
from ..series import unit_length
from .outliers import winsorised_changes

TOGETHER = 0.5  # the least correlation of two series of jumps that coincide
SIGNIFICANT = 6  # the least z-score of that correlation, for a lag to be accepted
ORDER = 4  # the past samples from which each voltage is predicted
COMPARISONS = 1000  # about the most pairs of series that are compared at every lag


def clock_offsets(voltages: Array) -> Array:
    """Return (meters,) how many samples each clock is ahead, from voltages with no gaps.

    `voltages` is (samples, meters).
    """
    offsets = np.zeros(voltages.shape[1], int)
    least = max(TOGETHER, SIGNIFICANT / np.sqrt(len(voltages)))
    if least >= 1:
        return offsets
    jumps = _jumps(voltages)
    groups = _groups(jumps)
    trusted = groups[0]
    for group in groups[1:]:
        of_group = unit_length(jumps[:, group].sum(axis=1))
        others = unit_length(np.delete(jumps, group, axis=1).sum(axis=1))
        some = trusted[:: 1 + len(trusted) * len(groups) // COMPARISONS]
        lags, correlations = _at_every_lag(of_group, np.column_stack([jumps[:, some], others]))
        best, reference = np.unravel_index(correlations.argmax(), correlations.shape)
        if correlations.max() > max(least, 2 * correlations[lags == 0].max()):
            offsets[group] = lags[best] + np.append(offsets[some], 0)[reference]
        trusted = np.append(trusted, group)
    return offsets


def _groups(jumps: Array) -> list[Array]:
    """Return the groups of meters whose jumps coincide, the best correlated with all first."""
    correlation = jumps.T @ jumps
    count, labels = connected_components(correlation > TOGETHER)
    support = np.bincount(labels, correlation.sum(axis=1), count)
    return [np.flatnonzero(labels == label) for label in np.argsort(-support, kind="stable")]


def _jumps(voltages: Array) -> Array:
    """Return the innovations of an autoregression on the winsorised changes, at unit norm."""
    changes = unit_length(winsorised_changes(voltages))
    products = [np.vdot(changes[lag:], changes[: len(changes) - lag]) for lag in range(ORDER + 1)]
    if not products[0]:
        return changes
    jumps = changes[ORDER:].copy()
    for lag, weight in enumerate(solve_toeplitz(products[:-1], products[1:]), start=1):
        jumps -= weight * changes[ORDER - lag : -lag]
    return unit_length(jumps)


def _at_every_lag(series: Array, references: Array) -> tuple[Array, Array]:
    """Return the lags up to a quarter of the length, and the (lags, references) correlations."""
    most = len(series) // 4
    length, lags = next_fast_len(len(series) + most) or 0, np.arange(-most, most + 1)
    spectra = rfft(series, length)[:, None] * np.conj(rfft(references, length, axis=0))
    return lags, irfft(spectra, length, axis=0)[lags]
