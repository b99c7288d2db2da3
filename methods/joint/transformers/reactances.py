"""Splitting a piece whose homes are linked only through the primary feeder.

On a long or low-voltage primary, neighbouring transformers share nearly as much impedance as the
homes of one transformer do. But the path between homes on different transformers has far more
reactance than cables of the same resistance would.
"""

from itertools import combinations

import numpy as np

from ....feeders.arrays import Array
from ...series import VARIANCE_INFLATION, distances

CABLE = 0.15  # the reactance of secondary cables, per ohm of resistance
LEAST_OHM = 0.016  # the excess reactance of a path through two transformers of about 100 kVA
SIGNIFICANT = 3  # standard errors of that excess, so that noise does not split a piece


def split_by_reactance(voltages: Array, active: Array, lagging: Array) -> list[Array]:
    """Return the indices of each part, from (samples, meters) changes in volts and amperes."""
    excess, variance = _excess(voltages, active, lagging)
    parts, weights = [[k] for k in range(len(excess))], 1 / (variance + LEAST_OHM**2 / 10)

    def between(first: list[int], second: list[int]) -> tuple[float, float]:
        block = np.ix_(first, second)
        spread = 1 / np.sqrt(np.mean(weights[block]) * min(len(first), len(second)))
        return float(np.average(excess[block], weights=weights[block])), float(spread)

    means = np.where(np.eye(len(excess)), np.inf, excess + np.sqrt(variance))
    while len(parts) > 1:
        a, b = sorted(map(int, np.unravel_index(means.argmin(), means.shape)))
        if not np.isfinite(means[a, b]):
            break
        mean, spread = between(parts[a], parts[b])
        if mean > max(LEAST_OHM, SIGNIFICANT * spread):
            means[a, b] = means[b, a] = np.inf
            continue
        parts[a] += parts.pop(b)
        means = np.delete(np.delete(means, b, 0), b, 1)
        means[a] = means[:, a] = [sum(between(parts[a], other)) for other in parts]
        means[a, a] = np.inf
    apart = np.array([[between(a, b)[0] for b in parts] for a in parts])
    # Parts that lie along one line are the poles of an overhead line, not transformers.
    if len(parts) > 2 and np.median(_leaf_lengths(apart)) < LEAST_OHM / 4:
        return [np.arange(len(excess))]
    return [np.sort(part) for part in parts]


def _excess(voltages: Array, active: Array, lagging: Array) -> tuple[Array, Array]:
    """Return (meters, meters) each pair's reactance in excess of a cable's, and its variance."""
    count, currents = voltages.shape[1], np.hstack([active, lagging])
    gram = currents.T @ currents
    inverse = np.linalg.inv(gram + (1e-9 * np.trace(gram) + 1e-300) * np.eye(2 * count))
    slopes = inverse @ currents.T @ -voltages
    left = -voltages - currents @ slopes
    to_excess = np.hstack([-CABLE * np.eye(count), np.eye(count)])
    noise = VARIANCE_INFLATION * distances(left.T @ left) / max(len(left) - 2 * count, 1)
    return distances(to_excess @ slopes), noise * distances(to_excess @ inverse @ to_excess.T)


def _leaf_lengths(apart: Array) -> list[float]:
    """Return each part's least distance from the path between two other parts.

    Most of these are near 0 if the parts lie along one line.
    """
    every = range(len(apart))
    return [
        min(apart[k, a] + apart[k, b] - apart[a, b] for a, b in combinations({*every} - {k}, 2)) / 2
        for k in every
    ]
