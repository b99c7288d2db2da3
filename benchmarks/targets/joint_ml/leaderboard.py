"""Against the papers' methods, cell by cell of the shipped leaderboard."""

import hashlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...report.entrants import OURS, labelled
from ...report.ranking import grouped, rank
from ...report.shipped import FOLDER
from ...reproduction.claims import Check, Claim
from ...reproduction.study import Case, Exhibit, grid, where
from ...sweep.store import read_results
from .lines import METHODS
from .settings import Settings

SCORES = FOLDER / "standard" / "results.csv"
AXES = ["feeder", "noise_level", "observability", "samples"]


def cases(settings: Settings) -> list[Case]:
    return grid(method=METHODS, scores=[hashlib.sha256(SCORES.read_bytes()).hexdigest()])


def measure(settings: Settings, method: str, scores: str) -> pd.DataFrame:
    """`scores` is there only so that other shipped scores make another case."""
    track, method, rows = METHODS[method].needs.track, method + OURS, []
    for cell, own in where(labelled(read_results(SCORES)), track=track).groupby(AXES):
        group, cells = next(grouped(own))
        ranking = rank(group, cells)
        errors = ranking.table.set_index("method")["error"]
        outcome = {
            "error (%)": 100 * errors[method],
            "winner": errors.idxmin(),
            "its error (%)": 100 * errors.min(),
            "best": errors[method] <= errors.min() * (1 + 1e-9),
            "tied": where(ranking.pairs, method=method)["low"].max() <= 1 + 1e-9,
        }
        rows.append(dict(zip(AXES, cell, strict=True)) | outcome)
    return pd.DataFrame(rows)


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    losses = where(table, best=False, tied=False)
    if len(losses):
        caption = "**Where it loses** in `standard`: geometric means of the error that ranks."
        yield Exhibit(
            "losses", caption, losses[[*AXES, "method", "error (%)", "winner", "its error (%)"]]
        )


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    metering = np.where(table["observability"] < 1, "partly", "fully")
    for (method, metered), cells in table.assign(metered=metering).groupby(["method", "metered"]):
        share = (cells["best"] | cells["tied"]).mean()
        yield Claim(
            claim=f"{method} is best or tied in the {metered} metered cells of `standard`",
            published="90%",
            measured=f"{share:.1%} of {len(cells)}; best or equal in {cells['best'].mean():.1%}",
            rule=Check(
                "in 90% of them no rival is better beyond the paired interval", share >= 0.9
            ),
        )
