"""Writing files atomically, and CSV whose text a spreadsheet will not run as a formula."""

import errno
import os
import shlex
import subprocess
import uuid
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
FORMULA = r"'*[=+\-@\t\r]"


def write_atomically(path: Path, content: str | bytes, *, durable: bool = True) -> None:
    """Replace `path` with `content` in one step, making its folder if need be.

    With `durable=False` the write is not synced to disk, so a power cut may damage the file.
    """
    write_together(path.parent, {path.name: content}, durable=durable)


def write_together(
    folder: Path,
    contents: Mapping[str, str | bytes],
    inputs: Iterable[Path] = (),
    *,
    durable: bool = True,
) -> None:
    """Replace files in `folder` once all are fully written. Refuse to overwrite any of `inputs`."""
    drafts = {folder / name: folder / f".{name}.{uuid.uuid4().hex}.tmp" for name in contents}
    check_not_inputs(drafts, inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for (path, draft), content in zip(drafts.items(), contents.values(), strict=True):
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, f"{path.name} is a folder")
            with draft.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder} ({error.strerror}); choose another folder"
        ) from error
    finally:
        for draft in filter(Path.is_file, drafts.values()):
            draft.unlink()


def check_not_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    for output, given in product(filter(Path.exists, outputs), filter(Path.exists, inputs)):
        if output.samefile(given):
            raise InputError(f"writing {output} would overwrite an input; choose another folder")


def command_line(*words: object) -> str:
    """A command for the user to type, quoted for this system's shell."""
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)


def csv_text(table: "pd.DataFrame", float_format: str | None = None) -> str:
    """Return `table` as CSV, with an apostrophe before text that a spreadsheet would run."""
    guarded = table.copy()
    for name in guarded.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        guarded[name] = guarded[name].replace(f"^(?={FORMULA})", "'", regex=True)
    return guarded.to_csv(index=False, lineterminator="\n", float_format=float_format)


def as_written(column: "pd.Series") -> "pd.Series":
    """Return a text column without the apostrophes that `csv_text` added."""
    return column.replace(f"^'(?={FORMULA})", "", regex=True)
