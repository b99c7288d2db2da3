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
    """Homes that replay the active-power profiles in the file at `path`.

    power_factor: the profiles' power factors are spread evenly over this range.
    day_first: whether a date such as 03/04/2024 starts with the day, where that matters.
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
        return self._read[0]

    @property
    def notes(self) -> list[str]:
        """Which columns are used, and what was dropped."""
        return self._read[1]

    @cached_property
    def _read(self) -> tuple[Recording, list[str]]:
        if not self.path:
            raise InputError("loads=file needs the file: add loads.path=FILE")
        table = read_table(self.path, lambda cells: LAYOUT.likeness(cells) * sum(map(bool, cells)))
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
        """On an even grid that starts at midnight, with gaps interpolated."""
        step = float(np.median(np.diff(minutes)))
        steps = round(np.ptp(minutes) / step) + 1
        if steps > 3 * len(minutes) or step > MINUTES_PER_DAY:
            raise InputError(
                f"{name} has its times too unevenly or too far apart; give a regular series"
            )
        grid = minutes[0] + step * np.arange(steps)
        even = [np.interp(grid, minutes[~np.isnan(own)], own[~np.isnan(own)]) for own in power.T]
        kw = np.roll(np.column_stack(even), round(minutes[0] % MINUTES_PER_DAY / step), axis=0)
        factors = np.linspace(min(self.power_factor), max(self.power_factor), len(even))
        return Recording(kw * (1 + 1j * np.tan(np.arccos(factors))), step)


def _profiles(table: Table, positions: list[int]) -> dict[str, np.ndarray]:
    """The columns that are homes, by heading. A note names them, and says why the rest are not."""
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
    """The minutes on the local clock, in order, and (times, profiles) kW."""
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
    # Of the hour that is lived twice when the clocks go back, the first is kept.
    seconds, first = np.unique(wall_clock(times, day_first), return_index=True)
    minutes = seconds * (SECONDS[unit] if unit and times.plain else 1) / 60
    hours = float(np.median(np.diff(minutes))) / 60 if len(minutes) > 1 else 1.0
    return minutes, by_time[first] * [kilowatts(heading, hours) for heading in profiles]
