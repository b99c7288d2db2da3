"""Stage 1: the topology from the weighted Laplacian (Section III)."""

from typing import Any

import numpy as np
from scipy.linalg import lstsq

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ..series import distances
from ..symmetric import SymmetricRegression


def weighted_laplacian(data: Measurements, symmetric: bool = False) -> Array:
    """(buses, buses) the least-squares solution of (9), in siemens; if `symmetric`, as in (4).

    (9) gives the rows and columns of the load buses. The source's are what makes each row and
    each column sum to zero.
    """
    drops, active, reactive = _terms(data)
    # For a given R/X ratio the fit is linear in it, so one regression serves for every ratio.
    if symmetric:
        regression = SymmetricRegression(drops, active)
        on_p, on_q = regression.least_squares(), regression.retargeted(reactive).least_squares()
    else:
        on_p, on_q = np.hsplit(_regressed(np.hstack([active, reactive]), drops), 2)
    left_p, left_q = active - drops @ on_p, reactive - drops @ on_q
    ratio = -float(np.vdot(left_p, left_q)) / (float(np.vdot(left_p, left_p)) or np.inf)
    if len(drops) <= drops.shape[1] or ratio <= 0:  # (9) then says nothing about the ratio
        ratio = 1.0

    laplacian, source = _with_source((ratio * on_p + on_q).T, data), data.source_column
    laplacian[:, source] = -laplacian.sum(axis=1)
    laplacian[source] = -laplacian.sum(axis=0)
    return laplacian


def path_lengths(data: Measurements, ratio: float) -> list[Array]:
    """Return two (buses, buses) estimates of the impedance of the path between each two buses.

    (9) takes the voltages as exact, so voltage noise ruins it. These estimates instead regress the
    voltages on the powers, which gives the Laplacian's inverse: by (7) with this R/X `ratio`, and
    by (2).
    """
    drops, active, reactive = _terms(data)
    on_p, on_q = np.vsplit(_regressed(drops, np.hstack([active, reactive])), 2)
    inverses = (
        _regressed(drops, ratio * active + reactive),
        active.std() * on_p + reactive.std() * on_q,
    )
    shared = (_with_source(inverse, data) for inverse in inverses)
    return [distances(both) for both in shared]


def _terms(data: Measurements) -> tuple[Array, Array, Array]:
    """(samples, load buses) the drops of squared voltage, and twice P and Q."""
    others = np.delete(np.arange(len(data.buses)), data.source_column)
    drops = data.voltage_v[:, [data.source_column]] ** 2 - data.voltage_v[:, others] ** 2
    load = 2 * data.load_va[:, others]
    return drops, np.real(load), np.imag(load)


def _regressed(targets: Array, regressors: Array) -> Array:
    found: Any = lstsq(regressors, targets, cond=1e-11, lapack_driver="gelsy", check_finite=False)
    return found[0]


def _with_source(matrix: Array, data: Measurements) -> Array:
    """Insert a row and a column of zeros for the source."""
    return np.insert(
        np.insert(matrix, data.source_column, 0, axis=0), data.source_column, 0, axis=1
    )


def scaled_rows(laplacian: Array) -> Array:
    """Each row min-max scaled to [0, 1], as in the paper's Fig. 3."""
    low, high = laplacian.min(axis=1, keepdims=True), laplacian.max(axis=1, keepdims=True)
    return (laplacian - low) / np.where(high > low, high - low, 1)


def anomalies(laplacian: Array, radius: float, neighbours: int, scaled: bool = True) -> Array:
    """Algorithm 1: (buses, buses) True where an entry lies below its row's main cluster.

    The paper clusters the entries as they are. `scaled` rows need no `radius` that has units.
    """
    rows = scaled_rows(laplacian) if scaled else laplacian
    found = np.array([row < _main_cluster_start(np.sort(row), radius, neighbours) for row in rows])
    np.fill_diagonal(found, False)
    return found


def _main_cluster_start(values: Array, radius: float, neighbours: int) -> float:
    """Return the least value in DBSCAN's largest cluster, which is a run of the sorted `values`."""
    first = np.searchsorted(values, values - radius, side="left")
    last = np.searchsorted(values, values + radius, side="right")
    cores = np.flatnonzero(last - first >= neighbours)
    if not len(cores):
        return -np.inf
    runs = np.split(cores, 1 + np.flatnonzero(np.diff(values[cores]) > radius))
    ends = last[[run[-1] for run in runs]]
    # A border point that two clusters can reach belongs to the earlier one.
    starts = np.maximum(first[[run[0] for run in runs]], [0, *ends[:-1]])
    return float(values[starts[np.argmax(ends - starts)]])
