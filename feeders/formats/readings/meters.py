"""Meter readings as `Measurements`, read and written."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import InputError, some
from ...meters.measurements import Measurements
from ...networks.low_voltage import UNKNOWN
from ..tables.text import folded
from .exports.reading import Sources, read_export
from .exports.series import Origin, Series
from .exports.vocabulary import Vocabulary
from .grid import Grid
from .phases import averaged_if_balanced, names_phases
from .plausibility import make_plausible
from .source import evident_source, named_source
from .understanding import reading_warnings, time_warnings

MAX_TIMES, MAX_CELLS = 1_000_000, 40_000_000
SIGNALS = {"voltage": "voltage_v", "active": "p_kw", "reactive": "q_kvar", "angle": "angle_deg"}
FIRST_DAY = pd.Timestamp("2024-01-01")


@dataclass(frozen=True)
class Readings:
    """Meter readings, with `data` in time order.

    `times` and `seconds` give each sample's time, as written and as a number. `notes` say what was
    read and dropped. `advice` tells the user what to check if the powers seem wrongly scaled.
    `dead` (samples, columns) marks the gaps that were readings of next to no voltage.
    """

    data: Measurements
    times: list[str]
    notes: list[str]
    seconds: Array
    dead: Array
    advice: str = ""


def read_readings(
    sources: Sources,
    source_bus: str | Literal[False] | None,
    day_first: bool | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    stamps: str | None = None,
    invalid: Sequence[str] = (),
    by_phase: bool = True,
) -> Readings:
    """Read files, folders or DataFrames in any of the layouts of docs/meter-exports.md.

    Without `source_bus`, the source is inferred from the readings, or else added as an unmetered
    bus, as it is with False. With `by_phase=False`, three phases above 1 kV are averaged even if
    they differ.
    """
    named = None if source_bus is None or source_bus is False else str(source_bus)
    vocabulary = Vocabulary(columns or {}, tuple(map(str, invalid)), prefers_ends=stamps == "end")
    found, origin = read_export(sources, vocabulary, named, day_first, encoding, stamps)
    found, table = averaged_if_balanced(found, origin, by_phase), origin.rows
    grid, seconds, phases = _gridded(found, origin)
    powers = [repr(series.label) for series in found if series.channel.quantity == "active"]
    advice = f"check the unit of {some(powers, most=3)}, which --columns can set, and the interval"
    del found
    owners = grid.buses
    root = None if named is None else named_source(named, sorted(set(owners)), table.name)
    if source_bus is None and (root := evident_source(owners, grid.signals)):
        table.notes.append(
            f"The source is taken to be {root}; --source or --no-source says otherwise."
        )
    grid = replace(grid, at_source=np.array([owner == root for owner in owners]))
    make_plausible(grid, seconds, names_phases(phases))
    table.notes.extend(origin.losses.notes(table))
    if not origin.times.plain:
        table.notes.extend(time_warnings(seconds, has_energy="energy" in origin.roles))
    table.notes.extend(reading_warnings(grid, advice))
    read = _finished(grid, seconds, origin.written(seconds), phases)
    return replace(read, data=_with_records(read.data, origin.transformers), advice=advice)


def _with_records(data: Measurements, transformers: Mapping[str, str]) -> Measurements:
    """Attach the recorded transformers, merging names that differ in case, spaces or hyphens."""
    if not transformers:
        return data

    def key(name: str) -> str:
        return re.sub(r"(?<!\d)[\s_-]+|[\s_-]+(?!\d)", "", folded(name))

    usual = {key(name): name for name, _ in reversed(Counter(transformers.values()).most_common())}
    alike = {folded(bus): name for bus, name in transformers.items()}
    records = (transformers.get(bus) or alike.get(folded(bus)) for bus in data.buses)
    return replace(data, transformers=tuple(usual[key(name)] if name else "" for name in records))


def _gridded(found: list[Series], origin: Origin) -> tuple[Grid, Array, tuple[int, ...] | None]:
    """Return the series as a `Grid`, with each time's seconds and each column's phase."""
    nodes = sorted({(series.bus, series.channel.phase) for series in found})
    column_of, seconds = {node: k for k, node in enumerate(nodes)}, _all_times(found)
    buses, phases = [bus for bus, _ in nodes], tuple(phase for _, phase in nodes)
    _check_size(origin.rows.name, len(seconds), len(set(buses)), found)
    shape = len(seconds), len(nodes)
    quantities = {"voltage", "active", "reactive"} | {series.channel.quantity for series in found}
    signals = {name: np.full(shape, np.nan) for key, name in SIGNALS.items() if key in quantities}
    positions = np.full(shape, -1, np.int32)
    for series in found:
        at = np.searchsorted(seconds, series.seconds), column_of[series.bus, series.channel.phase]
        signals[SIGNALS[series.channel.quantity]][at] = series.values
        positions[at] = series.positions
    first, last = origin.written(seconds[[0, -1]])
    counts = f"Read {len(origin.rows.rows):,} rows: {len(set(buses)):,} buses at {shape[0]:,} times"
    origin.rows.notes.insert(0, f"{counts}, from {first} to {last}.")
    at_source, dead = np.zeros(len(nodes), bool), np.zeros(shape, bool)
    grid = Grid(origin.rows, buses, at_source, signals, positions, origin.losses, dead)
    return grid, seconds, phases if any(phases) else None


def _all_times(found: list[Series]) -> Array:
    distinct = {id(series.seconds): series.seconds for series in found}
    return np.sort(pd.unique(np.concatenate(list(distinct.values()))))


def _check_size(name: str, times: int, buses: int, found: list[Series]) -> None:
    if not times:
        raise InputError(f"{name} has no readings under its header; add some")
    longest: dict[str, int] = {}
    for series in found:
        longest[series.bus] = max(len(series.values), longest.get(series.bus, 0))
    if times * buses > 5 * sum(longest.values()) + 1000:
        raise InputError(
            f"{name} has {times:,} times, and most buses have no reading at most of them; "
            "export all meters for one period and common interval"
        )
    if times > MAX_TIMES or times * buses > MAX_CELLS:
        raise InputError(
            f"{name} has {times:,} times of {buses:,} buses, over the limit of {MAX_TIMES:,} "
            f"times or {MAX_CELLS:,} readings; give a shorter period"
        )


def _finished(
    grid: Grid, seconds: Array, texts: list[str], phases: tuple[int, ...] | None
) -> Readings:
    notes, signals = grid.table.notes, grid.signals
    if "angle_deg" in signals and np.isnan(signals["angle_deg"]).all():
        del signals["angle_deg"]
    gaps = [np.isnan(values) & ~np.isnan(values).all(axis=0) for values in signals.values()]
    incomplete = np.any(gaps, axis=0)
    usable = (incomplete.mean(axis=1) <= 0.5) & ~gaps[0][:, grid.at_source].any(axis=1)
    if incomplete.any():
        notes.append(f"Gaps: {incomplete.sum():,} of the readings, in whole or in part.")
    if not usable.any():
        raise InputError(
            f"{grid.table.name} has no time at which the source and most buses have readings; "
            "give the meters a common timestamp"
        )
    if not usable.all():
        notes.append(f"Times dropped for lacking the source or most buses: {np.sum(~usable):,}.")
    data = _measurements(grid, phases)
    kept = [text for text, use in zip(texts, usable, strict=True) if use]
    dead = np.pad(grid.dead[usable], ((0, 0), (0, len(data.buses) - len(grid.buses))))
    return Readings(data if usable.all() else data.rows(usable), kept, notes, seconds[usable], dead)


def _measurements(grid: Grid, phases: tuple[int, ...] | None) -> Measurements:
    """Return the grid as `Measurements`, adding an unmetered source bus if it has no source."""
    if grid.at_source.any():
        source = grid.buses[int(grid.at_source.argmax())]
        return Measurements(
            tuple(grid.buses), source, phases=phases, transformers=None, **grid.signals
        )
    source = "root"
    while source in map(str.casefold, grid.buses):
        source += "_"
    signals = {
        key: np.pad(v, ((0, 0), (0, 1)), constant_values=np.nan) for key, v in grid.signals.items()
    }
    return Measurements(
        (*grid.buses, source),
        source,
        phases=phases and (*phases, UNKNOWN),
        transformers=None,
        **signals,
    )


def readings_table(data: Measurements, step_minutes: float, start_hour: float = 0) -> pd.DataFrame:
    """`data` in the format that `read_readings` takes. Three-phase data get a `phase` column."""
    minutes = 60 * start_hour + step_minutes * np.arange(data.n_samples)
    times = FIRST_DAY + pd.to_timedelta(np.round(6e4 * minutes), unit="ms")
    columns = {"timestamp": times.repeat(len(data.buses)), "bus": data.buses * data.n_samples}
    if data.phases:
        columns["phase"] = pd.array([phase or None for phase in data.phases] * data.n_samples)
    if data.transformers:
        columns["transformer"] = data.transformers * data.n_samples
    table = pd.DataFrame(columns | {key: values.ravel() for key, values in data.signals.items()})
    return table.dropna(how="all", subset=list(data.signals))
