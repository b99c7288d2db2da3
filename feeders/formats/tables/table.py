"""A table of cells that knows where each of its rows came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from ...arrays import Array
from ...errors import InputError


@dataclass
class Table:
    """Arrow `columns` under a `header`. `rows` holds each row's number in the file.

    `title` is the name of its sheet or file, and `above` are the rows just over the header.
    """

    name: str
    header: list[str]
    columns: list[Any]
    rows: Array
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    title: str = ""
    above: list[list[str]] = field(default_factory=list)

    def place(self, position: int) -> str:
        return f"{self.name}, row {self.rows[position]}"

    def row(self, position: int) -> str:
        """Describe a row without the file's name, for a message that has given it already."""
        return f"row {self.rows[position]}"

    def error(self, position: int, problem: str) -> InputError:
        return InputError(f"{self.place(position)}: {problem}")

    def keep(self, kept: Array) -> None:
        """Drop the rows that the boolean `kept` does not mark."""
        if not kept.all():
            mask = pa.array(kept)
            self.columns, self.rows = [c.filter(mask) for c in self.columns], self.rows[kept]


class Stack(Table):
    """The rows of several tables, one after another, without their cells."""

    def __init__(self, name: str, tables: Sequence[Table]) -> None:
        super().__init__(name, [], [], np.concatenate([table.rows for table in tables]))
        self.names = [table.name for table in tables]
        self.starts = np.cumsum([0, *(len(table.rows) for table in tables)])

    def place(self, position: int) -> str:
        name = self.names[np.searchsorted(self.starts, position, side="right") - 1]
        return f"{name}, row {self.rows[position]}"

    def row(self, position: int) -> str:
        return self.place(position) if len(self.names) > 1 else super().row(position)
