"""A table's columns as names and numbers, whichever way these are spelled."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute

from ...arrays import Array
from ..writing import as_written
from .table import Table
from .units import unit_in, unit_named

pc: Any = pyarrow.compute  # its functions are made at run time
BLANK = ["", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"]
NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
WORD = r"^[^\d]*$|^[\pL#*<>]|^0x"  # such as unavailable, #DIV/0!, E-12 or 0xFFFF
SUFFIX = r"(?P<number>.*[\d)-])[\s\xa0]*(?P<unit>[a-zA-Z]+|%|°|Ω)"  # a number and its unit
GROUPED = {mark: rf"^[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+" for mark in ".,"}


def is_text(column: Any) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def trimmed(column: Any) -> Any:
    return pc.utf8_trim_whitespace(pc.fill_null(column.cast(pa.string()), ""))


def as_array(column: Any) -> Array:
    return column.to_numpy(zero_copy_only=False)


def has_digits(column: Any) -> bool:
    if not is_text(column):
        return True
    parts = column[:1000], column[1000:]  # the first nearly always settles it
    return any(pc.any(pc.match_substring_regex(part, r"\d")).as_py() for part in parts)


def labels(table: Table, position: int, may_be_empty: bool = False) -> tuple[Array, list[str]]:
    """Return (rows,) indices and the distinct texts they refer to. `007` and `NA` stay text."""
    encoded = trimmed(table.columns[position]).combine_chunks().dictionary_encode()
    texts = pd.Series(encoded.dictionary.to_pylist(), dtype=object).str.normalize("NFC")
    codes, distinct = pd.factorize(as_written(texts))
    codes, names = codes[as_array(encoded.indices)], list(distinct)
    if "" in names and not may_be_empty:
        row = int(np.argmax(codes == names.index("")))
        raise table.error(
            row, f"{table.header[position].strip()} is empty; fill it in, or remove the row"
        )
    return codes, names


def numbers(table: Table, positions: Sequence[int], words: float | None = None) -> list[Array]:
    """Return each column as floats, NaN where blank. All columns share one decimal mark.

    A cell that does not begin like a number gets the value `words`, or is refused if that is None.
    """
    found = {position: _plain(table, position) for position in positions}
    bare = {p: _undecorated(table, p) for p, values in found.items() if values is None}
    others = [table.columns[p] for p in found if p not in bare and is_text(table.columns[p])]
    decimal = _decimal_mark(table, [text for text, _ in bare.values()], others)
    columns = []
    for position, values in found.items():
        if values is None or (decimal == "," and is_text(table.columns[position])):
            text, sizes = bare.get(position) or (trimmed(table.columns[position]), 1.0)
            if words is not None:
                text = pc.if_else(_is_a_word(text), "inf", text)
            values = _floats(_parsed(table, position, text, decimal, words is not None)) * sizes
        if words is not None:
            values[np.isinf(values)] = words
        elif np.isinf(values).any():
            row = int(np.isinf(values).argmax())
            raise table.error(
                row, f"{table.header[position].strip()} is infinite; correct it, or leave it empty"
            )
        columns.append(values)
    return columns


def _is_a_word(text: Any) -> Any:
    is_blank = pc.is_in(pc.utf8_lower(text), pa.array(BLANK))
    return pc.and_not(pc.match_substring_regex(text, WORD), is_blank)


def _floats(column: Any) -> Array:
    return np.array(as_array(column.cast(pa.float64(), safe=False)))


def _plain(table: Table, position: int) -> Array | None:
    """Return a column as floats if it converts directly, or None if it needs further parsing."""
    column = table.columns[position]
    if pa.types.is_temporal(column.type):
        raise table.error(0, f"{table.header[position]} holds times; it needs numbers")
    if not is_text(column):
        return _floats(column)
    try:
        text = trimmed(column)
        return _floats(pc.if_else(pc.equal(text, ""), None, text))
    except pa.ArrowInvalid:
        return None


def _undecorated(table: Table, position: int) -> tuple[Any, Array | float]:
    """Strip units and put minus signs first. Also return the factors to the heading's unit."""
    text, sizes = trimmed(table.columns[position]), 1.0
    text = pc.replace_substring(text, "\N{MINUS SIGN}", "-")
    if _some([text], r"[\d).-][\s\xa0]*[a-zA-Z%°Ω]+\)?$"):
        text, sizes = _without_units(table, position, text)
    if _some([text], r"\d-$|\)$"):
        text = pc.replace_substring_regex(text, r"^\(\s*(\d[^()]*?)\s*\)$", r"-\1")
        text = pc.replace_substring_regex(text, r"^([\d.,][^-]*\d)\s*-$|^(\d)-$", r"-\1\2")
    return text, sizes


