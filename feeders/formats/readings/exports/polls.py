"""Meters that are polled at their own minutes, brought to common times by interpolation."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from ....arrays import Array
from .series import Origin, Series
from .stamps import MAX_SAMPLED_STAMPS, USUAL_STEPS, duration

# A stamp is common if over this share of the meters have it. The meters count as synchronised if
# this share of the readings have common stamps.
COMMON_SHARE = 0.75
SCATTERED = 1.5  # stamps closer than the shortest interval divided by this share one interval
LONGEST_GAP = 2.5  # the longest gap that is interpolated, in intervals


def with_polls_interpolated(found: list[Series], origin: Origin) -> list[Series]:
    """Interpolate every series to common times, if the meters do not share their stamps."""
    timed = [series for series in found if len(series.seconds) >= 3]
    if not timed or not _are_scattered(timed):
        return found
    steps = [series.step or _usual_step(series.seconds) for series in timed]
    step = float(np.median(steps))
    start = _shared_stamp(timed, step)
    origin.note(
        f"Take care: the meters are polled at their own times, about every {duration(step)}. The "
        "readings were interpolated to common times, which blurs their fast changes."
    )
    common = {
        series: _interpolated(series, step if 0.7 < interval / step < 1.4 else interval, start)
        for series, interval in zip(timed, steps, strict=True)
    }
    return [common.get(series, series.subset(np.zeros(0, int))) for series in found]


def _are_scattered(found: list[Series]) -> bool:
    """Whether many meters read their voltage between the others' stamps."""
    stamps = defaultdict(dict)
    for series in (s for s in found if s.channel.quantity == "voltage"):
        stamps[series.bus][id(series.seconds)] = series.seconds[:MAX_SAMPLED_STAMPS]
    if not stamps:
        return False
    of_meters = [_distinct(list(of_meter.values())) for of_meter in stamps.values()]
    every, counts = np.unique(np.concatenate(of_meters), return_counts=True)
    is_common = counts > COMMON_SHARE * len(of_meters)
    shortest = min(float(np.median(np.diff(seconds))) for seconds in of_meters)
    is_between = np.diff(every) < shortest / SCATTERED
    return bool(counts[is_common].sum() < COMMON_SHARE * counts.sum() and is_between.mean() >= 0.45)


def _distinct(stamps: list[Array]) -> Array:
    return stamps[0] if len(stamps) == 1 else np.sort(pd.unique(np.concatenate(stamps)))


def _usual_step(seconds: Array) -> float:
    gap = float(np.median(np.diff(seconds)))
    return float(min(USUAL_STEPS, key=lambda step: abs(np.log(step / gap))))


def _shared_stamp(found: list[Series], step: float) -> float:
    """Return the offset in seconds that most power series share, to spare interpolation, or 0."""
    powers = [s.seconds[0] % step for s in found if s.channel.quantity == "active"]
    offsets, counts = np.unique(powers, return_counts=True)
    return float(offsets[counts.argmax()]) if 2 * counts.max(initial=0) > len(powers) else 0.0


def _interpolated(series: Series, step: float, start: float) -> Series:
    polls = series.seconds
    first, last = (polls[[0, -1]] - start) / step
    seconds = start + step * np.arange(np.ceil(first), np.floor(last) + 1)
    after = np.searchsorted(polls, seconds).clip(1, len(polls) - 1)
    is_bridged = (polls[after] - polls[after - 1] <= LONGEST_GAP * step) | np.isin(seconds, polls)
    values = series.values
    if series.channel.quantity == "angle":
        values = np.unwrap(values, period=360)
    return replace(
        series,
        seconds=seconds,
        values=np.interp(seconds, polls, values),
        positions=series.positions[after],
        step=step,
    ).subset(is_bridged)
