"""The priors, built from an earlier estimate. Each is a Laplace distribution."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from ...feeders.arrays import Array

# Each |u| is approximated by a parabola at its current value. These keep the curvature finite at 0.
SPARSITY_SMOOTHING, CONTRAST_SMOOTHING = 1e-8, 1e-3
VANISHED = 1e-3  # a parameter below this share of its earlier estimate counts as 0


@dataclass(frozen=True, eq=False)
class LinePriors:
    """The sparsity prior and the contrast prior on the lines' conductances and susceptances.

    Sparsity shrinks each towards 0, the more strongly the smaller its earlier estimate. Contrast
    preserves their sum at each bus, so that what a false line loses goes to a true one.

    sizes: (unknowns,) the moduli of the earlier estimates.
    shares: (2 buses, unknowns) maps the unknowns to each bus's sums over their earlier values.
    sparsity, contrast: the weights of the two priors in the objective.
    """

    sizes: Array
    shares: Array
    sparsity: float
    contrast: float

    @classmethod
    def around(cls, y: Array, pairs: Array, sparsity: float, contrast: float) -> Self:
        ends = (pairs == np.unique(pairs)[:, None, None]).any(axis=2).astype(float)
        sums = np.asarray(block_diag(ends, ends))
        earlier = sums @ y
        shares = sums[earlier != 0] / earlier[earlier != 0, None]
        return cls(abs(y).clip(1e-12 * abs(y).max()), shares, sparsity, contrast)

    def keeping(self, kept: Array) -> Self:
        """Return the priors for only the candidates where (candidates,) `kept` is true."""
        unknowns = np.tile(kept, 2)
        return replace(self, sizes=self.sizes[unknowns], shares=self.shares[:, unknowns])

    def surviving(self, y: Array) -> Array:
        """(candidates,) whether each has a conductance or a susceptance left."""
        return np.logical_or(*np.split(abs(y) > VANISHED * self.sizes, 2))

    def penalty(self, y: Array) -> float:
        """Twice the negative log-density, up to a constant."""
        of_sparsity, of_contrast = np.sum(abs(y) / self.sizes), np.sum(abs(self.shares @ y - 1))
        return float(self.sparsity * of_sparsity + self.contrast * of_contrast)

    def normal_equations(self, y: Array) -> tuple[Array, Array]:
        """Return the normal equations of the quadratic approximation to the penalty at `y`."""
        excess = self.shares @ y - 1
        on_lines = self.sparsity / 2 / (self.sizes * (abs(y) + SPARSITY_SMOOTHING * self.sizes))
        on_buses = self.contrast / 2 / (abs(excess) + CONTRAST_SMOOTHING)
        matrix = np.diag(on_lines) + self.shares.T * on_buses @ self.shares
        return matrix, -on_lines * y - (on_buses * excess) @ self.shares