def _without_units(table: Table, position: int, text: Any) -> tuple[Any, Array]:
    """Strip the cells' units. An unknown or mismatched unit stays, so its cell is refused later."""
    text = pc.replace_substring_regex(text, r"^\((.*\d)\s*([a-zA-Z]+)\)$", r"(\1) \2")
    parts = pc.extract_regex(text, f"^{SUFFIX}$")
    encoded = pc.fill_null(pc.struct_field(parts, "unit"), "").combine_chunks().dictionary_encode()
    heading = table.header[position]
    stated = unit_in(heading) or unit_named(heading.rpartition("_")[2])
    units = map(unit_named, encoded.dictionary.to_pylist())
    sizes = np.array(
        [u.size / stated.size if u and stated and u.base == stated.base else np.nan for u in units]
    )[as_array(encoded.indices)]
    known = pa.array(~np.isnan(sizes))
    return pc.if_else(known, pc.struct_field(parts, "number"), text), np.nan_to_num(sizes, nan=1)


def _some(columns: Sequence[Any], pattern: str, unless: str | None = None) -> bool:
    for column in columns:
        found = pc.match_substring_regex(column, pattern)
        if unless:
            found = pc.and_not(found, pc.match_substring_regex(column, unless))
        if pc.any(found).as_py():
            return True
    return False


def _decimal_mark(table: Table, columns: list[Any], plain: list[Any]) -> str:
    """Return the decimal mark of `columns`. `plain` are the others, which parsed with a point."""
    columns = [pc.if_else(pc.match_substring_regex(column, WORD), "", column) for column in columns]
    with_comma = [pc.match_substring(column, ",") for column in columns]
    if not any(pc.any(found).as_py() for found in with_comma):
        return "."
    if _some(columns, ",", unless=GROUPED[","] + r"(\.\d*)?$"):
        return ","
    if _some([*columns, *plain], r"\.", unless=GROUPED["."] + "$"):
        return "."
    if table.delimiter == ";":
        return ","
    column, found = next(
        (c, f) for c, f in zip(columns, with_comma, strict=True) if pc.any(f).as_py()
    )
    row = int(as_array(found).argmax())
    raise table.error(
        row, f"the comma in {column[row]} may mark decimals or thousands; write it with a point"
    )


def _parsed(table: Table, position: int, text: Any, decimal: str, infinite: bool) -> Any:
    blank, grouping = pc.is_in(pc.utf8_lower(text), pa.array(BLANK)), "," if decimal == "." else "."
    text = pc.replace_substring_regex(text, r"[ '\x{a0}\x{202f}\x{2019}](\d{3})", r"\1")
    grouped = pc.match_substring_regex(text, GROUPED[grouping] + rf"(\{decimal}\d*)?$")
    stray = pc.and_not(pc.match_substring(text, grouping), grouped)
    text = pc.replace_substring(pc.replace_substring(text, grouping, ""), decimal, ".")
    is_number = pc.match_substring_regex(text, NUMBER + "|^inf$" * infinite)
    bad = as_array(pc.and_not(pc.or_(stray, pc.invert(is_number)), blank))
    if bad.any():
        row = int(bad.argmax())
        cell = table.columns[position][row].as_py().strip()
        suffix = re.fullmatch(SUFFIX, cell)
        fault = f"not a number with '{decimal}' as its decimal mark"
        if suffix and unit_named(suffix["unit"]):
            fault = "whose unit does not go with the heading"
        raise table.error(
            row,
            f"{table.header[position].strip()} is {cell[:40]!r}, {fault}; correct it, or leave "
            "it empty",
        )
    return pc.if_else(blank, None, text)
