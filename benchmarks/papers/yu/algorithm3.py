"""The paper's Algorithm 3, on the dense [X, y]: too slow to rank, but fine for eight buses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ....feeders import Measurements
from ....feeders.arrays import Array
from ....methods.yu.errors_in_variables import Misfit

RUN_OFF = 1e50  # beyond this, the iteration has diverged


class Iterate(NamedTuple):
    """The lines' `admittances`, and [X, y] after the corrections."""

    admittances: Array
    corrected: Array


def augmented(data: Measurements, misfit: Misfit) -> tuple[Array, Array]:
    """[X, y], with a row for each P and each Q, and the variance of each entry."""
    voltage, pairs = data.phasor_v, misfit.regression.pairs
    power, size = voltage * data.current_a.conj(), len(pairs)
    shape = len(misfit.regression.lines), 2, data.n_samples, 2 * size + 1
    matrix, variances = np.zeros(shape), np.zeros(shape)
    for bus, lines in enumerate(misfit.regression.lines):  # of a complete graph: no padding
        at_bus, others = voltage[:, [bus]], pairs[lines].sum(axis=1) - bus
        terms = at_bus * (at_bus - voltage[:, others]).conj()
        entries = np.hstack([terms, -1j * terms, power[:, [bus]]])
        of_c, of_d = np.split(misfit.variances[bus, 0, :-2], 2)
        of_p, of_q = misfit.variances[bus, 0, -2:]
        columns = np.concatenate([lines, size + lines, [-1]])
        matrix[bus][..., columns] = np.real(entries), np.imag(entries)
        variances[bus][..., columns] = [[[*of_c, *of_d, of_p]], [[*of_d, *of_c, of_q]]]
    return matrix.reshape(-1, shape[-1]), variances.reshape(-1, shape[-1])


def iterates(matrix: Array, variances: Array, start: Array, count: int) -> Iterator[Iterate]:
    """From the admittances `start`. The paper does not say where it begins. It may diverge.

    Lines 8 to 12 amount to solving with A' Dc^-1 A, which spares the large factor Q2.
    """
    c = _unit(np.concatenate([np.real(start), np.imag(start), [-1]]))
    d = _unit(matrix @ c / (variances @ c**2))
    for _ in range(count):
        of_d, of_c = variances.T @ d**2, variances @ c**2  # (45)
        factor = np.linalg.qr(matrix / np.sqrt(of_c)[:, None], mode="r")
        c = solve_triangular(factor, solve_triangular(factor, of_d * c, trans=1))  # (46b)
        if not 0 < abs(c).max() < RUN_OFF or abs(c[-1]) * RUN_OFF < abs(c).max():
            return
        c = _unit(c / abs(c).max())
        d = matrix @ c / of_c  # (46a)
        sigma, d = np.linalg.norm(d), _unit(d)
        conductances, susceptances = np.split(-c[:-1] / c[-1], 2)
        corrected = matrix - sigma * d[:, None] * variances * c  # (42a)
        yield Iterate(conductances + 1j * susceptances, corrected)


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
