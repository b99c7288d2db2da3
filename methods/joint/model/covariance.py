"""The residuals' covariance, as a sum of variance components, one for each source of error."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri  # pyright: ignore[reportAttributeAccessIssue]

from ....feeders.arrays import Array
from ..meters.readings import Readings

CONDITION = 1e9  # the largest allowed ratio of the total variance to a meter's own
PRIOR_SAMPLES = 2  # the weight, in samples, that shrinks a meter's variance to the median
STEPS = 3  # fixed-point iterations in each pass
UNKNOWN = 1e3  # the variance given to a source that is not read, over that of the drops


def inverse(matrix: Array) -> Array:
    """Return the inverse of a positive definite matrix, robustly to the scaling of its rows."""
    scale = 1 / np.sqrt(np.diag(matrix))
    scaled = matrix * scale * scale[:, None]
    for ridge in (1e-14, 1e-11, 1e-8, 1e-5):
        np.fill_diagonal(scaled, 1 + ridge)
        factor, failed = dpotrf(scaled.T)
        if not failed:
            upper = dpotri(factor, overwrite_c=True)[0]
            whole = upper + upper.T
            np.fill_diagonal(whole, np.diag(upper))
            whole *= scale
            whole *= scale[:, None]
            return whole
    raise np.linalg.LinAlgError("a covariance matrix is not positive definite")


def log_determinant(matrix: Array) -> float:
    return float(np.linalg.slogdet(matrix)[1])


@dataclass(frozen=True, eq=False)
class Covariance:
    """The residuals' covariance: diag(`of_meters`), plus a variance along each of some patterns.

    `of_source` (channels,) are the variances of the source's meter, and `of_junctions`
    (kinds, junctions) those along `Fit.disturbances`. Noise on a metered load and a load with no
    meter make the same pattern, so one variance covers both.
    """

    of_meters: Array
    of_source: Array
    of_junctions: Array
    matrix: Array
    precision: Array

    @classmethod
    def rough(cls, readings: Readings, kinds: int, junctions: int) -> "Covariance":
        of_meters, channels = 1e-4 * readings.size**2, readings.channels.shape[1]
        shared = np.full((kinds, junctions), of_meters[0])
        of_source = np.maximum(np.full(channels, of_meters[0]), _unknown_source(readings))
        matrix = _matrix(of_meters, of_source * readings.unread, readings.channels)
        return cls(of_meters, of_source, shared, matrix, inverse(matrix))

    def of_lines(self, origin: Array) -> "Covariance":
        """Return the covariance for a changed tree, whose lines derive from those at `origin`."""
        return replace(self, of_junctions=self.of_junctions[:, origin])

    def learned(
        self, readings: Readings, disturbances: Array, scatter: Array, samples: float, least: Array
    ) -> "Covariance":
        """Return a covariance nearer the maximum likelihood, given the sample covariance `scatter`.

        Each variance is scaled by the ratio of the observed to the expected residual along its
        pattern (MacKay's fixed point). No meter's own variance falls below its entry in `least`.
        """
        patterns = np.hstack([readings.channels, disturbances])
        patterns /= np.linalg.norm(patterns, axis=0).clip(1e-150)
        of_meters, shared = self.of_meters, np.append(self.of_source, self.of_junctions)
        floor = np.maximum(np.trace(scatter) / CONDITION, 1e-20 * readings.size**2)
        for _ in range(STEPS):
            precision = inverse(_matrix(of_meters, shared, patterns))
            weighted = precision @ patterns
            seen = np.sum(weighted * (scatter @ weighted), axis=0)
            shared = shared * _ratio(seen, np.sum(weighted * patterns, axis=0))
            of_meters = _meter_variances(of_meters, precision, scatter, samples, readings.channels)
            of_meters = np.maximum(np.maximum(of_meters, least), floor)
            shared = shared.clip(1e-3 * of_meters.min())
            of_source = shared[: len(self.of_source)]
            of_source[readings.unread] = _unknown_source(readings)[readings.unread]
        matrix = _matrix(of_meters, shared, patterns)
        of_source, of_junctions = np.split(shared, [len(self.of_source)])
        of_junctions = of_junctions.reshape(self.of_junctions.shape)
        return Covariance(of_meters, of_source, of_junctions, matrix, inverse(matrix))


def _unknown_source(readings: Readings) -> Array:
    """(channels,) a variance for an unread source, so large that only meters' differences count."""
    return readings.unread * UNKNOWN * np.sum(readings.size**2)


def _matrix(of_meters: Array, shared: Array, patterns: Array) -> Array:
    scaled = patterns * np.sqrt(shared)
    return scaled @ scaled.T + np.diag(of_meters)


def _ratio(seen: Array, expected: Array) -> Array:
    return ((seen + 1e-300) / (expected + 1e-300)).clip(0.02, 50)


def _meter_variances(
    of_meters: Array, precision: Array, scatter: Array, samples: float, channels: Array
) -> Array:
    """Update each meter's variance, shrunk to its channel's median (less so if it is far below)."""
    typical = channels @ [np.median(of_meters[channel > 0]) for channel in channels.T]
    informed = samples * of_meters * np.diag(precision)
    seen = np.sum(precision * (scatter @ precision), axis=0)
    of_meters = of_meters * _ratio(seen, np.diag(precision))
    prior = PRIOR_SAMPLES * np.minimum(1, of_meters / typical)
    return (informed * of_meters + prior * typical) / (informed + prior)
