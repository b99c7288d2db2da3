"""The phase column of a table of readings."""

import numpy as np

from ....arrays import Array
from ....networks.low_voltage import UNKNOWN
from ...tables.table import Table
from ...tables.values import labels

SCHEMES = ("1 2 3", "1.0 2.0 3.0", "a b c", "l1 l2 l3", "r s t", "u v w", "r y b", "r w b")
NOT_KNOWN = {"", "0", "0.0", "?", "-", "na", "n/a", "nan", "none", "null", "unknown"}


def read_phases(table: Table, position: int, bus: Array, time: Array) -> Array:
    """Return (rows,) phases 1 to 3, or 0 if unknown. `bus` and `time` identify each row.

    A bus with one row per time gets the phase that most of its rows name, unless its meter reports
    the phases in turn.
    """
    codes, names = labels(table, position, may_be_empty=True)
    phases = _numbers(table, codes, [name.casefold() for name in names])[codes]
    counts = np.bincount(4 * bus + phases, minlength=4 * (bus.max() + 1)).reshape(-1, 4)
    for mixed in np.flatnonzero(np.count_nonzero(counts, axis=1) > 1).tolist():
        rows = np.flatnonzero(bus == mixed)
        if len(np.unique(time[rows])) > 0.9 * len(rows) and not _in_turn(phases[rows], time[rows]):
            phases[rows] = 1 + counts[mixed, 1:].argmax()
        elif counts[mixed, UNKNOWN]:
            row = int(rows[phases[rows] == UNKNOWN][0])
            raise table.error(row, "this bus has several phases, and this row names none; add it")
    return phases


def _in_turn(phases: Array, time: Array) -> bool:
    """Whether the phase changes in most rows, which a typo or an updated record cannot explain."""
    known = phases[np.argsort(time)]
    known = known[known != UNKNOWN]
    return bool(np.count_nonzero(np.diff(known)) > len(known) / 2)


def _numbers(table: Table, codes: Array, names: list[str]) -> Array:
    given = set(names) - NOT_KNOWN
    scheme = max(map(str.split, SCHEMES), key=lambda scheme: len(given.intersection(scheme)))
    if (odd := given - set(scheme)) and len(names) > 1:  # a constant column is ignored
        row = int(np.argmax(np.isin(codes, [names.index(name) for name in odd])))
        raise table.error(
            row,
            f"the phase {names[codes[row]]!r} is none of {', '.join(scheme)}; give one of "
            "those, with a row for each phase, or leave it empty",
        )
    return np.array([scheme.index(name) + 1 if name in scheme else UNKNOWN for name in names])
