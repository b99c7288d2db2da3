"""Whether the lines hold from one block of the readings to another.

The likelihood takes each sample's error to be fresh. Errors that last for hours, or a feeder that
changes, make the readings worth less than that, and show as blocks that disagree.
"""

from collections.abc import Hashable, Iterable

import numpy as np

from ....feeders.arrays import Array
from ...homes.phases import EVEN
from ...series import unit_length
from ..model.fit import Fit
from ..model.network import Network

BLOCKS, LEAST_SAMPLES = 12, 5  # in each
BY_CHANCE = 1.8  # a ratio of variances that one line in twenty exceeds with fresh errors
ONE_CURVE = 0.8  # the share of the loads' variance that is in one curve
NO_DOUBT = 0.999


def jackknife_dispersion(fit: Fit) -> Array:
    """(lines,) the jackknife variance of each line's size over its posterior variance, or 1."""
    lines, covariance = len(fit.network.z), fit.posterior.covariance
    if len(fit.residuals) < BLOCKS * LEAST_SAMPLES:
        return np.ones(lines)
    regressors = fit.regressors(fit.parts, fit.network.sets)
    slopes = fit.likelihood.slopes_of_blocks(regressors, BLOCKS)[:, : len(covariance)]
    shifts = slopes @ covariance[:, :lines]
    ratios = BLOCKS * shifts.var(axis=0, ddof=1) / np.diag(covariance)[:lines]
    return np.where(ratios > BY_CHANCE, ratios, 1)


def follow_one_curve(loads: Array) -> bool:
    """Whether the (samples, buses) `loads` do. The search then often stops at a poor tree."""
    active = unit_length(np.real(loads))
    mean = unit_length(active.sum(axis=1))
    has_halves = len(loads) >= BLOCKS * LEAST_SAMPLES
    return has_halves and np.sum((mean @ active) ** 2) > ONE_CURVE * np.sum(active**2)


def surviving(fit: Fit, confidence: Array, others: Iterable[Fit]) -> Array:
    """The `confidence`, held to even odds for a line that any of the `others` lacks.

    Those are searched afresh on blocks of the readings, and only if any line is in doubt.
    """
    for other in others if confidence.min() < NO_DOUBT else ():
        by_ends = not (fit.network.forks or other.network.forks)
        found = set(line_keys(other.network, by_ends))
        kept = [key in found for key in line_keys(fit.network, by_ends)]
        confidence = np.where(kept, confidence, np.minimum(confidence, EVEN))
    return confidence


def line_keys(network: Network, by_ends: bool) -> list[Hashable]:
    """What tells each line from the others: its two buses, or else the buses that it feeds."""
    if by_ends:
        return [frozenset(ends) for ends in network.bus_ends.tolist()]
    return [bytes(fed) for fed in np.packbits(network.sets.T > 0, axis=1)]
