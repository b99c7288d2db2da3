"""The table of the faults that a method finds in the records."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ...networks.faults import KINDS, Fault
from ..tables.text import folded
from ..tables.values import numbers
from .nodes import read_columns, texts

COLUMNS = ["kind", "from_bus", "to_bus", "confidence"]


def faults_table(faults: Sequence[Fault]) -> pd.DataFrame:
    """A phase has its one bus as `to_bus`."""
    rows = [(kind, *("", *buses)[-2:], confidence) for kind, buses, confidence in faults]
    return pd.DataFrame(rows, columns=COLUMNS)


def read_faults(path: Path, known: Collection[str]) -> tuple[Fault, ...]:
    """Read a table like `faults_table`'s, which may have no rows. Its buses must be `known`."""
    table, at = read_columns(path, COLUMNS[:3], COLUMNS[3:], may_be_empty=True)
    kinds, starts, ends = (texts(table, at[key], True) for key in COLUMNS[:3])
    sure = numbers(table, [at["confidence"]])[0] if "confidence" in at else [np.nan] * len(kinds)
    spelling, faults = {folded(bus): bus for bus in known}, []
    for k, (kind, *names) in enumerate(zip(map(folded, kinds), starts, ends, strict=True)):
        buses = tuple(
            name if name in known else spelling.get(folded(name), "") for name in names if name
        )
        if kind not in KINDS:
            raise table.error(k, f"a fault's kind is one of {', '.join(KINDS)}")
        if "" in buses or len(set(buses)) != 1 + (kind != "phase"):
            raise table.error(
                k, "give a line's two buses, or a phase's one, as the records call them"
            )
        faults.append(Fault(kind, buses, None if np.isnan(sure[k]) else float(sure[k])))
    return tuple(faults)
