"""Whether the way to a circuit's head passes through a transformer, or is only lines.

A transformer is mostly reactance, and its phases share no neutral conductor, so it has no mutual
impedance. Lines have about the angle of the other lines that were measured, and their neutral makes
the mutual impedance about half the self impedance. Both lengths are integrated out on a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from ....feeders.arrays import Array
from .heads import Head, Way

# A way is negative if the head was put too far out, or the other head hangs from its circuit.
LINE_OHM = np.concatenate([[0], np.geomspace(1e-3, 0.25, 14), -np.geomspace(1.5e-3, 0.12, 11)])
LENGTH_WEIGHTS = np.repeat([0.3, 0.55 / 14, 0.15 / 11], [1, 14, 11])
FURTHEST_BACK = -0.012  # beside a transformer
TRANSFORMER_OHM = np.geomspace(4e-3, 0.25, 11)  # from 1,600 kVA on three phases to 10 kVA on one
SIZE_SCATTER = 0.25  # which fills the gaps of those grids
LINE_ANGLES, ANGLE_SCATTER = np.array([0.1, 0.25, 0.42, 0.6, 0.78]), 0.09
USUAL_COUNTS = np.array([2, 1, 0.3, 0.2, 0.2])  # of lines at those angles, before any is measured
# The mean and the scatter of a transformer's angle, by whether it has several phases.
TRANSFORMER_ANGLES = {True: (1.25, 0.17), False: (1.05, 0.25)}
USUAL_SHARE, SHARE_SCATTER, PRIMARY_SHARE = 0.45, 0.13, 0.12
LEAST_OHM = 7e-4  # by which any estimate may be off


class Split(NamedTuple):
    """The `log_odds` for a transformer on a way and, if there is one, the `lines` beside it."""

    log_odds: float
    lines: complex


@dataclass(frozen=True, eq=False)
class Signatures:
    """`log_weights` are those of the `LINE_ANGLES`, and `reactive` is whether Q is read."""

    log_weights: Array
    reactive: bool

    @classmethod
    def of(cls, heads: Sequence[Head], reactive: bool) -> Self:
        """Any angle stays possible: a few mains may be overhead where all services are cables."""
        angles = np.concatenate([head.angles for head in heads])
        nearest = abs(angles[:, None] - LINE_ANGLES).argmin(axis=1)
        counts = np.bincount(nearest, minlength=len(LINE_ANGLES)) + USUAL_COUNTS
        weights = counts / counts.sum() + 0.003
        return cls(np.log(weights / weights.sum()), reactive)

    def split(self, way: Way, three_phase: bool) -> Split:
        angle, scatter = TRANSFORMER_ANGLES[three_phase]
        lines, line_spread = self._normal(
            np.repeat(LINE_OHM, len(LINE_ANGLES)),
            np.tile(LINE_ANGLES, len(LINE_OHM)),
            ANGLE_SCATTER,
            (USUAL_SHARE, SHARE_SCATTER),
        )
        sizes = np.append(0, TRANSFORMER_OHM)
        transformers, spread = self._normal(sizes, np.array(angle), scatter, (0, PRIMARY_SHARE))
        covariance = way.covariance + LEAST_OHM**2 * np.eye(4) + spread[:, None] + line_spread
        away = way.ohm - transformers[:, None] - lines
        pull = np.linalg.solve(covariance, away[..., None])[..., 0]
        logs = -(np.sum(away * pull, axis=2) + np.linalg.slogdet(covariance)[1]) / 2
        logs += np.add.outer(np.log(LENGTH_WEIGHTS), self.log_weights).ravel()
        logs[1:, np.repeat(LINE_OHM < FURTHEST_BACK, len(LINE_ANGLES))] = -np.inf
        without, through = np.asarray(logsumexp(logs[0])), np.asarray(logsumexp(logs[1:]))
        means = lines + np.einsum("lij,tlj->tli", line_spread, pull[1:])
        r, x, _, _ = np.tensordot(np.exp(logs[1:] - through), means, 2)
        return Split(float(through - np.log(len(TRANSFORMER_OHM)) - without), complex(r, x))

    def _normal(
        self, sizes: Array, angles: Array, scatter: float, share: tuple[float, float]
    ) -> tuple[Array, Array]:
        """(sizes, 4) and (sizes, 4, 4): the means and covariances of such impedances.

        `share` is the mean and the scatter of the mutual impedance over the self impedance.
        """
        ohm = sizes * np.exp(1j * angles)
        along, across, mutual = (
            np.column_stack([np.real(own), np.imag(own), np.real(other), np.imag(other)])
            for own, other in (
                (ohm, share[0] * ohm),
                (1j * ohm, 1j * share[0] * ohm),
                (0 * ohm, ohm),
            )
        )
        axes = [SIZE_SCATTER * along, scatter * across, share[1] * mutual]
        axes.append(share[1] * mutual[:, [1, 0, 3, 2]] * [1, 1, -1, 1])
        if not self.reactive:  # P then brings its usual Q along, and shows r + x Q/P
            usual = np.kron(np.eye(2), [[0.95, -0.3], [0.3, 0.95]])
            along, axes = along @ usual, [axis @ usual for axis in axes]
        return along, np.einsum("ksi,ksj->sij", axes, axes)
