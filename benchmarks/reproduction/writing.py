"""Writing each paper's folder: its studies' figures and tables, in parallel, and then its page."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ...feeders.errors import GridIdError
from ...feeders.formats.writing import csv_text, write_atomically
from ..output.folder import OutputFolder
from ..sweep.fingerprint import code_version
from ..sweep.launching import Launcher
from .measuring import Measurement
from .page import page_of
from .paper import Paper
from .parts import Part, write_part

CLAIMS = ["paper", "claim", "published", "measured", "verdict", "note", "rule", "run", "about"]
CLAIMS += ["version", "source", "as chosen"]
EXTENSIONS = ["paper", "extension", "finding", "run", "version"]


class Written(NamedTuple):
    """One paper's rows of claims.csv and of extensions.csv, and how its added methods fared."""

    claims: pd.DataFrame
    extensions: pd.DataFrame
    appearances: pd.DataFrame


def write_papers(
    papers: Sequence[Paper],
    measurements: Sequence[Measurement],
    added_methods: Sequence[str],
    launcher: Launcher,
    out: OutputFolder,
    drafts: Path,
) -> dict[str, Written]:
    """Write each paper's figures, tables and page into the folder `drafts` of `out`."""
    with out.drafting() as parts:
        tasks = []
        for paper in papers:
            for module in paper.modules:
                own = [one for one in measurements if one.module == module]
                write = partial(write_part, paper, module, own, added_methods, drafts / paper.name)
                tasks.append(partial(_store, write, parts / module))
        if causes := launcher.run(tasks, out):
            cause = causes[min(causes)]
            raise GridIdError(f"a figure could not be drawn ({cause}); the cases are kept")
        return {
            paper.name: _write_page(paper, _joined(paper, parts), drafts / paper.name)
            for paper in papers
        }


def _store(write: "partial[Part]", path: Path) -> None:
    write_atomically(path, json.dumps(asdict(write())))


def _joined(paper: Paper, folder: Path) -> Part:
    whole = Part()
    for module in paper.modules:
        for name, entries in json.loads((folder / module).read_bytes()).items():
            getattr(whole, name).extend(entries)
    return whole


def _write_page(paper: Paper, whole: Part, folder: Path) -> Written:
    write_atomically(folder / "README.md", page_of(paper, whole))
    if whole.ranges:
        write_atomically(folder / "ranges.csv", csv_text(pd.DataFrame(whole.ranges)))
    run = {
        "paper": paper.name,
        "run": "quick" if paper.quick else "full",
        "version": code_version(),
    }
    return Written(
        pd.DataFrame([row | run for row in whole.claims], columns=CLAIMS),
        pd.DataFrame([row | run for row in whole.findings], columns=EXTENSIONS),
        pd.DataFrame(whole.appearances, columns=["method", "exhibit", "joined", "why"]),
    )
