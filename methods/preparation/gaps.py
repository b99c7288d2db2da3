"""Filling each gap from what the other meters read at that time.

A feeder's voltages are almost linear in its loads, so each sample lies close to a subspace that the
other samples reveal. A missing value is put where it agrees best with that subspace and with its
own series before and after.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_opening, distance_transform_edt

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from .table import by_signal, inverse_scatter, is_varying, side_by_side

ROUNDS = 6
LEAST_SAMPLES = 20
LONG = 8  # the least length of a long gap, in samples
MOST_SAMPLES = 3000  # from which a long gap is predicted


def with_gaps_filled(data: Measurements) -> Measurements:
    """Return `data` with no gaps. A column with no reading at all stays NaN."""
    read, guess = side_by_side(data), side_by_side(data.filled())
    varying = is_varying(guess)
    lost = np.isnan(read[:, varying])
    if not lost.any() or data.n_samples < LEAST_SAMPLES:
        return data.filled()
    scale = _scales(guess, data)[varying]
    guess[:, varying] = scale * _long_gaps_predicted(guess[:, varying] / scale, lost)
    mean = guess.mean(axis=0)[varying]
    guess[:, varying] = mean + scale * _completed((guess[:, varying] - mean) / scale, lost)
    found = by_signal(guess, data)
    found["voltage_v"] = np.sqrt(found["voltage_v"].clip(0))
    return replace(
        data, **{name: np.where(np.isnan(v), found[name], v) for name, v in data.signals.items()}
    )


def _scales(values: Array, data: Measurements) -> Array:
    """Return each series' standard deviation. For voltages, their common variation is left out."""
    scales, count = values.std(axis=0), len(data.buses)
    read = np.flatnonzero(scales[:count] > 0)
    if len(read) > 1:
        levels = values[:, read].mean(axis=0)
        relative = values[:, read] / levels
        apart = np.std(relative - relative.mean(axis=1, keepdims=True))
        scales[read] = levels * (apart or 1)
    return scales


def _long_gaps_predicted(interpolated: Array, lost: Array) -> Array:
    """Replace each long gap by its expected values, given the series that were read meanwhile.

    Otherwise the interpolated samples of a long gap would confirm each other.
    """
    values = interpolated.copy()
    long: Array = np.asarray(binary_opening(lost, np.ones((LONG, 1), bool)), bool)
    spans = {long[:, k].tobytes(): long[:, k] for k in np.flatnonzero(long.any(axis=0))}
    for rows in spans.values():
        missing, others = (long == rows[:, None]).all(axis=0), long[rows].mean(axis=0) < 0.5
        rest = values[~rows][:: 1 + len(values) // MOST_SAMPLES]
        if others.any() and len(rest) >= LEAST_SAMPLES:
            mean, used = rest.mean(axis=0), missing | others
            precision = inverse_scatter((rest - mean)[:, used])[missing[used]]
            slopes = -np.linalg.solve(precision[:, missing[used]], precision[:, others[used]])
            departures = (values[rows] - mean)[:, others] @ slopes.T
            values[np.ix_(rows, missing)] = mean[missing] + departures
    return values


def _completed(interpolated: Array, lost: Array) -> Array:
    """Replace the `lost` entries of (samples, series) by their expected values, given the rest.

    Each sample uses the covariance of all the other samples, so that it cannot confirm itself.
    """
    distances = np.zeros(lost.shape)
    for k in np.flatnonzero(lost.any(axis=0)):
        distances[:, k] = distance_transform_edt(lost[:, k])
    # The error of an interpolated value grows as in a random walk.
    variances = distances * np.mean(np.diff(interpolated, axis=0) ** 2, axis=0)
    values = interpolated.copy()
    for _ in range(ROUNDS):
        precision = inverse_scatter(values)
        gradients = values @ precision
        unexplained = (1 - np.sum(gradients * values, axis=1)).clip(1e-9)
        for t in np.flatnonzero(lost.any(axis=1)):
            missing = np.flatnonzero(lost[t])
            gradient, prior_precision = (
                gradients[t, missing],
                1 / (len(values) * variances[t, missing] + 1e-30),
            )
            # The precision without this sample, by the Sherman-Morrison formula.
            others = unexplained[t] * precision[np.ix_(missing, missing)]
            others += np.outer(gradient, gradient)
            departure = values[t, missing] - interpolated[t, missing]
            values[t, missing] -= np.linalg.solve(
                others + np.diag(prior_precision), gradient + prior_precision * departure
            )
    return values
