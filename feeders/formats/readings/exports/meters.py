"""Bringing together what belongs to one meter: its spellings, its files and its repeated rows."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np

from ....errors import InputError, some
from ...tables.rows import TOTAL
from ...tables.text import folded, spelled_out
from .series import Origin, Series


def one_spelling(found: list[Series], origin: Origin) -> list[Series]:
    """Names that only look different are one meter's, unless both have readings at one time."""
    alike: dict[str, dict[str, list[Series]]] = defaultdict(lambda: defaultdict(list))
    for series in found:
        alike[folded(series.bus)][series.bus].append(series)
    renamed = {}
    for spellings in (own for own in alike.values() if len(own) > 1):
        rank = {
            name: (name.casefold() == folded(name), sum(len(series.values) for series in own))
            for name, own in spellings.items()
        }
        listed = " and ".join(map(spelled_out, spellings))
        if any(_disagree(*pair) for pair in combinations(spellings.values(), 2)):
            origin.note(f"{listed} look alike. They are kept apart, as their readings differ.")
        else:
            renamed |= dict.fromkeys(spellings, max(rank, key=rank.__getitem__))  # plain, usual
            origin.note(f"{listed} are taken to be one bus.")
    return [replace(s, bus=renamed[s.bus]) if s.bus in renamed else s for s in found]


def without_totals(found: list[Series], source: str | None, origin: Origin) -> list[Series]:
    """A `Total` or an `Average` is no meter, unless it has both a voltage and a power."""
    quantities = defaultdict(set)
    for series in found:
        if re.fullmatch(TOTAL, series.bus) and folded(series.bus) != folded(source or ""):
            read = {series.channel.quantity} if len(series.values) else set()
            quantities[series.bus] |= read
    totals = [bus for bus, own in quantities.items() if "voltage" not in own or len(own) < 2]
    if totals:
        origin.note(f"Left out as totals: {some(totals)}.")
    return [series for series in found if series.bus not in totals]


def in_order(found: list[Series], origin: Origin) -> list[Series]:
    """One series for each meter and channel, in time order, with each time once."""
    parts = defaultdict(list)
    for series in found:
        parts[series.bus, replace(series.channel, size=1.0)].append(series)
    whole, repeats = [], [np.zeros(0, int)]
    for first, *others in parts.values():
        series = _joined([first, *others], origin) if others else first
        if not (np.diff(series.seconds) > 0).all():
            series = series.taken(np.argsort(series.seconds, kind="stable"))
            again = np.append(False, np.diff(series.seconds) == 0)
            _check_agreement(series, again, origin)
            repeats.append(series.positions[again])
            series = series.taken(~again)
        whole.append(series)
    if count := len(np.unique(np.concatenate(repeats))):
        origin.note(f"Repeated rows dropped: {count:,}.")
    return whole


def _disagree(first: list[Series], second: list[Series]) -> bool:
    for one in first:
        for other in (own for own in second if own.channel == one.channel):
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


def _check_agreement(series: Series, again: np.ndarray, origin: Origin) -> None:
    clashes = np.flatnonzero(again & (series.values != np.roll(series.values, 1)))
    if len(clashes):
        k = clashes[series.positions[clashes].argmin()]
        raise origin.error(
            int(series.positions[k]),
            f"bus {series.bus} at {origin.written(series.seconds[[k]])[0]} conflicts with "
            f"{origin.rows.row(int(series.positions[k - 1]))} in {series.label}; remove one or, "
            "if the clocks went back, add time-zone offsets",
        )
