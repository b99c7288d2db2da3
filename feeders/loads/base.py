"""The base class of the load models: placement, scaling, PV and time steps."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..errors import InputError, check_choice, check_number
from ..networks.catalog import AnyFeeder
from ..networks.description import LoadPoint
from ..networks.powerflow import States, solve

MINUTES_PER_DAY = 1440


@dataclass(frozen=True, kw_only=True)
class LoadModel(ABC):
    """Base class of the models of demand over time.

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
    """

    placement: str = "everywhere"
    step_minutes: float = 15
    start_hour: float = 0
    scale: float = 1.0
    pv: float = 0.0
    pv_buses: Sequence[str | int] = ()
    pv_size: float = 1.0

    def __post_init__(self) -> None:
        check_choice("loads.placement", self.placement, ("everywhere", "published"))
        check_number("loads.step_minutes", self.step_minutes, 0, MINUTES_PER_DAY, above=True)
        check_number("loads.start_hour", self.start_hour, 0, 24)
        check_number("loads.scale", self.scale, above=True)
        check_number("loads.pv", self.pv, 0, 1)
        check_number("loads.pv_size", self.pv_size)

    @abstractmethod
    def profiles(self, points: Sequence[LoadPoint], edges: Array, rng: Generator) -> Array:
        """Return the demand at each load point, before `scale` and PV are applied.

        Parameters
        ----------
        points : sequence of LoadPoint
            The load points, from `points`.
        edges : ndarray of shape (samples + 1,)
            The boundaries of the sampling intervals, in minutes from the first midnight.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ndarray of shape (samples, points)
            Complex demand in kW + j kvar.
        """

    def points(self, feeder: AnyFeeder) -> list[LoadPoint]:
        """Return the points of a feeder at which this model places a load or PV.

        Parameters
        ----------
        feeder : Feeder, ThreePhaseFeeder or LowVoltageFeeder
            The network.

        Returns
        -------
        list of LoadPoint
            Each point's `bus`, `node` and published load, `published_kva`.

        Raises
        ------
        InputError
            If the feeder has no load, or `pv_buses` names the source or an unknown bus.
        """
        points = feeder.load_points(everywhere=self.placement == "everywhere")
        if published_kw(points).sum() <= 0:
            raise InputError(f"{feeder.name} has no load to scale the profiles to; add loads to it")
        with_pv = {str(bus) for bus in self.pv_buses}
        if unknown := with_pv - set(feeder.buses[1:]):
            raise InputError(f"loads.pv_buses names {min(unknown)}, no load bus of {feeder.name}")
        bare = with_pv - {point.bus for point in points}
        return points + [p for p in feeder.load_points(everywhere=True) if p.bus in bare]

    def demand(self, feeder: AnyFeeder, samples: int, rng: Generator) -> Array:
        """Draw the demand at each load point, net of PV.

        Parameters
        ----------
        feeder : Feeder, ThreePhaseFeeder or LowVoltageFeeder
            The network.
        samples : int
            The number of time steps.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ndarray of shape (samples, points)
            Complex demand in kW + j kvar, in the order of `points(feeder)`.
        """
        points = self.points(feeder)
        edges = 60 * self.start_hour + self.step_minutes * np.arange(samples + 1)
        load_rng, sun_rng = rng.spawn(2)
        net = self.profiles(points, edges, load_rng) - self._solar(points, edges, sun_rng)
        return self.scale * net

    def states(
        self, feeder: AnyFeeder, samples: int, rng: Generator, source_pu: Array | None = None
    ) -> States:
        """Draw the demand, and solve a power flow for each sample.

        Parameters
        ----------
        feeder : Feeder, ThreePhaseFeeder or LowVoltageFeeder
            The network.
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
        return solve(feeder, self.points(feeder), self.demand(feeder, samples, rng), source_pu)

    def _solar(self, points: Sequence[LoadPoint], edges: Array, rng: Generator) -> Array:
        """Return PV output, (samples, points) kW: a half sine from 6:00 to 18:00, less cloud."""
        # A point with a stated number of homes above 1 is the rest of a feeder, and gets no PV.
        buses = list(dict.fromkeys(point.bus for point in points if (point.homes or 1) == 1))
        chosen = {*rng.permutation(buses)[: round(self.pv * len(buses))], *map(str, self.pv_buses)}
        if not chosen:
            return np.zeros(1)
        published = published_kw(points)
        share = np.where([bool(point.homes) for point in points], published, published.mean())
        if self.placement == "published":
            share = np.where(published > 0, published, share)
        peak = np.where([point.bus in chosen for point in points], self.pv_size * share, 0)
        clear = np.sin(2 * np.pi * (midpoints(edges) / MINUTES_PER_DAY - 0.25)).clip(0)
        cloud = ar1_noise(rng, (len(clear), len(points) + 1), 30 / self.step_minutes)
        cover = 1 / (1 + np.exp(1 - 1.5 * cloud[:, :1] - 0.5 * cloud[:, 1:]))  # shared and local
        return peak * clear[:, None] * (1 - 0.8 * cover)


def published_kw(points: Sequence[LoadPoint]) -> Array:
    return np.array([point.published_kva.real for point in points])


def midpoints(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def ar1_noise(rng: Generator, shape: tuple[int, ...], memory: float) -> Array:
    """Return unit-variance AR(1) noise along axis 0, with a correlation time of `memory` steps."""
    kept = np.exp(-1 / memory)
    series = rng.standard_normal(shape)
    for k in range(1, len(series)):
        series[k] = kept * series[k - 1] + np.sqrt(1 - kept**2) * series[k]
    return series
