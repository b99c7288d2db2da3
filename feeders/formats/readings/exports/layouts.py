"""Finding a table's layout: which columns hold the times, the meters and the readings."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....errors import InputError
from ...tables.rows import TOTAL, add_units_of_cells, drop_non_data, first_cells
from ...tables.table import Table
from ...tables.text import folded
from ...tables.times import SECONDS
from ...tables.units import unit_named
from ...tables.values import has_digits
from .channels import FACTORS, NOT_USED, Channel
from .vocabulary import NO_HOME, NO_READING, READING, MeterHeading, Vocabulary, without_unit

DAY = r"\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-]\d{2,4}"
CLOCK = r"\d\d?:\d\d(:\d\d)?"
DATED, TIME_OF_DAY = rf"({DAY})([ T,].*)?", rf"{CLOCK}.*"


class Column(NamedTuple):
    """A column of values. `bus` and `channel` are None where other columns give them."""

    position: int
    label: str
    channel: Channel | None
    bus: str | None = None


@dataclass
class Shape:
    """A table's layout: `keys` gives the position of each role's column, `columns` the readings.

    If `by_title`, the table holds one meter, named after its file or sheet. `passed_over` lists the
    unused channels named in its rows. `qualities` are the positions of its quality-flag columns.
    """

    table: Table
    keys: dict[str, int]
    columns: list[Column] = field(default_factory=list)
    by_title: bool = False
    passed_over: list[str] = field(default_factory=list)
    qualities: list[int] = field(default_factory=list)

    @property
    def when(self) -> list[int]:
        times = [self.keys[role] for role in ("timestamp", *SECONDS) if role in self.keys]
        return [self.keys["date"], *times[:1]] if "date" in self.keys else times[:1]

    @property
    def used(self) -> list[int]:
        return [*self.keys.values(), *(column.position for column in self.columns)]

    @property
    def unused(self) -> list[str]:
        used = {*self.used, *self.qualities}
        others = [heading.strip() for k, heading in enumerate(self.table.header) if k not in used]
        return [text for text in others + self.passed_over if text]


def shape_of(table: Table, vocabulary: Vocabulary) -> Shape:
    """Return the layout that explains the most of the table's headings."""
    shape = Shape(table, _keys(table, vocabulary))
    keyed = {k for role, k in shape.keys.items() if role != "channel" or "value" in shape.keys}
    free = (k for k in range(len(table.header)) if k not in keyed)
    shape.qualities = [k for k in free if _is_quality(table, k, vocabulary)]
    if shape.when == [shape.keys.get("date")]:
        table.header = _with_intervals_as_times(table.header)
    if _times_across(shape):
        shape = _times_down(shape, vocabulary)
    elif not shape.when and (dated := _column_of_dates(table, shape.used)) is not None:
        shape.keys["timestamp"] = dated
    value = shape.keys.pop("value", None)
    if value is not None and {"channel", "unit"}.intersection(shape.keys):
        bus = None if "bus" in shape.keys else table.title
        shape.columns = [Column(value, "", None, bus), *factors_in(shape.table, vocabulary, bus)]
    else:
        shape.keys.pop("channel", None)
        shape.keys.pop("unit", None)
        shape.columns = _columns(shape, value, vocabulary)
    shape.by_title = "bus" not in shape.keys and len({column.bus for column in shape.columns}) == 1
    return shape


def factors_in(table: Table, vocabulary: Vocabulary, bus: str | None = None) -> list[Column]:
    """The columns that hold a factor, such as a meter's multiplier."""
    headings = ((k, text.strip(), vocabulary.channel(text)) for k, text in enumerate(table.header))
    return [Column(*one, bus) for one in headings if one[2] and one[2].quantity in FACTORS]


