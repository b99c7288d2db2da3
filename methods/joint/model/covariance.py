"""The covariance of the residuals, as a sum of the things that can disturb a feeder's readings."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri  # pyright: ignore[reportAttributeAccessIssue]

from ....feeders.arrays import Array
from ..meters.readings import Readings

CONDITION = 1e9  # the most that the largest variance may exceed the least
PRIOR_SAMPLES = 2  # the weight of the meters' typical variance on each meter's own
STEPS = 3
UNKNOWN = 1e3  # the variance of a source that is not read, over that of the drops


def inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, however its rows are scaled."""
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
    """diag(`own`), plus a variance along each of some patterns over the meters.

    `of_source` (channels,) is for the source's meter. `of_junctions` (kinds, junctions) is for a
    fit's disturbances. Noise on a metered load and a load with no meter make the same pattern, so
    both are learned.
    """

    own: Array
    of_source: Array
    of_junctions: Array
    matrix: Array
    precision: Array

    @classmethod
    def rough(cls, readings: Readings, kinds: int, junctions: int) -> "Covariance":
        own, channels = 1e-4 * readings.size**2, readings.channels.shape[1]
        shared = np.full((kinds, junctions), own[0])
        of_source = np.maximum(np.full(channels, own[0]), _unknown_source(readings))
        matrix = _matrix(own, of_source * readings.unread, readings.channels)
        return cls(own, of_source, shared, matrix, inverse(matrix))

    def of_lines(self, origin: Array) -> "Covariance":
        """Carried over to a changed tree."""
        return replace(self, of_junctions=self.of_junctions[:, origin])

    def learned(
        self, readings: Readings, disturbances: Array, scatter: Array, samples: float, least: Array
    ) -> "Covariance":
        """Nearer the maximum likelihood for the residuals' sample covariance `scatter`.

        Each variance is scaled by the ratio of the residual seen along its pattern to that
        expected (MacKay's fixed point). No meter's own variance falls below its entry in `least`.
        """
        patterns = np.hstack([readings.channels, disturbances])
        patterns /= np.linalg.norm(patterns, axis=0).clip(1e-150)
        own, shared = self.own, np.append(self.of_source, self.of_junctions)
        floor = np.maximum(np.trace(scatter) / CONDITION, 1e-20 * readings.size**2)
        for _ in range(STEPS):
            precision = inverse(_matrix(own, shared, patterns))
            weighted = precision @ patterns
            seen = np.sum(weighted * (scatter @ weighted), axis=0)
            shared = shared * _ratio(seen, np.sum(weighted * patterns, axis=0))
            own = _own_variances(own, precision, scatter, samples, readings.channels)
            own = np.maximum(np.maximum(own, least), floor)
            shared = shared.clip(1e-3 * own.min())
            of_source = shared[: len(self.of_source)]
            of_source[readings.unread] = _unknown_source(readings)[readings.unread]
        matrix = _matrix(own, shared, patterns)
        of_source, of_junctions = np.split(shared, [len(self.of_source)])
        of_junctions = of_junctions.reshape(self.of_junctions.shape)
        return Covariance(own, of_source, of_junctions, matrix, inverse(matrix))


def _unknown_source(readings: Readings) -> Array:
    """(channels,) so large where the source is not read that only differences count."""
    return readings.unread * UNKNOWN * np.sum(readings.size**2)


def _matrix(own: Array, shared: Array, patterns: Array) -> Array:
    scaled = patterns * np.sqrt(shared)
    return scaled @ scaled.T + np.diag(own)


def _ratio(seen: Array, expected: Array) -> Array:
    return ((seen + 1e-300) / (expected + 1e-300)).clip(0.02, 50)


def _own_variances(
    own: Array, precision: Array, scatter: Array, samples: float, channels: Array
) -> Array:
    """Each is drawn a little towards its channel's median, but a quiet meter stays quiet."""
    typical = channels @ [np.median(own[channel > 0]) for channel in channels.T]
    informed = samples * own * np.diag(precision)
    own = own * _ratio(np.sum(precision * (scatter @ precision), axis=0), np.diag(precision))
    prior = PRIOR_SAMPLES * np.minimum(1, own / typical)
    return (informed * own + prior * typical) / (informed + prior)
