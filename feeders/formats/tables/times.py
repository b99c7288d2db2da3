"""Parsing timestamps, chiefly to find which rows share a time and how the times are ordered."""

import re
import warnings
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from dateutil import parser

from ...arrays import Array
from ...errors import InputError
from .numeric_times import DAY, numeric_times
from .table import Table
from .values import labels, pc, trimmed

MAX_STAMPS = 5_000_000
SECONDS = {"hour": 3600, "minute": 60, "second": 1}
HOURS_EAST = {
    "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3,
    "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8,
    "AEST": 10, "AEDT": 11, "ACST": 9.5, "ACDT": 10.5, "NZST": 12, "NZDT": 13,
}  # fmt: skip
DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})\b,?(.*)")
DAY_END = re.compile(r"(?<=[ T])24(?=:00(:00)?\b)")
MIDNIGHT = r"[ T]00:00:00(\.0+)?$"
ZONE = re.compile(
    rf"(?<=[\dMm])\s*(Z|(UTC|GMT)?[+-]\d\d?(:?\d\d)?|UTC|GMT|{'|'.join(HOURS_EAST)})$"
)
NAMED_ZONE = re.compile(r"(?<=[\dMm\]])\s*[\[(]?(\b[A-Z]{2,4}[TZK]|[A-Z]\w+(/[\w+-]+)+)[\])]?$")
ROUNDED = re.compile(r"\d([.,]\d{1,5})?E\+(09|1\d)")
OFFSET = re.compile(r":\d\d(\.\d+)?\s*(Z|[+-]\d\d(:?\d\d)?)$")


class Times(NamedTuple):
    """A table's distinct times, sorted. `of_row` is each row's index into them, shape (rows,).

    `seconds` count from 1970, or are the file's bare numbers if `plain`. `texts` are as written.
    """

    of_row: Array
    seconds: Array
    texts: list[str]
    plain: bool


def read_times(table: Table, positions: list[int], day_first: bool | None) -> Times:
    """Parse one column of times, or a column of dates and one of times of day.

    `day_first` resolves dates such as 03/04/2024.
    """
    codes, texts = _distinct(table, positions[0])
    for position in positions[1:]:
        later, parts = _distinct(table, position)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(parts) + later)
        days = [re.sub(MIDNIGHT, "", text) for text in texts]
        texts = [f"{days[pair // len(parts)]} {parts[pair % len(parts)]}" for pair in pairs]
    if len(texts) > MAX_STAMPS:
        raise InputError(
            f"{table.name} has {len(texts):,} different stamps, over the limit of {MAX_STAMPS:,}; "
            "round the timestamps to the meters' common interval"
        )

    def refuse(k: int, problem: str) -> InputError:
        return table.error(int(np.argmax(codes == k)), f"the time {texts[k][:40]!r} {problem}")

    if texts and all(map(ROUNDED.fullmatch, texts)):
        raise refuse(0, "was rounded by a spreadsheet; export the readings again, and not from one")
    found = pd.to_numeric(pd.Series(texts, dtype=object).str.replace(",", "."), errors="coerce")
    seconds = np.array(found, float)
    plain = bool(np.isfinite(seconds).all())
    if dated := numeric_times(texts, seconds):
        seconds, plain = _with_midnights_closing(dated.seconds), False
        shown = np.datetime_as_string((1e3 * seconds).round().astype("datetime64[ms]"), "s")
        shown = np.char.replace(shown, "T", " ").tolist()
        table.notes.append(f"The times were read as {dated.form}: {texts[0]} is {shown[0]}.")
        texts = shown
    elif not plain:
        seconds = _with_midnights_closing(_parse_dates(_known_zones(texts), day_first, refuse))
    distinct, first, index = np.unique(seconds, return_index=True, return_inverse=True)
    return Times(index[codes], distinct, [texts[k] for k in first], plain)


