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
    cells = _cells(_well_quoted(name, body, delimiter, first), len(header), ragged)
    if row := ragged.overfull:
        raise InputError(
            f"{name}, row {first + row.number - 1}: {row.actual_columns} values under "
            f"{len(header)} column names; quote values that hold the separator, or use semicolons"
        )
    if ragged.positions:
        fitted = _cells(ragged.text, len(header), RaggedRows(delimiter))
        others = np.delete(np.arange(len(cells) + len(fitted)), ragged.positions)
        order = np.argsort(np.concatenate([others, ragged.positions]), kind="stable")
        cells = pa.concat_tables([cells, fitted]).take(order)
    return Table(name, header, cells.columns, first + np.arange(len(cells)), delimiter)


def _well_quoted(name: str, body: bytes, delimiter: str, first: int) -> bytes:
    """Return `body` with no spaces before quoted cells, or refuse a quote that is left open.

    Arrow heeds a quote only at a cell's very start, and then takes all up to the next for one cell.
    """
    if b'"' not in body:
        return body
    quoted, ends = '"(?:[^"]|"")*"', rf"{delimiter}\r\n"
    partly_quoted = rf'"(?:[^"\r\n]|"")*"[^"{ends}][^{ends}]*'  # within one line, as in "Oak" Road
    cell = rf'(?:{quoted} *|{partly_quoted}| *(?:[^ "{ends}][^{ends}]*)?)'
    row = rf"(?:(?:{cell}[{delimiter}])*{cell}(?:\r\n?|\n|$))"
    text = pa.scalar(body, pa.large_binary())
    if pc.match_substring_regex(text, f"^{row}*$").as_py():  # far quicker than replacing
        return body
    text = pc.replace_substring_regex(text, f"(^|[{ends}]) *({quoted})", r"\1\2")
    if rest := pc.replace_substring_regex(text, f"^{row}*", "").as_py():
        rows = pc.count_substring_regex(pc.binary_slice(text, 0, -len(rest)), row).as_py()
        place = f"{name}, row {first + rows - 1}"  # the empty end counts as a row
        raise InputError(f"{place}: a quote is never closed; close it, or remove it")
    return text.as_py()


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
