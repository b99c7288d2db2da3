"""Tables by node (one phase of a bus): the meters' phases, and the entries of matrices."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import InputError, some
from ...networks.branches import PHASES, Branch
from ...networks.lines import Line
from ...networks.low_voltage import UNKNOWN
from ...networks.three_phase import bus_of
from ..tables.columns import Layout, Quantity
from ..tables.files import read_table
from ..tables.rows import drop_non_data
from ..tables.table import Table
from ..tables.values import labels, numbers

MAX_NODES = 10_000
MATRIX_COLUMNS = ["from_bus", "to_bus", "phase", "other_phase", "r_ohm", "x_ohm"]
PHASE_NAMES = {"": UNKNOWN, "nan": UNKNOWN} | {
    name.lower(): phase
    for phase, letter in zip(PHASES, "abc", strict=True)
    for name in (str(phase), f"{phase}.0", f"L{phase}", letter)
}


def matrix_table(matrix: Array, nodes: Sequence[str], parts: tuple[str, str]) -> pd.DataFrame:
    """The entries that are not zero, with the real and the imaginary part named by `parts`."""
    rows, columns = np.nonzero(matrix)
    names, entries = np.array(nodes), matrix[rows, columns]
    values = {parts[0]: np.real(entries), parts[1]: np.imag(entries)}
    return pd.DataFrame({"row": names[rows], "column": names[columns]} | values)


def read_matrix(path: Path, parts: tuple[str, str]) -> tuple[tuple[str, ...], Array]:
    """Return the nodes and the (nodes, nodes) matrix of a table written by `matrix_table`."""
    table, at = read_columns(path, ("row", "column", *parts))
    rows, columns = (texts(table, at[key]) for key in ("row", "column"))
    real, imaginary = numbers(table, [at[key] for key in parts])
    position = {node: k for k, node in enumerate(dict.fromkeys([*rows, *columns]))}
    if len(position) > MAX_NODES:
        raise InputError(f"{path} has over {MAX_NODES:,} nodes; check its first two columns")
    matrix = np.zeros((len(position), len(position)), complex)
    seen: set[tuple[str, str]] = set()
    for k, (row, column) in enumerate(zip(rows, columns, strict=True)):
        if (row, column) in seen or not np.isfinite(real[k] + imaginary[k]):
            raise table.error(k, "give each entry once, with a finite real and imaginary part")
        seen.add((row, column))
        matrix[position[row], position[column]] = complex(real[k], imaginary[k])
    if (given := (matrix != 0) & ~np.eye(len(matrix), dtype=bool)).any() and not given.T[
        given
    ].any():
        raise InputError(f"{path} lacks the mirror image of its entries; give both triangles")
    return tuple(position), matrix


def matrices_table(branches: Sequence[Branch]) -> pd.DataFrame:
    """The upper triangle of each line's symmetric impedance matrix."""
    rows = [
        (
            branch.from_bus,
            branch.to_bus,
            branch.phases[i],
            branch.phases[j],
            branch.ohm[i, j].real,
            branch.ohm[i, j].imag,
        )
        for branch in branches
        for i, j in combinations_with_replacement(range(len(branch.phases)), 2)
    ]
    return pd.DataFrame(rows, columns=MATRIX_COLUMNS)


def read_branches(path: Path) -> tuple[Branch, ...]:
    """Return the lines of a table written by `matrices_table`. An entry that it lacks is 0."""
    table, at = read_columns(path, MATRIX_COLUMNS)
    starts, ends = (texts(table, at[key]) for key in MATRIX_COLUMNS[:2])
    rows, columns = (_phases(table, at[key], False) for key in MATRIX_COLUMNS[2:4])
    r_ohm, x_ohm = numbers(table, [at[key] for key in MATRIX_COLUMNS[4:]])
    entries: dict[frozenset[str], dict[frozenset[int], complex]] = defaultdict(dict)
    names: dict[frozenset[str], tuple[str, str]] = {}
    for k, buses in enumerate(zip(starts, ends, strict=True)):
        ohm, phases = complex(r_ohm[k], x_ohm[k]), frozenset((rows[k], columns[k]))
        if entries[frozenset(buses)].setdefault(phases, ohm) != ohm or not np.isfinite(ohm):
            raise table.error(k, "give each line one finite r and x for each pair of phases")
        names.setdefault(frozenset(buses), buses)
    branches = []
    for buses, of_line in entries.items():
        phases = tuple(sorted(set().union(*of_line)))
        ohm = np.array([[of_line.get(frozenset((a, b)), 0j) for b in phases] for a in phases])
        branches.append(replace(Branch.of(Line(*names[buses], 0, 0), phases), ohm=ohm))
    return tuple(branches)


