"""Putting pages into results/, in place of the earlier ones."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ...feeders.formats.writing import csv_text, write_atomically
from ..output.unlisted import linked_from


def publish_study(run: Path, name: str, folder: Path) -> None:
    """Copy a study's page, figures and data, and put its rows in the tables of all studies."""
    page = run / name / "README.md"
    replace_pages(
        folder / name, {path.name: path.read_bytes() for path in (page, *linked_from(page))}
    )
    tables = ["targets.csv"] if (run / "targets.csv").exists() else ["claims.csv", "extensions.csv"]
    for table in tables:
        found = (path for path in (folder / table, run / table) if path.exists())
        rows = [pd.read_csv(path, dtype=str, keep_default_na=False) for path in found]
        study = rows[-1].columns[0]
        by_study = {key: own for one in rows for key, own in one.groupby(study, sort=False)}
        by_study[name] = rows[-1]
        write_atomically(folder / table, csv_text(pd.concat(by_study.values())))


def replace_pages(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Write the `contents`, in place of the figures and tables that the earlier page showed."""
    for page in filter(Path.exists, (folder / "README.md", folder / "leaderboard.md")):
        for path in linked_from(page):
            path.unlink()
    for name, content in contents.items():
        write_atomically(folder / name, content)
