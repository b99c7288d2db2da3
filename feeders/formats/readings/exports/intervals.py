"""Meters with different intervals, brought to a common one."""

import math
from dataclasses import replace

import numpy as np

from ....arrays import Array
from ....errors import InputError, check_choice, some
from .series import Origin, Series
from .stamps import duration

MARKS = {"start": "its interval's start", "end": "its interval's end", "instant": "an instant"}
COMPARED = 6  # series of each interval, to tell what a stamp marks


def on_one_interval(found: list[Series], marks: str | None, origin: Origin) -> list[Series]:
    """Finer readings become means over the common interval. `marks` is what a stamp stands for."""
    if marks is not None:
        check_choice("--stamps", marks, MARKS)
    found = _without_rare_readings(found, origin)
    steps = sorted({series.step for series in found if series.step})
    if len(steps) < 2 or steps[-1] < 1.2 * steps[0]:
        return found
    common = math.lcm(*(round(1e3 * step) for step in steps)) / 1e3
    listed = ", ".join(map(duration, steps))
    if common > 6 * steps[-1]:
        raise InputError(
            f"{origin.rows.name} has readings every {listed}, which have no common interval; "
            "export them at one"
        )
    coarse = [series for series in found if series.step == steps[-1]]
    fine = [series for series in found if series.step and series.step < steps[-1]]
    offset = float(coarse[0].seconds[0] % steps[-1])
    told = marks or _what_stamps_mark(coarse, fine, common, offset, origin)
    origin.note(
        f"Readings come every {listed}, and were brought to {duration(common)}. A stamp marks "
        f"{MARKS[told]}{'' if marks else ', as the readings show; --stamps says otherwise'}."
    )
    return [_coarsened(series, common, offset, told) for series in found]


def _without_rare_readings(found: list[Series], origin: Origin) -> list[Series]:
    """A few meters that are read daily must not bring all the others down to that."""
    steps = [series.step for series in found if series.step]
    longest = max(3600, 6 * np.quantile(steps, 0.75, method="lower")) if steps else np.inf
    rare = [series for series in found if (series.step or 0) > longest]
    if rare:
        origin.note(
            f"Left out for being read only every {duration(rare[0].step or 0)} or so: "
            f"{some([f'{series.label} of {series.bus}' for series in rare])}."
        )
    left = {series.bus for series in found if series.step and series not in rare}
    gone = {series.bus for series in rare} - left
    return [series for series in found if series not in rare and series.bus not in gone]


def _coarsened(series: Series, common: float, offset: float, marks: str) -> Series:
    """An interval that lacks one of its readings is a gap."""
    if not series.step or series.step == common:
        return series
    beats = np.round((series.seconds - offset) / common, 9)
    if marks == "instant":
        return replace(series.taken(beats == beats.round()), step=common)
    slots = np.floor(beats) if marks == "start" else np.ceil(beats)
    slots, first, counts = np.unique(slots, return_index=True, return_counts=True)
    values = np.unwrap(series.values, period=360) if series.channel.quantity == "angle" else None
    means = np.add.reduceat(series.values if values is None else values, first) / counts
    whole = replace(
        series,
        seconds=offset + common * slots,
        values=means,
        positions=series.positions[first],
        step=common,
    )
    return whole.taken(counts >= round(common / series.step))


def _what_stamps_mark(
    coarse: list[Series], fine: list[Series], common: float, offset: float, origin: Origin
) -> str:
    """The one under which the finer readings change most like the coarser."""
    coarse = _telling(coarse, [])
    fine = _telling(fine, [series.bus for series in coarse])
    likeness, count = {}, 0
    for marks in MARKS:
        slow, fast = ([_coarsened(s, common, offset, marks) for s in own] for own in (coarse, fine))
        best = [max((_likeness(one, other) for other in fast), default=0) for one in slow]
        likeness[marks], count = np.mean(np.arctanh(best)), min(len(one.values) for one in slow)
    second, first = sorted(likeness, key=likeness.__getitem__)[-2:]
    if (likeness[first] - likeness[second]) * np.sqrt(count) > 1:
        return first
    one, other = ([_coarsened(s, common, offset, marks) for s in fine] for marks in (first, second))
    if all(_likeness(*pair) > 0.999 for pair in zip(one, other, strict=True)):
        return first  # it makes no difference
    raise InputError(
        f"{origin.rows.name} has meters with different intervals, and does not show whether a "
        "stamp marks an interval's start, its end or an instant; say which with --stamps start, "
        "--stamps end or --stamps instant"
    )


def _telling(found: list[Series], buses: list[str]) -> list[Series]:
    """Voltages, which all meters share, and before those the same meters' other channels."""
    varied = [series for series in found if np.ptp(series.values) > 0] or found
    ranked = sorted(varied, key=lambda s: (s.bus not in buses, s.channel.quantity != "voltage"))
    return ranked[: COMPARED * (3 if buses else 1)]


def _likeness(first: Series, second: Series) -> float:
    """The size of the correlation between their changes."""
    changes: Array = np.diff([first.values, second.at(first.seconds)])
    changes = changes[:, np.isfinite(changes).all(axis=0)]
    if changes.shape[1] < 5 or not changes.std(axis=1).all():
        return 0.0
    return min(abs(float(np.corrcoef(changes)[0, 1])), 0.999999)
