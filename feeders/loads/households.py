"""Load models that add up individual homes, and a synthetic appliance-level home."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator, default_rng

from ..arrays import Array
from ..errors import check_count
from ..networks.description import LoadPoint
from .base import MINUTES_PER_DAY, LoadModel, published_kw

CALIBRATION_DAYS = 5  # days simulated to find the typical daily peak


@dataclass(frozen=True, kw_only=True)
class Homes(LoadModel):
    """A load model in which each point supplies `min_homes` to `max_homes` homes."""

    min_homes: int = 5
    max_homes: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("loads.min_homes", self.min_homes, 1)
        check_count("loads.max_homes", self.max_homes, self.min_homes)

    @abstractmethod
    def unscaled(self, homes: Array, edges: Array, seed: int) -> Array:
        """Return the total demand of the homes at each point, before scaling to the feeder.

        Parameters
        ----------
        homes : ndarray of shape (points,)
            The number of homes at each load point.
        edges : ndarray of shape (samples + 1,)
            The evenly spaced boundaries of the sampling intervals, in minutes from the first
            midnight.
        seed : int
            The random seed.

        Returns
        -------
        ndarray of shape (samples, points)
            The mean complex demand over each interval, in kW + j kvar.
        """

    def profiles(self, points: Sequence[LoadPoint], edges: Array, rng: Generator) -> Array:
        homes = rng.integers(self.min_homes, self.max_homes, len(points), endpoint=True)
        homes = np.array([p.homes or drawn for p, drawn in zip(points, homes, strict=True)])
        seed, published = int(rng.integers(2**63)), published_kw(points)
        weight = np.ones(len(points))
        if self.placement == "published":  # a large load is many homes, not a few huge ones
            homes *= (
                np.round(published / np.median(published[published > 0])).clip(1, 30).astype(int)
            )
            weight = published / homes
        # The typical peak is the median daily peak at 15 minutes, whatever `step_minutes` is.
        days = self.unscaled(homes, np.arange(0, CALIBRATION_DAYS * MINUTES_PER_DAY + 1, 15), seed)
        peak = np.median((days.real @ weight).reshape(CALIBRATION_DAYS, -1).max(axis=1))
        return self.unscaled(homes, edges, seed) * weight * published.sum() / peak


class Appliance(NamedTuple):
    """Uses a day, mean minutes and kW of one use, power factor, and the hours it is used most."""

    uses: float
    minutes: float
    kw: float
    power_factor: float
    peak_hours: tuple[float, ...] = ()


APPLIANCES = {
    "fridge": Appliance(24, 20, 0.11, 0.75),
    "lighting": Appliance(10, 50, 0.08, 0.95, (7, 18, 20.5)),
    "electronics": Appliance(6, 90, 0.13, 0.9, (10, 15, 19)),
    "kettle": Appliance(3.5, 3, 2.0, 1.0, (7.5, 12.5, 17, 20)),
    "cooker": Appliance(1.2, 30, 2.0, 1.0, (12, 17.5, 18)),
    "washer": Appliance(0.8, 45, 0.9, 0.8, (10, 15, 19)),
    "shower": Appliance(0.8, 9, 7.0, 1.0, (7, 7.5, 21)),
    "heat pump": Appliance(2.5, 30, 1.3, 0.85, (6.5, 14, 18)),
}
STANDBY_KVA = 0.045 + 0.02j
FLICKER_KW = 0.003  # standard deviation of the noise on one home's one-minute mean
ANY_TIME_SHARE = 0.2  # share of uses that ignore the peak hours
PEAK_WIDTH_MINUTES = 90  # standard deviation of a start time around its peak hour


@dataclass(frozen=True, kw_only=True)
class Households(Homes):
    """Synthetic homes whose appliances switch on and off at random, with a daily rhythm.

    This is the default load model of `simulate`. Each home has eight kinds of appliance, each with
    its own power factor. A sample is the mean power over its time step, and a seed gives the same
    switching events at any step and any number of samples.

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
    min_homes : int, default=5
        The fewest homes at a load point. The number is drawn uniformly, unless the feeder states
        it. With `placement="published"`, it is multiplied for loads above the median.
    max_homes : int, default=10
        The upper limit of that draw.
    """

    option = "households"

    def unscaled(self, homes: Array, edges: Array, seed: int) -> Array:
        samples, step = len(edges) - 1, edges[1] - edges[0]
        changes = np.zeros((samples + 2, len(homes)), complex)
        first, last = (int(minute // MINUTES_PER_DAY) for minute in edges[[0, -1]])
        for day in range(first - 1, last + 1):  # yesterday's uses run past midnight
            point, start, minutes, kva = _uses(homes, default_rng([seed, 0, day + 1]))
            start += day * MINUTES_PER_DAY
            for minute, jump in ((start, kva), (start + minutes, -kva)):
                late, sample = np.modf(((minute - edges[0]) / step).clip(0, samples))
                cell = sample.astype(int) * len(homes) + point
                np.add.at(changes.ravel(), cell, (1 - late) * jump)
                np.add.at(changes.ravel(), cell + len(homes), late * jump)
        flicker = default_rng([seed, 1]).standard_normal((samples, 2 * len(homes))).view(complex)
        spread = FLICKER_KW * np.sqrt(homes / max(step, 1))
        return changes[:samples].cumsum(axis=0) + STANDBY_KVA * homes + spread * flicker


def _uses(homes: Array, rng: Generator) -> list[Array]:
    """Draw one day's appliance uses: the load point, start minute, duration and kVA of each."""
    columns = []
    for appliance in APPLIANCES.values():
        point = np.repeat(np.arange(len(homes)), rng.poisson(appliance.uses * homes))
        count = len(point)
        start = rng.uniform(0, MINUTES_PER_DAY, count)
        if appliance.peak_hours:
            usual = rng.normal(60 * rng.choice(appliance.peak_hours, count), PEAK_WIDTH_MINUTES)
            start = np.where(rng.random(count) < ANY_TIME_SHARE, start, usual % MINUTES_PER_DAY)
        minutes = rng.gamma(3, appliance.minutes / 3, count)
        kw = appliance.kw * rng.uniform(0.6, 1.4, count)
        columns.append(
            (point, start, minutes, kw * (1 + 1j * np.tan(np.arccos(appliance.power_factor))))
        )
    return [np.concatenate(column) for column in zip(*columns, strict=True)]
