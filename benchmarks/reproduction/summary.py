"""What a paper or a study of ours comes to, and the tables that gather this for a whole folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ...feeders.errors import InputError
from ...feeders.formats.writing import csv_text
from ..sweep.fingerprint import code_version
from .paper import Suite

CLAIMS, EXTENSIONS, TARGETS = "claims.csv", "extensions.csv", "targets.csv"
COLUMNS = {  # the first names the paper or the study
    CLAIMS: [
        *("paper", "claim", "published", "measured", "verdict", "note", "rule", "run", "about"),
        *("version", "source", "as chosen"),
    ],
    EXTENSIONS: ["paper", "extension", "finding", "run", "version"],
    TARGETS: ["study", "target", "goal", "measured", "outcome", "note", "rule", "run", "version"],
}


class Appearance(NamedTuple):
    """Whether an added `method` has `joined` an `exhibit`, and `why` any of its results lack."""

    method: str
    exhibit: str
    joined: bool
    why: str


class Summary(NamedTuple):
    """A suite's rows of the folder's `tables`, by file, and its `tallies`, the main one first."""

    tables: Mapping[str, pd.DataFrame]
    tallies: Mapping[str, Mapping[str, int]]
    appearances: Sequence[Appearance] = ()


def rows_of(suite: Suite, table: str, rows: Sequence[dict[str, str]]) -> pd.DataFrame:
    """Return the `rows` with the columns of that `table`, which say what run they are of."""
    columns, size = COLUMNS[table], "quick" if suite.quick else "full"
    run = {columns[0]: suite.name, "run": size, "version": code_version()}
    return pd.DataFrame([row | run for row in rows], columns=columns)


def tally(outcomes: "pd.Series[str]", possible: Sequence[str]) -> dict[str, int]:
    return {outcome: list(outcomes).count(outcome) for outcome in possible}


def merged(path: Path, new: Mapping[str, pd.DataFrame]) -> str:
    """Return the table at `path`, with the `new` rows of some suites in place of their old ones."""
    columns, by_suite = next(iter(new.values())).columns, {}
    if path.exists():
        try:
            earlier = pd.read_csv(path, dtype=str, keep_default_na=False)
            for name, rows in earlier.groupby(columns[0], sort=False):
                by_suite[name] = rows.reindex(columns=columns, fill_value="")
        except (KeyError, ValueError) as error:
            raise InputError(f"{path} is not as gridid wrote it; choose another --out") from error
    return csv_text(pd.concat([*(by_suite | dict(new)).values()]))
