"""The first stage as the paper describes it: the raw entries of the load buses' Laplacian."""

from collections.abc import Iterable

import numpy as np

from ....feeders import Feeder, Line, Measurements
from ....feeders.arrays import Array
from ....methods.guo.laplacian import anomalies, weighted_laplacian

RADIUS, NEIGHBOURS = 3, 2  # xi and gamma, in Section V
ENDS = {"both": np.logical_and, "either": np.logical_or}


def laplacian_of(data: Measurements, feeder: Feeder) -> Array:
    """(9) in siemens, in the order of the feeder's tree. It has no row for the source."""
    order = [data.buses.index(bus) for bus in feeder.tree.buses]
    return weighted_laplacian(data)[np.ix_(order, order)]


def clustered(laplacian: Array, feeder: Feeder, base_mva: float, ends: str) -> Array:
    """Algorithm 1: whether two buses are joined, as seen from `both` their `ends` or `either`."""
    flagged = anomalies(laplacian * feeder.kv**2 / base_mva, RADIUS, NEIGHBOURS, scaled=False)
    return ENDS[ends](flagged, flagged.T)


def joined_by(lines: Iterable[Line], feeder: Feeder) -> Array:
    """Return the adjacency matrix of `lines`, in the order of the feeder's tree."""
    pairs, buses = {line.ends for line in lines}, feeder.tree.buses
    return np.array([[frozenset((row, column)) in pairs for column in buses] for row in buses])
