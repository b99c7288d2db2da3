"""What is kept of a run: small enough to commit, and to ship."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ...feeders.formats.writing import csv_text, write_atomically
from ..output.unlisted import linked_from
from ..report.building import about, files_of, rankings_of, report_of
from ..report.entrants import labelled
from ..sweep.store import read_results

BULKY = ["config", "cell", "code"]  # of use only beside the cell files


def publish_leaderboard(run: Path, folder: Path) -> None:
    """Write an experiment's rows, with their leaderboard, tables and figures."""
    whole = read_results(run)
    table = csv_text(whole.drop(columns=BULKY), "%.4g")
    write_atomically(folder / "results.csv", table)
    rows = labelled(read_results(folder)).assign(folder=str(run), cell=whole["cell"])
    rankings = rankings_of(rows)
    report = report_of(rows, rankings, about(rows))
    _replace(folder, {"results.csv": table, **files_of(report, rankings)})


def publish_studies(run: Path, folder: Path) -> None:
    """Copy each study's page, figures and data, and put its rows in the tables of all studies."""
    for page in run.glob("[!.]*/README.md"):
        files = {path.name: path.read_bytes() for path in (page, *linked_from(page))}
        _replace(folder / page.parent.name, files)
    tables = ["targets.csv"] if (run / "targets.csv").exists() else ["claims.csv", "extensions.csv"]
    for name in tables:
        found = (path for path in (folder / name, run / name) if path.exists())
        rows = [pd.read_csv(path, dtype=str, keep_default_na=False) for path in found]
        study = rows[-1].columns[0]
        by_study = {key: own for table in rows for key, own in table.groupby(study, sort=False)}
        write_atomically(folder / name, csv_text(pd.concat(by_study.values())))


def _replace(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Write the `contents`, in place of the figures and tables that the earlier page showed."""
    for page in filter(Path.exists, (folder / "README.md", folder / "leaderboard.md")):
        for path in linked_from(page):
            path.unlink()
    for name, content in contents.items():
        write_atomically(folder / name, content)
