"""The pipeline from files in any layout to series of voltage, P and Q."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ....errors import InputError, some
from ...tables.archives import Unpacker, files_in, left_out_of
from ...tables.files import Source, check_rows, read_tables
from ...tables.rows import drop_non_data, join_heading_rows
from ...tables.table import Stack, Table
from ...tables.times import SECONDS, Times, as_one_text, counts_as_times, read_times, with_zones
from ...tables.units import unit_in
from .cells import series_of
from .energy import as_power
from .factors import with_factors_applied, without_generation
from .intervals import on_one_interval
from .layouts import Shape, factors_in, shape_of
from .meters import check_ids, in_order, one_spelling, without_totals
from .polls import with_polls_interpolated
from .powers import preferred, voltages_and_powers
from .series import Losses, Origin, Series
from .stamps import with_stamps_aligned
from .tariffs import with_numbers_resolved, with_parts_summed
from .vocabulary import Vocabulary

Sources = Source | Sequence[Source]
MAX_BUSES = 10_000


def read_export(
    sources: Sources,
    vocabulary: Vocabulary,
    source_bus: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    stamps: str | None = None,
) -> tuple[list[Series], Origin]:
    """A series of each signal for each phase of each bus, on common times."""
    found, origin = _as_written(sources, vocabulary, day_first, encoding)
    found = without_totals(found, source_bus, origin)
    found = with_factors_applied(one_spelling(found, origin), vocabulary, origin)
    found = without_generation(found, vocabulary, origin)
    _check_buses(found, origin)
    found = preferred(in_order(with_numbers_resolved(found, origin), origin), origin)
    check_ids(found, origin)
    _check_units(found, origin, vocabulary)
    found = with_parts_summed(as_power(with_stamps_aligned(found, origin), origin), origin)
    found = with_polls_interpolated(found, origin)
    return voltages_and_powers(on_one_interval(found, stamps, origin), origin), origin


def paths_of(sources: Sources) -> list[Path]:
    """The files that are read."""
    given = (source for source in _listed(sources) if not isinstance(source, pd.DataFrame))
    return list(dict.fromkeys(file for source in given for file in files_in(source)))


def _listed(sources: Sources) -> list[Source]:
    return [sources] if isinstance(sources, str | Path | pd.DataFrame) else list(sources)


def _as_written(
    sources: Sources, vocabulary: Vocabulary, day_first: bool | None, encoding: str | None
) -> tuple[list[Series], Origin]:
    given, files = _listed(sources), paths_of(sources)
    name = some(["the DataFrame" if isinstance(s, pd.DataFrame) else str(s) for s in given])
    if not given:
        raise InputError("no readings were given; name a file")
    unpacker = Unpacker()
    frames = [source for source in given if isinstance(source, pd.DataFrame)]
    shapes = [
        _shape(table, vocabulary)
        for source in (*files, *frames)
        for table in read_tables(source, vocabulary.header_score, encoding, unpacker)
    ]
    shapes, passed_over = _with_readings(shapes, vocabulary)
    rows = Stack(name, [shape.table for shape in shapes])
    check_rows(name, len(rows.rows))
    roles = {role for shape in shapes for role in shape.keys}
    origin = Origin(rows, _times(shapes, rows, day_first), roles, Losses(), {})
    seconds = origin.times.seconds[origin.times.of_row]
    found = [
        series
        for shape, start, end in zip(shapes, rows.starts, rows.starts[1:], strict=False)
        for series in series_of(shape, seconds[start:end], start, vocabulary, origin)
    ]
    for shape in (shape for shape in passed_over if "bus" in shape.keys):  # a list of the meters
        if columns := factors_in(shape.table, vocabulary):
            listed, count = (
                Shape(shape.table, {"bus": shape.keys["bus"]}, columns),
                len(shape.table.rows),
            )
            found += series_of(listed, np.zeros(count), -count, vocabulary, origin)
    vocabulary.check_all_were_met(name)
    unused = list(dict.fromkeys(text for shape in shapes for text in shape.unused))
    needed, column = ("active", "p_kw") if vocabulary.of_loads else ("voltage", "voltage_v")
    if not any(series.channel.quantity == needed for series in found):
        raise InputError(f"{name} has no column {column}; {vocabulary.advice(unused)}")
    for note in _column_notes(shapes, found, unused, passed_over, vocabulary):
        origin.note(note)
    folders = (source for source in given if not isinstance(source, pd.DataFrame))
    if others := [*(one for folder in folders for one in left_out_of(folder)), *unpacker.left_out]:
        origin.note(f"Not read, for their kind or as folders: {some(others, most=20)}.")
    return found, origin


def _shape(table: Table, vocabulary: Vocabulary) -> Shape:
    join_heading_rows(table)
    shape = shape_of(table, vocabulary)
    if shape.when and shape.columns:
        drop_non_data(table, shape.used, shape.when[:1])
        if shape.keys.keys() & SECONDS:
            counts_as_times(table, shape.keys)
        if "zone" in shape.keys:
            with_zones(table, shape.when[-1], shape.keys["zone"])
    return shape


def _with_readings(shapes: list[Shape], vocabulary: Vocabulary) -> tuple[list[Shape], list[Shape]]:
    """The tables that hold readings, and the others, such as a sheet of notes."""
    usable = [shape for shape in shapes if shape.when and shape.columns and len(shape.table.rows)]
    if any(not shape.by_title for shape in usable) and not vocabulary.of_loads:
        usable = [shape for shape in usable if not shape.by_title or _may_have_voltage(shape)]
    if not usable:
        raise _missing_data_error(max(shapes, key=lambda shape: len(shape.used)), vocabulary)
    is_one = all(s.by_title for s in usable) and len({s.table.title for s in usable}) == 1
    if is_one and not vocabulary.of_loads:
        table = usable[0].table
        raise InputError(
            f"{table.name} has no column bus, and its headings name no meters; give the other "
            f"meters' files too, or {vocabulary.advice(usable[0].unused)}"
        )
    return usable, [shape for shape in shapes if not any(shape is s for s in usable)]


def _may_have_voltage(shape: Shape) -> bool:
    return any(not c.channel or c.channel.quantity == "voltage" for c in shape.columns)


def _missing_data_error(shape: Shape, vocabulary: Vocabulary) -> InputError:
    name = shape.table.name
    if not any(shape.table.header):
        return InputError(f"{name} is empty; give a file with readings")
    if shape.when and (shape.columns or not len(shape.table.rows)):
        return InputError(f"{name} has no readings under its header; add some")
    lacking = ("p_kw" if vocabulary.of_loads else "voltage_v") if shape.when else "timestamp"
    return InputError(f"{name} has no column {lacking}; {vocabulary.advice(shape.unused)}")


def _times(shapes: list[Shape], rows: Stack, day_first: bool | None) -> Times:
    """All tables' times are read together, so that all have the day in the same place."""
    if len(shapes) == 1:
        return read_times(shapes[0].table, shapes[0].when, day_first)
    chunks = [chunk for shape in shapes for chunk in as_one_text(shape.table, shape.when).chunks]
    rows.header, rows.columns = ["the time"], [pa.chunked_array(chunks, pa.string())]
    times, rows.columns = read_times(rows, [0], day_first), []
    return times


