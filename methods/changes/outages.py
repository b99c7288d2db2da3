"""Meters that read no voltage."""

from dataclasses import replace

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import DEAD, Measurements


def usual_voltages(data: Measurements) -> Array:
    """Return (columns,) each meter's voltage while it is supplied, or NaN if it reads none."""
    highest = np.sort(np.nan_to_num(data.voltage_v), axis=0)[-1 - data.n_samples // 100]
    return np.where(highest > 0, highest, np.nan)


def dead_meters(data: Measurements, usual: Array | None = None) -> Array:
    """Return (samples, columns) where a meter reads next to no voltage."""
    return data.voltage_v < DEAD * (usual_voltages(data) if usual is None else usual)


def lasting(dead: Array) -> Array:
    """Return the (samples, columns) mask without single samples, which are a meter's slips."""
    beside = np.pad(dead, ((1, 1), (0, 0)))
    return dead & (beside[:-2] | beside[2:])


def with_dead_meters_unread(data: Measurements, dead: Array) -> Measurements:
    """Make their readings gaps, as a meter that has failed reads 0 too while its load goes on."""
    return replace(data, **{name: np.where(dead, np.nan, v) for name, v in data.signals.items()})


def interpolated(values: Array) -> Array:
    """Return (samples, columns) `values` with the gaps bridged. An empty column becomes 0."""
    if not (gaps := np.isnan(values)).any():
        return values
    time, filled = np.arange(len(values)), np.where(gaps, 0, values)
    for k in np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)):
        filled[:, k] = np.interp(time, time[~gaps[:, k]], values[~gaps[:, k], k])
    return filled