def _keys(table: Table, vocabulary: Vocabulary) -> dict[str, int]:
    found: dict[str, tuple[int, int]] = {}
    roles = [(role, k) for k, text in enumerate(table.header) if (role := vocabulary.role(text))]
    if vocabulary.of_loads and _has_a_row_per_time(table, roles):  # `home` is then a home's load
        roles = [
            (role, k)
            for role, k in roles
            if role[0] != "bus" or (role[1] < 4 and len(table.columns[k].unique()) < 2)
        ]
    clocks = [k for (role, _), k in roles if role == "timestamp" and _holds(table, k, TIME_OF_DAY)]
    if clocks and any(role == "date" for (role, _), _ in roles):  # other stamps repeat these
        roles = [
            (role, k) for role, k in roles if role[0] != "timestamp" or k in clocks or not role[1]
        ]
    for (role, rank), position in sorted(roles):
        if role in found and found[role][0] == rank:
            first, second = (table.header[k] for k in (found[role][1], position))
            raise InputError(
                f"{table.name}: both '{first}' and '{second}' look like {role}; keep one, or "
                f"{vocabulary.advice([first, second])}"
            )
        found.setdefault(role, (rank, position))
    keys = {role: position for role, (_, position) in found.items()}
    if "bus" in keys and found["bus"][0] > 2 and _counts_rows(table, keys["bus"]):
        del keys["bus"]
    is_wide = "transformer" in keys and "bus" not in keys
    if is_wide and len(table.columns[keys["transformer"]].unique()) > 2:
        del keys["transformer"]  # the readings of a meter of that name
    if "timestamp" in keys:
        keys = {role: at for role, at in keys.items() if role not in SECONDS}
        if _holds(table, keys["timestamp"], rf"{DATED}|\d{{9,}}(\.\d*)?"):
            keys.pop("date", None)
    return keys


def _has_a_row_per_time(table: Table, roles: list[tuple[tuple[str, int], int]]) -> bool:
    times = {
        str(k): table.columns[k]
        for (role, _), k in roles
        if role in ("date", "timestamp", *SECONDS)
    }
    return bool(times) and len(pa.table(times).group_by(list(times)).aggregate([])) > 0.9 * len(
        table.rows
    )


def _is_quality(table: Table, position: int, vocabulary: Vocabulary) -> bool:
    """Whether a column holds quality flags, and not values as `Estimated (kWh)` does."""
    heading = table.header[position]
    if vocabulary.quality_of(heading) is not None:
        return len(set(first_cells(table, position))) < 30
    if not re.search(r"(?i)(type|source|method|origin)\W*$", heading) or vocabulary.channel(
        heading
    ):
        return False
    marks = set(map(folded, first_cells(table, position))) - {""}
    is_known = all(READING.fullmatch(mark) or NO_READING.fullmatch(mark) for mark in marks)
    return is_known and any(map(READING.fullmatch, marks))


def _holds(table: Table, position: int, pattern: str) -> bool:
    cells = [cell for cell in first_cells(table, position, 5) if re.search(r"\d", cell)]
    return bool(cells) and all(re.fullmatch(pattern, cell) for cell in cells)


def _counts_rows(table: Table, position: int) -> bool:
    """Whether a column such as `id` numbers the rows, and so names no meter."""
    codes = table.columns[position]
    return len(codes) > 1 and len(codes.unique()) == len(codes)


def _column_of_dates(table: Table, used: list[int]) -> int | None:
    free = (k for k in range(min(len(table.header), 10)) if k not in used)
    dated = [k for k in free if _holds(table, k, DATED)]
    return dated[0] if len(dated) == 1 else None


