"""A result folder: one JSON file per cell, and `results.csv` gathered from them."""

import json
import time
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...feeders.errors import InputError
from ...feeders.formats.writing import as_written, csv_text, write_atomically
from ..scoring.scores import Scores
from .cells import Cell
from .data_files import Contents, Stamps

FORMAT_VERSION = 1
CELL = ["feeder", "method", "noise_level", "observability", "samples", "seed", "track"]
SCORES = [score.name for score in fields(Scores)]
METRICS = [*SCORES, "fit_seconds", "bound_tve_x", "unidentifiable_lines"]
CONTEXT = ["noise", "loads", "placement", "settings", "method_settings", "solver", "version"]
# Rows of earlier releases lack some of these. They come last, so that no other column moves.
LATER_COLUMNS = (
    "tve_z",
    "split_jaccard",
    "voltage_error_y",
    "given",
    "phase_accuracy",
    "checksum",
    "scoring",
    "true_voltage_error",
    "split",
    "experiment",
    "submitted",
    "pair_jaccard",
    "phases",
)
COLUMNS = [
    *CELL, "status", "reason", *(name for name in METRICS if name not in LATER_COLUMNS), *CONTEXT,
    "scenario", "cell", "code", "config", "format_version", *LATER_COLUMNS,
]  # fmt: skip
NUMERIC = ["noise_level", "observability", "samples", "seed", *METRICS, "format_version"]
BROKEN = ("failed", "timeout")
UNKNOWN_CODE = ""  # the `code` of a cell whose source was edited mid-sweep; it is never reused
UNREADABLE = (json.JSONDecodeError, UnicodeDecodeError)
MAX_DEPTH = 50  # levels of nesting in a method's details

Row = dict[Any, Any]
Record = dict[str, Any]  # a cell file: its row, estimate, traceback, files and time


@dataclass(frozen=True)
class Outcome:
    """The result of a cell: its status and scores in `row`, and its estimate or traceback.

    `read` are the files that the method read, or None if the cell must never be reused.
    """

    row: dict[str, Any]
    estimate: dict[str, Any] | None = None
    traceback: str | None = None
    read: Stamps | None = field(default_factory=dict)


@dataclass(frozen=True)
class Store:
    """Reads and writes a result `folder`. Rows are written with the name of the `experiment`."""

    folder: Path
    experiment: str = ""

    @property
    def results_path(self) -> Path:
        return self.folder / "results.csv"

    def path(self, key: str) -> Path:
        return self.folder / "cells" / f"{key}.json"

    def traceback_path(self, key: str) -> Path:
        return self.folder / "tracebacks" / f"{key}.txt"

    @property
    def contents(self) -> Contents:
        return Contents(self.folder / "cells" / "hashes")

    def identifier(self) -> str:
        """Return the folder's unique id, which is made on first use and survives a move."""
        path = self.folder / "cells" / "id"
        if not path.exists():
            write_atomically(path, uuid.uuid4().hex)
        return path.read_text("utf-8")

    def write(self, cell: Cell, outcome: Outcome) -> Row:
        """Store the cell, and return its row."""
        row = cell.description() | outcome.row
        row |= {"experiment": self.experiment, "format_version": FORMAT_VERSION}
        if cell.edited():
            row["code"] = UNKNOWN_CODE
        record = {
            "format_version": FORMAT_VERSION,
            "finished": time.time(),
            "row": row,
            "estimate": outcome.estimate,
            "traceback": outcome.traceback,
            "method_code": cell.fingerprint.digest,
            "files": None if outcome.read is None else self.contents.of(outcome.read),
        }
        self.traceback_path(cell.key).unlink(missing_ok=True)
        if outcome.traceback:
            write_atomically(self.traceback_path(cell.key), outcome.traceback, durable=False)
        # A damaged cell is only computed again, which is cheaper than waiting for the disk.
        write_atomically(self.path(cell.key), json.dumps(record, default=as_json), durable=False)
        return row

    def read(self, key: str) -> Record | None:
        """A cell's record; None if it is absent or damaged, so that it is computed again."""
        try:
            record = json.loads(self.path(key).read_bytes())
            check_version(record["format_version"], self.path(key))
        except (FileNotFoundError, NotADirectoryError, KeyError, TypeError, *UNREADABLE):
            return None
        return record

    def finished(self, cell: Cell) -> Record | None:
        """Return the cell's record, or None if it is missing, failed or out of date."""
        record = self.read(cell.key)
        if not record or record["row"]["code"] != cell.code or record["row"]["status"] in BROKEN:
            return None
        return record if self.contents.unchanged(record.get("files")) else None

    def publish(self, rows: pd.DataFrame) -> None:
        """Add `rows` to results.csv. Each replaces any earlier row for its scenario and method."""
        if self.results_path.exists():
            earlier, pair = read_results(self.results_path), ["scenario", "method"]
            replaced = earlier.set_index(pair).index.isin(rows.set_index(pair).index)
            rows = pd.concat([earlier.loc[~replaced], rows]) if not replaced.all() else rows
        write_atomically(self.results_path, csv_text(rows))


def read_results(place: Path) -> pd.DataFrame:
    """The rows of a results file, or of the one in a result folder."""
    path = place / "results.csv" if place.is_dir() else place
    if not path.is_file():
        raise InputError(f"there are no results at {path}; make them with gridid run output=...")
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
        needed = [*CELL, "status", "scenario", "format_version"]
        if absent := [name for name in needed if name not in table]:
            raise ValueError(f"it has no column {absent[0]}")
        rows = _typed(table)
    except ValueError as error:
        raise InputError(
            f"{path} is not as gridid wrote it ({str(error).strip()}); move it away and run again"
        ) from error
    check_version(max(rows["format_version"], default=0), path)
    texts = rows.columns.difference(NUMERIC)
    rows[texts] = rows[texts].apply(as_written)
    return rows


def rows_of(rows: Sequence[Row]) -> pd.DataFrame:
    """Return the rows of cell files as a table, typed as `read_results` types them."""
    return _typed(pd.DataFrame(rows))


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with all columns in order, numbers parsed, and missing text as ""."""
    table = table.reindex(columns=list(dict.fromkeys([*COLUMNS, *table.columns])))
    for name, column in table.items():
        if name in NUMERIC:
            whole = name in ("samples", "seed", "format_version")
            table[name] = column.where(column != "").astype(int if whole else float)
        else:
            table[name] = column.astype(object).where(column.notna(), "")
    return table


def check_version(found: int, path: Path) -> None:
    if found > FORMAT_VERSION:
        raise InputError(f"{path} has format {found}, from a newer gridid; upgrade to read it")


def as_json(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Convert `value` to JSON types. Anything that has no JSON form becomes its `repr`."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or type(value) in (str, int, float, bool):
        return value
    if id(value) in within or len(within) > MAX_DEPTH:
        return "..."
    within = (*within, id(value))
    if isinstance(value, Mapping):
        return {str(key): as_json(item, within) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | pd.Series):
        return [as_json(item, within) for item in value]
    return repr(value)
