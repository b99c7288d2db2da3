"""Writing files atomically, and CSV whose text a spreadsheet will not run as a formula."""

import os
import re
import shlex
import subprocess
import uuid
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
FORMULA = r"'*[=+\-@\t\r]"
DRAFTS = f".*.{'[0-9a-f]' * 32}.tmp"  # matches what `write_atomically` leaves if it is killed


def write_atomically(path: Path, content: str | bytes, *, durable: bool = True) -> None:
    """Replace `path` with `content` in one step, making its folder if need be.

    With `durable=False` the write is not synced to disk, so a power cut may damage the file. This
    replaces whatever is there, so write to a user's folder through `OutputFolder`.
    """
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise cannot_write(path.parent, error) from error
    finally:
        if draft.is_file():
            draft.unlink()


def cannot_write(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot write to {folder} ({error.strerror}); choose another folder")


def command_line(*words: object) -> str:
    """A command for the user to type, quoted for this system's shell."""
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)


def csv_text(table: "pd.DataFrame", float_format: str | None = None) -> str:
    """Return `table` as CSV, with an apostrophe before text that a spreadsheet would run."""
    guarded = table.copy()
    for name in guarded.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        guarded[name] = _replaced(guarded[name], f"^(?={FORMULA})", "'")
    return guarded.to_csv(index=False, lineterminator="\n", float_format=float_format)


def as_written(column: "pd.Series") -> "pd.Series":
    """Return a text column without the apostrophes that `csv_text` added."""
    return _replaced(column, f"^'(?={FORMULA})", "")


def _replaced(column: "pd.Series", pattern: str, new: str) -> "pd.Series":
    """Replace `pattern` in a column's texts. It is rare, and looking first is much quicker."""
    finds = re.compile(pattern).match
    if any(finds(text) for text in set(column.tolist()) if isinstance(text, str)):
        return column.replace(pattern, new, regex=True)
    return column
