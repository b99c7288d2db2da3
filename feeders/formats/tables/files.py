"""Finding the tables in CSV, Excel and Parquet files, or a DataFrame, however they were saved."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import InputError
from .archives import ZIP, File, Unpacker
from .delimited import parsed_table
from .table import Table
from .text import decoded, encoding_of

MAX_ROWS = 30_000_000
HEADER_WITHIN = 50  # rows from the top
UNPACK, SAVE = "unpack it, and give the folder", "save its table as .csv or .xlsx"
OTHER_KINDS = {
    rb"MATLAB \d": ("a MATLAB file", "save its table as .csv, with writetable"),
    rb"\x89HDF": ("an HDF5 file", SAVE),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", SAVE),
    rb"SQLite format": ("a database", SAVE),
    rb"%PDF": ("a PDF document", SAVE),
    rb"ARROW1|\x93NUMPY|\x80[\x02-\x05]": ("a Feather, NumPy or pickle file", SAVE),
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", "save it as .xlsx or .csv"),
    rb"BZh\d1|\xfd7zXZ|7z\xbc\xaf|Rar!|(?s:.{257})ustar": (
        "an archive other than zip or gzip",
        UNPACK,
    ),
    rb"\s*<[?!a-zA-Z]": ("XML or a web page", SAVE),
    rb'\s*(\[\s*[\[{]|\{\s*")': ("JSON", SAVE),
    rb"version https://git-lfs": ("a Git LFS pointer", "fetch the file itself, with git lfs pull"),
}
Source = str | Path | pd.DataFrame
HeaderScore = Callable[[Sequence[str]], int]  # how much a row of cells looks like the header


def read_table(source: Source, header_score: HeaderScore, encoding: str | None = None) -> Table:
    """The one table whose header `header_score` rates highest."""
    tables = read_tables(source, header_score, encoding)
    best = max(header_score(table.header) for table in tables)
    first, *rivals = (table for table in tables if header_score(table.header) == best)
    if rivals and best > 1:
        raise InputError(
            f"{source} has such a table in both {first.title} and {rivals[0].title}; "
            "put all the rows in one"
        )
    return first


def read_tables(
    source: Source,
    header_score: HeaderScore,
    encoding: str | None = None,
    unpacker: Unpacker | None = None,
) -> list[Table]:
    """A table for each sheet or packed file, under the row that `header_score` rates highest."""
    if isinstance(source, pd.DataFrame):
        return [_from_frame("the DataFrame", source)]
    files = (unpacker or Unpacker()).files(Path(source).expanduser())
    return [table for file in files for table in _from_file(file, header_score, encoding)]


def _from_file(file: File, header_score: HeaderScore, encoding: str | None) -> list[Table]:
    try:
        if (start := file.start()).startswith(ZIP):
            return _from_excel(file, header_score)
        if start.startswith(b"PAR1"):
            table = _from_parquet(file)
        else:
            _check_is_text(file, start, encoding)
            table = _from_text(file, header_score, encoding)
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(f"cannot read {file.path} ({error}); save it again as CSV") from error
    table.title = file.path.stem
    return [table]


def check_rows(name: object, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{name} has {rows:,} rows, over the limit of {MAX_ROWS:,}; give fewer")


def _check_is_text(file: File, start: bytes, encoding: str | None) -> None:
    path = file.path
    if re.match(rb'\W*100"?[,;]"?NEM1[23]|200,.*\s+300,\d{8},', start):
        with file.open() as lines:
            has_volts = any(re.match(rb"(?i)200,([^,]*,){6}k?v,", line) for line in lines)
        advice = "write it as a row for each meter, time and channel, with the unit"
        if not has_volts:
            advice = "it has no voltage channel, so ask the network or the meter's provider for one"
        raise InputError(
            f"{path} is in the Australian market's NEM12 format, which is not read; {advice}"
        )
    for signature, (kind, advice) in OTHER_KINDS.items():
        if re.match(signature, start):
            raise InputError(f"{path} is {kind}, not a table; {advice}")
    if start.count(0) > 4 and not (encoding or encoding_of(start)):
        raise InputError(f"{path} is a binary file of an unknown kind; {SAVE}")


def _rating(header_score: HeaderScore, cells: Sequence[str]) -> tuple[int, int]:
    """Rank a row as the header by its score, then by filled cells (text cells at score 0)."""
    if rating := header_score(cells):
        return rating, sum(bool(cell.strip()) for cell in cells)
    return 0, sum(bool(re.match(r"\W*[^\W\d]", cell)) for cell in cells)


def _from_text(file: File, header_score: HeaderScore, encoding: str | None) -> Table:
    with file.open() as opened:
        path, raw, note = file.path, opened.read(), None
    if not raw.isascii() or b"\0" in raw[:64]:
        text, note = decoded(raw, encoding)
        raw = text.encode()
        del text
    raw = raw.replace(b"\0", b"")  # fixed-width exports pad their text with these
    check_rows(path, (raw.count(b"\n") or raw.count(b"\r")) - 1)
    top = raw[:2_000_000].splitlines(keepends=True)[:HEADER_WITHIN] or [b""]
    split = {mark: [_cells(line, mark) for line in top] for mark in ",;\t|"}
    rating = cache(partial(_rating, header_score))  # most delimiters leave a line whole
    delimiter, at = max(
        ((mark, k) for k in range(len(top)) for mark in split),
        key=lambda option: rating(tuple(split[option[0]][option[1]])),
    )
    raw = raw[sum(map(len, top[: at + 1])) :]
    table = parsed_table(str(path), split[delimiter][at], raw, delimiter, at + 2)
    table.notes = [note] if note else []
    table.above = split[delimiter][:at][-2:]
    return table


def _cells(line: bytes, delimiter: str) -> list[str]:
    text = line.decode(errors="ignore").strip("\r\n")
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # one huge cell, as this is not the delimiter
        return []


def _from_rows(name: str, header: list[str], rows: Iterator[Sequence[str]], first: int) -> Table:
    chunks, count = [[] for _ in header], 0
    while batch := list(islice(rows, 1 + 500_000 // max(len(header), 1))):
        for k, chunk in enumerate(chunks):
            chunk.append(pa.array([row[k] if k < len(row) else "" for row in batch], pa.string()))
        count += len(batch)
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    return Table(name, header, columns, first + np.arange(count))


def _from_excel(workbook: File, header_score: HeaderScore) -> list[Table]:
    import openpyxl

    def texts(sheet: Any, **limits: int) -> Iterator[list[str]]:
        rows = sheet.iter_rows(values_only=True, **limits)
        return (["" if cell is None else str(cell) for cell in row] for row in rows)

    path, tables = workbook.path, []
    with workbook.open() as file:
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
            top = list(texts(sheet, max_row=HEADER_WITHIN)) or [[]]
            at = max(range(len(top)), key=lambda k: _rating(header_score, top[k]))
            width = max(map(len, top))
            header = top[at] + [""] * (width - len(top[at]))
            name = f"{path}, sheet {sheet.title}" if len(sheets) > 1 else str(path)
            table = _from_rows(name, header, texts(sheet, min_row=at + 2), at + 2)
            table.title = sheet.title if len(sheets) > 1 else path.stem
            table.above = top[:at][-2:]
            tables.append(table)
    return tables


def _from_parquet(file: File) -> Table:
    from pyarrow import parquet

    with file.open() as opened:
        stored = parquet.ParquetFile(opened)
        check_rows(file.path, stored.metadata.num_rows)
        table = stored.read(use_threads=False)
    # pandas stores the levels of a heading as the text of a tuple.
    header = [re.sub(r"^\('(.*)', '(.*)'\)$", r"\1 \2", name) for name in table.column_names]
    return Table(str(file.path), header, table.columns, 1 + np.arange(len(table)))


def _from_frame(name: str, frame: pd.DataFrame) -> Table:
    check_rows(name, len(frame))
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([" ".join(map(str, key)).strip() for key in frame.columns], axis=1)
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name:
        frame = frame.rename_axis("timestamp")
    levels = [level for level in frame.index.names if level and level not in frame.columns]
    frame, columns = frame.reset_index(levels) if levels else frame, []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column, from_pandas=True))
        except (pa.ArrowInvalid, pa.ArrowTypeError):  # a mixture of types
            columns.append(pa.array(column.where(column.notna(), "").astype(str)))
    chunked = [c if isinstance(c, pa.ChunkedArray) else pa.chunked_array([c]) for c in columns]
    return Table(name, [str(key) for key in frame.columns], chunked, 1 + np.arange(len(frame)))
