"""Judging alpha and lambda by K-fold cross-validation."""

import numpy as np

from ...feeders.arrays import Array
from .model import ChangeModel, Ridge

NOISE_SHARES = np.logspace(-8, 2, 21)  # the meters' variance over the hidden loads'; it is unknown


class Folds:
    """The model split into `folds` folds, with each sample's `hidden_loads` held fixed."""

    def __init__(self, model: ChangeModel, hidden_loads: Array, folds: int) -> None:
        fold = np.arange(len(model.drops)) % folds
        members = [fold == k for k in np.unique(fold)]
        self.parts = [model.rows(samples) for samples in members]
        by_fold = [p.ridge(hidden_loads[s]) for p, s in zip(self.parts, members, strict=True)]
        self.training = [Ridge.joined(by_fold[:k] + by_fold[k + 1 :]) for k in range(len(by_fold))]

    def error(self, alpha: float) -> float:
        """The mean misfit of each part, with theta fitted by (9) to the others."""
        pairs = zip(self.parts, self.training, strict=True)
        return float(np.mean([held_out_misfit(part, rest.solve(alpha)) for part, rest in pairs]))


def held_out_misfit(model: ChangeModel, theta: Array) -> float:
    """Return the negative log-likelihood per reading, with unknown load and noise variances.

    Held-out samples have unknown hidden loads. Taking them as zero would swamp the effect of theta,
    and fitting them would make any theta look good. So they are marginalised as Gaussian, which
    penalises a theta that predicts more variance than is seen.
    """
    unexplained, sensitivity = model.unexplained(theta), model.hidden_sensitivity(theta)
    if not sensitivity.any():
        return float(np.log(np.mean(unexplained**2) + 1e-300))
    # A hidden load's p and q vary together as the metered loads' do.
    values, vectors = np.linalg.eigh(model.power_covariance)
    mixing = (vectors * np.sqrt(values.clip(1e-9 * values.max() + 1e-300))).T
    patterns = (mixing @ sensitivity.reshape(2, -1)).reshape(sensitivity.shape)
    strengths, axes = np.linalg.eigh(patterns.T @ patterns)
    variances = strengths.clip(0) + strengths.mean() * NOISE_SHARES[:, None]
    scale = np.mean(np.mean((unexplained @ axes) ** 2, axis=0) / variances, axis=1)
    return float(np.min(np.log(scale + 1e-300) + np.log(variances).mean(axis=1)))
