"""Times that are written as numbers: compact stamps, epoch counts and a spreadsheet's days."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array

DAY = 86400
YEARS = (6.3e8, 4.1e9)  # 1990 to 2100, in seconds since 1970
SPREADSHEET_1970 = 25569  # days
COMPACT = {
    8: ["yyyymmdd", "yymmddhh"],
    10: ["yymmddhhmm", "yyyymmddhh"],
    12: ["yyyymmddhhmm", "yymmddhhmmss", "ddmmyyyyhhmm"],
    14: ["yyyymmddhhmmss", "ddmmyyyyhhmmss"],
}
FIELDS = {"yyyy": "%Y", "yy": "%y", "hhmm": "%H%M", "hh": "%H", "mm": "%m", "dd": "%d", "ss": "%S"}
EPOCHS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
SUMMER = {"S": 2, "W": 1}  # UTC offsets in hours, by a Dutch or Belgian stamp's last letter


class ParsedTimes(NamedTuple):
    """Parsed times: (texts,) `seconds` since 1970, and the name of the assumed format, `form`."""

    seconds: Array
    form: str


def numeric_times(texts: list[str], numbers: Array) -> ParsedTimes | None:
    """Parse `texts` in the format that makes all of them dates with the most even steps, if any.

    `numbers` are the `texts` as numbers, with NaN for any that is not a number.
    """
    options = [*_compact(texts), *(_counted(numbers) if np.isfinite(numbers).all() else ())]
    dated = (o for o in options if YEARS[0] < o.seconds.min() and o.seconds.max() < YEARS[1])
    return max(dated, key=lambda option: _evenness(option.seconds), default=None)


def _compact(texts: list[str]) -> Iterator[ParsedTimes]:
    """Yield each way to parse stamps such as 2403311415, 20240331T1415 or `20240331 15`."""
    if not re.fullmatch(r"\d{6,14}([ T_-]\d{1,6}|\.0)?[SW]?", texts[0]):
        return
    parts = pd.Series(texts).str.extract(r"^(\d{6,14})(?:[ T_-](\d{1,6})|\.0)?([SW]?)$")
    if parts[0].isna().any():
        return
    width = 2 * -(-int(parts[1].fillna("").str.len().max()) // 2)
    digits = parts[0] + parts[1].fillna("").str.zfill(width)
    east = 3600 * parts[2].map(SUMMER).fillna(0).to_numpy(float)
    for form in COMPACT.get(len(digits[0]), ()) if digits.str.len().nunique() == 1 else ():
        hour = form.find("hh")
        ends_day = (digits.str[hour : hour + 2] == "24") & (hour > 0)
        plain = digits.mask(ends_day, digits.str.slice_replace(hour, hour + 2, "00"))
        style = re.sub("|".join(FIELDS), lambda field: FIELDS[field[0]], form)
        times = pd.to_datetime(plain, format=style, errors="coerce")
        if times.notna().all():
            seconds = (times - pd.Timestamp(0)).dt.total_seconds().to_numpy()
            yield ParsedTimes(seconds + DAY * ends_day.to_numpy(bool) - east, form)


def _counted(numbers: Array) -> Iterator[ParsedTimes]:
    """Yield `numbers` read as Unix times in each unit, and as a spreadsheet's serial days."""
    for unit, size in EPOCHS.items():
        yield ParsedTimes(numbers / size, f"{unit} since 1970")
    # Days are rounded as they are shown, which can move a stamp by seconds.
    seconds = (numbers - SPREADSHEET_1970) * DAY
    minutes = 60 * np.round(seconds / 60)
    if (numbers % 1).any() and np.median(abs(seconds - minutes)) < 5 < np.ptp(minutes):
        on_the_minute = abs(seconds - minutes).max() < 5
        yield ParsedTimes(minutes if on_the_minute else seconds.round(), "a spreadsheet's days")


def _evenness(seconds: Array) -> float:
    """The share of the span that the usual step accounts for."""
    steps: Array = np.diff(np.unique(seconds))
    if not len(steps):
        return 1
    return round(float(np.minimum(steps, np.median(steps)).sum() / steps.sum()), 2)
