"""Meters with different intervals, brought to a common one."""

import math
from dataclasses import replace

import numpy as np

from ....arrays import Array
from ....errors import InputError, check_choice, some
from .series import Origin, Series
from .stamps import duration

MARKS = {"start": "its interval's start", "end": "its interval's end", "instant": "an instant"}
COMPARED = 6  # how many coarse series are compared, to infer what a timestamp marks


def on_one_interval(found: list[Series], marks: str | None, origin: Origin) -> list[Series]:
    """Resample finer readings to the common interval.

    `marks` says whether a timestamp is an interval's "start", its "end" or an "instant". With None,
    that is inferred.
    """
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
    """Drop rarely read series, such as daily ones, which would make the common interval long."""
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
    """Resample `series` to `common` seconds. An interval that lacks a reading becomes a gap."""
    if not series.step or series.step == common:
        return series
    periods = np.round((series.seconds - offset) / common, 9)
    if marks == "instant":
        return replace(series.subset(periods == periods.round()), step=common)
    slots = np.floor(periods) if marks == "start" else np.ceil(periods)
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
    return whole.subset(counts >= round(common / series.step))


def _what_stamps_mark(
    coarse: list[Series], fine: list[Series], common: float, offset: float, origin: Origin
) -> str:
    """Return the key of `MARKS` under which fine and coarse readings correlate best."""
    coarse = _informative(coarse, [])
    fine = _informative(fine, [series.bus for series in coarse])
    scores, count = {}, 0
    for marks in MARKS:
        slow = [_coarsened(series, common, offset, marks) for series in coarse]
        fast = [_coarsened(series, common, offset, marks) for series in fine]
        best = [max((_change_correlation(one, other) for other in fast), default=0) for one in slow]
        scores[marks], count = np.mean(np.arctanh(best)), min(len(one.values) for one in slow)
    second, first = sorted(scores, key=scores.__getitem__)[-2:]
    if (scores[first] - scores[second]) * np.sqrt(count) > 1:
        return first
    one, other = ([_coarsened(s, common, offset, marks) for s in fine] for marks in (first, second))
    if all(_change_correlation(*pair) > 0.999 for pair in zip(one, other, strict=True)):
        return first  # it makes no difference
    raise InputError(
        f"{origin.rows.name} has meters with different intervals, and does not show whether a "
        "stamp marks an interval's start, its end or an instant; say which with --stamps start, "
        "--stamps end or --stamps instant"
    )


def _informative(found: list[Series], buses: list[str]) -> list[Series]:
    """Pick a few series to compare: those of `buses` first, then voltages, which move together."""
    varied = [series for series in found if np.ptp(series.values) > 0] or found
    ranked = sorted(varied, key=lambda s: (s.bus not in buses, s.channel.quantity != "voltage"))
    return ranked[: COMPARED * (3 if buses else 1)]


def _change_correlation(first: Series, second: Series) -> float:
    """Return the absolute correlation between the two series' first differences."""
    changes: Array = np.diff([first.values, second.at(first.seconds)])
    changes = changes[:, np.isfinite(changes).all(axis=0)]
    if changes.shape[1] < 5 or not changes.std(axis=1).all():
        return 0.0
    return min(abs(float(np.corrcoef(changes)[0, 1])), 0.999999)
