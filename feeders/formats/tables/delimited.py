"""Parsing delimited text with Arrow, which by itself takes only rows of one length."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from ...errors import InputError
from .table import Table
from .values import pc


@dataclass
class RaggedRows:
    """Collects the rows that Arrow rejects, as `text` that is cut or filled up to fit the header.

    `positions` are their places among all rows. `overfull` is the first that would lose a value.
    """

    delimiter: str
    text: bytearray = field(default_factory=bytearray)
    positions: list[int] = field(default_factory=list)
    overfull: arrow_csv.InvalidRow | None = None

    def add(self, row: arrow_csv.InvalidRow) -> str:
        surplus = row.actual_columns - row.expected_columns
        kept, *cut = row.text.rsplit(self.delimiter, max(surplus, 0))
        if "".join(cut).replace('""', "").strip():
            self.overfull = self.overfull or row
        self.text += f"{kept}{self.delimiter * -surplus}\n".encode()
        self.positions.append(row.number - 1)
        return "skip"


def parsed_table(name: str, header: list[str], body: bytes, delimiter: str, first: int) -> Table:
    """The table whose rows are in `body`. They are numbered from `first`."""
    if not (header and body):
        return Table(name, header, [pa.chunked_array([], pa.string())] * len(header), np.arange(0))
    ragged = RaggedRows(delimiter)
    cells = _cells(_with_quotes_first(body, delimiter), len(header), ragged)
    if row := ragged.overfull:
        raise InputError(
            f"{name}, row {first + row.number - 1}: {row.actual_columns} values under "
            f"{len(header)} column names; quote values that hold the separator, or use semicolons"
        )
    if ragged.positions:
        fitted = _cells(ragged.text, len(header), RaggedRows(delimiter))
        if len(fitted) < len(ragged.positions):
            place = f"{name}, row {first + ragged.positions[-1]}"
            raise InputError(f"{place}: a quote is never closed; close it, or remove it")
        others = np.delete(np.arange(len(cells) + len(fitted)), ragged.positions)
        order = np.argsort(np.concatenate([others, ragged.positions]), kind="stable")
        cells = pa.concat_tables([cells, fitted]).take(order)
    return Table(name, header, cells.columns, first + np.arange(len(cells)), delimiter)


def _with_quotes_first(body: bytes, delimiter: str) -> bytes:
    """Remove the spaces before quoted cells. Arrow heeds a quote only at a cell's very start."""
    if b' "' not in body:
        return body
    text, cell_start = pa.scalar(body, pa.large_binary()), rf"(^|[{delimiter}\r\n])"
    if pc.match_substring_regex(text, cell_start + ' +"').as_py():  # far quicker than replacing
        return pc.replace_substring_regex(text, cell_start + ' *("(?:[^"]|"")*")', r"\1\2").as_py()
    return body


def _cells(body: bytes | bytearray, width: int, ragged: RaggedRows) -> pa.Table:
    """Return the rows that have `width` cells, as text, and add the others to `ragged`."""
    # Copy to Arrow's memory. An Arrow thread that frees Python memory at exit aborts the process.
    copy = pa.BufferOutputStream()
    copy.write(body)
    names = [str(k) for k in range(width)]
    return arrow_csv.read_csv(
        pa.BufferReader(copy.getvalue()),
        arrow_csv.ReadOptions(
            column_names=names,
            block_size=2**20 * (1 + width // 30),  # or a wide table's columns end in tiny pieces
            use_threads=False,  # or a ragged row's number is unknown
        ),
        arrow_csv.ParseOptions(
            delimiter=ragged.delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=ragged.add,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
