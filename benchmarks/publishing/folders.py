"""What is kept of a run: small enough to commit, and to ship."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from ...feeders.formats.writing import csv_text, write_atomically
from ..report.building import about, files_of, rankings_of, report_of
from ..report.entrants import labelled
from ..sweep.store import read_results

BULKY = ["config", "cell", "code"]  # of use only beside the cell files


def publish_leaderboard(run: Path, folder: Path) -> None:
    """The rows, and their tables and figures. `gridid report` makes the page from the rows."""
    whole = read_results(run)
    table = csv_text(whole.drop(columns=BULKY), "%.4g")
    write_atomically(folder / "results.csv", table)
    rows = labelled(read_results(folder)).assign(origin="", folder=str(run), cell=whole["cell"])
    rankings = rankings_of(rows)
    report = report_of(rows, rankings, about(rows))
    _replace(folder, {"results.csv": table, **files_of(report, rankings)})


def publish_studies(run: Path, folder: Path) -> None:
    """Each paper's page, figures and data, and the tables of their claims or targets."""
    tables = ["targets.csv"] if (run / "targets.csv").exists() else ["claims.csv", "extensions.csv"]
    pages = [path for path in run.glob("[!.]*/*") if (path.parent / "README.md").exists()]
    kept = [*(run / table for table in tables), *pages]
    _replace(folder, {path.relative_to(run).as_posix(): path.read_bytes() for path in kept})


def _replace(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """So that no file of an earlier run stays behind."""
    shutil.rmtree(folder, ignore_errors=True)
    for name, content in contents.items():
        write_atomically(folder / name, content)