def wall_clock(times: Times, day_first: bool | None) -> Array:
    """Return the `seconds` of each time in local time, ignoring its zone."""
    local = [ZONE.sub("", text) if ":" in text else text for text in _known_zones(times.texts)]
    if local == times.texts:
        return times.seconds
    return _parse_dates(local, day_first, lambda k, problem: InputError(f"{local[k]} {problem}"))


def as_one_text(table: Table, positions: list[int]) -> Any:
    """The column, or the date and the time together, as text."""
    first, *later = (trimmed(table.columns[position]) for position in positions)
    if not later:
        return first
    day = pc.replace_substring_regex(first, MIDNIGHT, "")
    return pc.utf8_trim_whitespace(pc.binary_join_element_wise(day, *later, " "))


def counts_as_times(table: Table, keys: Mapping[str, int]) -> None:
    """Rewrite the first column of hours, minutes or seconds as the time that they make together.

    `keys` are the columns' positions. With no date, they count from an arbitrary midnight.
    """
    units, seconds = [unit for unit in SECONDS if unit in keys], np.zeros(len(table.rows))
    for unit in units:
        codes, texts = labels(table, keys[unit])
        counts = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce")
        if counts.isna().any():
            return  # they are times of day already, or will be refused as such
        seconds += SECONDS[unit] * counts.to_numpy()[codes]
    distinct, codes = np.unique(np.round(seconds).astype(int), return_inverse=True)
    clock = [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in distinct.tolist()]
    if "date" not in keys:
        clock = np.datetime_as_string(np.datetime64("2000-01-01T00:00:00") + distinct).tolist()
    table.columns[keys[units[0]]] = pa.chunked_array([pa.array(clock, pa.string()).take(codes)])


def is_repeated_hour(seconds: Array) -> bool:
    """Whether these duplicated local times can be explained by the clocks going back.

    They must lie within one hour of one night in each year.
    """
    times = np.unique(seconds)
    nights = np.split(times, np.flatnonzero(np.diff(times) > 100 * DAY) + 1)
    hours = np.array([night[0] % DAY / 3600 for night in nights])
    at_night = ((hours > 0) & (hours <= 3.5)) | (hours >= 23)
    return bool(at_night.all() and all(np.ptp(night) <= 3700 for night in nights))


def _with_midnights_closing(seconds: Array) -> Array:
    """Read a 00:00 that follows its own day's last stamp as 24:00. `seconds` are in file order."""
    midnight = np.flatnonzero(seconds % DAY == 0)
    late = seconds[midnight - 1] - seconds[midnight]
    ascending = len(seconds) > 3 and np.mean(np.diff(seconds) > 0) > 0.9
    if (
        ascending
        and len(midnight)
        and midnight[0] > 0
        and ((late > 0.9 * DAY) & (late < DAY)).all()
    ):
        return seconds + DAY * (seconds % DAY == 0)
    return seconds


def with_zones(table: Table, time: int, zone: int) -> None:
    """Add the offsets or the names in the column `zone` to the times that have none."""
    codes, names = labels(table, zone, may_be_empty=True)
    suffixes = pa.array([_suffix(name) for name in names]).take(codes)
    texts = trimmed(table.columns[time])
    is_local = pc.match_substring_regex(texts, r"(?i)^[^Z+]*:\d\d(\.\d+)?( ?[ap]m)?$")
    has_offset = pc.match_substring_regex(texts, r":\d\d(\.\d+)?\s*-\d\d:\d\d$")
    joined = pc.binary_join_element_wise(texts, suffixes, "")
    table.columns[time] = pc.if_else(pc.and_not(is_local, has_offset), joined, texts)


