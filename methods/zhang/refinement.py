"""The second step: Newton-Raphson on the admittances and the angles together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...feeders.arrays import Array
from ..radial_regression import solve_definite
from .regression import Candidates

POWER_FLOW_ROUNDS = 8
BATCH = 500_000  # entries of the Jacobian that are held at a time


@dataclass(frozen=True, eq=False)
class PowerBalance:
    """The power-flow equations of a `network`, at (samples, buses) `voltages` and `injections`."""

    network: Candidates
    voltages: Array
    injections: Array
    source: int

    def step(self) -> Array:
        """(lines,) the least-squares change of the admittances, with the angles free to follow.

        The angles of one sample enter no other, so they are eliminated sample by sample.
        """
        (samples, buses), unknowns = self.voltages.shape, 2 * len(self.network.pairs)
        normal = np.zeros((unknowns + 1, unknowns + 1))
        batches = min(1 + 2 * samples * buses * unknowns // BATCH, samples)
        for rows in np.array_split(np.arange(samples), batches):
            by_angles, table = self._linearised(rows)
            beyond_angles = np.linalg.qr(by_angles, mode="complete")[0][:, :, buses - 1 :]
            left = (beyond_angles.swapaxes(1, 2) @ table).reshape(-1, unknowns + 1)
            normal += left.T @ left
        g, b = np.split(solve_definite(normal[:-1, :-1], normal[:-1, -1]), 2)
        return g + 1j * b

    @property
    def voltage_error(self) -> float:
        """The RMS error of the magnitudes that the network gives."""
        return float(np.sqrt(np.mean((abs(self._solved) - self.voltages) ** 2)))

    def _linearised(self, rows: Array) -> tuple[Array, Array]:
        """Return the Jacobians of P and Q for the samples `rows`.

        The first is with respect to the angles. The second is with respect to the conductances and
        susceptances, and has the power mismatch as its last column.
        """
        v, admittance = self._at_angles_of(self._solved)[rows], self._admittance
        powers, v_rows = v * np.conj(v @ admittance), v[:, :, None]
        by_angles = powers[:, :, None] * np.eye(len(admittance))
        by_angles -= v_rows * np.conj(admittance * v[:, None])
        by_g = v_rows * self._incidence.T * np.conj(v @ self._incidence.T)[:, None]
        mismatch = (self.injections[rows] - powers)[:, :, None]
        return (
            _p_above_q(1j * np.delete(by_angles, self.source, axis=2)),
            _p_above_q(np.concatenate([by_g, -1j * by_g, mismatch], axis=2)),
        )

    @cached_property
    def _incidence(self) -> Array:
        starts, ends = np.eye(self.voltages.shape[1])[self.network.pairs.T]
        return starts - ends

    @cached_property
    def _admittance(self) -> Array:
        return self._incidence.T * self.network.admittances @ self._incidence

    @cached_property
    def _solved(self) -> Array:
        """(samples, buses) the voltage phasors of the pseudo power flow.

        In it, each load's current is computed from the measured voltage magnitude.
        """
        others = np.ix_(*2 * [np.arange(len(self._admittance)) != self.source])
        impedance = np.zeros_like(self._admittance)
        impedance[others] = np.linalg.inv(self._admittance[others])
        solved = self.voltages + 0j
        for _ in range(POWER_FLOW_ROUNDS):
            currents = np.conj(self.injections / self._at_angles_of(solved))
            solved = self.voltages[:, [self.source]] + currents @ impedance
        return solved

    def _at_angles_of(self, phasors: Array) -> Array:
        return self.voltages * np.exp(1j * np.angle(phasors))


def _p_above_q(powers: Array) -> Array:
    return np.concatenate([powers.real, powers.imag], axis=1)
