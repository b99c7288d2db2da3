"""Taking a table's cells apart into a series for each meter and channel."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ....arrays import Array
from ....errors import InputError
from ...tables.units import unit_in, with_units_joined
from ...tables.values import labels, numbers
from .channels import EXPORT, FACTORS, NOT_USED, Channel
from .codes import without_codes
from .factors import write_as_numbers
from .layouts import Shape
from .phases import NOT_KNOWN, read_phases
from .quality import marked
from .series import Origin, Series
from .vocabulary import Vocabulary

Labelled = tuple[str, Channel]
MARKED, WORD = "being marked as estimated or missing", "a word in place of a number"


def series_of(
    shape: Shape, seconds: Array, start: int, vocabulary: Vocabulary, origin: Origin
) -> list[Series]:
    """Split a table into one series for each meter, phase and channel.

    `seconds` are the times of its rows. `start` is its first row's position among all tables.
    """
    table, keys, ruled_out = shape.table, shape.keys, marked(shape, vocabulary)
    none = np.zeros(len(seconds), np.int32)
    bus, names = labels(table, keys["bus"]) if "bus" in keys else (none, [""])
    kind, kinds = none, []
    if shape.columns[0].channel is None:
        kind, kinds = _channels_of_rows(shape, vocabulary)
    phase = none
    if "phase" in keys:
        phase = read_phases(table, keys["phase"], bus * max(len(kinds), 1) + kind, seconds)
    if "transformer" in keys:
        owners = [shape.columns[0].bus or name for name in names]
        origin.transformers.update(_transformers(shape, bus, owners))
    if kinds:  # unused channels need not hold numbers
        used = np.array([channel != NOT_USED for _, channel in kinds])[kind]
        rows_used, value = np.flatnonzero(used), shape.columns[0].position
        table.columns[value] = table.columns[value].take(pa.array(np.arange(len(used)), mask=~used))
    else:
        rows_used = np.arange(len(seconds))
    for position, _, channel, _ in shape.columns:
        if channel and channel.quantity in FACTORS:
            write_as_numbers(table, position, channel.quantity)
    values = numbers(table, [column.position for column in shape.columns], words=np.inf)
    table.columns = []

    found = []
    group = (bus.astype(np.int64) * 4 + phase) * max(len(kinds), 1) + kind
    for rows in _groups(group, rows_used):
        first, times, positions = rows[0], seconds[rows], (start + rows).astype(np.int32)
        for column, readings in zip(shape.columns, values, strict=True):
            label, channel = (
                (column.label, column.channel) if column.channel else kinds[kind[first]]
            )
            channel = replace(channel, phase=channel.phase or int(phase[first]))
            name = column.bus or names[bus[first]]
            scaled = readings[rows] if math.isnan(channel.size) else readings[rows] * channel.size
            series = Series(name, channel, label, times, scaled, positions)
            is_written = (channel.direction == EXPORT or channel.part) and not np.isnan(
                scaled
            ).all()
            if (flags := ruled_out.get(column.position)) is not None:
                series = origin.without(series, flags[rows], MARKED)
            series = origin.without(series, np.isinf(series.values), WORD).without_gaps()
            found.append(without_codes(series, vocabulary.invalid, origin))
            if is_written and not len(found[-1].values):
                origin.note(f"Take care: {name} has no valid {label!r}, which is taken as 0.")
    return found


def _transformers(shape: Shape, bus: Array, owners: list[str]) -> dict[str, str]:
    """Return the transformer named most often for each meter. `bus` indexes into `owners`."""
    codes, names = labels(shape.table, shape.keys["transformer"], may_be_empty=True)
    is_named = np.array([name.casefold() not in NOT_KNOWN - {"0"} for name in names])[codes]
    pairs, counts = np.unique(
        (bus.astype(np.int64) * len(names) + codes)[is_named], return_counts=True
    )
    return {
        owners[k // len(names)]: names[k % len(names)] for k in pairs[counts.argsort()].tolist()
    }


def _groups(group: Array, rows: Array) -> Iterator[Array]:
    """Yield the `rows` that share each value of `group`, in file order."""
    if len(rows):
        small = group[rows].astype(np.min_scalar_type(group.max()))  # sorted far faster
        order = np.argsort(small, kind="stable")
        yield from np.split(rows[order], np.flatnonzero(np.diff(small[order])) + 1)


def _channels_of_rows(shape: Shape, vocabulary: Vocabulary) -> tuple[Array, list[Labelled]]:
    """Return (rows,) indices and the channels they refer to, from the channel and unit columns."""
    table, none = shape.table, (np.zeros(len(shape.table.rows), np.int32), [""])
    (name, names), (unit, units) = (
        labels(table, shape.keys[role], may_be_empty=True) if role in shape.keys else none
        for role in ("channel", "unit")
    )
    pairs, codes = np.unique(name.astype(np.int64) * len(units) + unit, return_inverse=True)
    if len(pairs) > 1000:
        raise InputError(f"{table.name} has {len(pairs):,} different channels; check that column")
    found = [_channel(names[k // len(units)], units[k % len(units)], vocabulary) for k in pairs]
    shape.passed_over = [label for label, channel in found if channel == NOT_USED]
    return codes, found


def _channel(name: str, unit: str, vocabulary: Vocabulary) -> Labelled:
    name, unit = with_units_joined(name), with_units_joined(unit)
    alone, label = vocabulary.channel(name), f"{name} ({unit})".strip() if unit else name
    channel = vocabulary.channel(label)
    if not channel and alone and (alone.quantity == "factor" or unit.strip("-") == ""):
        channel = alone
    if not channel and alone and not unit_in(name):
        channel = replace(alone, size=math.nan)  # a unit that is unknown, or of something else
    return label, channel or NOT_USED
