"""Least squares for a complex symmetric matrix Y in V Y = I, with no Kronecker product."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ..feeders.arrays import Array
from ..feeders.meters.measurements import Measurements, current_directions
from ..feeders.networks.lines import Line
from ..feeders.networks.matrices import inverse
from .base import Estimate
from .graphs import heaviest_tree, lines_between, strong_pairs
from .series import distances

STIFF = 10  # the weight that enforces the dependencies, over the largest admittance
MOST_MISSED = 0.1  # the largest relative error allowed in predicting the drops' changes
NO_STEP: tuple[float, Array, Array] = (np.nan, np.zeros(0), np.zeros(0))


class SymmetricRegression:
    """The loss |V Y - I|^2 over Y = Y^T, for (samples, n) V and I.

    With V = U S B^H and Y = B Z B^T the loss separates into one term per pair (Z_ij, Z_ji).
    """

    def __init__(self, voltage: Array, current: Array) -> None:
        samples, size = voltage.shape
        padding = np.zeros((max(size - samples, 0), size))
        left, values, right = np.linalg.svd(np.vstack([voltage, padding]), full_matrices=False)
        self.singular_values, self.basis = values, right.conj().T
        self._conjugate = np.ascontiguousarray(right.T)
        self.curvature = (values[:, None] ** 2 + values**2) / 2
        self._projection = values[:, None] * left[:samples].conj().T
        self.pull = self._pull(current)
        self._step = NO_STEP

    def _pull(self, current: Array) -> Array:
        pull = self._projection @ current @ self._conjugate
        return (pull + pull.T) / 2

    def retargeted(self, current: Array) -> "SymmetricRegression":
        """Return the regression of other currents on the same voltages, reusing the SVD."""
        other = copy(self)
        other.pull, other._step = self._pull(current), NO_STEP
        return other

    def rotate(self, matrix: Array) -> Array:
        """Y -> Z."""
        return self._conjugate.T @ matrix @ self._conjugate

    def unrotate(self, matrix: Array) -> Array:
        """Z -> Y."""
        return self.basis @ matrix @ self.basis.T

    def least_squares(self) -> Array:
        """Return the Y that minimises the loss; the minimum-norm Y if V is rank-deficient."""
        seen = self.curvature > (1e-13 * self.singular_values[0]) ** 2
        return self.unrotate(self.pull / np.where(seen, self.curvature, np.inf))

    def proximal(self, anchor: Array, weight: float) -> Array:
        """The minimiser of the loss plus `weight` |Y - anchor|^2."""
        if weight != self._step[0]:  # a solver keeps one weight for many calls
            stiffness = self.curvature + weight
            self._step = weight, self.pull / stiffness, (weight / stiffness).astype(complex)
        _, pulled, kept = self._step
        return self.unrotate(pulled + kept * self.rotate(anchor))


def estimate_from_admittance(
    data: Measurements, admittance: Array, solver: str, **details: object
) -> Estimate:
    """Read the lines off an estimate of the whole admittance matrix of `data`'s columns."""
    if data.phases is None:
        pairs = strong_pairs(abs(admittance))
        lines = lines_between(data.buses, pairs, -admittance[tuple(pairs.T)])
    else:
        lines = _three_phase_lines(data.buses, admittance)
    return Estimate(lines, admittance, data.nodes, solver, details)


def with_idle_nodes(data: Measurements, estimate: Estimate) -> Estimate:
    """Add the `dependencies` that make a regressed three-phase matrix determine every voltage.

    At a node that draws no current, the regression gives a row of zeros, which any voltage
    satisfies. Such voltages follow from the others, as V1 = X V2 in Ardakanian et al.'s (10).
    """
    if data.phases is None:
        return estimate
    loads, voltage = np.array(data.buses) != data.source, data.phasor_v
    bases = current_directions(np.array(data.buses)[loads].tolist(), data.current_a[:, loads])
    drawn, idle = (np.eye(len(loads))[:, loads] @ basis for basis in bases)
    free = np.hstack([np.eye(len(loads))[:, ~loads], drawn])
    slopes = np.linalg.lstsq(voltage @ free, voltage @ idle, rcond=1e-10)[0]
    estimate = replace(estimate, dependencies=idle - free @ slopes)
    is_radial = len(estimate.lines) < len(set(data.buses))
    lines = _lines_by_response(data, held_to_dependencies(estimate), drawn) if is_radial else None
    return replace(estimate, lines=lines or estimate.lines)


def held_to_dependencies(estimate: Estimate) -> Estimate:
    """Add a stiff term to the admittance matrix that enforces the estimate's `dependencies`.

    The term draws no current at voltages that satisfy them.
    """
    if estimate.admittance is None or estimate.dependencies is None:
        return estimate
    basis = np.linalg.qr(estimate.dependencies)[0]
    stiffness = STIFF * abs(estimate.admittance).max()
    return replace(estimate, admittance=estimate.admittance + stiffness * basis @ basis.T)


def _lines_by_response(
    data: Measurements, estimate: Estimate, drawn: Array
) -> tuple[Line, ...] | None:
    """Return the tree that joins the buses whose voltages respond most alike to `drawn` currents.

    The admittance matrix has no entries at an unloaded bus, so its inverse is used. Return None if
    that inverse predicts the voltages poorly.
    """
    assert estimate.admittance is not None
    loads, base = np.array(data.buses) != data.source, data.voltage_v.mean(axis=0)
    impedance = np.zeros(estimate.admittance.shape, complex)
    impedance[np.ix_(loads, loads)] = inverse(estimate.admittance[np.ix_(loads, loads)])
    voltage, current = np.diff(data.phasor_v, axis=0), np.diff(data.current_a, axis=0)
    missed = (voltage @ estimate.admittance - current) @ impedance
    if not np.linalg.norm(missed / base) < MOST_MISSED * np.linalg.norm(current @ impedance / base):
        return None
    responses = impedance @ drawn / base[:, None]
    same = np.equal.outer(data.phases or (), data.phases or ())
    buses = list(dict.fromkeys(data.buses))
    member = np.equal.outer(data.buses, buses).astype(float)
    apart = member.T @ (distances(np.real(responses @ responses.conj().T)) * same) @ member
    shared = member.T @ same @ member
    pairs = heaviest_tree(np.where(shared > 0, -apart / shared.clip(1), -np.inf))
    return tuple(Line(buses[i], buses[j], 0.0, 0.0) for i, j in pairs)


def _three_phase_lines(column_buses: Sequence[str], admittance: Array) -> tuple[Line, ...]:
    """Return a line of 0 ohm for each strong block. The impedances stay in `admittance`."""
    buses = list(dict.fromkeys(column_buses))
    member = np.array([[bus == other for other in buses] for bus in column_buses], dtype=float)
    strength = np.sqrt(member.T @ abs(admittance) ** 2 @ member)
    pairs = [(i, j) for i, j in strong_pairs(strength) if strength[i, j] > 0]
    return tuple(Line(buses[i], buses[j], 0.0, 0.0) for i, j in pairs)
