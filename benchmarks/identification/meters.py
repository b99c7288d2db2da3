"""Correcting the meters' faults before the fit, and describing them."""

from dataclasses import replace

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import some
from ...feeders.formats.readings.meters import Readings
from ...feeders.meters.measurements import Measurements
from ...methods.preparation.faults import Faults
from ...methods.preparation.invalid import without_invalid
from ...methods.preparation.steps import find_faults, regulation_of
from .causes import unread_exports
from .samples import LEAST_KEPT, MOST_READINGS


def corrected(
    data: Measurements, seconds: Array, voltages: str | None, steady: slice
) -> tuple[Measurements, Faults]:
    """Return `data` with its clock offsets and reversed signs corrected, and the faults found.

    `seconds` are the samples' times. If the `voltages` are instantaneous values at each interval's
    `start` or `end`, the powers are moved to those instants. The faults are looked for in the
    `steady` samples.
    """
    data, slots = _against_the_source(data), _grid_indices(seconds)
    regular = _on_grid(data, slots)
    start, stop = slots[steady][[0, -1]]
    first = regular.rows(slice(start, stop + 1))
    first = first.rows(slice(max(MOST_READINGS // len(data.buses), LEAST_KEPT)))
    faults = find_faults(regulation_of(first).held(first), voltages)
    if not (faults.clocks or faults.reversed or faults.sampling):
        return data, faults
    return faults.undone(regular).rows(slots), faults


def without_false_readings(read: Readings) -> Readings:
    """Turn a stuck meter's repeats into gaps, and drop the times of an export that is not read."""
    valid, notes = without_invalid(read.data), list(read.notes)
    stuck, exports = (
        np.isnan(valid.voltage_v) & ~np.isnan(read.data.voltage_v),
        unread_exports(valid),
    )
    causes = {
        "Readings dropped for a meter that sticks": stuck,
        "Times dropped for an export that is read as 0": exports,
    }
    for cause, lost in causes.items():
        counts = lost.sum(axis=0)
        if listed := [f"{valid.buses[k]} ({counts[k]:,})" for k in np.flatnonzero(counts)]:
            notes.append(f"{cause}: {some(listed, 20)}.")
    kept = np.flatnonzero(~exports.any(axis=1))
    times = [read.times[k] for k in kept]
    return Readings(
        valid.rows(kept), times, notes, read.seconds[kept], read.dead[kept], read.advice
    )


def drift_fault(samples: float, minutes_per_sample: float) -> str:
    """By part of an interval, a wrong clock cannot be told from another way of reading."""
    shift = _shift(samples, minutes_per_sample)
    return f"its voltage is about {shift}, through its clock or through when it takes that reading"


def _against_the_source(data: Measurements) -> Measurements:
    """Take each angle from the source's at that moment, with no jump by a whole turn."""
    if data.angle_deg is None:
        return data
    is_read = np.isfinite(data.angle_deg).any(axis=0) & (np.array(data.buses) == data.source)
    angles = data.angle_deg - (data.angle_deg[:, [is_read.argmax()]] if is_read.any() else 0)
    usual = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(angles)), axis=0)))
    return replace(data, angle_deg=usual + (angles - usual + 180) % 360 - 180)


def step_minutes(seconds: Array) -> float:
    return float(np.median(np.diff(seconds))) / 60


def _grid_indices(seconds: Array) -> Array:
    """Return each sample's index on a regular time grid that includes the missing times."""
    steps = np.round(np.diff(seconds) / (60 * step_minutes(seconds))).clip(1)
    if steps.sum() > 2 * len(seconds):  # separate campaigns: join them, with errors at the seams
        steps = np.ones(len(steps))
    return np.append(0, np.cumsum(steps)).astype(int)


def _on_grid(data: Measurements, slots: Array) -> Measurements:
    if slots[-1] + 1 == len(slots):
        return data
    signals = {name: np.full((slots[-1] + 1, len(data.buses)), np.nan) for name in data.signals}
    for name, values in data.signals.items():
        signals[name][slots] = values
    return replace(data, **signals)


def _shift(samples: float, minutes_per_sample: float) -> str:
    return f"{abs(samples) * minutes_per_sample:.3g} minutes {'ahead' if samples > 0 else 'behind'}"


def fault_notes(faults: Faults, minutes_per_sample: float) -> dict[str, str]:
    """Return a description of each faulty meter's faults, by node."""
    notes = {
        bus: [f"its clock is {_shift(lag, minutes_per_sample)}"]
        for bus, lag in faults.clocks.items()
    }
    for bus in faults.reversed:
        notes.setdefault(bus, []).append("its P and Q have the wrong sign")
    return {bus: ", and ".join(clauses) for bus, clauses in notes.items()}
