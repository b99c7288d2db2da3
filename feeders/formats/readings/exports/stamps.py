"""Finding each meter's interval, and aligning timestamps that differ slightly between meters."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from ....arrays import Array
from ....errors import some
from .series import Origin, Series

SIXTIETHS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
HOURS = (1, 2, 3, 4, 6, 8, 12, 24)
USUAL_STEPS = (*SIXTIETHS, *(60 * k for k in SIXTIETHS), *(3600 * k for k in HOURS))
MAX_OFFSET = 0.4  # the largest offset of a stamp from the time grid, in intervals
MAX_SAMPLED_STAMPS = 2000  # how many stamps of each series are examined


def with_stamps_aligned(found: list[Series], origin: Origin) -> list[Series]:
    """Set each series' `step`, and snap its timestamps to a time grid common to all meters."""
    step_of = cache(lambda stamps: _step(np.frombuffer(stamps)))  # most series share their stamps
    found = [replace(s, step=step_of(s.seconds[:MAX_SAMPLED_STAMPS].tobytes())) for s in found]
    timed = [series for series in found if series.step]
    if not timed or _share_their_stamps(found, origin):
        return found
    period = math.gcd(*(round(1e3 * (series.step or 0)) for series in timed)) / 1e3
    if period < min(series.step or 0 for series in timed) / 6:
        return found
    offset = _offset(np.concatenate([series.seconds[:100] for series in timed]), period)
    moved = [_moved(series, period, offset) for series in found]
    furthest = max(
        abs(new.seconds - old.seconds).max(initial=0) for new, old in zip(moved, found, strict=True)
    )
    off_grid = [series.bus for series in moved if _is_off_grid(series, period, offset)]
    if len(set(off_grid)) > len({series.bus for series in found}) / 4:
        return found  # they are polled, each at its own time
    if furthest:
        origin.note(
            f"Stamps were moved by up to {duration(furthest)}, to common ones every "
            f"{duration(period)}."
        )
    if off_grid:
        origin.note(f"The stamps of {some(off_grid)} are too far from the others' to be used.")
    return moved


def duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= size and seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:.4g} s"


def _step(seconds: Array) -> float | None:
    """Return the interval in seconds that the stamps follow, or None if they are irregular.

    Unless most gaps are exactly equal, the longest of `USUAL_STEPS` that fits is preferred.
    """
    if len(seconds) < 3:
        return None
    gaps = np.diff(seconds)
    usual = float(np.median(gaps))
    near = [step for step in reversed(USUAL_STEPS) if usual / 6 <= step <= 1.3 * usual]
    is_exact = np.mean(abs(gaps - usual) < 1e-6 * usual) > 0.5
    options = [usual, *near] if is_exact else [*near, usual]
    return next((step for step in options if _keeps_to(seconds, step)), None)


def _keeps_to(seconds: Array, step: float) -> bool:
    if abs(np.exp(2j * np.pi * (seconds / step % 1)).mean()) < 0.3:
        return False
    periods = (seconds - _offset(seconds, step)) / step
    is_near = abs(periods - periods.round()) <= MAX_OFFSET
    return bool(is_near.mean() > 0.95 and np.mean(np.diff(periods.round()) == 0) < 0.05)


def _offset(seconds: Array, step: float) -> float:
    """Return the offset in seconds, within the interval, around which the stamps cluster."""
    centre = np.angle(np.exp(2j * np.pi * (seconds / step % 1)).mean()) * step / (2 * np.pi)
    around = (seconds - centre + step / 2) % step - step / 2
    is_round = abs(centre) < 3 * around.std() / np.sqrt(min(len(seconds), 100))
    return 0.0 if is_round else round(float(centre + np.median(around)), 3)


def _share_their_stamps(found: list[Series], origin: Origin) -> bool:
    """Whether the meters already use the same timestamps, with no near-duplicates.

    Stamps a third of an interval apart are distinct, as a meter may report its phases in turn.
    """
    closest = np.diff(origin.times.seconds).min(initial=np.inf)
    shortest = min(series.step for series in found if series.step)
    whole = all(len(series.seconds) in (0, len(origin.times.seconds)) for series in found)
    return bool(closest > 0.3 * shortest or whole)


def _is_off_grid(series: Series, period: float, offset: float) -> bool:
    periods = (series.seconds[:MAX_SAMPLED_STAMPS] - offset) / period
    return bool(
        len(periods) and np.median(abs(periods - periods.round())) * period > _max_shift(period)
    )


def _max_shift(period: float) -> float:
    """Return the most seconds by which a stamp may move. One further off covers another period."""
    return min(MAX_OFFSET * period, max(120, period / 10))


def _moved(series: Series, period: float, offset: float) -> Series:
    """Snap stamps to the time grid. Of two near one grid point, only the nearer is moved."""
    seconds = series.seconds
    target = offset + period * np.round((seconds - offset) / period)
    distance = abs(seconds - target)
    if not distance.any():
        return series
    order = np.lexsort((distance, target))
    is_nearest = np.zeros(len(seconds), bool)
    is_nearest[order[np.append(True, np.diff(target[order]) > 0)]] = True
    moved = np.where(is_nearest & (distance <= _max_shift(period)), target, seconds)
    return replace(series, seconds=moved).subset(np.argsort(moved))
