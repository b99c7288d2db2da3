"""Writing files so that a crash never leaves half of one, and text stays text."""

import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
FORMULA = r"'*[=+\-@\t\r]"


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` with `content` in one step, making its folder if need be."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}); choose another place") from error
    finally:
        if temporary.is_file():
            temporary.unlink()


def csv_text(table: "pd.DataFrame", float_format: str | None = None) -> str:
    """`table` as CSV that is safe to open in a spreadsheet. `as_written` undoes the guard."""
    guarded = table.copy()
    for name in guarded.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        guarded[name] = guarded[name].replace(f"^(?={FORMULA})", "'", regex=True)
    return guarded.to_csv(index=False, lineterminator="\n", float_format=float_format)


def as_written(column: "pd.Series") -> "pd.Series":
    """A text column as it was before `csv_text` guarded it."""
    return column.replace(f"^'(?={FORMULA})", "", regex=True)