def _with_intervals_as_times(header: list[str]) -> list[str]:
    """Rewrite the numbered intervals of a day, as in `HE1` to `HE24`, as their starts."""
    numbered = [k for k, text in enumerate(header) if re.fullmatch(r"\D*\d+\s*", text)]
    if len(numbered) not in (24, 48, 96, 144, 288):
        return header
    minutes = dict(zip(numbered, range(0, 1440, 1440 // len(numbered)), strict=True))
    return [
        f"{minutes[k] // 60}:{minutes[k] % 60:02}" if k in minutes else text
        for k, text in enumerate(header)
    ]


def _times_across(shape: Shape) -> list[int]:
    """The columns that are headed by a time, if there are enough of them to be the readings."""
    pattern = CLOCK if shape.when else rf"({DAY})[ T]{CLOCK}.*"
    found = [k for k, text in enumerate(shape.table.header) if re.fullmatch(pattern, text.strip())]
    return found if len(found) > 3 else []


def _times_down(shape: Shape, vocabulary: Vocabulary) -> Shape:
    """Reshape a table with a column per time to a row per time, with the readings in `value`."""
    table, across = shape.table, _times_across(shape)
    keys = dict(shape.keys)
    drop_non_data(table, [*keys.values(), *across], shape.when[:1] or [*keys.values()])
    beside = [*shape.qualities, *(column.position for column in factors_in(table, vocabulary))]
    if shape.when:
        keys["date"] = shape.when[0]
        keys.pop("timestamp", None)
    stamps = [table.header[k].strip() for k in across]
    if re.fullmatch("0?0:00(:00)?", stamps[-1]):
        stamps[-1] = "24:00"  # the day's last interval, named by its end
    rows = np.tile(np.arange(len(table.rows)), len(across))
    kind = table.columns[across[0]].type
    if any(table.columns[k].type != kind for k in across):
        kind = pa.string()
    table.columns = [
        *(table.columns[position].take(rows) for position in keys.values()),
        pa.chunked_array([pa.array(stamps).take(np.repeat(range(len(across)), len(table.rows)))]),
        pa.chunked_array(
            [part for k in across for part in table.columns[k].cast(kind).chunks], kind
        ),
        *(table.columns[position].take(rows) for position in beside),
    ]
    marks = [table.header[k] for k in beside]
    table.header = [
        *(table.header[k] for k in keys.values()),
        "the headings' times",
        "value",
        *marks,
    ]
    table.rows = table.rows[rows]
    keys = {role: k for k, role in enumerate([*keys, "timestamp", "value"])}
    return Shape(table, keys, qualities=list(range(len(keys), len(keys) + len(shape.qualities))))


def _columns(shape: Shape, value: int | None, vocabulary: Vocabulary) -> list[Column]:
    """The columns of values, in a table whose headings or title say what they hold."""
    table = shape.table
    free = [
        k for k in range(len(table.header)) if k not in (*shape.keys.values(), *shape.qualities)
    ]
    add_units_of_cells(table, [k for k in free if not _is_clear(table.header[k], vocabulary)])
    headings = {k: table.header[k].strip() for k in free if table.header[k].strip()}
    figures = {k: text for k, text in headings.items() if has_digits(table.columns[k])}
    meter, signal = _title(table.title, vocabulary, of_one_meter=len(figures) == 1)
    bus = None if "bus" in shape.keys else meter
    if vocabulary.of_loads:
        figures |= {value: _unit(headings[value])} if value is not None else {}
        figures |= {column.position: column.label for column in factors_in(table, vocabulary)}
        return _loads(figures, bus, vocabulary)

    options = [[(k, _unit(text) if k == value else text, bus) for k, text in headings.items()]]
    if bus is not None:
        split = {k: vocabulary.split(text) for k, text in headings.items()}
        options.append([(k, parts.label, parts.name) for k, parts in split.items() if parts])
    if bus is not None and signal and value is None:
        meters = {k: text for k, text in figures.items() if vocabulary.channel(text) != NOT_USED}
        options.append([(k, _unit(text), without_unit(text)) for k, text in meters.items()])
    best = _likeliest([_understood(option, signal, vocabulary) for option in options])
    return [column for column in best if column.channel != NOT_USED]


def _loads(headings: dict[int, str], bus: str | None, vocabulary: Vocabulary) -> list[Column]:
    """Return the columns of active power in a table of loads.

    A heading that names no channel is a home's name, unless the table is evidently of one meter's
    channels: it has a column of meters, or a voltage or the like of no named meter.
    """
    channels, homes = [], []
    splits = {heading: vocabulary.split(heading) for heading in headings.values()}
    names = Counter(s.name if s else without_unit(heading) for heading, s in splits.items())
    for position, heading in headings.items():
        name, unit = without_unit(heading), _unit(heading)
        whole, split = vocabulary.channel(heading or "p_kw"), splits[heading]
        if split and not heading.endswith(split.label) and names[split.name] < 2:
            split = None if split.channel.quantity != "active" else split  # as in Solar Street 1
        is_load = whole and whole.quantity == "active" and not whole.direction
        is_name = len(name) == 1 or (is_load and re.search(rf"\d$|{TOTAL[4:]}", name, re.I))
        if whole and not (bus and (is_name or _is_one_of_many(name, names))):
            channels.append(Column(position, heading or "the value", whole, bus))
        elif NO_HOME.fullmatch(folded(name).replace("_", " ")):
            continue
        elif split and len(split.label) > 1:
            channels.append(Column(position, split.label, split.channel, bus and split.name))
        else:
            homes.append(Column(position, heading, vocabulary.channel(unit or "p_kw"), name))
    kinds = {(c.channel.quantity == "active", c.bus == bus) for c in channels if c.channel}
    is_of_one = bus is None or ((False, True) in kinds and any(active for active, _ in kinds))
    return [
        column._replace(
            channel=replace(channel, size=np.nan_to_num(channel.size, nan=1), usual=False)
        )
        for column in sorted(channels + homes * (not is_of_one), key=lambda column: column.position)
        if (channel := column.channel) and channel.quantity in ("active", *FACTORS)
    ]


def _is_one_of_many(name: str, names: Collection[str]) -> bool:
    """Whether a name such as U1 is of a series that outruns the phases, or the quadrants."""
    stem = name.rstrip("0123456789")
    series = [other for other in names if re.fullmatch(rf"{re.escape(stem)}\d+", other)]
    return name in series and (len(series) > 4 or len(series) == len(names) > 3)


def _understood(
    option: Sequence[tuple[int, str, str | None]], signal: str, vocabulary: Vocabulary
) -> list[Column]:
    """Return the columns whose label is a channel, completing bare units with `signal`.

    `option` lists each column's position, label and bus. `signal` comes from the table's title.
    """
    units = {unit.base for _, label, _ in option if (unit := unit_named(label))}
    columns = []
    for position, label, bus in option:
        if signal and len(units) <= 1 and (not label or unit_named(label)):
            completed = f"{without_unit(signal)} {label}" if label else signal
            label = completed if vocabulary.channel(completed) else label
        if channel := vocabulary.channel(label):
            columns.append(Column(position, label, channel, bus))
    return columns


def _unit(heading: str) -> str:
    return heading[len(without_unit(heading)) :].strip()


def _is_clear(heading: str, vocabulary: Vocabulary) -> bool:
    channel = vocabulary.channel(heading)
    return bool(channel and channel.usual)


def _title(title: str, vocabulary: Vocabulary, of_one_meter: bool) -> tuple[str, str]:
    """The meter and the signal that a file's or a sheet's name may stand for."""
    channel = vocabulary.channel(title)
    whole, split = channel and MeterHeading(title, title, channel), vocabulary.split(title)
    meaning = (split or whole) if of_one_meter else (whole or split)
    if not meaning or meaning.channel == NOT_USED:
        return title, ""
    if math.isnan(meaning.channel.size) and meaning.channel.direction:
        return title, ""  # as in meter_export.csv
    return meaning.name, meaning.label


def _likeliest(options: list[list[Column]]) -> list[Column]:
    """Return the first interpretation of the headings that explains the most columns.

    The `options` read them as one meter's signals, as meter and signal, and as meter names alone.
    """
    one_meter, *others = options
    if len({column.bus for column in one_meter}) == 1 and any(
        column.channel and column.channel.usual and len(column.label) > 2 for column in one_meter
    ):
        others = [option for option in others[:1] if len({column.bus for column in option}) > 2]
    best = max([one_meter, *others], key=len)
    if len(others) == 2 and best is others[1] and 2 * len(others[0]) > len(best):
        return others[0]
    return best
