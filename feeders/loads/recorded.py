"""Homes that replay recorded load profiles."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from numpy.random import default_rng

from ..arrays import Array
from ..errors import InputError
from .base import MINUTES_PER_DAY
from .households import Homes

SHIFT_MINUTES = 45  # largest random time shift, which decorrelates homes that share a profile


class Recording(NamedTuple):
    """Recorded load profiles. `kva` is (steps, profiles) kW + j kvar, starting at midnight."""

    kva: Array
    step_minutes: float


@dataclass(frozen=True, kw_only=True)
class RecordedHomes(Homes):
    """Each day, each home replays a random day of a random profile, shifted a little in time."""

    @abstractmethod
    def recording(self) -> Recording: ...

    def unscaled(self, homes: Array, edges: Array, seed: int) -> Array:
        kva, step = self.recording()
        per_day = max(1, round(MINUTES_PER_DAY / step))
        first, last = (int(minute // MINUTES_PER_DAY) for minute in edges[[0, -1]])
        days = []
        for day in range(first, last + 1):
            rng = default_rng([seed, day])
            profile = rng.integers(kva.shape[1], size=homes.sum())
            start = per_day * rng.integers(max(1, len(kva) // per_day), size=len(profile))
            start += np.round(rng.uniform(-1, 1, len(profile)) * SHIFT_MINUTES / step).astype(int)
            replayed = kva[(start + np.arange(per_day)[:, None]) % len(kva), profile]
            days.append(np.add.reduceat(replayed, np.cumsum(homes) - homes, axis=1))
        energy = np.vstack([np.zeros(len(homes)), *days]).cumsum(axis=0)
        at = (edges / MINUTES_PER_DAY - first) * per_day
        used = np.column_stack(
            [np.interp(at, np.arange(len(energy)), profile) for profile in energy.T]
        )
        return np.diff(used, axis=0) / np.diff(at)[:, None]


@dataclass(frozen=True, kw_only=True)
class SimBench(RecordedHomes):
    """Loads that replay the measured household, business and farm profiles of SimBench.

    The profiles cover a year at 15 minutes, and come from the optional `simbench` package. Each
    day, each home replays a random day of a random profile, shifted by up to 45 minutes.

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

    Raises
    ------
    InputError
        If the `simbench` package is not installed.

    References
    ----------
    Meinecke et al., SimBench, 2020.
    """

    option = "simbench"

    def __post_init__(self) -> None:
        super().__post_init__()
        if find_spec("simbench") is None:
            raise InputError("loads=simbench needs an optional package: run pip install simbench")

    def recording(self) -> Recording:
        """Return the profiles, as `kva` of shape (steps, profiles) and their `step_minutes`."""
        return _simbench()


@cache
def _simbench() -> Recording:
    import simbench

    table = simbench.get_all_simbench_profiles(0)["load"]
    active = table.filter(regex=r"^[HGL]\d-.*_pload$")
    reactive = table[active.columns.str.replace("_pload", "_qload")]
    # SimBench scales P and Q separately, by ratings that mostly have a power factor of 0.93.
    kva = active.to_numpy() + 1j * np.tan(np.arccos(0.93)) * reactive.to_numpy()
    return Recording(kva, 15)
