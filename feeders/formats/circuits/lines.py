"""Reading and writing tables with one row per line."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, fields

import networkx as nx
import numpy as np
import pandas as pd

from ...errors import InputError
from ...networks.lines import Line
from ..tables.columns import ACTIVE, OHM, REACTIVE, Layout, Quantity
from ..tables.files import Source, read_table
from ..tables.rows import add_units_of_cells, drop_non_data, join_heading_rows
from ..tables.text import folded, spelled_out
from ..tables.values import labels, numbers
from .status import in_service

KM = {
    "km": 1, "m": 1e-3, "meters": 1e-3, "metres": 1e-3, "100m": 0.1, "mi": 1.609344,
    "mile": 1.609344, "miles": 1.609344, "ft": 3.048e-4, "feet": 3.048e-4, "kft": 0.3048,
    "1000ft": 0.3048,
}  # fmt: skip
PER_KM = {
    ohm + per + unit: size / km
    for ohm, size in {"ohm": 1, "ohms": 1, "ω": 1, "mohm": 1e-3, "mω": 1e-3}.items()
    for per in ("", "per")
    for unit, km in KM.items()
}
LENGTH = Layout({"length_km": Quantity("length len l distance", KM | {"": np.nan})}, ["length_km"])
QUANTITIES = {
    "from_bus": Quantity("frombus from fromnode bus1"),
    "to_bus": Quantity("tobus to tonode bus2"),
    "r_ohm": Quantity("r resistance", OHM),
    "x_ohm": Quantity("x reactance", OHM),
    "r_ohm_per_km": Quantity("r resistance r1", PER_KM),
    "x_ohm_per_km": Quantity("x reactance x1", PER_KM),
    "parallel": Quantity("parallel nparallel circuits nlnum numberofcables numberofcircuits"),
    "r_mutual_ohm": Quantity("rmutual", OHM),
    "x_mutual_ohm": Quantity("xmutual", OHM),
    "p_kw": ACTIVE,
    "q_kvar": REACTIVE,
}
ENDS, IMPEDANCE = ("from_bus", "to_bus"), ("r_ohm", "x_ohm")
MUTUAL = ("r_mutual_ohm", "x_mutual_ohm")


@dataclass(frozen=True)
class LineTable:
    """A table's `lines`, with NaN for a missing impedance, and the `loads` at each `to_bus`.

    `open_lines` are those that it marks as out of service. Their loads count, if they are supplied.
    """

    lines: tuple[Line, ...]
    loads: dict[str, complex]
    notes: list[str]
    open_lines: tuple[Line, ...]


def read_lines(
    source: Source,
    impedances: bool = True,
    encoding: str | None = None,
    known: Collection[str] = (),
) -> LineTable:
    """Read `from_bus, to_bus, r_ohm, x_ohm`. With `impedances=False` the last two are optional.

    A bus name that differs from a `known` name only in case, spacing or invisible characters takes
    the known spelling.
    """
    layout = Layout(QUANTITIES, ENDS)
    table = read_table(source, layout.header_score, encoding)
    meanings = enumerate(map(layout.meaning, table.header))
    join_heading_rows(table, [k for k, found in meanings if found and found[0] in ENDS])
    figures = [k for k, text in enumerate(table.header) if _is_numeric(layout, text)]
    add_units_of_cells(table, figures)
    columns = layout.locate(table)
    if per_km := [key for key in IMPEDANCE if key not in columns and f"{key}_per_km" in columns]:
        columns |= LENGTH.locate(table)
    if impedances:
        Layout(QUANTITIES, [key for key in ENDS + IMPEDANCE if key not in per_km]).locate(table)
    keys = [columns[key].position for key in ENDS]
    drop_non_data(table, [column.position for column in columns.values()], keys)
    is_closed = in_service(table)
    if not is_closed.any():
        raise InputError(f"{table.name} has no lines under its header; add some")
    starts, ends = (
        [names[k] for k in codes]
        for codes, names in (labels(table, columns[key].position) for key in ENDS)
    )
    renamed = _one_spelling(list(zip(starts, ends, strict=True)), known, table.notes)
    starts, ends = ([renamed.get(bus) or bus for bus in buses] for buses in (starts, ends))
    present = [key for key in columns if key not in ENDS]
    parsed = numbers(table, [columns[key].position for key in present])
    values = dict.fromkeys(QUANTITIES, np.full(len(starts), np.nan))
    values |= {key: v * columns[key].factor for key, v in zip(present, parsed, strict=True)}
    values |= {key: values[f"{key}_per_km"] * values["length_km"] for key in per_km}
    values |= {key: values[key] / np.fmax(values["parallel"], 1) for key in IMPEDANCE + MUTUAL}

    lines: dict[frozenset[str], Line] = {}
    open_lines: list[Line] = []
    loads: dict[str, complex] = defaultdict(complex)
    for k, (start, end) in enumerate(zip(starts, ends, strict=True)):
        line = Line(start, end, float(values["r_ohm"][k]), float(values["x_ohm"][k]))
        mutual = [values[key][k] for key in MUTUAL]
        if not np.isnan(mutual).any():
            line = line.with_mutual(complex(*mutual))
        load = complex(*np.nan_to_num([values[key][k] for key in ("p_kw", "q_kvar")]))
        if not is_closed[k]:
            open_lines.append(line)
            loads[end] += load
            continue
        if impedances and np.isnan(line.impedance):
            raise table.error(k, f"the line {start}-{end} lacks r or x; give 0 if it is unknown")
        if start == end:
            raise table.error(k, f"the line joins {start} to itself; correct it")
        if earlier := lines.get(line.ends):
            if not np.array_equal(earlier.impedance, line.impedance, equal_nan=True):
                raise table.error(
                    k, f"the line {start}-{end} is listed twice, differently; keep one"
                )
            continue
        lines[line.ends] = line
        loads[end] += load
    supplied = {bus for ends in lines for bus in ends}
    loads = {bus: load for bus, load in loads.items() if load and bus in supplied}
    return LineTable(tuple(lines.values()), loads, table.notes, tuple(open_lines))


def _one_spelling(
    edges: Sequence[tuple[str, str]], known: Collection[str], notes: list[str]
) -> dict[str, str]:
    """Map variant spellings of a bus name to one, unless a path of lines connects the variants."""
    alike, renamed = defaultdict(list), {}
    counts = Counter(bus for edge in edges for bus in edge)
    for name in dict.fromkeys([*known, *sorted(counts, key=lambda bus: -counts[bus])]):
        alike[folded(name)].append(name)
    for usual, *others in (names for names in alike.values() if names[1:]):
        graph = nx.Graph([(renamed.get(a, a), renamed.get(b, b)) for a, b in edges])
        for other in (name for name in others if name not in known):
            listed = f"{spelled_out(usual)} and {spelled_out(other)}"
            if usual in graph and nx.has_path(graph, usual, other):
                notes.append(
                    f"{listed} look alike. They are kept apart, as lines lead from one to the "
                    "other."
                )
            else:
                renamed[other] = usual
                graph.add_edge(usual, other)
                notes.append(f"{listed} are taken to be one bus.")
    return renamed


def _is_numeric(layout: Layout, heading: str) -> bool:
    return (found := layout.meaning(heading)) is not None and found[0] not in ENDS


def lines_table(lines: Sequence[Line]) -> pd.DataFrame:
    """Return `from_bus, to_bus, r_ohm, x_ohm`, and each further field that some line has."""
    table = pd.DataFrame(map(asdict, lines)).reindex(columns=[field.name for field in fields(Line)])
    return table.drop(
        columns=[key for key in table.columns[4:] if table[key].isna().to_numpy().all()]
    )
