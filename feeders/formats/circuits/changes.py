"""The table of the changes that a method finds."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ...networks.changes import BUSES_NAMED, Change
from ..tables.text import folded
from ..tables.values import numbers
from .nodes import read_columns, texts

COLUMNS = ["sample", "kind", "from_bus", "to_bus", "confidence"]


def changes_table(changes: Sequence[Change]) -> pd.DataFrame:
    """A capacitor or a home has its one bus as `to_bus`."""
    rows = [(c.sample, c.kind, *("", "", *c.buses)[-2:], c.confidence) for c in changes]
    return pd.DataFrame(rows, columns=COLUMNS)


def dated_table(changes: Sequence[Change], times: Sequence[str]) -> pd.DataFrame:
    """Return `changes_table` with each sample's `timestamp` in place of its number."""
    table = changes_table(changes).astype({"confidence": float}).round(4)
    table.insert(0, "timestamp", [times[sample] for sample in table.pop("sample")])
    return table


def read_changes(path: Path, known: Collection[str]) -> tuple[Change, ...]:
    """Read a table like `changes_table`'s, which may have no rows, or only the column `sample`."""
    table, at = read_columns(path, COLUMNS[:1], COLUMNS[1:], may_be_empty=True)
    samples = numbers(table, [at["sample"]])[0]
    blank, unsure = [""] * len(samples), [np.nan] * len(samples)
    kinds, starts, ends = (texts(table, at[k], True) if k in at else blank for k in COLUMNS[1:4])
    sure = numbers(table, [at["confidence"]])[0] if "confidence" in at else unsure
    spelling, changes = {folded(bus): bus for bus in known}, []
    for k, (sample, kind, *names) in enumerate(zip(samples, kinds, starts, ends, strict=True)):
        kind = folded(kind).replace("_", " ") or "unknown"
        buses = tuple(
            name if name in known else spelling.get(folded(name), "") for name in names if name
        )
        if not (sample >= 0 and float(sample).is_integer()):
            raise table.error(k, "a change's sample is a whole number, counted from 0")
        if kind not in BUSES_NAMED:
            raise table.error(k, f"a change's kind is one of {', '.join(BUSES_NAMED)}")
        if "" in buses or len(set(buses)) not in (0, BUSES_NAMED[kind]):
            raise table.error(
                k, f"give {BUSES_NAMED[kind]} buses for the kind {kind}, as the inputs call them"
            )
        changes.append(Change(int(sample), kind, buses, None if np.isnan(sure[k]) else sure[k]))
    return tuple(changes)
