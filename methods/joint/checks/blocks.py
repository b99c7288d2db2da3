"""Testing whether the fitted lines agree between consecutive blocks of samples.

The likelihood assumes errors that are independent over time. Errors that last for hours, or a
feeder that changes, make the readings less informative than that, and show as blocks that disagree.
"""

from collections.abc import Hashable, Iterable

import numpy as np

from ....feeders.arrays import Array
from ...homes.phases import EVEN
from ...series import unit_length
from ..model.fit import Fit
from ..model.network import PerUnitNetwork

BLOCKS, LEAST_SAMPLES = 12, 5  # the number of blocks, and the fewest samples in each
BY_CHANCE = 1.8  # a variance ratio that one line in twenty exceeds with independent errors
ONE_PROFILE = 0.8  # loads share a profile if it explains more than this part of their variance
NO_DOUBT = 0.999  # if every line has this confidence, the blocks are not searched


def jackknife_dispersion(fit: Fit) -> Array:
    """(lines,) the jackknife variance of each line's size over its posterior variance.

    It is 1 where the ratio is within chance, or if there are too few samples.
    """
    lines, covariance = len(fit.network.z), fit.posterior.covariance
    if len(fit.residuals) < BLOCKS * LEAST_SAMPLES:
        return np.ones(lines)
    regressors = fit.regressors(fit.parts, fit.network.sets)
    slopes = fit.likelihood.slopes_of_blocks(regressors, BLOCKS)[:, : len(covariance)]
    shifts = slopes @ covariance[:, :lines]
    ratios = BLOCKS * shifts.var(axis=0, ddof=1) / np.diag(covariance)[:lines]
    return np.where(ratios > BY_CHANCE, ratios, 1)


def follow_one_profile(loads: Array) -> bool:
    """Whether the (samples, buses) `loads` follow one profile, with samples enough to split.

    With such loads the search often stops at a poor tree.
    """
    active = unit_length(np.real(loads))
    mean = unit_length(active.sum(axis=1))
    has_halves = len(loads) >= BLOCKS * LEAST_SAMPLES
    return has_halves and np.sum((mean @ active) ** 2) > ONE_PROFILE * np.sum(active**2)


def confirmed_by(fit: Fit, confidence: Array, others: Iterable[Fit]) -> Array:
    """Return the `confidence`, capped at 1/2 for a line that any of the `others` lacks.

    `others` are independent searches on blocks of samples. They are run only if a line is in doubt.
    """
    for other in others if confidence.min() < NO_DOUBT else ():
        by_ends = not (fit.network.forks or other.network.forks)
        found = set(line_keys(other.network, by_ends))
        kept = [key in found for key in line_keys(fit.network, by_ends)]
        confidence = np.where(kept, confidence, np.minimum(confidence, EVEN))
    return confidence


def line_keys(network: PerUnitNetwork, by_ends: bool) -> list[Hashable]:
    """Return a key for each line: its two buses if `by_ends`, or else the buses that it feeds."""
    if by_ends:
        return [frozenset(ends) for ends in network.bus_ends.tolist()]
    return [bytes(fed) for fed in np.packbits(network.sets.T > 0, axis=1)]
