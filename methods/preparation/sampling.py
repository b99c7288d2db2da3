"""Aligning interval-mean powers with voltages that are sampled at one end of each interval.

Such a voltage responds to the load at that instant, which lies between two means. Regressing on one
of them makes every resistance about a fifth too low. So each power is replaced by its best linear
estimate at the instant, a weighted sum of the means on both sides. The weights are estimated by
regressing each meter's voltage, relative to its nearest neighbour's, on its own power. They are
scaled to a sum of 1, because a steady load is the same at every instant.

Where only some meters sample, the others' mean voltages are moved by the same weights.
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
# The prior mean and standard deviation of the weights, from homes read every 15 to 30 minutes.
USUAL_WEIGHTS, USUAL_SCATTER = np.array([1.2, -0.25, 0.05]), 0.05
# The least difference between the slopes on the next and on the previous interval's power:
LEAST_ASYMMETRY = 0.45  # as a share of the slope on the interval's own power
SIGNIFICANT = 6  # in standard errors
OF_MEANS, OF_SAMPLES = (0, 0.08), (0.6, 0.22)  # that share's mean and scatter from meter to meter
OF_CHANGES = 2  # how much more a slope varies than least squares says, as changes are correlated
CLEARLY = 3  # the log odds by which a mix of those two must beat either alone
FEW_METERS, MOST_METERS = 30, 300  # meters used to find the instant, and to fit the weights
LEAST_SAMPLES = 100


class Sampling(NamedTuple):
    """How the voltages were sampled: `at` each interval's `start` or `end`.

    `weights` apply to the mean power of the two nearest intervals, of the next two, and so on.
    `means` are the meters that give a mean voltage instead.
    """

    at: str
    weights: tuple[float, ...]
    means: tuple[str, ...] = ()

    def applied(self, data: Measurements) -> Measurements:
        """Return `data` with each power moved to the instant of its voltage. Gaps stay gaps."""
        filled, moved = data.filled(), {}
        columns = {"p_kw": True, "q_kvar": True, "voltage_v": np.isin(data.nodes, self.means)}
        for name, chosen in columns.items():
            values = data.signals[name]
            blend = np.tensordot(self.weights, _around(filled.signals[name], self.at), 1)
            moved[name] = np.where(chosen & np.isfinite(values), blend, values)
        return replace(data, **moved)


def find_sampling(data: Measurements, voltages: str | None) -> Sampling | None:
    """Return how the voltages were sampled, or None if they are interval means.

    `data` is evenly spaced, with no gaps. `voltages` is one of `VOLTAGES`, or None to detect it.
    """
    if voltages == "mean":
        return None
    at, are_means = (voltages, None) if voltages else _mixture(data)
    if not (at := at or _instant(list(_neighbours(data, FEW_METERS)))):
        return None
    means: tuple[str, ...] = ()
    if are_means is not None:
        means = tuple(np.array(data.nodes)[are_means].tolist())
        data = replace(data, voltage_v=np.where(are_means, np.nan, data.voltage_v))
    pairs = _neighbours(data, MOST_METERS)
    weights, covariance = _pooled([(drop, _around(powers, at)) for drop, powers in pairs], REACH)
    if not weights.sum() > 0:
        return Sampling(at, tuple(USUAL_WEIGHTS.tolist()), means)
    to_shares = (np.eye(REACH) - weights[:, None] / weights.sum()) / weights.sum()
    noise, prior = to_shares @ covariance @ to_shares.T, USUAL_SCATTER**2 * np.eye(REACH)
    away = weights / weights.sum() - USUAL_WEIGHTS
    shares = USUAL_WEIGHTS + prior @ np.linalg.solve(prior + noise, away)
    return Sampling(at, tuple((shares / shares.sum()).tolist()), means)


def _mixture(data: Measurements) -> tuple[str | None, Array | None]:
    """If some meters sample and others give means, return the instant and a mask of those others.

    A meter's own load tells which it is. Where there is none, as at the source, its voltage's
    timing does: a sample is half an interval ahead of the means, or behind them.
    """
    if data.n_samples < LEAST_SAMPLES:
        return None, None
    steps, loads = (np.nan_to_num(np.diff(v, axis=0)) for v in (data.voltage_v, data.p_kw))
    loads[:, np.array(data.buses) == data.source] = 0
    asymmetry, error = _own_asymmetry(-steps, loads)
    sign, is_clear = np.sign(np.sum(asymmetry**3 / error**2)), error < OF_SAMPLES[0]
    of_means, of_samples = (
        _log_density(sign * asymmetry[is_clear] - usual, scatter**2 + error[is_clear] ** 2)
        for usual, scatter in (OF_MEANS, OF_SAMPLES)
    )
    shares = np.linspace(0, 1, 21)[:, None]
    with np.errstate(divide="ignore"):
        both = np.array([np.log(1 - shares) + of_means, np.log(shares) + of_samples])
    fits = np.logaddexp(*both).sum(axis=1)
    if not fits.max() > max(fits[0], fits[-1]) + CLEARLY:
        return None, None
    are_samples, steps = np.zeros(len(error), bool), unit_length(steps)
    are_samples[is_clear] = both[:, fits.argmax()].argmax(axis=0)
    kinds = (steps[:, is_clear & kind].sum(axis=1) for kind in (are_samples, ~are_samples))
    midway = np.sum([unit_length(kind) for kind in kinds], axis=0)
    lead = sign * (midway[1:] @ steps[:-1] - midway[:-1] @ steps[1:])
    buses = np.unique(data.buses, return_inverse=True)[1]
    are_means = np.where(is_clear, ~are_samples, np.bincount(buses, lead)[buses] < 0)
    return "end" if sign > 0 else "start", are_means


def _log_density(away: Array, variance: Array) -> Array:
    return -(away**2 / variance + np.log(variance)) / 2


def _own_asymmetry(drops: Array, loads: Array) -> tuple[Array, Array]:
    """Return (meters,) how much more each drop follows its next power than its previous one.

    Both that and its standard error are shares of the slope on the interval's own power.
    """
    others = loads.sum(axis=1, keepdims=True) - loads
    shifted = [part for v in (loads, others) for part in (v[1:-1], v[2:], v[:-2])]
    design, drops = np.stack(shifted, axis=2).swapaxes(0, 1), drops[1:-1].T[..., None]
    inverse = np.linalg.pinv(design.swapaxes(1, 2) @ design, rtol=1e-9, hermitian=True)
    slopes = inverse @ (design.swapaxes(1, 2) @ drops)
    noise = OF_CHANGES * np.mean((drops - design @ slopes) ** 2, axis=(1, 2))
    present, later, earlier = slopes[:, :3, 0].T
    spread = np.sqrt(abs(noise * (inverse[:, 1, 1] + inverse[:, 2, 2] - 2 * inverse[:, 1, 2])))
    size = np.where(present > spread, present, np.inf)
    return (later - earlier) / size, np.where(present > spread, spread / size + 1e-9, np.inf)


def _neighbours(data: Measurements, most: int) -> Iterator[tuple[Array, Array]]:
    """Yield, for up to `most` meters, a (samples,) voltage drop and (samples, 3) powers.

    The drop is from the neighbour with the most similar voltage. The powers are the meter's own,
    that neighbour's, and the mean of all meters.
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
    for meter, other in zip(loaded, apart.argmin(axis=1), strict=True):
        drop = voltages[:, other] - voltages[:, meter]
        yield drop, np.column_stack([powers[:, meter], powers[:, other], mean])


