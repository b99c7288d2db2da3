"""Each meter's systematic voltage error: a gain on its magnitude, and an offset on its angle.

With no load there is no drop. So each meter's drop from the source is regressed on all the
currents, and the intercept is the meter's error. Unmetered loads, losses and noise add to the
intercept too. But their part varies smoothly along the feeder, as the drops do, whereas the meters'
errors are independent. That tells the two apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ..ridge import Ridge

SPREADS = np.geomspace(1e-5, 1e-1, 33)  # standard deviations of the errors; the first means none
UNSEEN_LOADS = np.geomspace(1e-8, 1e-3, 6)  # their squared mean, over the metered loads' variance
CLEAR = 2  # errors under this many standard errors of the regression are not worth correcting
SIGNIFICANT = 5  # the least log likelihood ratio in favour of fixed errors
LOSS_WEIGHT = 0.01  # losses are about this share of the load; scales their regressors for the ridge
LEAST_SAMPLES = 20


class VoltageErrors(NamedTuple):
    """(columns,) each meter's gain minus 1, and its offset in radians, relative to the source."""

    gains: Array
    offsets: Array


def voltage_errors(data: Measurements, counts: Array) -> VoltageErrors:
    """Estimate the meters' errors from readings with no gaps. They are 0 unless significant.

    `counts` (columns,) is the number of voltages that were read, not filled in. Meters with too few
    are skipped.
    """
    errors = VoltageErrors(*np.zeros((2, len(data.buses))))
    read = (data.voltage_v > 0).all(axis=0) & (counts >= max(LEAST_SAMPLES, data.n_samples / 4))
    at_source = np.array(data.buses) == data.source
    references = read & at_source if (read & at_source).any() else read
    if read.sum() < 3 or not data.load_va.any():
        return errors
    reference = data.voltage_v[:, references].mean(axis=1, keepdims=True)

    # In low-voltage feeders the references are several, and each of them has a gain too.
    meters = read & ~references if references.sum() == 1 else read
    volts = np.where(data.voltage_v > 0, data.voltage_v, reference)
    regressors = loss_regressors(data.load_va / (volts * reference), ~at_source)
    drops = 1 - data.voltage_v[:, meters] / reference
    errors.gains[meters] = -_meter_errors(regressors, drops)
    if data.angle_deg is not None and data.phases is None:
        angles = np.radians(data.angle_deg - np.nan_to_num(data.angle_deg[:, at_source]))
        meters = read & ~at_source & np.isfinite(angles[0])
        if meters.sum() > 1:
            errors.offsets[meters] = _meter_errors(regressors, angles[:, meters])
    return errors


def loss_regressors(currents: Array, loads: Array) -> Array:
    """Return each current's real and imaginary parts, and quadratic terms that model the losses.

    The quadratic terms are of the total current of the columns in `loads`.
    """
    total = currents[:, loads].sum(axis=1)
    products = np.column_stack([total.real**2, total.real * total.imag, total.imag**2])
    size = np.sqrt(np.mean(abs(total) ** 2)) or 1.0
    return np.hstack([currents.real, currents.imag, LOSS_WEIGHT * products / size])


def _meter_errors(regressors: Array, drops: Array) -> Array:
    """Return (meters,) the part of each drop's intercept that is due to the meter's own error.

    The intercepts are modelled as the sum of three normal vectors: the meters' errors, the
    regression's error, and the drops due to unmetered loads. The result is the posterior mean of
    the first, averaged over a grid of sizes of the first and the last by their likelihood.
    """
    samples, meters = drops.shape
    # Each principal component gets its own ridge, as neighbours' small differences need more.
    strengths, patterns = np.linalg.eigh(np.cov(drops, rowvar=False))
    fit, usual = Ridge.fit(regressors, drops @ patterns, one_penalty=False), regressors.mean(axis=0)
    constants = drops.mean(axis=0) - patterns @ (usual @ fit.slopes)
    variances = fit.noise / samples + fit.variance_at(usual)
    # With few samples, the weakest patterns are those in which the noise happens to be least.
    variances = np.maximum(variances, np.mean(variances[: 1 + 3 * meters // 4]))
    of_regression = patterns * variances @ patterns.T
    of_loads = patterns * strengths @ patterns.T
    of_meters = np.eye(meters) + 1  # the source's error is in them all

    likelihoods, expected = [], []
    for unseen in UNSEEN_LOADS:
        others, axes = eigh(of_regression + unseen * of_loads, of_meters)
        seen, total = constants @ axes, others.clip(0) + SPREADS[:, None] ** 2
        likelihoods.append(-np.sum(np.log(total) + seen**2 / total, axis=1) / 2)
        expected.append(SPREADS[:, None] ** 2 / total * seen @ (of_meters @ axes).T)
    table = np.array(likelihoods)
    negligible = max(CLEAR * np.sqrt(np.median(variances)), SPREADS[0]) >= SPREADS
    if table.max() < table[:, negligible].max() + SIGNIFICANT:
        return np.zeros(meters)
    chances = np.exp(table - table.max())
    return np.tensordot(chances / chances.sum(), np.array(expected))
