"""Against the papers' methods, cell by cell of the shipped leaderboard."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....feeders import Accuracy, Prior
from ....methods import EIV, BayesianEIV, LaplacianSweep, Method, PaToPa
from ...report.entrants import OURS, labelled
from ...report.ranking import grouped, rank
from ...report.shipped import FOLDER
from ...reproduction.checks import Check
from ...reproduction.study import Case, Exhibit, grid, where
from ...scoring.marks import CAP, FLOOR, ranking_score
from ...scoring.scores import score
from ...sweep.scenarios import scenarios
from ...sweep.store import read_results
from ..target import Target
from .lines import METHODS
from .settings import Settings

SCORES = FOLDER / "standard" / "results.csv"
AXES = ["feeder", "noise_level", "observability", "samples"]
# The rivals that are told something that joint_ml has to learn.
BETTER_TOLD = {
    "laplacian_sweep": LaplacianSweep(),
    "bayesian_eiv": BayesianEIV(),
    "patopa": PaToPa(),
    "eiv": EIV(),
}
EXPLANATIONS = {
    "magnitude-blind": "`laplacian_sweep` is given the R/X ratios in use, and joint_ml is not. If "
    "it may choose any ratio from 0.2 to 5 instead",
    "phasor-blind": "`bayesian_eiv`, `patopa` and `eiv` are told each meter's accuracy, and "
    "joint_ml_phasor has to learn it. If they are told only the root mean square over the meters",
}
ANY_RATIO = tuple(np.geomspace(0.2, 5, 2000).tolist())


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
            "track": track,
            "error (%)": 100 * errors[method],
            "winner": errors.idxmin(),
            "its error (%)": 100 * errors.min(),
            "best": errors[method] <= errors.min() * (1 + 1e-9),
            "tied": where(ranking.pairs, method=method)["low"].max() <= 1 + 1e-9,
        }
        row = dict(zip(AXES, cell, strict=True)) | outcome
        if not row["tied"]:
            for rival in errors[errors < errors[method]].index.intersection(list(BETTER_TOLD)):
                errors[rival] = _error_if_told_less(BETTER_TOLD[rival], row, cells["seed"])
        rows.append(row | {"best if told less": errors[method] <= errors.min()})
    return pd.DataFrame(rows)


def _error_if_told_less(method: Method, cell: dict[str, Any], seeds: "pd.Series[int]") -> float:
    settings, errors = {axis.replace("_", "."): cell[axis] for axis in AXES}, []
    settings["samples"] = int(settings["samples"])
    for scenario in scenarios("standard", seeds=sorted(set(map(int, seeds))), settings=settings):
        data, prior = scenario.inputs(method.needs)
        estimate = method.fit(data, _vaguer(prior))
        column = ranking_score(method.needs.track, cell["observability"])
        errors.append(getattr(score(estimate, scenario, method.needs), column))
    return float(np.exp(np.log(np.clip(errors, FLOOR, CAP)).mean()))


def _vaguer(prior: Prior) -> Prior:
    """Return the `prior` with one accuracy for all meters or, if it has none, any R/X ratio."""
    if prior.accuracy is None:
        return replace(prior, rx_library=ANY_RATIO)
    pooled = (np.full_like(own, np.sqrt(np.nanmean(own**2))) for own in prior.accuracy)
    return replace(prior, accuracy=Accuracy(*pooled))


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    losses = where(table, best=False, tied=False)
    if len(losses):
        caption = "**Where it loses** in `standard`: geometric means of the error that ranks."
        yield Exhibit(
            "losses", caption, losses[[*AXES, "method", "error (%)", "winner", "its error (%)"]]
        )


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    metering = np.where(table["observability"] < 1, "partly", "fully")
    for (method, metered), cells in table.assign(metered=metering).groupby(["method", "metered"]):
        share = (cells["best"] | cells["tied"]).mean()
        unaided = (cells["best"] | cells["tied"] | cells["best if told less"]).mean()
        explanation = EXPLANATIONS.get(cells["track"].iloc[0])
        yield Target(
            name=f"{method} is best or tied in the {metered} metered cells of `standard`",
            goal="90%",
            measured=f"{share:.1%} of {len(cells)}; best or equal in {cells['best'].mean():.1%}",
            rule=Check(
                "in 90% of them no rival is better beyond the paired interval", share >= 0.9
            ),
            cause=Check(f"{explanation}, the share is {unaided:.1%}.", unaided >= 0.9)
            if explanation
            else None,
        )