def _instant(pairs: list[tuple[Array, Array]]) -> str | None:
    """Return `start` or `end` if the voltages are sampled there, and otherwise None.

    A sample at the end also follows the next interval's power, and one at the start the previous.
    """
    shifted = [
        (np.diff(drop)[1:-1], np.diff([powers[1:-1], powers[2:], powers[:-2]], axis=1))
        for drop, powers in pairs
    ]
    (present, later, earlier), covariance = _pooled(shifted, 3)
    asymmetry, spread = later - earlier, np.sqrt(np.array([0, 1, -1]) @ covariance @ [0, 1, -1])
    if not (present > 0 and abs(asymmetry) > max(LEAST_ASYMMETRY * present, SIGNIFICANT * spread)):
        return None
    return "end" if asymmetry > 0 else "start"


def _around(values: Array, at: str) -> Array:
    """Return (REACH, samples, columns) the means of the pairs of intervals about each instant."""
    padded, count = np.pad(values, ((REACH, REACH), (0, 0)), mode="edge"), len(values)
    before = REACH if at == "end" else REACH - 1  # the interval that ends at the instant
    return np.array(
        [
            (padded[before - k :][:count] + padded[before + 1 + k :][:count]) / 2
            for k in range(REACH)
        ]
    )


def _pooled(regressions: list[tuple[Array, Array]], forms: int) -> tuple[Array, Array]:
    """Return the pooled slopes of the drops on each form of their own power, and their covariance.

    Each of the `regressions` is a (samples,) drop and (forms, samples, 3) powers. A meter's weight
    grows with the significance of its own load, up to a cap. The slopes' scale is arbitrary.
    """
    slopes, covariances = [], []
    for drop, powers in regressions:
        centred = np.moveaxis(powers - powers.mean(axis=1, keepdims=True), 0, 2)
        centred = centred.reshape(len(drop), -1)
        solver, drop = np.linalg.pinv(centred, rtol=1e-6), unit_length(drop)
        left = drop - centred @ (solver @ drop)
        slopes.append(solver[:forms] @ drop)
        covariances.append(solver[:forms] * left**2 @ solver[:forms].T + 1e-300 * np.eye(forms))
    if not slopes:
        return np.zeros(forms), np.eye(forms)
    sizes, noises = np.array(slopes)[:, 0].clip(0), np.array(covariances)[:, 0, 0]
    weights = sizes / np.maximum(noises, sizes**2 / (3 * np.median(sizes**2 / noises) + 1e-300))
    weights /= weights.max() or 1  # or tiny weights would have squares of 0, and so no error
    return weights @ slopes, np.tensordot(weights**2, covariances, 1)
