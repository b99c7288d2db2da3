"""The posterior of the impedances on a given topology: a Gauss-Newton step under a normal prior."""

from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from .covariance import inverse
from .prior import LinePrior, Normal
from .truncated import truncated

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
        covariance = inverse(self.information + (precision := prior.matrix))
        step = covariance @ (self.slope + precision @ (prior.mean - self.start))
        return Posterior(self.start + step, covariance, step)

    def solve_positive(self, prior: LinePrior, sizes: Array) -> Posterior:
        """Return the posterior with all sizes positive, by expectation propagation."""
        lines, normal = len(sizes), prior.before_truncation(sizes)
        # Each size's truncation at zero is approximated by a normal factor, its site.
        site_precision, site_shift = np.zeros((2, len(normal.mean)))
        posterior, least = self.solve(normal), 1 / np.diag(inverse(normal.matrix))[:lines]
        for _ in range(POSITIVE_STEPS):
            variance = np.diag(posterior.covariance)[:lines]
            cavity = (1 / variance - site_precision[:lines]).clip(least)
            centre = (posterior.mean[:lines] / variance - site_shift[:lines]) / cavity
            if (centre * np.sqrt(cavity)).min() > 5:  # no size is anywhere near zero
                break
            cut_mean, cut_variance = truncated((centre * np.sqrt(cavity)).clip(-8))
            wanted = (
                cavity * (1 / cut_variance - 1),
                np.sqrt(cavity) * cut_mean / cut_variance - cavity * centre,
            )
            for factor, value in zip((site_precision, site_shift), wanted, strict=True):
                factor[:lines] += 0.7 * (value - factor[:lines])
            slope = self.slope + site_shift - site_precision * self.start
            information = self.information + np.diag(site_precision)
            posterior = Regression(self.start, slope, information).solve(normal)
        return posterior
