"""The initial tree: buses whose voltages are highly correlated are taken to be neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....feeders.arrays import Array
from ...graphs import heaviest_tree
from ...series import distances
from ..meters.readings import Readings
from ..model.junctions import SOURCE, Junctions


@dataclass(frozen=True, eq=False)
class VoltageDistances:
    """How alike the buses' voltage drops are.

    `correlation` is (buses, buses), with the noise filtered out. `spread` (buses,) is each drop's
    standard deviation. A bus with no voltage reading is far from all others.
    """

    correlation: Array
    spread: Array

    @classmethod
    def of(cls, readings: Readings) -> "VoltageDistances":
        buses, magnitudes = readings.loads.shape[1], readings.magnitudes
        lost = readings.lost[:, 2 * buses :]
        read, at_source = ~lost[:, magnitudes], ~lost[:, [len(readings.meters)]]
        if at_source.mean() >= 0.5:
            read &= at_source
        correlation, spread = 9 * np.eye(buses), np.full(buses, 9 * readings.size[0])
        at, drops = readings.meters[magnitudes], readings.drops[:, magnitudes]
        whole = bool(read.all())
        correlation[np.ix_(at, at)] = _denoised(_correlation(drops, read), len(drops), whole)
        spread[at] = drops.std(axis=0)
        return cls(correlation, spread)

    @cached_property
    def distance(self) -> Array:
        """(buses, buses) one minus the correlation."""
        return distances(self.correlation) / 2

    def by_correlation(self) -> Junctions:
        """Return the spanning tree of most correlation, fed at the bus whose drop varies least."""
        pairs = heaviest_tree(-self.distance).tolist()
        return Junctions.of(
            [(SOURCE, int(self.spread.argmin())), *pairs], np.arange(len(self.spread))
        )


def _correlation(drops: Array, read: Array) -> Array:
    """Return the correlation of each pair of drops, over the samples at which both were `read`."""
    read = read.astype(float)
    drops = (drops - drops.mean(axis=0)) * read
    counts, sums = (read.T @ read).clip(1), drops.T @ read
    squares = (drops**2).T @ read - sums**2 / counts
    products = drops.T @ drops - sums * sums.T / counts
    return products / np.sqrt((squares * squares.T).clip(1e-300))


def _denoised(correlation: Array, samples: int, whole: bool) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    edge = _noise_edge(abs(values), samples)
    if not whole and -values[0] >= edge / 10:  # gaps have disturbed the spectrum more than noise
        return correlation
    values = values.clip(0)
    return (vectors * values * (values / (values + edge)) ** 4) @ vectors.T


def _noise_edge(values: Array, samples: int) -> float:
    """Return the largest eigenvalue due to noise, taking the lowest tenth of `values` as noise."""
    noise = np.random.default_rng(0).standard_normal((samples - 1, len(values)))
    pure = np.linalg.svd(noise, compute_uv=False) ** 2
    low = int(0.9 * (len(pure) - 1))
    return float(values[::-1][low] * pure[0] / pure[low]) + 1e-300
