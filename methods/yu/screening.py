"""Which pairs of buses to consider as lines, where there are too many to fit them all."""

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ..graphs import heaviest_tree
from ..series import distances
from .regression import complete_graph_least_squares


def candidate_pairs(data: Measurements, limit: int | None) -> Array:
    """Return (candidates, 2) all pairs of buses or, with a `limit`, the likeliest ones in order.

    Each pair gets its best rank in three rankings. Two count the buses that seem to lie between its
    ends, which is robust to noise. The third uses its least-squares conductance, which also works
    if the voltages are independent. Each ranking's spanning tree is kept, even beyond the `limit`.
    """
    size = len(data.buses)
    pairs = np.column_stack(np.triu_indices(size, 1))
    if limit is None:
        return pairs
    changes = data.phasor_v - data.phasor_v.mean(axis=0)
    drops = changes[:, [data.source_column]] - changes
    conductance = np.real(complete_graph_least_squares(data, rounds=0))
    scales = np.sqrt(abs(np.diag(conductance))).clip(1e-150)
    apart = _distances(drops)
    orders = (
        (_buses_between(_decorrelation(drops, data.source_column)), 1),
        (_buses_between(apart), 2),
        (conductance / scales / scales[:, None], 2),
    )
    best = np.full(len(pairs), np.inf)
    for unlikeliness, handicap in orders:
        in_tree = np.zeros((size, size), dtype=bool)
        in_tree[tuple(heaviest_tree(-unlikeliness).T)] = True
        place = np.argsort(np.argsort(unlikeliness[tuple(pairs.T)], kind="stable"))
        best = np.minimum(best, np.where(in_tree[tuple(pairs.T)], -1, handicap * place))
    order = np.lexsort((apart[tuple(pairs.T)], best))
    return pairs[order[: max(limit, np.count_nonzero(best < 0))]]


def _distances(series: Array) -> Array:
    """(buses, buses) the squared distance between any two columns."""
    parts = np.vstack([np.real(series), np.imag(series)])
    return distances(parts.T @ parts).clip(0)


def _decorrelation(drops: Array, source: int) -> Array:
    """Return the squared distances between the voltage drops, each scaled to unit norm.

    The source has no drop, so it is placed nearest to the buses with the smallest drops.
    """
    sizes = np.linalg.norm(drops, axis=0).clip(1e-150)
    distance = _distances(drops / sizes)
    distance[source] = distance[:, source] = np.median(distance) * sizes / np.sort(sizes)[:3][-1]
    return distance


def _buses_between(distance: Array) -> Array:
    """Count, for each pair, the buses through which the path is shorter. Distance breaks ties."""
    counts = [np.sum(row[:, None] + distance < (1 - 1e-9) * row, axis=0) for row in distance]
    return np.array(counts) + distance / (2 * distance.max() or 1)
