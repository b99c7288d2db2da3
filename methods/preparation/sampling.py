"""Voltages that are samples at one end of each interval, beside powers that are its means.

Such a voltage answers to the load at that instant, which lies between two means. Regressed on one
of them, every resistance comes out low by a fifth or so. So each power is replaced by its best
linear guess at the instant, a blend of the means on both sides. The weights are measured, from how
a meter's voltage against its nearest neighbour's follows its own power. They are scaled to a sum of
1, because a steady load is the same at every instant.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ..series import unit_length

VOLTAGES = ("mean", "start", "end")
REACH = 3  # intervals on each side of the instant
USUAL_WEIGHTS, USUAL_SCATTER = np.array([1.2, -0.25, 0.05]), 0.05  # of homes, at 15 to 30 minutes
LEAST_LEAN, SIGNIFICANT = 0.45, 6  # of one neighbouring interval over the other, against its own
FEW_METERS, MOST_METERS = 30, 300  # that are looked at to find the instant, and for the weights
LEAST_SAMPLES = 100


class Sampling(NamedTuple):
    """Voltages are samples `at` each interval's `start` or `end`.

    `weights` are those of the mean of the two nearest intervals, of the next two, and so on.
    """

    at: str
    weights: tuple[float, ...]

    def applied(self, data: Measurements) -> Measurements:
        """`data` with each power at the instant of its voltage. Gaps stay where they were."""
        filled = data.filled()
        powers = {
            name: np.where(
                np.isnan(data.signals[name]),
                np.nan,
                np.tensordot(self.weights, _around(filled.signals[name], self.at), 1),
            )
            for name in ("p_kw", "q_kvar")
        }
        return replace(data, **powers)


def find_sampling(data: Measurements, voltages: str | None) -> Sampling | None:
    """From evenly spaced readings with no gaps. `voltages` is one of `VOLTAGES`, if known."""
    if voltages == "mean":
        return None
    if not (at := voltages or _instant(list(_neighbours(data, FEW_METERS)))):
        return None
    pairs = _neighbours(data, MOST_METERS)
    weights, covariance = _pooled([(fall, _around(powers, at)) for fall, powers in pairs], REACH)
    if not weights.sum() > 0:
        return Sampling(at, tuple(USUAL_WEIGHTS.tolist()))
    to_shares = (np.eye(REACH) - weights[:, None] / weights.sum()) / weights.sum()
    noise, prior = to_shares @ covariance @ to_shares.T, USUAL_SCATTER**2 * np.eye(REACH)
    away = weights / weights.sum() - USUAL_WEIGHTS
    shares = USUAL_WEIGHTS + prior @ np.linalg.solve(prior + noise, away)
    return Sampling(at, tuple((shares / shares.sum()).tolist()))


def _neighbours(data: Measurements, most: int) -> Iterator[tuple[Array, Array]]:
    """For some meters, the (samples,) fall from the most alike voltage, and (samples, 3) powers.

    Those are the meter's own, its neighbour's, and the mean of all.
    """
    read = np.flatnonzero(np.isfinite(data.voltage_v[0]))
    if len(read) < 2 or data.n_samples < LEAST_SAMPLES:
        return
    voltages, powers = data.voltage_v[:, read], np.nan_to_num(data.p_kw[:, read])
    powers[:, np.array(data.buses)[read] == data.source] = 0
    loaded, mean = np.flatnonzero(powers.std(axis=0) > 0), powers.mean(axis=1)
    loaded = loaded[:: 1 + len(loaded) // most]
    changes = np.diff(voltages - voltages.mean(axis=1, keepdims=True), axis=0)
    apart = np.sum(changes**2, axis=0) - 2 * changes[:, loaded].T @ changes
    apart[np.arange(len(loaded)), loaded] = np.inf
    for own, other in zip(loaded, apart.argmin(axis=1), strict=True):
        fall = voltages[:, other] - voltages[:, own]
        yield fall, np.column_stack([powers[:, own], powers[:, other], mean])


def _instant(pairs: list[tuple[Array, Array]]) -> str | None:
    """A sample at the end follows the next interval's power, and one at the start the last's."""
    shifted = [
        (np.diff(fall)[1:-1], np.diff([powers[1:-1], powers[2:], powers[:-2]], axis=1))
        for fall, powers in pairs
    ]
    (own, later, earlier), covariance = _pooled(shifted, 3)
    lean, spread = later - earlier, np.sqrt(np.array([0, 1, -1]) @ covariance @ [0, 1, -1])
    if not (own > 0 and abs(lean) > max(LEAST_LEAN * own, SIGNIFICANT * spread)):
        return None
    return "end" if lean > 0 else "start"


def _around(values: Array, at: str) -> Array:
    """(REACH, samples, columns) the means of the pairs of intervals about each instant."""
    padded, count = np.pad(values, ((REACH, REACH), (0, 0)), mode="edge"), len(values)
    before = REACH if at == "end" else REACH - 1  # the interval that ends at the instant
    return np.array(
        [
            (padded[before - k :][:count] + padded[before + 1 + k :][:count]) / 2
            for k in range(REACH)
        ]
    )


def _pooled(regressions: list[tuple[Array, Array]], forms: int) -> tuple[Array, Array]:
    """The slopes of the falls on the forms of their own power, and their covariance, in any scale.

    Each of the `regressions` is a (samples,) fall and (forms, samples, 3) powers. A meter counts by
    how clearly its own load shows, and no meter for many times the usual.
    """
    slopes, covariances = [], []
    for fall, powers in regressions:
        centred = np.moveaxis(powers - powers.mean(axis=1, keepdims=True), 0, 2)
        centred = centred.reshape(len(fall), -1)
        solver, fall = np.linalg.pinv(centred, rtol=1e-6), unit_length(fall)
        left = fall - centred @ (solver @ fall)
        slopes.append(solver[:forms] @ fall)
        covariances.append(solver[:forms] * left**2 @ solver[:forms].T + 1e-300 * np.eye(forms))
    if not slopes:
        return np.zeros(forms), np.eye(forms)
    sizes, noises = np.array(slopes)[:, 0].clip(0), np.array(covariances)[:, 0, 0]
    weights = sizes / np.maximum(noises, sizes**2 / (3 * np.median(sizes**2 / noises) + 1e-300))
    return weights @ slopes, np.tensordot(weights**2, covariances, 1)