def _suffix(zone: str) -> str:
    """Return `zone` as a timestamp's suffix. A numeric offset is in hours, minutes or seconds."""
    if re.fullmatch(r"[+-]?[1-9]\d*(\.\d+)?|0", zone):
        size = abs(float(zone))
        minutes = round(60 * size if size < 15 else size if size < 900 else size / 60)
        return f"{'-' if zone[0] == '-' else '+'}{minutes // 60:02}:{minutes % 60:02}"
    return f" {zone}" if ZONE.search(f"0 {zone}") else ""


def _distinct(table: Table, position: int) -> tuple[Array, list[str]]:
    column = table.columns[position]
    if not pa.types.is_timestamp(column.type) or column.null_count:
        return labels(table, position)
    codes, times = pd.factorize(column.to_pandas())
    return codes, [time.isoformat() for time in times]


def _known_zones(texts: list[str]) -> list[str]:
    """Return `texts`, with all zone names removed if any is unknown, which leaves local times."""
    names = {m[1] for text in texts if text[-1] > "9" and (m := NAMED_ZONE.search(text))}
    if names <= {"GMT", *HOURS_EAST}:
        return texts
    return [re.sub(r"(?<=\d) ?UTC$", "", NAMED_ZONE.sub("", text)) for text in texts]


def _parse_dates(texts: list[str], day_first: bool | None, refuse: Any) -> Array:
    """Read day and month in the order that makes sense of every date."""
    matches = [DAY_AND_MONTH.fullmatch(text) for text in texts]
    found = [m for m in matches if m]
    if day_first is None and all(m[2] == "." for m in found):
        day_first = True  # nobody writes month.day.year
    elif day_first is None and any(int(m[k]) > 12 for m in found for k in (1, 3)):
        day_first = any(int(m[1]) > 12 for m in found)

    def read(day: int, month: int) -> Array:
        spelled = [
            f"{m[4] if len(m[4]) == 4 else '20' + m[4]}-{m[month]:0>2}-{m[day]:0>2}{m[5]}"
            if m
            else text
            for m, text in zip(matches, texts, strict=True)
        ]
        return _seconds(spelled, refuse)

    if day_first is not None:
        return read(1, 3) if day_first else read(3, 1)
    one, other = read(1, 3), read(3, 1)
    places = [np.unique(seconds, return_inverse=True)[1] for seconds in (one, other)]
    if (differ := places[0] != places[1]).any():
        raise refuse(
            int(differ.argmax()),
            "may have its day or its month first, and the order of the readings depends on it; "
            "say which with --day-first or --month-first",
        )
    return one if np.ptp(one) <= np.ptp(other) else other


def _seconds(texts: list[str], refuse: Any) -> Array:
    midnight = np.array([bool(DAY_END.search(text)) for text in texts])
    texts = [DAY_END.sub("00", text) for text in texts]
    times = pd.to_datetime(pd.Series(texts), format="ISO8601", utc=True, errors="coerce")
    seconds = np.array((times - pd.Timestamp(0, tz="UTC")).dt.total_seconds())
    zoned = np.array([bool(OFFSET.search(text)) for text in texts])
    zones = {name: int(3600 * hours) for name, hours in HOURS_EAST.items()}
    for k in np.flatnonzero(np.isnan(seconds)).tolist():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # such as an unknown time zone
                text = re.sub(r"(UTC|GMT)(?=[+-])", "", texts[k])  # dateutil would flip its sign
                time = parser.parse(text, default=datetime(2000, 1, 1), tzinfos=zones)
        except (ValueError, OverflowError, Warning) as error:
            raise refuse(k, "cannot be read; write it as 2024-03-31 14:15:00+02:00") from error
        if not re.search(r"[A-Za-z]{3}|\d[:/-]\d", text):
            raise refuse(k, "is a bare number among dates; write all times in one way")
        zoned[k] = time.tzinfo is not None
        seconds[k] = (time if zoned[k] else time.replace(tzinfo=UTC)).timestamp()
    if zoned.any() and not zoned.all():
        raise refuse(int(zoned.argmin()), "has no time zone, and others have; give all or none")
    return seconds + DAY * midnight
