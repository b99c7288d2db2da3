"""Regression of voltage drops on a known tree's line parameters, shared by Xu's and Lin's methods.

The drop at metered bus i is the sum, over the lines l on its path, of `flows[t, l]` times the
line's parameter. The normal matrix of that is an entrywise product of two small Gram matrices,
so the stacked design matrix is never formed.
"""

import numpy as np
from scipy.linalg import pinvh

from ..feeders.arrays import Array


def normal_equations(paths: Array, flows: Array, drops: Array) -> tuple[Array, Array]:
    """`paths`: (meters, parameters); `flows`: (samples, parameters); `drops`: (samples, meters)."""
    return (paths.T @ paths) * (flows.T @ flows), ((drops @ paths) * flows).sum(axis=0)


def least_norm_solution(matrix: Array, vector: Array) -> Array:
    """Solve normal equations. A parameter that the data say nothing about comes out as 0."""
    size = np.sqrt(np.diag(matrix))
    scale = 1 / np.where(size > 1e-9 * size.max(), size, np.inf)
    return scale * (pinvh(matrix * scale * scale[:, None], rtol=1e-13) @ (scale * vector))
