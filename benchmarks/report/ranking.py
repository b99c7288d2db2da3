"""Ranking methods by track and metering, with intervals and paired comparisons over seeds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...feeders.arrays import Array
from ..scoring.marks import CAP, FLOOR
from .entrants import outside_in

RESAMPLES = 2000


class Group(NamedTuple):
    """Cells that are ranked together, and the `score` that ranks them.

    Rows differ in `origin` if their data, scoring or experiment differ.
    """

    track: str
    partly_metered: bool
    score: str
    origin: str = ""
    three_phase: bool = False

    @property
    def metering(self) -> str:
        metering = "partly metered" if self.partly_metered else "fully metered"
        if self.three_phase:
            return f"three-phase, {'some' if self.partly_metered else 'all'} loads metered"
        return metering

    @property
    def topology_score(self) -> str:
        return "Split Jaccard" if self.score == "tve_z" else "Jaccard"

    @property
    def name(self) -> str:
        return ", ".join(filter(None, [self.track, self.metering, self.origin]))


def grouped(rows: Any) -> Iterator[tuple[Group, Any]]:
    """Group the rows by origin, kind of feeder, metering, track and ranking score."""
    keyed = rows.assign(
        origin=rows.get("origin", ""),
        three_phase=rows["phases"] != "",
        partly=rows["observability"] < 1,
    )
    for origin, own in keyed.groupby("origin", sort=False):
        for key, cells in own.groupby(["three_phase", "partly", "track", "ranked_by"]):
            three_phase, partly, track, score = key
            yield Group(track, bool(partly), score, origin, bool(three_phase)), cells


def ranked_error(rows: Any, score: str) -> Any:
    """Return `score` clipped to [FLOOR, CAP], with CAP for a cell that has no result."""
    return rows[score].where(rows["status"] == "ok").fillna(CAP).clip(FLOOR, CAP)


def lacks_impedances(rows: Any) -> Any:
    """Mark the rows of methods for homes that give only phases or transformers.

    They have no error to rank by, which is not the same as an error of 100%.
    """
    has_error = rows["tve_z"].notna().groupby([rows["label"], rows["track"]]).transform("any")
    return rows["track"].str.startswith("homes") & ~has_error


def taken(rows: Any) -> Any:
    """Drop the rows of each scenario that every method of their track skipped."""
    tried = rows["status"] != "skipped"
    return rows[tried.groupby([rows["scenario"], rows["track"]]).transform("any")]


def share_found(rows: Any, score: str) -> Any:
    """Return a higher-is-better score. A missing one is 0 if another method in the track has it."""
    is_scored = rows[score].notna().groupby([rows["scenario"], rows["track"]]).transform("any")
    return rows[score].where(rows["status"] == "ok").fillna(0).where(is_scored)


def voltage_errors(rows: Any) -> Any:
    """Return each row's voltage error: from its admittance matrix if any, else from its lines."""
    return rows["voltage_error_y"].fillna(rows["voltage_error"])


def true_voltage_error(cells: Any) -> float:
    """Return the true network's median voltage error, or NaN unless unmetered loads cause one."""
    errors = cells.groupby("scenario")["true_voltage_error"].max().dropna()
    return float(errors.median()) if len(errors) and errors.median() > FLOOR else np.nan


@dataclass(frozen=True)
class Ranking:
    """A group's `table` of methods, best first, and a comparison of all ordered `pairs` of them.

    Both cover the `scenarios` that all the ranked methods were run on. `left_out` counts the other
    scenarios, and `untaken` those that every method skipped. If no scenario has all the methods, as
    few as possible are left `unranked`. `true_voltage_error` is the true network's voltage error.
    `by_feeder` has the errors, with a row for each ranked method and a column for each feeder. A
    method that gives no impedances stands last, with NaN errors, and is in no pair.
    """

    group: Group
    table: Any
    pairs: Any
    scenarios: int
    left_out: int
    untaken: int
    true_voltage_error: float
    unranked: tuple[str, ...]
    by_feeder: Any


