"""Putting pages into results/, in place of the earlier ones."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ...feeders.formats.writing import write_atomically
from ..output.unlisted import linked_from
from ..reproduction.summary import CLAIMS, EXTENSIONS, TARGETS, merged


def publish_study(run: Path, name: str, folder: Path) -> None:
    """Copy a study's page, figures and data, and put its rows in the tables of all studies."""
    page = run / name / "README.md"
    replace_pages(
        folder / name, {path.name: path.read_bytes() for path in (page, *linked_from(page))}
    )
    for table in [TARGETS] if (run / TARGETS).exists() else [CLAIMS, EXTENSIONS]:
        rows = pd.read_csv(run / table, dtype=str, keep_default_na=False)
        write_atomically(folder / table, merged(folder / table, {name: rows}))


def replace_pages(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Write the `contents`, in place of the figures and tables that the earlier page showed."""
    for page in filter(Path.exists, (folder / "README.md", folder / "leaderboard.md")):
        for path in linked_from(page):
            path.unlink()
    for name, content in contents.items():
        write_atomically(folder / name, content)
