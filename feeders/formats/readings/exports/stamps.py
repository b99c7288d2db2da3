"""Each meter's interval, and one stamp for an interval that meters stamp a little differently."""

import math
from dataclasses import replace

import numpy as np

from ....arrays import Array
from ....errors import some
from .series import Origin, Series

SIXTIETHS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
HOURS = (1, 2, 3, 4, 6, 8, 12, 24)
USUAL_STEPS = (*SIXTIETHS, *(60 * k for k in SIXTIETHS), *(3600 * k for k in HOURS))
FURTHEST = 0.4  # of an interval, that a stamp may be off
LOOKED_AT = 2000  # stamps of each series


def on_the_beat(found: list[Series], origin: Origin) -> list[Series]:
    """The series with their steps, and with their stamps moved to the nearest common one."""
    found = [replace(series, step=_step(series.seconds[:LOOKED_AT])) for series in found]
    timed = [series for series in found if series.step]
    if not timed or _share_their_stamps(found, origin):
        return found
    beat = math.gcd(*(round(1e3 * (series.step or 0)) for series in timed)) / 1e3
    if beat < min(series.step or 0 for series in timed) / 6:
        return found
    offset = _offset(np.concatenate([series.seconds[:100] for series in timed]), beat)
    moved = [_moved(series, beat, offset) for series in found]
    furthest = max(
        abs(new.seconds - old.seconds).max(initial=0) for new, old in zip(moved, found, strict=True)
    )
    astray = [own.bus for own in moved if _is_astray(own, beat, offset)]
    if len(set(astray)) > len({series.bus for series in found}) / 4:
        return found  # they are polled, each at its own time
    if furthest:
        origin.note(
            f"Stamps were moved by up to {duration(furthest)}, to common ones every "
            f"{duration(beat)}."
        )
    if astray:
        origin.note(f"The stamps of {some(astray)} are too far from the others' to be used.")
    return moved


def duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= size and seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:.4g} s"


def _step(seconds: Array) -> float | None:
    """The longest usual interval that the stamps keep to, or else their own, if they keep one."""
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
    beats = (seconds - _offset(seconds, step)) / step
    is_near = abs(beats - beats.round()) <= FURTHEST
    return bool(is_near.mean() > 0.95 and np.mean(np.diff(beats.round()) == 0) < 0.05)


def _offset(seconds: Array, step: float) -> float:
    """Where in the interval the stamps gather."""
    centre = np.angle(np.exp(2j * np.pi * (seconds / step % 1)).mean()) * step / (2 * np.pi)
    around = (seconds - centre + step / 2) % step - step / 2
    is_round = abs(centre) < 3 * around.std() / np.sqrt(min(len(seconds), 100))
    return 0.0 if is_round else round(float(centre + np.median(around)), 3)


def _share_their_stamps(found: list[Series], origin: Origin) -> bool:
    """Whether no two stamps are as close as two for one interval would be.

    A meter that reports its three phases in turn has them a third of an interval apart.
    """
    closest = np.diff(origin.times.seconds).min(initial=np.inf)
    shortest = min(series.step for series in found if series.step)
    whole = all(len(series.seconds) in (0, len(origin.times.seconds)) for series in found)
    return bool(closest > 0.3 * shortest or whole)


def _is_astray(series: Series, beat: float, offset: float) -> bool:
    beats = (series.seconds[:LOOKED_AT] - offset) / beat
    return bool(len(beats) and np.median(abs(beats - beats.round())) * beat > _reach(beat))


def _reach(beat: float) -> float:
    """How far a stamp is moved. One that is many minutes off is of another stretch of time."""
    return min(FURTHEST * beat, max(120, beat / 10))


def _moved(series: Series, beat: float, offset: float) -> Series:
    """Of two stamps that are near one beat, such as an event's, only the nearer is moved."""
    seconds = series.seconds
    target = offset + beat * np.round((seconds - offset) / beat)
    distance = abs(seconds - target)
    if not distance.any():
        return series
    order = np.lexsort((distance, target))
    is_nearest = np.zeros(len(seconds), bool)
    is_nearest[order[np.append(True, np.diff(target[order]) > 0)]] = True
    moved = np.where(is_nearest & (distance <= _reach(beat)), target, seconds)
    return replace(series, seconds=moved).taken(np.argsort(moved))
