"""The normal distribution, truncated at zero."""

import numpy as np
from scipy.special import log_ndtr

from ....feeders.arrays import Array


def truncated(centre: Array) -> tuple[Array, Array]:
    """Mean and variance of a unit normal at `centre`, given that it is positive."""
    hazard = np.exp(-(centre**2) / 2 - log_ndtr(centre)) / np.sqrt(2 * np.pi)
    return centre + hazard, 1 - hazard * (centre + hazard)


def before_truncation(mean: float, scatter: float) -> tuple[float, float]:
    """Return the mean and standard deviation of a normal distribution before truncation at zero.

    Once truncated, it has the given `mean` and, as nearly as possible, the given `scatter`.
    """
    centres = np.linspace(30, -2, 200)
    means, variances = truncated(centres)
    centre = np.interp(scatter / mean, np.sqrt(variances) / means, centres)
    spread = mean / truncated(np.array(centre))[0]
    return float(centre * spread), float(spread)