def _column_notes(
    shapes: list[Shape],
    found: list[Series],
    unused: list[str],
    passed_over: list[Shape],
    vocabulary: Vocabulary,
) -> list[str]:
    """Return notes on how each column was interpreted."""
    meanings = {
        shape.table.header[position].strip() or "the unnamed column": f"the {role}"
        for shape in shapes
        for role, position in shape.keys.items()
    }
    for shape in shapes:
        meanings |= {shape.table.header[k].strip(): "the quality" for k in shape.qualities}
    phased = any("phase" in shape.keys for shape in shapes)
    for series in found:
        described = series.channel.description
        meanings.setdefault(series.label, described.partition(" on ")[0] if phased else described)
    notes = [f"Columns: {'; '.join(f'{text!r} is {what}' for text, what in meanings.items())}."]
    if any(shape.by_title for shape in shapes):
        notes.append("Meters are named after their files or sheets.")
    if any("bus" not in shape.keys and not shape.by_title for shape in shapes):
        notes.append("Meters are named after the headings.")
    if unused:
        notes.append(f"Not used: {some(list(map(repr, unused)), most=12)}.")
    if energies := [text for text in unused if _is_an_unknown_energy(text, vocabulary)]:
        notes.append(
            f"Take care: the energy in {some(list(map(repr, energies)))} is left out. If it is a "
            "further part of the load, name each part as a tariff with --columns, as import_t1_kwh."
        )
    if passed_over:
        titles = [shape.table.title for shape in passed_over]
        notes.append(f"Files or sheets with no readings: {some(titles, most=20)}.")
    return notes + [note for shape in shapes for note in shape.table.notes]


def _is_an_unknown_energy(heading: str, vocabulary: Vocabulary) -> bool:
    unit = unit_in(heading)
    return bool(unit and unit.base in ("wh", "varh") and vocabulary.channel(heading) is None)


def _check_buses(found: list[Series], origin: Origin) -> None:
    if (count := len({series.bus for series in found})) > MAX_BUSES:
        raise InputError(
            f"{origin.rows.name} has {count:,} buses, over the limit of {MAX_BUSES:,}; give one "
            "feeder at a time"
        )


def _check_units(found: list[Series], origin: Origin, vocabulary: Vocabulary) -> None:
    unclear = list(dict.fromkeys(s.label for s in found if math.isnan(s.channel.size)))
    if unclear:
        raise InputError(
            f"{origin.rows.name}: the column '{unclear[0]}' needs a unit such as V, kW, kvar or "
            f"kWh in its name; {vocabulary.advice(unclear)}"
        )
