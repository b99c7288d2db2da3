"""The load models of Xu et al. and Yu et al."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..errors import InputError, check_number
from ..networks.catalog import AnyFeeder
from ..networks.description import LoadPoint
from ..networks.powerflow import States
from .base import LoadModel, midpoints

# A synthetic residential day, hour by hour, as a share of its peak.
DAILY_SHAPE = np.array([
    0.42, 0.35, 0.32, 0.30, 0.31, 0.37, 0.50, 0.62, 0.60, 0.54, 0.52, 0.52,
    0.53, 0.52, 0.53, 0.58, 0.70, 0.86, 0.97, 1.00, 0.96, 0.86, 0.70, 0.54,
])  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class ScaledLoads(LoadModel):
    """Published loads that all follow one daily curve, as in Xu et al.

    Each load is its published value times a synthetic residential curve and small random factors,
    so the loads are strongly correlated. With `placement="everywhere"`, a bus without a published
    load gets the mean one, and all loads are rescaled to keep the total.

    Parameters
    ----------
    placement : {"everywhere", "published"}, default="everywhere"
        Whether every bus but the source has a load, or only those with a published load.
    step_minutes : float, default=15
        The time between samples, in minutes.
    start_hour : float, default=0
        The time of day at which the first sample starts, in hours.
    scale : float, default=1.0
        The feeder's typical daily peak, as a multiple of its total published load.
    pv : float, default=0.0
        The share of load buses that have a PV plant, chosen at random.
    pv_buses : sequence of str or int, default=()
        Further buses that have a PV plant.
    pv_size : float, default=1.0
        A plant's clear-sky peak, as a multiple of its bus's share of the feeder's peak load.
    jitter : float, default=0.01
        The standard deviation of the Gaussian factors, of mean 1, that are drawn for each sample:
        one common to all loads, and one each for every load's P and Q.

    References
    ----------
    H. Xu et al., "Data-Driven Voltage Regulation in Radial Power Distribution Systems", IEEE
    Transactions on Power Systems 35(3), 2020.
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
    """Random voltages and the powers that they imply, as in Yu et al.

    The voltage phasors of the load buses are drawn independently, and the powers follow from the
    admittance matrix. No real demand behaves like this: the regression is far better conditioned
    than with a power flow. The feeder must be balanced. The model has no demand profile, so use
    `states`; `demand` and `profiles` raise `InputError`.

    Parameters
    ----------
    placement : {"everywhere", "published"}, default="everywhere"
        Whether every bus but the source has a random voltage, or only those with a published load.
        The other buses draw no current.
    step_minutes : float, default=15
        The time between samples, in minutes. It matters only for the source drift and clock errors
        of `Sensors`.
    start_hour : float, default=0
        Not used.
    scale : float, default=1.0
        A factor on `spread` and `angle_spread`.
    pv : float, default=0.0
        Not used.
    pv_buses : sequence of str or int, default=()
        Further buses that have a random voltage. No PV is modelled.
    pv_size : float, default=1.0
        Not used.
    spread : float, default=0.002
        The standard deviation of each voltage magnitude, in pu. At most 0.1.
    angle_spread : float, default=0.002
        The standard deviation of each voltage angle, in radians. At most 0.1.

    References
    ----------
    J. Yu, Y. Weng and R. Rajagopal, "PaToPa: A Data-Driven Parameter and Topology Joint Estimation
    Framework in Distribution Grids", IEEE Transactions on Power Systems 33(4), 2018.
    """

    option = "voltages"
    spread: float = 0.002
    angle_spread: float = 0.002

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("loads.spread", self.spread, 0, 0.1, above=True)
        check_number("loads.angle_spread", self.angle_spread, 0, 0.1)

    def profiles(self, points: Sequence[LoadPoint], edges: Array, rng: Generator) -> Array:
        """Raise `InputError`, as this model has no demand profile."""
        raise InputError("loads=voltages has no demand of its own; ask it for `states`")

    def states(
        self, feeder: AnyFeeder, samples: int, rng: Generator, source_pu: Array | None = None
    ) -> States:
        """Draw the voltages, and compute the powers that they imply.

        Parameters
        ----------
        feeder : Feeder
            A balanced network.
        samples : int
            The number of time steps.
        rng : numpy.random.Generator
            The source of randomness.
        source_pu : ndarray of shape (samples,), default=None
            The source's voltage as a multiple of its set point. None holds it constant.

        Returns
        -------
        States
            Complex `voltage_v` (V) and consumed `power_kva` (kW + j kvar), each of shape (samples,
            nodes).
        """
        if not feeder.is_balanced:
            raise InputError("loads=voltages needs a balanced feeder; choose other loads")
        driven = np.isin(feeder.buses, [feeder.source, *(p.bus for p in self.points(feeder))])
        spreads = self.scale * np.tile([self.spread, self.angle_spread], len(driven))
        draws = rng.normal(0, spreads, (samples, len(spreads))).view(complex)
        draws[:, 0] = 0 if source_pu is None else np.log(source_pu)
        voltage, admittance = feeder.base_volts * np.exp(draws), feeder.network().admittance()
        voltage[:, ~driven] = -np.linalg.solve(  # the other buses draw no current
            admittance[np.ix_(~driven, ~driven)],
            admittance[np.ix_(~driven, driven)] @ voltage[:, driven].T,
        ).T
        power_kva = -voltage * np.conj(voltage @ admittance) / 1e3
        return States(feeder.nodes, voltage, np.where(driven, power_kva, 0))
