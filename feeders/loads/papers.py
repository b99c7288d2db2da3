"""The ways in which Xu et al. and Yu et al. make their data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..errors import InputError, check_number
from ..networks.balanced import Feeder, LoadPoint
from ..networks.catalog import AnyFeeder
from ..networks.powerflow import States
from .base import LoadModel, midpoints

# A synthetic residential day, hour by hour, as a share of its peak.
DAILY_SHAPE = np.array([
    0.42, 0.35, 0.32, 0.30, 0.31, 0.37, 0.50, 0.62, 0.60, 0.54, 0.52, 0.52,
    0.53, 0.52, 0.53, 0.58, 0.70, 0.86, 0.97, 1.00, 0.96, 0.86, 0.70, 0.54,
])  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class ScaledLoads(LoadModel):
    """Xu et al.: every load follows one daily curve, with a little `jitter` of its own.

    Placed `everywhere`, a bus with no published load gets the mean one, and the total is kept.
    """

    option = "scaled"
    jitter: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("loads.jitter", self.jitter)

    def profiles(self, points: Sequence[LoadPoint], edges: Array, rng: Generator) -> Array:
        nominal = published = np.array([point.published_kva for point in points])
        if self.placement == "everywhere":
            nominal = np.where(published == 0, published[published != 0].mean(), published)
            nominal *= np.real(published).sum() / np.real(nominal).sum()
        curve = np.interp(midpoints(edges) / 60, np.arange(24), DAILY_SHAPE, period=24)
        factors = rng.normal(1, self.jitter, (len(curve), 2 * len(points) + 1))
        shared, active, reactive = np.split(factors, [1, len(points) + 1], axis=1)
        return (
            curve[:, None] * shared * (np.real(nominal) * active + 1j * np.imag(nominal) * reactive)
        )


@dataclass(frozen=True, kw_only=True)
class VoltageDriven(LoadModel):
    """Yu et al.: draw the voltages first, and compute the power that they imply.

    Each load bus's magnitude varies independently by `spread` pu, and its angle by `angle_spread`
    rad. No real demand does that: it makes the regression
    far better conditioned than a power flow does.
    """

    option = "voltages"
    spread: float = 0.002
    angle_spread: float = 0.002

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("loads.spread", self.spread, 0, 0.1, above=True)
        check_number("loads.angle_spread", self.angle_spread, 0, 0.1)

    def profiles(self, points: Sequence[LoadPoint], edges: Array, rng: Generator) -> Array:
        raise InputError("loads=voltages has no demand of its own; ask it for `states`")

    def states(
        self, feeder: AnyFeeder, samples: int, rng: Generator, source_pu: Array | None = None
    ) -> States:
        if not isinstance(feeder, Feeder):
            raise InputError("loads=voltages needs a balanced feeder; choose other loads")
        driven = np.isin(feeder.buses, [feeder.source, *(p.bus for p in self.points(feeder))])
        spreads = self.scale * np.tile([self.spread, self.angle_spread], len(driven))
        draws = rng.normal(0, spreads, (samples, len(spreads))).view(complex)
        draws[:, 0] = 0 if source_pu is None else np.log(source_pu)
        voltage, admittance = feeder.base_volts * np.exp(draws), feeder.admittance()
        voltage[:, ~driven] = -np.linalg.solve(  # the other buses draw no current
            admittance[np.ix_(~driven, ~driven)],
            admittance[np.ix_(~driven, driven)] @ voltage[:, driven].T,
        ).T
        power_kva = -voltage * np.conj(voltage @ admittance) / 1e3
        return States(feeder.nodes, voltage, np.where(driven, power_kva, 0))
