"""Each voltage meter's fixed error: a gain on its magnitude, and an offset on its angle.

Such an error shifts the mean of the meter's residuals, and almost nothing else. So it is integrated
out, by giving that mean a wider covariance.
"""

from dataclasses import dataclass

import numpy as np

from ....feeders.arrays import Array
from ..meters.readings import Readings

FIRST_GUESS = 1e-3  # the errors' initial standard deviation, in per unit or rad
LEAST = 1e-13  # the floor on that standard deviation
LEAST_FACTOR = 1e-4  # the smallest factor by which one pass may multiply the errors' variance


@dataclass(frozen=True, eq=False)
class Gains:
    """The (meters,) `errors` relative to the source's meter, and (channels,) prior `variances`."""

    errors: Array
    variances: Array

    @classmethod
    def unknown(cls, readings: Readings) -> "Gains":
        meters, channels = readings.channels.shape
        return cls(np.zeros(meters), np.full(channels, FIRST_GUESS**2))

    def covariance(self, readings: Readings) -> Array:
        """(meters, meters) the errors' prior covariance. All share the source meter's error."""
        channels = readings.channels
        return np.diag(channels @ self.variances) + (channels * self.variances) @ channels.T

    def learned(self, readings: Readings, mean: Array, precision: Array, free: Array) -> "Gains":
        """Return updated gains, from the `mean` residual (errors included) and its `precision`.

        `free` is that precision with the impedances integrated out.
        """
        pull, variances = precision @ mean, []
        for variance, channel in zip(self.variances, readings.channels.T, strict=True):
            patterns = np.column_stack([np.diag(channel), channel])
            seen, expected = pull @ patterns, patterns.T @ free @ patterns
            step = (seen @ seen - np.trace(expected)) / max(np.sum(expected**2), 1e-300)
            variances.append(
                max(variance + step, LEAST_FACTOR * variance, LEAST**2)
            )  # Fisher scoring
        return Gains(-self.covariance(readings) @ pull, np.array(variances))
