"""Users' load profiles: a column of times, and one column of power per profile."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError, check_number, some
from ...loads.base import MINUTES_PER_DAY
from ...loads.recorded import RecordedHomes, Recording
from ..tables.columns import DATE, HOUR, MINUTE, SECOND, TIMESTAMP, Layout
from ..tables.files import read_table
from ..tables.rows import add_units_of_cells, drop_non_data, join_heading_rows
from ..tables.table import Table
from ..tables.times import hours_as_times, is_repeated_hour, read_times, wall_clock
from ..tables.values import has_digits, numbers
from .profile_columns import homes_among, kilowatts, not_by_heading

SECONDS = {"second": 1, "minute": 60, "hour": 3600}
LAYOUT = Layout(
    {"date": DATE, "timestamp": TIMESTAMP, "second": SECOND, "minute": MINUTE, "hour": HOUR}, ()
)


@dataclass(frozen=True, kw_only=True)
class FileLoads(RecordedHomes):
    """A load model in which homes replay active-power profiles from your own file.

    Pass it as `loads` to `simulate`. Each day, each home replays a random day of a random profile,
    shifted by up to 45 minutes. The total is then scaled to the feeder's published load, so the
    file sets the shape of the demand and not its size. All arguments are keyword-only.

    Parameters
    ----------
    path : str
        A CSV, Excel or Parquet file, which is required. It has a column `timestamp`, `second`,
        `minute` or `hour`, or a `date` and an `hour`. Each other column is one profile, in kW
        unless its heading ends in W, MW or an energy such as kWh. Columns that are not a home's
        active power, such as an id or a total, are left out. Gaps are interpolated.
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
    >>> loads.notes  # doctest: +SKIP
    ["Profiles: 'house_1', 'house_2'."]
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
        table = read_table(
            self.path, lambda cells: LAYOUT.header_score(cells) * sum(map(bool, cells))
        )
        join_heading_rows(table)
        clocks = {key: column.position for key, column in LAYOUT.locate(table).items()}
        if not clocks:
            raise InputError(
                f"{table.name} has no column of times; name it timestamp, minute or hour"
            )
        others = [k for k, text in enumerate(table.header) if text.strip()]
        others = [k for k in others if k not in clocks.values()]
        drop_non_data(
            table, [*clocks.values(), *others], [clocks.get("date", min(clocks.values()))]
        )
        if len(table.rows) < 2:
            raise InputError(f"{table.name} needs a column per profile, and two rows or more")
        minutes, power = _by_time(table, clocks, _profiles(table, others), self.day_first)
        if len(power) < 2 or not np.nansum(power) > 0:
            raise InputError(
                f"{table.name} shows no consumption over time; make consumption positive"
            )
        return self._resampled(minutes, power, table.name), table.notes

    def _resampled(self, minutes: np.ndarray, power: np.ndarray, name: str) -> Recording:
        """Resample to even steps from midnight, interpolate gaps, and add reactive power."""
        step = float(np.median(np.diff(minutes)))
        steps = round(np.ptp(minutes) / step) + 1
        if steps > 3 * len(minutes) or step > MINUTES_PER_DAY:
            raise InputError(
                f"{name} has its times too unevenly or too far apart; give a regular series"
            )
        grid = minutes[0] + step * np.arange(steps)
        even = [np.interp(grid, minutes[~np.isnan(kw)], kw[~np.isnan(kw)]) for kw in power.T]
        kw = np.roll(np.column_stack(even), round(minutes[0] % MINUTES_PER_DAY / step), axis=0)
        factors = np.linspace(min(self.power_factor), max(self.power_factor), len(even))
        return Recording(kw * (1 + 1j * np.tan(np.arccos(factors))), step)


def _profiles(table: Table, positions: list[int]) -> dict[str, np.ndarray]:
    """Return the homes' columns by heading, and note why the other columns are not used."""
    add_units_of_cells(table, positions)
    headings = {k: table.header[k].strip() for k in positions}
    unused = {k: not_by_heading(headings[k]) for k in positions}
    unused |= {k: "it has no numbers" for k in positions if not has_digits(table.columns[k])}
    left = [k for k in positions if not unused[k]]
    values = dict(zip(left, numbers(table, left, words=np.nan), strict=True))
    unused |= homes_among(values, headings)
    used = [k for k in left if not unused[k]]
    others = some([f"{headings[k]!r} ({why})" for k, why in unused.items() if why], most=12)
    if not used:
        raise InputError(
            f"{table.name} needs a column of power per profile; these are none: {others or '-'}"
        )
    table.notes.append(f"Profiles: {some([repr(headings[k]) for k in used], most=12)}.")
    if others:
        table.notes.append(f"Not used: {others}.")
    return {f"{k}:{headings[k]}": values[k] for k in used}


def _by_time(
    table: Table, clocks: dict[str, int], profiles: dict[str, np.ndarray], day_first: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted local times in minutes, and (times, profiles) kW."""
    when = [clocks[key] for key in ("date", "timestamp") if key in clocks]
    unit = None if when else next(key for key in SECONDS if key in clocks)
    if "hour" in clocks and "timestamp" not in clocks and len(clocks) > 1:
        hours_as_times(table, clocks["hour"], clocks.get("minute"))
        when, unit = [*when, clocks["hour"]], None
    times = read_times(table, when or [clocks[str(unit)]], day_first, counts=bool(unit))
    if times.plain and not unit:
        raise table.error(0, "the times are bare numbers; name their column second, minute or hour")

    power = np.column_stack(list(profiles.values()))
    by_time = np.empty((len(times.seconds), len(profiles)))
    by_time[times.of_row[::-1]] = power[::-1]
    clash = ~np.isclose(by_time[times.of_row], power, equal_nan=True).all(axis=1)
    if clash.any() and not times.plain and is_repeated_hour(times.seconds[times.of_row[clash]]):
        table.notes.append("An hour stands twice, as the clocks went back. The first is used.")
    elif clash.any():
        raise table.error(
            int(clash.argmax()), "this time has other values in an earlier row; keep one"
        )
    # When the clocks go back, keep the first occurrence of the repeated hour.
    seconds, first = np.unique(wall_clock(times, day_first), return_index=True)
    minutes = seconds * (SECONDS[unit] if unit and times.plain else 1) / 60
    hours = float(np.median(np.diff(minutes))) / 60 if len(minutes) > 1 else 1.0
    return minutes, by_time[first] * [kilowatts(heading, hours) for heading in profiles]
