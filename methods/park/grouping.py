"""Recursive grouping: a tree with hidden nodes, from the distances between its observed nodes."""

from itertools import count

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...feeders.arrays import Array

LOOSENING = 1.5  # the factor by which the tolerance grows until some nodes can be grouped


def group(distance: Array, tolerance: float, witnesses: int) -> list[tuple[int, int]]:
    """Return the edges of a tree whose leaves have these distances.

    Hidden nodes are numbered after the leaves. Two nodes a and b are siblings if d(a, c) - d(b, c)
    is the same for every other node c.
    """
    active, edges, fresh = list(range(len(distance))), [], count(len(distance))
    while len(active) > 2:
        spread, mean = _differences(distance, witnesses)
        loosened = tolerance
        while loosened < spread.min():
            loosened *= LOOSENING
        labels = connected_components(spread <= loosened)[1]
        families = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        to_parent = np.zeros(len(active))
        for family in (family for family in families if len(family) > 1):
            within = np.ix_(family, family)
            to_parent[family] = (distance + mean)[within].sum(axis=1) / (2 * (len(family) - 1))
        parents = [active[int(f[0])] if len(f) == 1 else next(fresh) for f in families]
        for parent, family in zip(parents, families, strict=True):
            edges += [(parent, active[k]) for k in family.tolist() if active[k] != parent]
        averaging = (labels == np.unique(labels)[:, None]) / np.bincount(labels)[:, None]
        distance = averaging @ (distance - to_parent - to_parent[:, None]) @ averaging.T
        np.fill_diagonal(distance, 0)
        active = parents
    return [*edges, (active[0], active[1])] if len(active) == 2 else edges


def _differences(distance: Array, witnesses: int) -> tuple[Array, Array]:
    """(nodes, nodes) the range and the mean of d(a, c) - d(b, c), over the nearest other nodes."""
    size = len(distance)
    spread, mean = np.full((size, size), np.inf), np.zeros((size, size))
    for a in range(size):
        away = distance[a] + distance  # (b, c)
        away[:, a] = np.inf
        np.fill_diagonal(away, np.inf)
        nearest = np.argpartition(away, min(witnesses, size - 2) - 1)[:, : min(witnesses, size - 2)]
        differences = np.take_along_axis(distance[a] - distance, nearest, axis=1)
        spread[a], mean[a] = np.ptp(differences, axis=1), differences.mean(axis=1)
    np.fill_diagonal(spread, np.inf)
    np.fill_diagonal(mean, 0)
    return spread, mean
