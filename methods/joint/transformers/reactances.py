"""Taking apart a piece whose homes are linked through the primary feeder alone.

On a long or low-voltage primary, neighbouring transformers share nearly as much impedance as the
homes of one do. But the way between two homes on different transformers has far more reactance than
cables of that resistance would.
"""

from itertools import combinations

import numpy as np

from ....feeders.arrays import Array
from ...series import BLUR, distances

CABLE = 0.15  # the reactance of secondary cables, per ohm of resistance
LEAST_OHM, SIGNIFICANT = 0.016, 3  # of the excess across two transformers


def split_by_reactance(voltages: Array, active: Array, lagging: Array) -> list[Array]:
    """The positions of each part, from (samples, meters) changes of volts and of amperes."""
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
    if len(parts) > 2 and np.median(_pendants(apart)) < LEAST_OHM / 4:  # the poles of an open wire
        return [np.arange(len(excess))]
    return [np.sort(part) for part in parts]


def _excess(voltages: Array, active: Array, lagging: Array) -> tuple[Array, Array]:
    """(meters, meters) the reactance between each two beyond a cable's, and its variance."""
    count, currents = voltages.shape[1], np.hstack([active, lagging])
    gram = currents.T @ currents
    inverse = np.linalg.inv(gram + (1e-9 * np.trace(gram) + 1e-300) * np.eye(2 * count))
    slopes = inverse @ currents.T @ -voltages
    left = -voltages - currents @ slopes
    to_excess = np.hstack([-CABLE * np.eye(count), np.eye(count)])
    noise = BLUR * distances(left.T @ left) / max(len(left) - 2 * count, 1)
    return distances(to_excess @ slopes), noise * distances(to_excess @ inverse @ to_excess.T)


def _pendants(apart: Array) -> list[float]:
    """How far each part lies off the way between any two others. Along one line, few lie off it."""
    every = range(len(apart))
    return [
        min(apart[k, a] + apart[k, b] - apart[a, b] for a, b in combinations({*every} - {k}, 2)) / 2
        for k in every
    ]
