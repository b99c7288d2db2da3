"""The likelihood of I = Y V with errors in both, in real and imaginary parts.

The unknowns are the conductances of the candidate lines, and then their susceptances. For given
admittances, the likeliest corrections to V and I have a closed form. What remains is the sum of the
squared residuals I - Y V, weighted by the inverse of their covariance.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ..yu.errors_in_variables import MeterErrors


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The phasors, their errors, and the (candidates, 2) `pairs` of buses that may be lines.

    voltages, currents: (rows, 2 buses) real and then imaginary parts. The rows have the same sums
        of products as the samples, and are fewer.
    voltage_errors, current_errors: (2 buses, 2 buses) square roots of their covariances.
    """

    voltages: Array
    currents: Array
    voltage_errors: Array
    current_errors: Array
    pairs: Array

    @classmethod
    def of(cls, data: Measurements, errors: MeterErrors, pairs: Array, centred: bool) -> Self:
        """Build the likelihood. If `centred`, only the deviations from the means are used."""
        # Y's rows sum to zero, so subtracting the source's voltage changes no current.
        voltages = data.phasor_v - data.phasor_v[:, [data.source_column]]
        table = np.hstack([_parts(voltages), _parts(data.current_a)])
        rows = np.linalg.qr(table - centred * table.mean(axis=0), mode="r")
        volts, directions = abs(errors.voltage), errors.voltage / abs(errors.voltage)
        return cls(
            *np.hsplit(rows, 2),
            voltage_errors=_polar(directions, errors.magnitude, volts**2 * errors.angle),
            current_errors=_polar(directions, errors.active / volts**2, errors.reactive / volts**2),
            pairs=pairs,
        )

    def keeping(self, kept: Array) -> Self:
        return replace(self, pairs=self.pairs[kept])

    def admittance(self, y: Array) -> Array:
        """(buses, buses) the complex matrix of the candidates' admittances."""
        g, b = np.split(y, 2)
        between = np.zeros((self.voltages.shape[1] // 2,) * 2, complex)
        between[tuple(self.pairs.T)] = g + 1j * b
        between += between.T
        return np.diag(between.sum(axis=1)) - between

    def misfit(self, y: Array) -> float:
        """Twice the negative log-likelihood, up to a constant."""
        return float(np.sum(self._whitened(y)[0] ** 2))

    def normal_equations(self, y: Array, corrected: bool = True) -> tuple[Array, Array]:
        """The matrix and the vector of a Gauss-Newton step from `y`.

        The regressors are the voltages with their likeliest errors taken out, if `corrected`.
        """
        residuals, whitening, spread = self._whitened(y)
        voltages = (
            self.voltages + corrected * residuals @ whitening @ spread @ self.voltage_errors.T
        )
        weighted = np.hsplit(residuals @ whitening, 2)
        u, w = (self._across(part) for part in np.hsplit(voltages, 2))
        weights = [self._across(part) for part in np.hsplit(whitening, 2)]
        along_real, along_imaginary = (self._across(part) for part in weighted)
        vector = np.concatenate(
            [
                np.sum(u * along_real + w * along_imaginary, axis=0),
                np.sum(u * along_imaginary - w * along_real, axis=0),
            ]
        )
        # A conductance adds (u, w) to the current's parts, and a susceptance adds (-w, u).
        uu, uw, ww = u.T @ u, u.T @ w, w.T @ w
        rr, ri, ii = weights[0].T @ weights[0], weights[0].T @ weights[1], weights[1].T @ weights[1]
        gg = rr * uu + ri * uw + ri.T * uw.T + ii * ww
        bb = rr * ww - ri * uw.T - ri.T * uw + ii * uu
        gb = ri * uu - rr * uw + ii * uw.T - ri.T * ww
        return np.block([[gg, gb], [gb.T, bb]]), vector

    def _whitened(self, y: Array) -> tuple[Array, Array, Array]:
        """Return the whitened residuals, the whitening matrix, and Y times `voltage_errors`."""
        matrix = self.admittance(y)
        real = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
        spread = real @ self.voltage_errors
        root = np.linalg.qr(np.vstack([spread.T, self.current_errors.T]), mode="r")
        whitening = solve_triangular(root, np.eye(len(root)), trans=1)
        return (self.currents - self.voltages @ real.T) @ whitening.T, whitening, spread

    def _across(self, of_buses: Array) -> Array:
        return of_buses[:, self.pairs[:, 0]] - of_buses[:, self.pairs[:, 1]]


def _parts(phasors: Array) -> Array:
    return np.hstack([phasors.real, phasors.imag])


def _polar(directions: Array, along: Array, across: Array) -> Array:
    """Return a square root of the covariance of phasor errors, in real and imaginary parts.

    The errors have the variances `along` and `across` the unit phasors `directions`.
    """
    cos, sin = np.diag(directions.real), np.diag(directions.imag)
    return np.block([[cos, -sin], [sin, cos]]) * np.sqrt(np.concatenate([along, across]))
