"""Fitting to instantaneous voltages, when the loads are read as means over intervals.

The preparation interpolates each load to the voltage's instant, by a blend of its means. That is
far more accurate while a load is steady than while it changes. So in the last step each sample has
its own covariance, which grows with the changes of each load around that time.

The blend itself is only roughly known, and an error in it would scale every impedance. Such an
error leaves residuals that follow the drops' second differences, so those are regressors too.
"""

import numpy as np

from ....feeders.arrays import Array
from .homes import HomesFit
from .posterior import Regression

# The second differences' lags in samples, and the prior standard deviation of their weights.
LAGS, SCATTER = (1, 2), 0.04
STEPS = 8  # fixed-point iterations for the variances
BATCH = 4_000_000  # matrix entries at a time


def weighted_by_steadiness(fit: HomesFit) -> Regression:
    """Return the log-likelihood of the lines' parameters, with a covariance for each sample.

    Each meter's constant, and the weights of the second differences, are integrated out.
    """
    precisions, drops = _precisions(fit), fit.predicted()
    summands, mixing = fit.regressors(fit.unfiltered_parts(), fit.network.sets)
    blends = np.stack([_second_differences(drops, lag) for lag in LAGS], axis=2)
    (samples, meters), parameters = drops.shape, len(fit.regression.start)
    gram = np.diag([*[0.0] * parameters, *[SCATTER**-2] * len(LAGS), *[0.0] * (meters + 1)])
    for rows in np.array_split(np.arange(samples), 1 + samples * meters * parameters // BATCH):
        kinds = np.tensordot(mixing, [p * series[rows, None] for p, series in summands], 1)
        columns = [part for kind in kinds for part in (np.real(kind), -np.imag(kind))]
        constants = np.broadcast_to(np.eye(meters), (len(rows), meters, meters))
        design = np.dstack([*columns, blends[rows], constants, fit.residuals[rows]])
        gram += np.tensordot(design, precisions[rows] @ design, ([0, 1], [0, 1]))
    kept, others = [*range(parameters), -1], slice(parameters, -1)
    absorbed = gram[kept, others] @ np.linalg.lstsq(gram[others, others], gram[others, kept])[0]
    left = gram[np.ix_(kept, kept)] - absorbed
    return Regression(fit.regression.start, left[:-1, -1], left[:-1, :-1])


def _precisions(fit: HomesFit) -> Array:
    """(samples, meters, meters) each sample's precision, learned by MacKay's fixed point.

    A covariance is the sum of the meters' noise, a share of the fit's overall covariance, and the
    effect of each load's error. That error's variance is a weighted sum of `_unsteadiness`.
    """
    residuals = fit.residuals - fit.residuals.mean(axis=0)
    effects = np.real(fit.sensitivity(fit.network) * fit.readings.usual_load)
    measures = _unsteadiness(np.real(fit.readings.loads))
    steady = np.array([np.median(fit.noise.of_meters) * np.eye(len(effects)), fit.noise.matrix])

    def inverted(of_steady: Array, of_measures: Array) -> Array:
        of_loads = (effects * np.tensordot(of_measures, measures, 1)[:, None]) @ effects.T
        return np.linalg.inv(of_loads + np.tensordot(of_steady, steady, 1))

    of_steady, of_measures = np.array([0.5, 0.1]), np.full(len(measures), 0.3)
    for _ in range(STEPS):
        precisions = inverted(of_steady, of_measures)
        pulls = np.einsum("tmn,tn->tm", precisions, residuals)
        of_steady *= np.tensordot(steady, pulls.T @ pulls) / np.tensordot(steady, precisions.sum(0))
        expected = np.sum(precisions @ effects * effects, axis=1)
        of_measures *= np.tensordot(measures, (pulls @ effects) ** 2)
        of_measures /= np.tensordot(measures, expected).clip(1e-300)
    return inverted(of_steady, of_measures)


def _unsteadiness(loads: Array) -> Array:
    """(measures, samples, loads) how much each load changes around each sample."""
    padded = np.pad(loads, ((1, 1), (0, 0)), mode="edge")
    before, after = loads - padded[:-2], padded[2:] - loads
    across, size = before + after, loads.std(axis=0).mean()
    above_base = (loads - np.quantile(loads, 0.1, axis=0)).clip(0)
    least = np.minimum(abs(before), abs(after))
    return np.array([across**2, size * abs(across), least**2, size * least, size * above_base])


def _second_differences(series: Array, lag: int) -> Array:
    padded = np.pad(series, ((lag, lag), (0, 0)), mode="edge")
    return padded[2 * lag :] + padded[: -2 * lag] - 2 * series
