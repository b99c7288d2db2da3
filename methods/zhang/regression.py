"""The first step: candidate lines and rough admittances, from a regression that ignores angles.

With small angles, P/V = G V and Q/V = -B V nearly hold for the magnitudes V.
"""

from typing import NamedTuple, Self

import numpy as np

from ...feeders.arrays import Array
from ..graphs import heaviest_tree

MOST_PER_BUS = 2  # the candidate lines per bus that go on to the second step
RESET = 0.02  # a g or b with the wrong sign is reset to this share of the weakest admittance


class Candidates(NamedTuple):
    """(lines, 2) `pairs` that connect all the buses, and their (lines,) complex `admittances`."""

    pairs: Array
    admittances: Array

    def inductive(self) -> Self:
        """Replace each negative conductance and positive susceptance by a small valid value."""
        g, b = self.admittances.real, self.admittances.imag
        small = RESET * (self._weakest(abs(self.admittances)) or 1)
        g, b = np.where(g > 0, g, small), np.where(b < 0, b, -small)
        return self._replace(admittances=g + 1j * b)

    def pruned(self, share: float) -> "Candidates":
        """Drop the lines whose conductance is below `share` of the spanning tree's weakest."""
        kept = self.admittances.real >= share * self._weakest(self.admittances.real)
        return Candidates(self.pairs[kept], self.admittances[kept])

    def _weakest(self, strengths: Array) -> float:
        """Return the least of the (lines,) `strengths` in their maximum spanning tree."""
        matrix = np.zeros((self.pairs.max() + 1,) * 2)
        matrix[tuple(self.pairs.T)] = strengths
        return float(matrix[tuple(heaviest_tree(matrix).T)].min())


def rough_network(
    voltages: Array, injections: Array, threshold: float, cautious: bool
) -> Candidates:
    """Find candidate lines from (samples, buses) magnitudes and complex powers, both per unit.

    Each bus is regressed on its candidate neighbours, and a pair is dropped if its conductance is
    below `threshold` times that of either of its buses or, if `cautious`, of both. That is
    repeated until none is dropped.
    """
    size = voltages.shape[1]
    basis, regressors = np.linalg.qr(voltages)
    targets = basis.T @ np.conj(injections / voltages)
    linked = np.ones((size, size), bool)
    while True:
        matrix = np.zeros((size, size), complex)
        for bus, others in enumerate(linked):
            matrix[bus, others] = np.linalg.lstsq(regressors[:, others], targets[:, bus])[0]
        g = np.real(matrix)
        diagonal = abs(np.diag(g)).clip(1e-150)
        strength = np.where(linked, -(g + g.T) / np.sqrt(diagonal * diagonal[:, None]), -np.inf)
        of_buses = (np.minimum if cautious else np.maximum)(diagonal, diagonal[:, None])
        kept = linked & (np.maximum(-g, -g.T) >= threshold * of_buses)
        before, linked = linked, _joined(kept, strength)
        if np.array_equal(before, linked):
            break
    least = np.sort(strength, axis=None)[-min(2 * MOST_PER_BUS * size, size**2)]
    pairs = np.argwhere(np.triu(_joined(linked & (strength >= least), strength), 1))
    return Candidates(pairs, -(matrix + matrix.T)[tuple(pairs.T)] / 2)


def _joined(linked: Array, strength: Array) -> Array:
    """`linked` with the diagonal and the strongest spanning tree, so that no bus is cut off."""
    tree = np.eye(len(linked), dtype=bool)
    tree[tuple(heaviest_tree(strength).T)] = True
    return linked | tree | tree.T