def rank(group: Group, rows: Any) -> Ranking:
    """Rank a group's `labelled` rows. At least one of them must not have been skipped."""
    offered, rows = rows["scenario"].nunique(), taken(rows)
    logs = rows.assign(log=np.log(ranked_error(rows, group.score)))
    every = logs.pivot(index=["feeder", "seed", "scenario"], columns="label", values="log")
    shared = every[_most_in_common(every)].dropna()
    shared = shared[shared.mean().sort_values(kind="stable").index]
    labels, means, draws = list(shared), shared.mean().to_numpy(), _resampled_means(shared)

    pairs = pd.DataFrame(
        [
            {"method": labels[a], "against": labels[b], "ratio": np.exp(means[a] - means[b])}
            | _interval(draws[:, a] - draws[:, b])
            | {"wins": np.mean(shared[labels[a]] < shared[labels[b]] - 1e-9)}
            | {"bound": _bound(shared[labels[a]], shared[labels[b]])}
            for a, b in np.ndindex(len(labels), len(labels))
        ]
    )
    counted = rows[rows["scenario"].isin(shared.index.get_level_values("scenario"))]
    topology = "split_jaccard" if group.score == "tve_z" else "jaccard"
    counted = counted.assign(own=counted[topology], found=share_found(counted, topology))
    table = pd.DataFrame(
        [
            {
                "rank": 1 + np.sum(means < means[k] - 1e-9),
                "method": label,
                "error": np.exp(means[k]),
                "capped": np.mean(shared[label] >= np.log(CAP)),
            }
            | _interval(draws[:, k])
            | _other_scores(counted[counted["label"] == label], len(shared))
            for k, label in enumerate(labels)
        ]
    )
    left_out, untaken = len(every) - len(shared), offered - len(every)
    unranked, true_error = tuple(every.columns.difference(labels)), true_voltage_error(counted)
    by_feeder = np.exp(shared.groupby("feeder").mean().T)
    unscored = set(rows["label"][lacks_impedances(rows)])
    table.loc[table["method"].isin(unscored), ["error", "low", "high", "capped"]] = np.nan
    by_feeder.loc[by_feeder.index.isin(unscored)] = np.nan
    pairs = pairs.loc[~pairs[["method", "against"]].isin(unscored).any(axis=1)]
    return Ranking(
        group, table, pairs, len(shared), left_out, untaken, true_error, unranked, by_feeder
    )


def _most_in_common(errors: Any) -> list[str]:
    """Return the largest set of methods run on one scenario. Ties go to the most scenarios."""
    ran = errors.notna()
    fullest = ran[ran.sum(axis=1) == ran.sum(axis=1).max()]
    return list(errors.columns[list(fullest.value_counts().index[0])])


def _bound(logs: Any, against: Any) -> str:
    """Return how clipping qualifies two methods' error ratio: "at least", "at most", "about" or "".

    A scenario in which both errors are clipped to the same limit counts as a tie.
    """

    def gap_is_clipped(greater: Any, lesser: Any) -> bool:
        return ((greater > lesser) & ((greater >= np.log(CAP)) | (lesser <= np.log(FLOOR)))).any()

    understated, overstated = gap_is_clipped(logs, against), gap_is_clipped(against, logs)
    if understated and overstated:
        return "about"
    return "at least" if understated else "at most" if overstated else ""


def _resampled_means(logs: Any) -> Array:
    """Bootstrap the mean log error over each feeder's seeds, as a (resamples, methods) array.

    The result is NaN if a feeder has only one seed. A seed's scenarios share their loads, so they
    are drawn together. Drawing n - 1 of the n seeds corrects the bootstrap's too narrow intervals
    in small samples (Rao and Wu).
    """
    rng, total = np.random.default_rng(0), np.zeros((RESAMPLES, logs.shape[1]))
    for _, of_feeder in logs.groupby("feeder"):
        seeds = of_feeder.groupby("seed").mean().to_numpy()
        if len(seeds) < 2:
            return total * np.nan
        drawn = rng.integers(len(seeds), size=(RESAMPLES, len(seeds) - 1))
        total += len(of_feeder) * seeds[drawn].mean(axis=1)
    return total / len(logs)


def _interval(logs: Array) -> dict[str, float]:
    low, high = np.exp(np.quantile(logs, [0.025, 0.975]))
    return {"low": float(low), "high": float(high)}


def _other_scores(cells: Any, scenarios: int) -> dict[str, Any]:
    ok = cells["status"] == "ok"
    return {
        "given": cells["given"].max(),
        "outside": outside_in(cells),
        "jaccard": cells["found"].mean() if cells["own"].notna().any() else np.nan,
        "phases": cells["phase_accuracy"].mean(),
        "pairs": cells["pair_jaccard"].mean(),
        "voltage_error": voltage_errors(cells).where(ok).fillna(np.inf).median(),
        "seconds": cells["fit_seconds"].mean(),
        "ok": ok.sum(),
        "skipped": (cells["status"] == "skipped").sum(),
        "failed": scenarios - cells["status"].isin(["ok", "skipped"]).sum(),
    }
