"""Whether the path to a circuit's head passes through a transformer, or only through lines.

A transformer is mostly reactance, and its phases share no neutral conductor, so it has no mutual
impedance. Lines have about the impedance angle of the other measured lines, and their neutral makes
the mutual impedance about half the self impedance. The sizes of both are integrated out on a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from ....feeders.arrays import Array
from ..model.homes import FOUR_WIRE_MUTUAL
from .heads import Head, SupplyPath

# Negative if the head was placed too far out, or if the other head is fed through its circuit.
LINE_OHM = np.concatenate([[0], np.geomspace(1e-3, 0.25, 14), -np.geomspace(1.5e-3, 0.12, 11)])
LENGTH_WEIGHTS = np.repeat([0.3, 0.55 / 14, 0.15 / 11], [1, 14, 11])  # 0 if a head is the busbar
FURTHEST_BACK = -0.012  # beyond this, a negative line would only serve to cancel a transformer
TRANSFORMER_OHM = np.geomspace(4e-3, 0.25, 11)  # from 1,600 kVA on three phases to 10 kVA on one
SIZE_SCATTER = 0.25  # relative standard deviation about each grid point, to fill the gaps
LINE_ANGLES = np.array([0.1, 0.25, 0.42, 0.6, 0.78])  # rad, from thin cables to overhead wires
ANGLE_SCATTER = 0.09  # half the step between those angles, to fill the gaps
USUAL_COUNTS = np.array([2, 1, 0.3, 0.2, 0.2])  # prior counts at those angles: most are cables
# The mean and deviation of a transformer's angle, by whether it is three-phase and so has more X/R.
TRANSFORMER_ANGLES = {True: (1.25, 0.17), False: (1.05, 0.25)}
SHARE_SCATTER = 0.13  # the deviation of a line's mutual over self impedance, as neutrals differ
PRIMARY_SHARE = 0.12  # that of a transformer's, which is 0 but for the primary feeder's coupling
LEAST_OHM = 7e-4  # a floor on any impedance's standard error, for the errors of the model itself


class Split(NamedTuple):
    """The `log_odds` that a path has a transformer, and the ohms of its `lines` if it has."""

    log_odds: float
    lines: complex


@dataclass(frozen=True, eq=False)
class Signatures:
    """The priors that tell lines from transformers.

    `log_weights` are the log probabilities of the `LINE_ANGLES`. `reactive` is whether Q is read.
    """

    log_weights: Array
    reactive: bool

    @classmethod
    def of(cls, heads: Sequence[Head], reactive: bool) -> Self:
        """Learn the lines' angles from the `heads`.

        Every angle stays possible: a few mains may be overhead even if all services are cables.
        """
        angles = np.concatenate([head.angles for head in heads])
        nearest = abs(angles[:, None] - LINE_ANGLES).argmin(axis=1)
        counts = np.bincount(nearest, minlength=len(LINE_ANGLES)) + USUAL_COUNTS
        weights = counts / counts.sum() + 0.003
        return cls(np.log(weights / weights.sum()), reactive)

    def split(self, path: SupplyPath, three_phase: bool) -> Split:
        angle, scatter = TRANSFORMER_ANGLES[three_phase]
        lines, line_spread = self._normal(
            np.repeat(LINE_OHM, len(LINE_ANGLES)),
            np.tile(LINE_ANGLES, len(LINE_OHM)),
            ANGLE_SCATTER,
            (FOUR_WIRE_MUTUAL, SHARE_SCATTER),
        )
        sizes = np.append(0, TRANSFORMER_OHM)
        transformers, spread = self._normal(sizes, np.array(angle), scatter, (0, PRIMARY_SHARE))
        covariance = path.covariance + LEAST_OHM**2 * np.eye(4) + spread[:, None] + line_spread
        away = path.ohm - transformers[:, None] - lines
        weighted = np.linalg.solve(covariance, away[..., None])[..., 0]
        logs = -(np.sum(away * weighted, axis=2) + np.linalg.slogdet(covariance)[1]) / 2
        logs += np.add.outer(np.log(LENGTH_WEIGHTS), self.log_weights).ravel()
        logs[1:, np.repeat(LINE_OHM < FURTHEST_BACK, len(LINE_ANGLES))] = -np.inf
        without, through = np.asarray(logsumexp(logs[0])), np.asarray(logsumexp(logs[1:]))
        means = lines + np.einsum("lij,tlj->tli", line_spread, weighted[1:])
        r, x, _, _ = np.tensordot(np.exp(logs[1:] - through), means, 2)
        return Split(float(through - np.log(len(TRANSFORMER_OHM)) - without), complex(r, x))

    def _normal(
        self, sizes: Array, angles: Array, scatter: float, share: tuple[float, float]
    ) -> tuple[Array, Array]:
        """Return the (sizes, 4) means and (sizes, 4, 4) covariances of impedances of these sizes.

        `scatter` is the standard deviation of the angle. `share` is the mean and the standard
        deviation of the mutual impedance over the self impedance.
        """
        ohm = sizes * np.exp(1j * angles)
        along, across, mutual = (
            np.column_stack([np.real(of_self), np.imag(of_self), np.real(other), np.imag(other)])
            for of_self, other in (
                (ohm, share[0] * ohm),
                (1j * ohm, 1j * share[0] * ohm),
                (0 * ohm, ohm),
            )
        )
        axes = [SIZE_SCATTER * along, scatter * across, share[1] * mutual]
        axes.append(share[1] * mutual[:, [1, 0, 3, 2]] * [1, 1, -1, 1])
        if not self.reactive:  # the slope on P is then r + x Q/P, at a typical power factor
            usual = np.kron(np.eye(2), [[0.95, -0.3], [0.3, 0.95]])
            along, axes = along @ usual, [axis @ usual for axis in axes]
        return along, np.einsum("ksi,ksj->sij", axes, axes)
