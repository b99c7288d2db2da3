"""Against the papers' methods, cell by cell of the shipped leaderboard.

The targets are judged on the leaderboard's rows. The cases only test a cause: wherever a rival that
is told more has less error, they fit it again, told less.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....feeders import Accuracy, Prior
from ...report.entrants import OURS, labelled
from ...report.ranking import grouped, rank, ranked_error
from ...report.shipped import FOLDER
from ...reproduction.checks import Check
from ...reproduction.study import Case, Exhibit, where
from ...scoring.marks import CAP, FLOOR, ranking_score
from ...scoring.scores import score
from ...sweep.registry import built_in_class
from ...sweep.scenarios import scenarios
from ...sweep.store import read_results
from ..target import Target
from .settings import Settings

SCORES = FOLDER / "standard" / "results.csv"
DRAWN_FROM = (SCORES,)
AXES = ["feeder", "noise_level", "observability", "samples"]
ENTRIES = ("joint_ml", "joint_ml_phasor", "joint_ml_known")
# The rivals that are told something that joint_ml has to learn.
BETTER_TOLD = ["laplacian_sweep", "bayesian_eiv", "patopa", "eiv"]
EXPLANATIONS = {
    "magnitude-blind": "`laplacian_sweep` is given the R/X ratios in use, and joint_ml is not. If "
    "it may choose any ratio from 0.2 to 5 instead",
    "phasor-blind": "`bayesian_eiv`, `patopa` and `eiv` are told each meter's accuracy, and "
    "joint_ml_phasor has to learn it. If they are told only the root mean square over the meters",
}
ANY_RATIO = tuple(np.geomspace(0.2, 5, 2000).tolist())


def _contests() -> Iterator[tuple[str, dict[str, Any], Any, Any]]:
    """For each of our entries in each cell: the cell, its track's rows, and each label's error."""
    every_track = labelled(read_results(SCORES))
    for entry in ENTRIES:
        track = where(every_track, method=entry)["track"].iloc[0]
        for cell, rows in where(every_track, track=track).groupby(AXES):
            logs = np.log(ranked_error(rows, rows["ranked_by"].iloc[0]))
            errors = np.exp(logs.groupby(rows["label"]).mean())
            yield entry, dict(zip(AXES, cell, strict=True)), rows, errors


def cases(settings: Settings) -> list[Case]:
    found = []
    for entry, _, rows, errors in _contests():
        if winners := [
            name for name in BETTER_TOLD if errors.get(name, CAP) < errors[entry + OURS]
        ]:
            runs = rows[rows["method"].isin(winners)]
            found += runs[[*AXES, "seed", "method", "checksum"]].to_dict("records")
    return found


def measure(settings: Settings, seed: int, method: str, checksum: str, **cell: Any) -> pd.DataFrame:
    """`checksum` is there only so that other readings make another case."""
    axes = {axis.replace("_", "."): value for axis, value in cell.items()}
    (scenario,), rival = (
        scenarios("standard", seeds=[seed], settings=axes),
        built_in_class(method)(),
    )
    data, prior = scenario.inputs(rival.needs)
    scores = score(rival.fit(data, _vaguer(prior)), scenario, rival.needs)
    error = getattr(scores, ranking_score(rival.needs.track, cell["observability"] == 1))
    return pd.DataFrame({"error": [np.clip(error, FLOOR, CAP)]})


def _vaguer(prior: Prior) -> Prior:
    """Return the `prior` with one accuracy for all meters or, if it has none, any R/X ratio."""
    if prior.accuracy is None:
        return replace(prior, rx_library=ANY_RATIO)
    pooled = (np.full_like(sigmas, np.sqrt(np.nanmean(sigmas**2))) for sigmas in prior.accuracy)
    return replace(prior, accuracy=Accuracy(*pooled))


def _outcomes(told_less: pd.DataFrame) -> pd.DataFrame:
    """A row for each of our entries in each cell. It `holds` if it is best or tied."""
    outcomes = []
    for entry, cell, rows, errors in _contests():
        ours = errors[entry + OURS]
        best = ours <= errors.min() * (1 + 1e-9)
        outcome = {
            "method": entry,
            "track": rows["track"].iloc[0],
            "error (%)": 100 * ours,
            "winner": errors.idxmin(),
            "its error (%)": 100 * errors.min(),
            "best": best,
            "holds": best or _is_tied(entry + OURS, rows),
        }
        if len(told_less) and not best:
            refits: Any = where(told_less, **cell)
            errors.update(np.exp(np.log(refits["error"]).groupby(refits["method"]).mean()))
        outcomes.append(cell | outcome | {"best if told less": ours <= errors.min()})
    return pd.DataFrame(outcomes)


def _is_tied(label: str, rows: Any) -> bool:
    """Whether no rival is better beyond the paired interval."""
    pairs = rank(*next(grouped(rows))).pairs
    return where(pairs, method=label)["low"].max() <= 1 + 1e-9


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    losses = where(_outcomes(table), holds=False)
    if len(losses):
        caption = "**Where it loses** in `standard`: geometric means of the error that ranks."
        yield Exhibit(
            "losses", caption, losses[[*AXES, "method", "error (%)", "winner", "its error (%)"]]
        )


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    outcomes = _outcomes(table)
    outcomes["metered"] = np.where(outcomes["observability"] < 1, "partly", "fully")
    for (method, metered), cells in outcomes.groupby(["method", "metered"]):
        share, unaided = cells["holds"].mean(), (cells["holds"] | cells["best if told less"]).mean()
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
