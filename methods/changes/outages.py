"""Meters that read no voltage."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import DEAD, Measurements, bridged

LEAST_DEAD = 2  # samples; one reading of 0 V is a meter's slip
LEAST_SILENT = 48  # samples; a load that is bridged over so many would pass for a change
SLACK = 3  # samples, by which gaps may shift the two ends of one outage at different meters


def usual_voltages(data: Measurements) -> Array:
    """Return (columns,) each meter's voltage while it is supplied, or NaN if it reads none."""
    highest = np.sort(np.nan_to_num(data.voltage_v), axis=0)[-1 - data.n_samples // 100]
    return np.where(highest > 0, highest, np.nan)


def dead_meters(data: Measurements, usual: Array | None = None) -> Array:
    """Return (samples, columns) where a meter reads next to no voltage."""
    return data.voltage_v < DEAD * (usual_voltages(data) if usual is None else usual)


class Outage(NamedTuple):
    """The `rows` in which the columns that are `is_dead` read no voltage."""

    rows: range
    is_dead: Array


def outages_in(data: Measurements, dead: Array, least: int = LEAST_DEAD) -> list[Outage]:
    """Group the meters that are `dead` from and until about the same samples, gaps aside."""
    runs: list[list[tuple[int, int, int]]] = []
    for column in np.flatnonzero(dead.sum(axis=0) >= least).tolist():
        is_dead = dead[:, column]
        spells = np.cumsum(np.isfinite(data.voltage_v[:, column]) & ~is_dead)[is_dead]
        for rows in np.split(np.flatnonzero(is_dead), np.flatnonzero(np.diff(spells)) + 1):
            if len(rows) >= least:
                run = int(rows[0]), int(rows[-1]) + 1, column
                alike = (
                    r for r in runs if max(abs(r[0][0] - run[0]), abs(r[0][1] - run[1])) <= SLACK
                )
                if (found := next(alike, None)) is None:
                    runs.append(found := [])
                found.append(run)
    columns = np.arange(dead.shape[1])
    return [
        Outage(range(min(starts), max(stops)), np.isin(columns, meters))
        for starts, stops, meters in (zip(*some, strict=True) for some in runs)
    ]


def silences_in(data: Measurements, dead: Array) -> list[Outage]:
    """Return the long spells in which some meters are `dead` or unread, in their order."""
    gaps = (np.isnan(values) for values in (data.voltage_v, data.p_kw))
    lost = np.any([dead, *(gap & ~gap.all(axis=0) for gap in gaps)], axis=0)
    return sorted(outages_in(data, lost, LEAST_SILENT), key=lambda spell: spell.rows.start)


def rows_in(outages: list[Outage], samples: int) -> Array:
    """Return (samples,) whether each lies in one of the `outages`."""
    is_out = np.zeros(samples, bool)
    for outage in outages:
        is_out[outage.rows] = True
    return is_out


def with_dead_meters_unread(data: Measurements, dead: Array) -> Measurements:
    """Make their readings gaps, as a meter that has failed reads 0 too while its load goes on."""
    return replace(data, **{name: np.where(dead, np.nan, v) for name, v in data.signals.items()})


def interpolated(values: Array) -> Array:
    """Return (samples, columns) `values` with the gaps bridged. An empty column becomes 0."""
    if not (gaps := np.isnan(values)).any():
        return values
    return np.where(gaps.all(axis=0), 0, bridged(values))
