"""Ridge regression with an intercept, and a penalty chosen by generalised cross-validation."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.linalg

from ..feeders.arrays import Array

# The grid searched, in units of the regressors' mean squared norm.
PENALTIES = np.geomspace(1e-9, 10, 21)
# The fewest residual degrees of freedom from which the noise can be estimated, as a share of the
# samples.
LEAST_FREEDOM = 0.2


@dataclass(frozen=True, eq=False)
class Ridge:
    """A ridge regression of several targets on the same regressors.

    slopes: (regressors, targets) the coefficients.
    noise, penalties: (targets,) each target's residual variance, and its ridge penalty.
    axes, strengths: the regressors' right singular vectors, as rows, and squared singular values.
    """

    slopes: Array
    noise: Array
    penalties: Array
    axes: Array
    strengths: Array

    @classmethod
    def fit(cls, regressors: Array, targets: Array, one_penalty: bool = True) -> Self:
        """Regress (samples, targets) on (samples, regressors), with one shared penalty or not."""
        regressors, targets = regressors - regressors.mean(axis=0), targets - targets.mean(axis=0)
        left, singular, axes = _svd(regressors)
        seen, strengths = left.T @ targets, singular**2
        grid = PENALTIES * (strengths.sum() / regressors.shape[1] or 1.0)
        kept = strengths / (strengths + grid[:, None])
        squares = np.sum((targets - left @ seen) ** 2, axis=0) + (1 - kept) ** 2 @ seen**2
        freedom = (len(targets) - 1 - kept.sum(axis=1, keepdims=True)).clip(1e-3)
        enough = freedom >= min(LEAST_FREEDOM * len(targets), freedom.max())
        scores, each = np.where(enough, squares / freedom**2, np.inf), np.arange(targets.shape[1])
        best = np.full(len(each), scores.sum(axis=1).argmin()) if one_penalty else scores.argmin(0)
        slopes = axes.T @ (singular[:, None] / (strengths[:, None] + grid[best]) * seen)
        return cls(slopes, (squares / freedom)[best, each], grid[best], axes, strengths)

    @property
    def standard_errors(self) -> Array:
        """(regressors, targets) the standard error of each slope."""
        gains = self.strengths[:, None] / (self.strengths[:, None] + self.penalties) ** 2
        return np.sqrt(self.axes.T**2 @ gains * self.noise)

    def variance_at(self, offset: Array) -> Array:
        """(targets,) the posterior variance of `offset @ slopes`, with the penalty as the prior."""
        along = (self.axes @ offset) ** 2
        unseen = max(offset @ offset - along.sum(), 0) / self.penalties
        return self.noise * (along @ (1 / (self.strengths[:, None] + self.penalties)) + unseen)


def _svd(matrix: Array) -> Any:
    """LAPACK's quick routine can fail on columns of next to nothing, unlike its slow one."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
