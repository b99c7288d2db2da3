"""The scores that come with the package."""

from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from ..sweep.identity import row_keys
from ..sweep.rescoring import with_ranking_scores
from ..sweep.store import read_results
from .entrants import is_built_in

FOLDER = Path(str(files("gridid.results")))
BASELINE = FOLDER / "gate" / "baseline.csv"
PUBLIC = "standard"  # the leaderboard whose scenarios `unseen` repeats on stand-ins
EXPERIMENTS = (PUBLIC, "unseen", "instruments", "field", "measured_loads")
EXPERIMENTS += ("low_voltage", "three_phase", "records")


def shipped_rows(name: str, results: Path = FOLDER) -> pd.DataFrame:
    """The rows of one leaderboard."""
    return with_ranking_scores(read_results(results / name))


def shipped_experiments() -> pd.DataFrame:
    """The rows of the leaderboards, each with its experiment's name as its `origin`."""
    made = (name for name in EXPERIMENTS if (FOLDER / name).exists())
    tables = [shipped_rows(name).assign(origin=name) for name in made]
    return pd.concat(tables, ignore_index=True)


def shipped_rivals(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the shipped rows for the scenarios in `rows`, of the methods not run on them there."""
    shipped: Any = pd.concat([read_results(BASELINE), shipped_experiments()], ignore_index=True)
    shipped = shipped[shipped["scenario"].isin(rows["scenario"])]
    keys = row_keys(shipped)
    return shipped[~keys.isin(row_keys(rows)) & ~keys.duplicated()]


def coverage(rows: Any) -> Iterator[str]:
    """Say how much of a leaderboard each user's method took, as a chosen part proves little."""
    users = rows[~rows["method"].map(is_built_in).astype(bool)]
    for name, of_experiment in users[users["experiment"].isin(EXPERIMENTS)].groupby("experiment"):
        whole = set(read_results(FOLDER / name)["scenario"])
        for method, cells in of_experiment.groupby("method"):
            taken = len(whole.intersection(cells["scenario"]))
            yield f"{method} took {taken} of the {len(whole)} scenarios of the leaderboard {name}."
