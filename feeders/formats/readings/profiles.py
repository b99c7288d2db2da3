"""Users' load profiles, in any layout of a meter export."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...errors import InputError, check_number, some
from ...loads.base import MINUTES_PER_DAY
from ...loads.recorded import RecordedHomes, Recording
from ..tables.times import wall_clock
from .exports.reading import read_export
from .exports.vocabulary import Vocabulary


@dataclass(frozen=True, kw_only=True)
class FileLoads(RecordedHomes):
    """A load model in which homes replay active-power profiles from your own file.

    Pass it as `loads` to `simulate`. Each day, each home replays a random day of a random profile,
    shifted by up to 45 minutes. The total is then scaled to the feeder's published load, so the
    file sets the shape of the demand and not its size. All arguments are keyword-only.

    Parameters
    ----------
    path : str
        A CSV, Excel or Parquet file, which is required, in any layout that `identify` reads. The
        plainest has a column `timestamp`, `second`, `minute` or `hour`, and a column for each home,
        in kW unless its heading has another unit. The power that a home draws is one profile, and
        its other channels are left out. Gaps are interpolated.
    power_factor : tuple of float, default=(0.88, 0.99)
        The range, within (0, 1], over which the profiles' lagging power factors are evenly spread.
    day_first : bool, default=None
        Whether a date such as 03/04/2024 starts with the day. By default this is inferred, and the
        file is refused if the order of its rows in time would be ambiguous.
    min_homes : int, default=5
        The fewest homes at a load point. Each point's number is drawn at random, unless the feeder
        states it.
    max_homes : int, default=10
        The most homes at a load point. With `placement="published"`, a large load gets a multiple
        of the number drawn.
    placement : {"everywhere", "published"}, default="everywhere"
        Whether to load every bus, or only those with a published load, in proportion to it.
    step_minutes : float, default=15
        The time between simulated samples, in minutes. It need not match the file's.
    start_hour : float, default=0
        The time of day of the first sample, in hours from 0 to 24.
    scale : float, default=1.0
        The feeder's usual daily peak, as a multiple of its published total load.
    pv : float, default=0.0
        The share of load buses with photovoltaic (PV) generation, from 0 to 1.
    pv_buses : sequence of str or int, default=()
        Further buses that have PV.
    pv_size : float, default=1.0
        A PV plant's clear-sky peak, as a multiple of its bus's share of the feeder's peak.

    Raises
    ------
    InputError
        If an argument is out of range, or the file is missing or has no usable times or profiles.
        The file is read when the model is constructed.

    Examples
    --------
    Given a file `homes.csv` with the columns `timestamp`, `house_1` and `house_2`:

    >>> from gridid.feeders import FileLoads, load_feeder, simulate
    >>> loads = FileLoads(path="homes.csv")  # doctest: +SKIP
    >>> loads.notes[-1]  # doctest: +SKIP
    "Profiles: 'house_1', 'house_2'."
    >>> scenario = simulate(load_feeder("ieee13"), samples=96, loads=loads)  # doctest: +SKIP
    """

    option = "file"

    path: str | None = None
    power_factor: tuple[float, float] = (0.88, 0.99)
    day_first: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for value in self.power_factor:
            check_number("loads.power_factor", value, 0, 1, above=True)
        self.recording()  # so that a bad file is refused before anything runs

    def recording(self) -> Recording:
        """Return the file's profiles at evenly spaced times, starting at midnight.

        Returns
        -------
        recording : Recording
            A named tuple of `kva`, the complex power in kW + j kvar with shape (steps, profiles),
            and `step_minutes`, the time between steps.
        """
        return self._read[0]

    @property
    def notes(self) -> list[str]:
        """Sentences that say which of the file's columns are used, and what was dropped."""
        return self._read[1]

    @cached_property
    def _read(self) -> tuple[Recording, list[str]]:
        if not self.path:
            raise InputError("loads=file needs the file: add loads.path=FILE")
        vocabulary = Vocabulary(of_loads=True)
        try:
            found, origin = read_export(self.path, vocabulary, None, self.day_first, stamps="start")
        except InputError as error:  # that flag is one of `identify`
            raise InputError(re.sub(r", (with|or say) --columns.*", "", str(error))) from None
        name, times = origin.rows.name, origin.times
        if times.plain:
            raise origin.error(0, "the times are bare numbers; name their column minute or hour")
        found = [s for s in found if s.channel.quantity == "active" and len(s.values) > 1]
        step = min((float(np.median(np.diff(s.seconds))) for s in found), default=0)
        if not 0 < step <= 60 * MINUTES_PER_DAY:
            raise InputError(f"{name} has no series of power; give a reading at least every day")
        offsets = wall_clock(times, self.day_first) - times.seconds
        local = [s.seconds + np.interp(s.seconds, times.seconds, offsets) for s in found]
        first, last = min(map(np.min, local)), max(map(np.max, local))
        if last - first > 3 * step * len(times.seconds):
            raise InputError(f"{name} has its times too unevenly; give a regular series")
        grid, homes = np.arange(first, last + step / 2, step), defaultdict(lambda: np.zeros(1))
        for series, seconds in zip(found, local, strict=True):
            seconds, once = np.unique(seconds, return_index=True)  # as the clocks go back
            homes[series.bus] = homes[series.bus] + np.interp(grid, seconds, series.values[once])
        notes = [*origin.rows.notes, *origin.losses.notes(origin.rows)]
        if others := _counts_and_sums(homes):
            notes.append(f"Not used: {some(map(repr, others))}, as counts or sums of the others.")
        homes = {home: kw for home, kw in homes.items() if home not in others}
        if not sum(map(np.sum, homes.values())) > 0:
            raise InputError(f"{name} shows no consumption; make it positive, and give its unit")
        notes.append(f"Profiles: {some(map(repr, homes), most=12)}.")
        since_midnight = round(first % (60 * MINUTES_PER_DAY) / step)
        kw = np.roll(np.column_stack(list(homes.values())), since_midnight, axis=0)
        factors = np.linspace(min(self.power_factor), max(self.power_factor), len(homes))
        return Recording(kw * (1 + 1j * np.tan(np.arccos(factors))), step / 60), notes


def _counts_and_sums(profiles: dict[str, Array]) -> list[str]:
    """Return the columns that their values show to be no home, whatever their headings."""
    counts = [k for k, kw in profiles.items() if len(kw) > 6 and np.mean(np.diff(kw) > 0) > 0.98]
    homes = {name: kw for name, kw in profiles.items() if name not in counts}
    half = sum(homes.values()) / 2 if len(homes) > 2 else np.nan
    return counts + [k for k, kw in homes.items() if abs(kw - half).max() < 0.005 * abs(kw).max()]
