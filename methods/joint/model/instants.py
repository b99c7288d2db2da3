"""Sharpening the loads that were moved to the instants of sampled voltages.

The preparation measures its blend of the means roughly, and an error in it scales every impedance.
A fitted network shows that error far better: its residuals then follow the second differences of
its own drops.
"""

from dataclasses import replace

import numpy as np

from ....feeders.arrays import Array
from ...homes.readings import Homes
from .unbalanced import UnbalancedFit

LAGS, SCATTER = (1, 2), 0.04  # of the second differences, and the prior deviation of their weights
BLUR = 3  # spikes make variances about this many times too small


def with_sharper_loads(homes: Homes, fit: UnbalancedFit) -> Homes:
    """Add to the loads the second differences that the residuals of a first `fit` ask for."""
    drops = fit.predicted() - fit.predicted().mean(axis=0)
    forms = np.array([drops, *(_second_differences(drops, lag) for lag in LAGS)])
    weighted = forms @ fit.noise.precision / BLUR
    prior = np.diag([1.0, *[SCATTER**-2] * len(LAGS)])
    information = np.tensordot(weighted, forms, ([1, 2], [1, 2])) + prior
    scale, *weights = np.linalg.solve(information, np.tensordot(weighted, fit.residuals, 2))
    changes = (
        w * _second_differences(homes.loads, lag) for w, lag in zip(weights, LAGS, strict=True)
    )
    return replace(homes, loads=homes.loads + sum(changes) / (1 + scale))


def _second_differences(series: Array, lag: int) -> Array:
    padded = np.pad(series, ((lag, lag), (0, 0)), mode="edge")
    return padded[2 * lag :] + padded[: -2 * lag] - 2 * series
