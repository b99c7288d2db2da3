"""The covariance of one channel's residuals, as a sum of the things that can disturb a tree."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri  # pyright: ignore[reportAttributeAccessIssue]

from ...feeders.arrays import Array

KINDS = 3  # per junction: a misfit of its line, and load noise along and across the power factor
CONDITION = 1e9  # the most that the largest variance may exceed the least
PRIOR_SAMPLES = 2  # the weight of the meters' typical variance on each meter's own


def inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, however its rows are scaled."""
    scale = 1 / np.sqrt(np.diag(matrix))
    for ridge in (1e-14, 1e-11, 1e-8, 1e-5):
        factor, failed = dpotrf(matrix * scale * scale[:, None] + ridge * np.eye(len(scale)))
        if not failed:
            upper = dpotri(factor)[0]
            return (upper + np.triu(upper, 1).T) * scale * scale[:, None]
    raise np.linalg.LinAlgError("a covariance matrix is not positive definite")


class Covariance:
    """diag(`own`) plus a variance for each pattern: every junction's, then the source meter's.

    Noise on a metered load and a load with no meter make the same pattern, so both are learned.
    """

    def __init__(self, drops: Array, junctions: int) -> None:
        size = np.mean(drops**2)
        self.least = 1e-20 * size + 1e-40
        self.own = np.full(drops.shape[1], 1e-4 * size + self.least)
        self.shared = np.full(KINDS * junctions + 1, self.own[0])
        self.precision = np.diag(1 / self.own)

    def follow(self, origin: Array) -> None:
        """Carry the variances over to a changed tree."""
        self.shared = np.append(self.shared[:-1].reshape(KINDS, -1)[:, origin], self.shared[-1])

    def learn(
        self, patterns: Array, scatter: Array, samples: int, steps: int, least: Array
    ) -> None:
        """Move towards the maximum likelihood for the residuals' sample covariance `scatter`.

        `patterns` is (meters, KINDS junctions). Each variance is scaled by the ratio of the
        residual seen along its pattern to that expected (MacKay's fixed point). No meter's own
        variance falls below its entry in `least`.
        """
        patterns = np.column_stack([patterns, np.ones(len(patterns))])
        patterns /= np.linalg.norm(patterns, axis=0).clip(1e-150)
        for _ in range(steps):
            precision = self._precision(patterns)
            seen = precision @ scatter @ precision
            along = np.sum(patterns * (seen @ patterns), axis=0)
            expected = np.sum(patterns * (precision @ patterns), axis=0)
            self.shared *= ((along + 1e-300) / (expected + 1e-300)).clip(0.02, 50)

            typical, informed = np.median(self.own), samples * self.own * np.diag(precision)
            own = self.own * (np.diag(seen) / np.diag(precision)).clip(0.02, 50)
            prior = PRIOR_SAMPLES * np.minimum(1, own / typical)  # a quiet meter stays quiet
            own = (informed * own + prior * typical) / (informed + prior)
            floor = max(np.trace(scatter) / CONDITION, self.least)
            self.own, self.shared = (
                np.maximum(own, least).clip(floor),
                self.shared.clip(1e-3 * max(own.min(), floor)),
            )
        self.precision = self._precision(patterns)

    def _precision(self, patterns: Array) -> Array:
        scaled = patterns * np.sqrt(self.shared)
        return inverse(scaled @ scaled.T + np.diag(self.own))
