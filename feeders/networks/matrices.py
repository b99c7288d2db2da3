"""Inverting and reducing admittance matrices."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..arrays import Array


def inverse(matrix: Array) -> Array:
    """Return the inverse, or the pseudo-inverse if the matrix is numerically singular."""
    with suppress(np.linalg.LinAlgError):
        found = np.linalg.inv(matrix)
        if np.linalg.norm(found) * np.linalg.norm(matrix) < 1e13:
            return found
    return np.linalg.pinv(matrix)


def grounded_inverse(admittance: Array, source: int) -> Array:
    """Invert an admittance matrix with node `source` as reference, whose row and column are 0."""
    others = np.ix_(*[np.delete(np.arange(len(admittance)), source)] * 2)
    impedance = np.zeros(admittance.shape, complex)
    impedance[others] = inverse(admittance[others])
    return impedance


def kron_reduce(admittance: Array, kept: Sequence[int]) -> Array:
    """The admittance matrix seen from the `kept` nodes when the others inject no current."""
    seen, hidden = np.array(kept), np.setdiff1d(np.arange(len(admittance)), kept)
    coupling = admittance[np.ix_(hidden, seen)]
    inner = inverse(admittance[np.ix_(hidden, hidden)]) @ coupling
    return admittance[np.ix_(seen, seen)] - coupling.T @ inner
