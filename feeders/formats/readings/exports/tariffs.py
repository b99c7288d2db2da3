"""Channels that are parts of one quantity: its tariffs, and the quadrants of reactive energy."""

from collections import defaultdict
from dataclasses import replace
from functools import reduce

import numpy as np

from ....errors import some
from ....networks.branches import PHASES
from .channels import NET, quadrant
from .series import Origin, Series


def with_numbers_resolved(found: list[Series], origin: Origin) -> list[Series]:
    """Decide whether the 2 in `Import 2` or `Q2` is a phase, a tariff or a quadrant.

    The meter's other channels decide. Tariffs and quadrants are dropped where the meter also gives
    their total.
    """
    meters = defaultdict(list)
    for series in found:
        meters[series.bus].append(series)
    resolved = [series for meter in meters.values() for series in _resolved(meter)]
    totals = {_whole(s) for s in resolved if len(s.values) and not s.channel.part}
    needless = [s for s in resolved if s.channel.part and _whole(s) in totals]
    if needless:
        origin.note(f"Not needed beside their total: {some(repr(s.label) for s in needless)}.")
    return [s for s in resolved if not (s.channel.part and _whole(s) in totals)]


def _whole(series: Series) -> tuple[object, ...]:
    """Return a key for the total of which `series` may be a tariff or a quadrant."""
    channel = series.channel
    return series.bus, channel.quantity, channel.direction, channel.phase


def _resolved(meter: list[Series]) -> list[Series]:
    if not (numbered := [series for series in meter if series.channel.number]):
        return meter
    by_heading = defaultdict(set)  # a column `phase` gives one heading several phases too
    for series in meter:
        by_heading[series.channel.quantity, series.channel.phase].add(series.label)
    has_phases = any(
        len({frozenset(by_heading[quantity, phase]) for phase in PHASES} - {frozenset()}) > 1
        for quantity in ("voltage", "current", "active")
    )
    active = [series for series in numbered if series.channel.quantity == "active"]
    has_phases |= {s.channel.number for s in active} == set(PHASES) and not _take_turns(active)
    beyond_three = {s.channel.quantity for s in numbered if s.channel.number not in PHASES}

    def resolved(series: Series) -> Series:
        number, channel = series.channel.number, replace(series.channel, number=0)
        if not number:
            return series
        if has_phases and channel.quantity not in beyond_three:
            return replace(series, channel=replace(channel, phase=number))
        if channel.quantity == "reactive" and channel.direction == NET and number <= 4:
            return replace(series, channel=quadrant(channel, number))
        return replace(series, channel=replace(channel, part=f"tariff {number}"))

    return list(map(resolved, meter))


def _take_turns(parts: list[Series]) -> bool:
    """Whether the `parts` seldom change at the same time, as is true of tariffs."""
    changing = [part.seconds[1:][np.diff(part.values) != 0] for part in parts]
    counts = np.unique(np.concatenate(changing), return_counts=True)[1]
    return not len(counts) or bool(np.mean(counts > 1) < 0.3)


def with_parts_summed(found: list[Series], origin: Origin) -> list[Series]:
    """Sum tariffs and quadrants. They must be powers already, as registers reset separately."""
    groups = defaultdict(list)
    for series in found:
        if series.channel.part and len(series.values):
            groups[_whole(series)].append(series)
    for parts in groups.values():
        if len(parts) > 1:
            origin.note(f"Summed: {', '.join(repr(series.label) for series in parts)}.")
    sums = (reduce(added, parts) for parts in groups.values())
    return [s for s in found if not s.channel.part] + [
        s.with_values(s.values, part="") for s in sums
    ]


def added(first: Series, second: Series) -> Series:
    """Add two series. A blank counts as zero in a column that is left blank while it is idle."""
    whole = first
    if not np.array_equal(first.seconds, second.seconds):
        seconds, index = np.unique(np.append(first.seconds, second.seconds), return_index=True)
        positions = np.append(first.positions, second.positions)[index]
        whole = replace(first, seconds=seconds, positions=positions)
    one, other = first.at(whole.seconds), second.at(whole.seconds)
    take_turns = np.mean(np.isfinite(one + other)) < 0.1 and min(map(_share, (one, other))) > 0.1
    if take_turns and first.channel.part:
        return whole.with_values(np.nan_to_num(one) + np.nan_to_num(other))
    if _leaves_blank(first, whole):
        one = np.where(np.isnan(one) & (other != 0), 0, one)
    if _leaves_blank(second, whole):
        other = np.where(np.isnan(other) & (one != 0), 0, other)
    return whole.with_values(one + other).without_gaps()


def _share(values: np.ndarray) -> float:
    return float(np.isfinite(values).mean())


def _leaves_blank(part: Series, whole: Series) -> bool:
    """Whether `part` writes blanks for zeros: it has no zeros, and lacks over 10% of the times."""
    return bool(part.values.all()) and len(part.values) < 0.9 * len(whole.values)
