"""The posterior of the impedances on a given topology: a Gauss-Newton step under a normal prior."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ....feeders.arrays import Array
from .covariance import inverse
from .prior import LinePrior, Normal

POSITIVE_STEPS = 6  # iterations of expectation propagation


class Posterior(NamedTuple):
    """The posterior of the lines' parameters. `step` is its mean minus the linearisation point."""

    mean: Array
    covariance: Array
    step: Array


class Regression(NamedTuple):
    """The log-likelihood of the lines' parameters, to second order about `start`."""

    start: Array
    slope: Array
    information: Array

    def solve(self, prior: Normal) -> Posterior:
        covariance = inverse(self.information + np.diag(prior.precision))
        step = covariance @ (self.slope + prior.precision * (prior.mean - self.start))
        return Posterior(self.start + step, covariance, step)

    def solve_positive(self, prior: LinePrior, sizes: Array) -> Posterior:
        """Return the posterior with all sizes positive, by expectation propagation."""
        lines = len(sizes)
        mean, precision = prior.normal(lines, sizes)
        mean[:lines], spread = _before_truncation(prior.mean, prior.scatter)
        precision[:lines] = spread**-2.0
        # Each size's truncation at zero is approximated by a normal factor, its site.
        site_precision, site_shift = np.zeros((2, len(mean)))
        posterior = self.solve(Normal(mean, precision))
        for _ in range(POSITIVE_STEPS):
            variance = np.diag(posterior.covariance)[:lines]
            cavity = (1 / variance - site_precision[:lines]).clip(precision[:lines])
            centre = (posterior.mean[:lines] / variance - site_shift[:lines]) / cavity
            if (centre * np.sqrt(cavity)).min() > 5:  # no size is anywhere near zero
                break
            cut_mean, cut_variance = _truncated((centre * np.sqrt(cavity)).clip(-8))
            wanted = (
                cavity * (1 / cut_variance - 1),
                np.sqrt(cavity) * cut_mean / cut_variance - cavity * centre,
            )
            for factor, value in zip((site_precision, site_shift), wanted, strict=True):
                factor[:lines] += 0.7 * (value - factor[:lines])
            total = precision + site_precision
            posterior = self.solve(Normal((precision * mean + site_shift) / total, total))
        return posterior


def _truncated(centre: Array) -> tuple[Array, Array]:
    """Mean and variance of a unit normal at `centre`, given that it is positive."""
    hazard = np.exp(-(centre**2) / 2 - log_ndtr(centre)) / np.sqrt(2 * np.pi)
    return centre + hazard, 1 - hazard * (centre + hazard)


def _before_truncation(mean: float, scatter: float) -> tuple[float, float]:
    """Return the mean and standard deviation of a normal distribution before truncation at zero.

    Once truncated, it has the given `mean` and, as nearly as possible, the given `scatter`.
    """
    centres = np.linspace(30, -2, 200)
    means, variances = _truncated(centres)
    centre = np.interp(scatter / mean, np.sqrt(variances) / means, centres)
    spread = mean / _truncated(np.array(centre))[0]
    return float(centre * spread), float(spread)
