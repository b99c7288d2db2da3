"""Bringing together what belongs to one meter: its spellings, its files and its repeated rows."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np

from ....errors import InputError, some
from ...tables.rows import TOTAL
from ...tables.text import folded, spelled_out
from ...tables.times import is_repeated_hour
from .series import Origin, Series

# A spreadsheet shows a long number with a few digits, and keeps at most 15.
ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+?[12]\d|\d{15}0+")
EXPORT_AGAIN = (
    "a spreadsheet has rounded the meters' ids, so that several now have this one; export them "
    "again, and do not save the file from a spreadsheet"
)


def one_spelling(found: list[Series], origin: Origin) -> list[Series]:
    """Merge variant spellings of a meter's name, unless their readings conflict at some time."""
    alike: dict[str, dict[str, list[Series]]] = defaultdict(lambda: defaultdict(list))
    for series in found:
        alike[folded(series.bus)][series.bus].append(series)
    renamed = {}
    for spellings in (names for names in alike.values() if len(names) > 1):
        rank = {
            name: (name.casefold() == folded(name), sum(len(series.values) for series in channels))
            for name, channels in spellings.items()
        }
        listed = " and ".join(map(spelled_out, spellings))
        if any(_disagree(*pair) for pair in combinations(spellings.values(), 2)):
            origin.note(f"{listed} look alike. They are kept apart, as their readings differ.")
        else:
            renamed |= dict.fromkeys(spellings, max(rank, key=rank.__getitem__))  # plain, frequent
            origin.note(f"{listed} are taken to be one bus.")
    return [replace(s, bus=renamed[s.bus]) if s.bus in renamed else s for s in found]


def check_ids(found: list[Series], origin: Origin) -> None:
    """Refuse meters whose ids a spreadsheet has rounded to the same value.

    They are found by near-duplicate times, as meters with different clocks never clash exactly.
    """
    for series in (s for s in found if ROUNDED.fullmatch(s.bus)):
        if _near_duplicates(series).sum() > max(len(series.seconds) / 2, 10):
            problem = f"bus {series.bus} is read twice at most of its times; {EXPORT_AGAIN}"
            raise origin.error(int(series.positions[0]), problem)
        if "e" in series.bus.lower():
            origin.note("Take care: a spreadsheet has rounded some meters' ids.")


def without_totals(found: list[Series], source: str | None, origin: Origin) -> list[Series]:
    """Drop buses named like `Total` or `Average`, unless they have both a voltage and a power."""
    quantities = defaultdict(set)
    for series in found:
        if re.fullmatch(TOTAL, series.bus) and folded(series.bus) != folded(source or ""):
            read = {series.channel.quantity} if len(series.values) else set()
            quantities[series.bus] |= read
    totals = [bus for bus, kinds in quantities.items() if "voltage" not in kinds or len(kinds) < 2]
    if totals:
        origin.note(f"Left out as totals: {some(totals)}.")
    return [series for series in found if series.bus not in totals]


def in_order(found: list[Series], origin: Origin) -> list[Series]:
    """One series for each meter and channel, in time order, with each time once."""
    parts = defaultdict(list)
    for series in found:
        parts[series.bus, replace(series.channel, size=1.0)].append(series)
    joined = [_joined(pieces, origin) if pieces[1:] else pieces[0] for pieces in parts.values()]
    whole, repeats = [], [np.zeros(0, int)]
    for series in _without_repeated_hour(list(map(_sorted, joined)), origin):
        if (again := np.append(False, np.diff(series.seconds) == 0)[: len(series.seconds)]).any():
            _check_agreement(series, origin)
            repeats.append(series.positions[again])
            series = series.subset(~again)
        whole.append(series)
    if count := len(np.unique(np.concatenate(repeats))):
        origin.note(f"Repeated rows dropped: {count:,}.")
    return whole


def _disagree(first: list[Series], second: list[Series]) -> bool:
    for one in first:
        for other in (s for s in second if s.channel == one.channel):
            _, here, there = np.intersect1d(one.seconds, other.seconds, return_indices=True)
            if (one.values[here] != other.values[there]).any():
                return True
    return False


def _joined(parts: list[Series], origin: Origin) -> Series:
    positions = np.concatenate([part.positions for part in parts])
    if len(np.unique(positions)) < len(positions):
        first, second, *_ = parts
        raise InputError(
            f"{origin.rows.name}: both '{first.label}' and '{second.label}' look like the "
            f"{first.channel.description} of {first.bus}; keep one, or say --columns "
            f"'{second.label}=ignore'"
        )
    return replace(
        parts[0],
        seconds=np.concatenate([part.seconds for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        positions=positions,
    )


def _sorted(series: Series) -> Series:
    if (np.diff(series.seconds) >= 0).all():
        return series
    return series.subset(np.argsort(series.seconds, kind="stable"))


def _clashes(series: Series) -> np.ndarray:
    """Return the indices at which a time repeats with a different value."""
    again = np.flatnonzero(np.diff(series.seconds) == 0) + 1
    return again[series.values[again] != series.values[again - 1]]


def _near_duplicates(series: Series) -> np.ndarray:
    """Mark the stamps that have a neighbour much closer than the interval, with another value."""
    gaps = np.diff(series.seconds)
    if len(gaps) < 4 or gaps.min() >= 0.1 * gaps.max():
        return np.zeros(len(series.seconds), bool)
    close = (gaps < 0.1 * np.quantile(gaps, 0.8)) & (np.diff(series.values) != 0)
    return np.append(close, False) | np.append(False, close)


def _without_repeated_hour(found: list[Series], origin: Origin) -> list[Series]:
    """Drop the hour that repeats when the clocks go back, as local times cannot order it."""
    for stand_twice in () if origin.times.plain else (_near_duplicates, _clashes):
        again = [series.seconds[stand_twice(series)] for series in found]
        twice = np.unique(np.concatenate(again))
        buses = {series.bus for series, stamps in zip(found, again, strict=True) if len(stamps)}
        if len(buses) >= len({series.bus for series in found}) / 3 and is_repeated_hour(twice):
            origin.note(
                f"The hour from {origin.written(twice[:1])[0]} stands twice, as when the clocks go "
                "back. It is left out."
            )
            return [series.subset(~np.isin(series.seconds, twice)) for series in found]
    return found


def _check_agreement(series: Series, origin: Origin) -> None:
    if not len(clashes := _clashes(series)):
        return
    k, advice = clashes[series.positions[clashes].argmin()], "remove one"
    if ROUNDED.fullmatch(series.bus):
        advice = EXPORT_AGAIN
    elif len(clashes) > len(np.unique(series.seconds)) / 2:
        advice = (
            "most of its times do, so name the column that tells its meters, phases or channels "
            "apart, with --columns"
        )
    raise origin.error(
        int(series.positions[k]),
        f"bus {series.bus} at {origin.written(series.seconds[[k]])[0]} conflicts with "
        f"{origin.rows.row(int(series.positions[k - 1]))} in {series.label}; {advice}",
    )
