"""Homes with a power factor that is drawn at random, as several of the papers have them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...feeders import Households
from ...feeders.arrays import Array
from ...feeders.networks.description import LoadPoint

LOWEST, HIGHEST = 0.9, 0.95


@dataclass(frozen=True, kw_only=True)
class DrawnPowerFactors(Households):
    """`drawn` is `per reading`, `per load`, or `once` for the whole feeder."""

    drawn: str = "per reading"

    def profiles(self, points: Sequence[LoadPoint], edges: Array, rng: Generator) -> Array:
        active = np.real(super().profiles(points, edges, rng))
        shape = {"per reading": active.shape, "per load": len(points), "once": 1}[self.drawn]
        return with_power_factor(active, rng.uniform(LOWEST, HIGHEST, shape))


def with_power_factor(active: Array, power_factor: Array | float) -> Array:
    """P + jQ, lagging."""
    return active * (1 + 1j * np.tan(np.arccos(power_factor)))
