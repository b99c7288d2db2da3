"""The rows of a table that are not data: more headings, units, totals and remarks."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa

from .table import Table
from .units import unit_in, unit_named, with_units_joined
from .values import BLANK, SUFFIX, as_array, is_text, pc, trimmed

TOTAL = (
    r"(?i)^\W*(grand |sub)?(totals?|totale?|totaal|sum|summe|gesamt|somme|suma|average|avg|mean"
    r"|min|max|minimum|maximum)(\W.*)?$"
)
MAX_HEADING_ROWS = 3


def first_cells(table: Table, position: int, count: int = 200) -> list[str]:
    """The first texts of a column that are not blank."""
    cells = trimmed(table.columns[position][: 10 * count]).to_pylist()
    return [cell for cell in cells if cell.lower() not in BLANK][:count]


def join_heading_rows(table: Table, of_names: Collection[int] = ()) -> None:
    """Merge a header of several rows, including a row of units, into one heading per column.

    `of_names` are the positions of columns of names, in which `A` or `V` is no unit.
    """
    for row in reversed(table.above):
        table.header = _with_row_above(table.header, row)
    for _ in range(MAX_HEADING_ROWS):
        if len(table.rows) < 2 or not all(map(is_text, table.columns)):
            break
        cells = [trimmed(column[:1])[0].as_py() for column in table.columns]
        if not _is_heading_row(cells, table.header, of_names):
            break
        upper = _unmerged(table.header, len(cells))
        table.header = [
            _joined(over, cell) if cell else heading
            for heading, over, cell in zip(table.header, upper, cells, strict=True)
        ]
        table.notes.append(f"Row {table.rows[0]} was read as a part of the header.")
        table.columns, table.rows = [column[1:] for column in table.columns], table.rows[1:]
    table.header = _with_whole_units(table.header)


def _with_whole_units(header: list[str]) -> list[str]:
    """Read `K Wh` as `KWh`, unless a heading such as `J Wh` shows that K is a meter's name."""

    def less_a_word(text: str) -> set[tuple[str, str]]:
        return {(text[: at.start()], text[at.end() :]) for at in re.finditer(r"[^\W_]+", text)}

    if (joined := list(map(with_units_joined, header))) == header:
        return header
    plain = {rest for text in set(header) & set(joined) for rest in less_a_word(text)}
    return [with_units_joined(t) if plain.isdisjoint(less_a_word(t)) else t for t in header]


def add_units_of_cells(table: Table, positions: Sequence[int]) -> None:
    """Append to each heading that lacks a unit the unit written in its cells, as in `230 V`."""
    for position in positions:
        if is_text(table.columns[position]) and not unit_in(table.header[position]):
            found = (re.fullmatch(SUFFIX, cell) for cell in first_cells(table, position, 20))
            if unit := next((m["unit"] for m in found if m and unit_named(m["unit"])), None):
                table.header[position] += f" ({unit})"


def drop_non_data(table: Table, positions: Sequence[int], keys: Sequence[int]) -> None:
    """Drop blank rows, repeats of the header, totals, and remarks after the last reading.

    `keys` are the columns that identify a row. In a row of totals they are blank or say "total".
    """
    filled, heading = np.zeros(len(table.rows), np.int32), np.ones(len(table.rows), bool)
    unkeyed = np.ones(len(table.rows), bool)
    for position in positions:
        column = table.columns[position]
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if is_text(column):
            column = trimmed(column)
            blank = as_array(pc.equal(column, ""))
            if heading.any():
                heading &= as_array(pc.equal(column, table.header[position].strip()))
        else:
            blank = as_array(pc.is_null(column, nan_is_null=True))
            heading[:] = False
        if position in keys:
            unkeyed &= blank | _says_total(column)
        filled += ~blank
        table.columns[position] = column
    totals = _totals(table, unkeyed & (filled > 0))
    last = np.flatnonzero((filled > 1) & ~totals).max(initial=-1)
    remarks = (np.arange(len(filled)) > last) & (filled == 1) & ~totals
    if count := int(heading.sum() + remarks.sum()):
        table.notes.append(f"Rows dropped as a repeated header or a closing remark: {count:,}.")
    if totals.any():
        table.notes.append(f"Rows of totals dropped: {totals.sum():,}.")
    table.keep((filled > 0) & ~heading & ~remarks & ~totals)


def _says_total(column: pa.ChunkedArray) -> np.ndarray:
    if not is_text(column):
        return np.zeros(len(column), bool)
    return as_array(pc.fill_null(pc.match_substring_regex(column, TOTAL), False))


def _totals(table: Table, unkeyed: np.ndarray) -> np.ndarray:
    totals, rows = np.zeros(len(unkeyed), bool), np.flatnonzero(unkeyed)
    for column in table.columns if len(rows) else ():
        totals[rows] |= _says_total(column.take(rows))
    return totals


def _is_heading_row(cells: Sequence[str], header: Sequence[str], of_names: Collection[int]) -> bool:
    """Whether `cells` continue the header, with units or with signals under meters' names."""
    if list(cells) == [heading.strip() for heading in header]:
        return False
    if any(re.match(r"\W*\d", cell) for cell in cells):
        return False
    units = [unit_named(cell) for k, cell in enumerate(cells) if k not in of_names]
    has_units = any(units) or set(cells) - {""} == {"-"}
    return has_units or len(set(header)) < len(header) - 1


def _with_row_above(header: list[str], row: Sequence[str]) -> list[str]:
    """Prefix repeated or blank headings with the `row` above, if that tells them apart."""
    counts = Counter(header)
    joined = [
        _joined(over, heading) if counts[heading] > 1 else heading
        for over, heading in zip(_unmerged(row, len(header)), header, strict=True)
    ]
    helps = sum(map(bool, row)) > 1 and len(set(joined)) > len(counts)
    return joined if helps else header


def _unmerged(cells: Sequence[str], width: int) -> list[str]:
    """Fill blanks from the left, as a merged cell is saved only in its first column."""
    filled: list[str] = []
    for cell in [*cells, *[""] * width][:width]:
        filled.append(cell.strip() or (filled[-1] if len(filled) > 1 else ""))
    return filled


def _joined(upper: str, lower: str) -> str:
    lower = lower.strip()
    if unit_named(lower):
        return f"{upper} ({lower.strip('()[]')})".strip()
    return upper if lower.strip("()[]") in ("", "-") else f"{upper} {lower}".strip()
