"""The first step: candidate lines and rough admittances, from a regression that ignores angles.

With small angles, P/V = G V and Q/V = -B V nearly hold for the magnitudes V.
"""

from typing import NamedTuple, Self

import numpy as np

from ...feeders.arrays import Array
from ..graphs import heaviest_tree

MOST_PER_BUS = 2  # candidate lines that go on to the second step
RESET = 0.02  # of the weakest line's admittance: what a part with the wrong sign becomes


class Candidates(NamedTuple):
    """(lines, 2) `pairs` of buses that join them all, and their (lines,) complex `admittances`."""

    pairs: Array
    admittances: Array

    @property
    def weakest(self) -> float:
        """The least admittance among the lines that the buses cannot do without."""
        moduli = np.zeros((self.pairs.max() + 1,) * 2)
        moduli[tuple(self.pairs.T)] = abs(self.admittances)
        return float(moduli[tuple(heaviest_tree(moduli).T)].min())

    def inductive(self) -> Self:
        """With a small value in place of each negative conductance and positive susceptance."""
        g, b, small = self.admittances.real, self.admittances.imag, RESET * (self.weakest or 1)
        return self._replace(
            admittances=np.where(g > 0, g, small) - 1j * np.where(b < 0, -b, small)
        )

    def pruned(self, share: float) -> "Candidates":
        """Without the lines below this `share` of the `weakest`."""
        kept = abs(self.admittances) >= share * self.weakest
        return Candidates(self.pairs[kept], self.admittances[kept])


def rough_network(voltages: Array, injections: Array, threshold: float) -> Candidates:
    """From (samples, buses) magnitudes and complex powers, both per unit.

    Each bus is regressed on its candidate neighbours, and a pair is dropped if its conductance is
    below `threshold` times that of both its buses. That is repeated until none is dropped.
    """
    size = voltages.shape[1]
    basis, regressors = np.linalg.qr(voltages)
    targets = basis.T @ np.conj(injections / voltages)
    linked = np.ones((size, size), bool)
    while True:
        matrix = np.zeros((size, size), complex)
        for bus, others in enumerate(linked):
            matrix[bus, others] = np.linalg.lstsq(regressors[:, others], targets[:, bus])[0]
        g, own = matrix.real, abs(np.diag(matrix.real)).clip(1e-150)
        strength = np.where(linked, -(g + g.T) / np.sqrt(own * own[:, None]), -np.inf)
        kept = linked & (np.maximum(-g, -g.T) >= threshold * np.minimum(own, own[:, None]))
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
