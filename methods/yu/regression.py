"""The power flow as a regression y = X [g; b] on every candidate line, equations (3) and (4).

In complex form, conj(s_i) = sum_j y_ij conj(V_i) (V_i - V_j). A bus's rows touch only its own
lines, so X is kept as one small Gram matrix per bus and is never formed whole.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import helmert

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ..symmetric import SymmetricRegression


def complete_graph_least_squares(data: Measurements, rounds: int = 50) -> Array:
    """(buses, buses) the admittance matrix that solves (7) with every pair as a candidate.

    But for the weights |V_i|^2, which are nearly equal, this is a symmetric regression with a
    closed form. Solving that for more `rounds` on the weighted residual converges to (7).
    """
    voltage, current = data.phasor_v, data.current_a
    weights = abs(voltage) ** 2
    weights /= (weights.max() + weights.min()) / 2
    contrasts = helmert(len(data.buses)).T  # an orthonormal basis of the rows that sum to zero
    differences = voltage @ contrasts
    regression = SymmetricRegression(differences, current @ contrasts)
    reduced = regression.least_squares()
    for _ in range(rounds):
        residual = weights * (current - differences @ reduced @ contrasts.T)
        step = regression.retargeted(residual @ contrasts).least_squares()
        reduced += step
        if np.linalg.norm(step) <= 1e-8 * np.linalg.norm(reduced):
            break
    return contrasts @ reduced @ contrasts.T


@dataclass(frozen=True)
class LineRegression:
    """[X, y] for the candidate `pairs`, over `samples` samples, in V^2 and W.

    `lines` (buses, width) are the candidates at each bus, padded with one past the last. `grams`
    (buses, 2 width + 2, 2 width + 2) are of each bus's columns [C, D, p, q], and 0 in the padding.
    """

    pairs: Array
    lines: Array
    grams: Array
    samples: int

    @classmethod
    def build(cls, data: Measurements, pairs: Array) -> "LineRegression":
        voltage = np.ascontiguousarray(data.phasor_v.T)
        injected = voltage * data.current_a.T.conj()
        width = np.bincount(pairs.ravel()).max()
        lines = np.full((len(voltage), width), len(pairs))
        grams = np.zeros((len(voltage), 2 * width + 2, 2 * width + 2))
        for bus, (bus_voltage, power) in enumerate(zip(voltage, injected, strict=True)):
            mine = np.flatnonzero((pairs == bus).any(axis=1))
            terms = (
                bus_voltage * (bus_voltage - voltage[pairs[mine].sum(axis=1) - bus]).conj()
            )  # (3): c + j d
            block = np.vstack([np.real(terms), np.imag(terms), np.real(power), np.imag(power)])
            columns = _columns(np.arange(len(mine)), width)
            lines[bus, : len(mine)], grams[bus][np.ix_(columns, columns)] = mine, block @ block.T
        return cls(pairs, lines, grams, data.n_samples)

    @property
    def far_ends(self) -> Array:
        """(buses, width) the other bus of each of `lines`; in the padding, the bus itself."""
        near = np.arange(len(self.lines))[:, None]
        both = np.append(self.pairs.sum(axis=1), 0)[self.lines]
        return np.where(self.lines < len(self.pairs), both - near, near)

    def joined(self, other: "LineRegression") -> "LineRegression":
        """Return the regression on the samples of both. `other` must have the same candidates."""
        return replace(self, grams=self.grams + other.grams, samples=self.samples + other.samples)

    def keeping(self, kept: Array) -> "LineRegression":
        """The regression on the candidates at the positions `kept`, in that order."""
        position = np.full(len(self.pairs) + 1, len(kept))
        position[kept] = np.arange(len(kept))
        lines = position[self.lines]
        width = np.sum(lines < len(kept), axis=1).max()
        slots = np.argsort(lines, axis=1, kind="stable")[:, :width]
        lines, columns = np.take_along_axis(lines, slots, 1), _columns(slots, lines.shape[1])
        buses = np.arange(len(lines))[:, None, None]
        grams = self.grams[buses, columns[:, :, None], columns[:, None]]
        used = np.pad(np.tile(lines < len(kept), 2), ((0, 0), (0, 2)), constant_values=True)
        grams[~(used[:, :, None] & used[:, None])] = 0
        return LineRegression(self.pairs[kept], lines, grams, self.samples)

    def augmented_gram(self, weights: Array | None = None) -> Array:
        """[X, y]^H [X, y] in complex form, (candidates + 1) square, with a weight for each bus."""
        size, width = len(self.pairs), self.lines.shape[1]
        real, imag = np.r_[:width, 2 * width], np.r_[width : 2 * width, 2 * width + 1]
        mixed = self.grams[:, imag[:, None], real]
        blocks = self.grams[:, real[:, None], real] + self.grams[:, imag[:, None], imag]
        blocks = blocks + 1j * (mixed - mixed.swapaxes(1, 2))
        if weights is not None:
            blocks *= weights[:, None, None]
        at = np.column_stack([self.lines, np.full(len(self.lines), size)])  # the padding adds 0
        total = np.zeros((size + 1) ** 2, complex)
        np.add.at(total, (at[:, :, None] * (size + 1) + at[:, None]).ravel(), blocks.ravel())
        return total.reshape(size + 1, size + 1)


def _columns(slots: Array, width: int) -> Array:
    """Return the indices, among a bus's columns, of C and D for the lines in `slots`, then p, q."""
    powers = np.broadcast_to([2 * width, 2 * width + 1], (*slots.shape[:-1], 2))
    return np.concatenate([slots, width + slots, powers], axis=-1)
