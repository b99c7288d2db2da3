"""Choosing alpha and lambda by K-fold cross-validation."""

from collections.abc import Callable

import numpy as np

from ...feeders.arrays import Array
from .model import ChangeModel


def cross_validate(model: ChangeModel, fit: Callable[[ChangeModel], Array], folds: int) -> float:
    """The mean held-out error of the parameters that `fit` finds."""
    fold = np.arange(len(model.drops)) % folds
    errors = [
        held_out_error(model.rows(fold == k), fit(model.rows(fold != k))) for k in np.unique(fold)
    ]
    return float(np.mean(errors))


def held_out_error(model: ChangeModel, theta: Array) -> float:
    """Mean squared error of each meter's voltage change, predicted from all the other meters.

    New samples bring new hidden loads. Taking them as zero would drown out theta, and fitting
    them to the same voltages would reward any theta, so each meter is left out in turn.
    """
    unexplained, sensitivity = model.unexplained(theta), model.hidden_sensitivity(theta)
    if not sensitivity.any():
        return float(np.mean(unexplained**2))
    values, vectors = np.linalg.eigh(sensitivity.T @ sensitivity)
    errors = []
    for noise_share in (1e-6, 1e-4, 1e-2):  # the meters' noise is unknown
        precision = (vectors / (values + noise_share * values.mean())) @ vectors.T
        errors.append(np.mean((unexplained @ precision / np.diag(precision)) ** 2))
    return float(min(errors))