def read_phase_rows(path: Path) -> tuple[list[tuple[str, int, str]], int]:
    """Return each row's (bus, phase, node), and the phase rotation, 1 or -1. A node may be ""."""
    table, at = read_columns(path, ("bus", "phase"), ("node", "rotation"))
    phases = _phases(table, at["phase"], True)
    nodes = texts(table, at["node"], True) if "node" in at else [""] * len(phases)
    backwards = "rotation" in at and (numbers(table, [at["rotation"]])[0] < 0).any()
    rows = zip(texts(table, at["bus"]), phases, nodes, strict=True)
    return list(rows), -1 if backwards else 1


def read_phases(path: Path, nodes: Sequence[str]) -> tuple[dict[str, int], int]:
    """Return the phase that the table gives each of `nodes`, and the phase rotation, 1 or -1.

    A row that names no node is matched to its bus's next node, in the order of `nodes`.
    """
    rows, rotation = read_phase_rows(path)
    waiting, phases = defaultdict(list), {}
    for node in nodes:
        waiting[bus_of(node)].append(node)
    listed = Counter(bus for bus, _, _ in rows)
    for bus, phase, node in rows:
        if not (node or phase) and listed[bus] == 1 and waiting[bus]:  # all its phases unknown
            waiting[bus].clear()
            continue
        node = node or next(iter(waiting[bus]), "")
        if node not in waiting[bus]:
            raise InputError(
                f"{path} lists {node or bus!r} too often, or it is no meter of the readings; "
                "give one row for each"
            )
        waiting[bus].remove(node)
        phases[node] = phase
    if absent := some(node for unlisted in waiting.values() for node in unlisted):
        raise InputError(f"{path} has no row for {absent}; add one, with no phase if it is unknown")
    return {node: phase for node, phase in phases.items() if phase != UNKNOWN}, rotation


def read_transformers(path: Path) -> dict[str, str]:
    """Return the transformer of each bus for which the table of meters names one."""
    table, at = read_columns(path, ("bus", "phase"), ("transformer",))
    if "transformer" not in at:
        return {}
    rows = zip(texts(table, at["bus"]), texts(table, at["transformer"], True), strict=True)
    return {bus: name for bus, name in rows if name}


def read_columns(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), may_be_empty: bool = False
) -> tuple[Table, dict[str, int]]:
    """Return the table, and the position of each required or optional column that it has."""
    layout = Layout({k: Quantity(k.replace("_", "")) for k in (*required, *optional)}, required)
    table = read_table(path, layout.header_score)
    at = {key: column.position for key, column in layout.locate(table).items()}
    drop_non_data(table, list(at.values()), [at[required[0]]])
    if not (len(table.rows) or may_be_empty):
        raise InputError(f"{table.name} has no rows under its header; add some")
    return table, at


def _phases(table: Table, position: int, may_be_unknown: bool) -> list[int]:
    phases = [PHASE_NAMES.get(text.lower(), -1) for text in texts(table, position, True)]
    for k, phase in enumerate(phases):
        if phase not in PHASES and not (may_be_unknown and phase == UNKNOWN):
            advice = "; leave it empty if unknown" * may_be_unknown
            raise table.error(k, f"a phase is 1, 2 or 3{advice}")
    return phases


def texts(table: Table, position: int, may_be_empty: bool = False) -> list[str]:
    codes, names = labels(table, position, may_be_empty)
    return [names[k] for k in codes]
