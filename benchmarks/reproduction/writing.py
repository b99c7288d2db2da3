"""Writing each paper's folder: its studies' figures and tables, in parallel, and then its page."""

import pickle
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from ...feeders.errors import GridIdError
from ...feeders.formats.writing import csv_text, write_atomically
from ..output.folder import OutputFolder
from ..sweep.launching import Launcher
from .claims import VERDICTS
from .contents import PageContents, write_contents
from .measuring import Measurement
from .page import page_of
from .paper import Paper
from .summary import CLAIMS, EXTENSIONS, Summary, rows_of, tally

COUNTED = {"method": "claims", "feeder": "facts about feeders"}


def write_papers(
    papers: Sequence[Paper],
    measurements: Sequence[Measurement],
    added_methods: Sequence[str],
    launcher: Launcher,
    out: OutputFolder,
    drafts: Path,
) -> dict[str, Summary]:
    """Write each paper's figures, tables and page into the folder `drafts` of `out`."""
    with out.drafting() as spool:
        tasks = []
        for paper in papers:
            for module in paper.modules:
                measured = [one for one in measurements if one.module == module]
                folder = drafts / paper.name
                write = partial(write_contents, paper, module, measured, added_methods, folder)
                tasks.append(partial(_store, write, spool / module))
        if causes := launcher.run(tasks, out):
            cause = causes[min(causes)]
            raise GridIdError(f"a figure could not be drawn ({cause}); the cases are kept")
        return {
            paper.name: _write_page(paper, _joined(paper, spool), drafts / paper.name)
            for paper in papers
        }


def _store(write: "partial[PageContents]", path: Path) -> None:
    write_atomically(path, pickle.dumps(write()))


def _joined(paper: Paper, spool: Path) -> PageContents:
    contents = PageContents()
    for module in paper.modules:
        for name, entries in vars(pickle.loads((spool / module).read_bytes())).items():
            getattr(contents, name).extend(entries)
    return contents


def _write_page(paper: Paper, contents: PageContents, folder: Path) -> Summary:
    write_atomically(folder / "README.md", page_of(paper, contents))
    if contents.ranges:
        write_atomically(folder / "ranges.csv", csv_text(pd.DataFrame(contents.ranges)))
    claims = rows_of(paper, CLAIMS, contents.claims)
    tables = {CLAIMS: claims, EXTENSIONS: rows_of(paper, EXTENSIONS, contents.findings)}
    tallies = {
        counted: tally(claims.loc[claims["about"] == about, "verdict"], VERDICTS)
        for about, counted in COUNTED.items()
    }
    return Summary(tables, tallies, contents.appearances)
