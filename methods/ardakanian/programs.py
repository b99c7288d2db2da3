"""The paper's two least-squares losses, (5) and (15), each over a symmetric matrix."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.linalg import qr

from ...feeders.arrays import Array
from ..symmetric import SymmetricRegression


class Program(ABC):
    """A least-squares loss over a complex symmetric matrix.

    free: marks the entries that may be nonzero.
    stiffness, uncertainty: the loss's typical curvature in one entry, and an entry's typical
        standard error. They set the scale of the grid of lambdas.
    equations, floor: for the AIC, the number of complex equations behind the loss, and the constant
        part of their squared error, which the loss leaves out.
    """

    free: Array
    stiffness: float
    uncertainty: float
    equations: int
    floor: float

    @abstractmethod
    def residual(self, matrix: Any) -> Any:
        """Return the residual, whose squared norm is the loss, for an array or cvxpy variable."""

    @abstractmethod
    def proximal(self, anchor: Array, weight: float) -> Array:
        """The minimiser of the loss plus `weight` |matrix - anchor|^2."""

    @abstractmethod
    def least_squares(self) -> Array:
        """The minimiser of least norm."""

    @abstractmethod
    def admittance(self, matrix: Array) -> Array:
        """The whole Y, in the order of the data's columns, from a solution."""


class Direct(SymmetricRegression, Program):
    """(5): |V Y - I|^2, for (samples, nodes) voltages and currents."""

    def __init__(self, voltage: Array, current: Array) -> None:
        orthonormal, self.voltage = np.linalg.qr(voltage)  # the same loss, up to a constant
        self.current = orthonormal.conj().T @ current
        self.free = np.ones((voltage.shape[1],) * 2, dtype=bool)
        super().__init__(self.voltage, self.current)
        self.stiffness = float(np.median(self.singular_values[: len(voltage)]) ** 2)
        noise = _rms(voltage @ self.least_squares() - current) + 1e-13 * _rms(current)
        self.uncertainty = noise / np.sqrt(self.stiffness)
        self.equations = current.size
        self.floor = (
            current.size * (_rms(current - orthonormal @ self.current) + 1e-13 * _rms(current)) ** 2
        )

    def residual(self, matrix: Any) -> Any:
        return self.voltage @ matrix - self.current

    def admittance(self, matrix: Array) -> Array:
        return matrix


class Partitioned(Program):
    """(15): |Y22 - X^T Y11 X - C|^2, for voltages of low rank. The matrix is diag(Y11, Y22)."""

    def __init__(self, voltage: Array, current: Array, independent: Array) -> None:
        dependent = np.setdiff1d(np.arange(voltage.shape[1]), independent)
        self.order, self.cut = np.concatenate([dependent, independent]), len(dependent)
        known = np.hstack([voltage[:, dependent], current[:, dependent], current[:, independent]])
        solved = np.linalg.lstsq(voltage[:, independent], known, rcond=1e-14)[0].T
        self.basis, self.first, second = np.split(solved, [self.cut, 2 * self.cut])  # X, I V2^+
        self.target = second - self.first.T @ self.basis  # (14): C
        self.free = np.equal.outer(*[np.arange(len(self.order)) < self.cut] * 2)
        self.stiffness = 1.0
        self.uncertainty = _rms(self.target - self.target.T) + 1e-13 * _rms(self.target)
        self.equations, self.floor = self.target.size, self.target.size * self.uncertainty**2

        # With X = A S B^H, the entries of A^T Y11 A and B^T Y22 B pair up one to one.
        left, values, right = np.linalg.svd(self.basis)
        self.left, self.right, self.gain = left, right.conj().T, np.outer(values, values)
        self.rotated_target = self.right.T @ (self.target + self.target.T) @ self.right / 2

    def residual(self, matrix: Any) -> Any:
        y11, y22 = matrix[: self.cut, : self.cut], matrix[self.cut :, self.cut :]
        return y22 - self.basis.T @ y11 @ self.basis - self.target

    def proximal(self, anchor: Array, weight: float) -> Array:
        paired = (slice(len(self.gain)),) * 2
        z11 = self.left.T @ anchor[: self.cut, : self.cut] @ self.left
        z22 = self.right.T @ anchor[self.cut :, self.cut :] @ self.right
        excess, stiffness = z22 - self.rotated_target, np.full(z22.shape, 1 + weight)
        excess[paired] -= self.gain * z11[paired]
        stiffness[paired] += self.gain**2
        z22 -= excess / stiffness
        z11[paired] += self.gain * (excess / stiffness)[paired]
        matrix = np.zeros_like(anchor)
        matrix[: self.cut, : self.cut] = self.left.conj() @ z11 @ self.left.conj().T
        matrix[self.cut :, self.cut :] = self.right.conj() @ z22 @ self.right.conj().T
        return matrix

    def least_squares(self) -> Array:
        return self.proximal(np.zeros(self.free.shape, complex), 0.0)

    def admittance(self, matrix: Array) -> Array:
        y11, y22 = matrix[: self.cut, : self.cut], matrix[self.cut :, self.cut :]
        y12 = self.first - y11 @ self.basis  # (12)
        back = np.argsort(self.order)
        return np.block([[y11, y12], [y12.T, y22]])[np.ix_(back, back)]


def _rms(values: Array) -> float:
    return float(np.linalg.norm(values) / np.sqrt(values.size))


def independent_nodes(voltage: Array, tolerance: float, rank: int | None = None) -> Array:
    """Algorithm 1: the columns of `voltage` that span the others, by pivoted QR.

    Unless `rank` is given, it is the number of pivots above `tolerance` times the first.
    """
    factors: Any = qr(voltage / abs(voltage).mean(axis=0).clip(1e-300), mode="r", pivoting=True)
    triangle, order = factors
    pivots = abs(np.diag(triangle))
    return np.sort(order[: rank or np.count_nonzero(pivots > tolerance * pivots[0])])
