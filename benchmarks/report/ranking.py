"""Ranking methods by track and metering, with intervals and paired comparisons over seeds."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...feeders.arrays import Array
from ...feeders.meters.task import Task
from ...feeders.meters.tasks import task_of
from ..scoring.marks import CAP, FLOOR
from ..scoring.metrics import METRICS, Metric
from .entrants import outside_in

RESAMPLES = 2000
PAIR_COLUMNS = ["method", "against", "ratio", "low", "high", "wins", "bound"]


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
    def task(self) -> Task:
        return task_of(self.track)

    @property
    def metric(self) -> Metric:
        return METRICS[self.score]

    @property
    def topology(self) -> Metric:
        """The score of the topology that stands beside the one that ranks."""
        return METRICS[self.metric.beside]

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
    for origin, of_origin in keyed.groupby("origin", sort=False):
        for key, cells in of_origin.groupby(["three_phase", "partly", "track", "ranked_by"]):
            three_phase, partly, track, score = key
            yield Group(track, bool(partly), score, origin, bool(three_phase)), cells


def ranked_error(rows: Any, score: str) -> Any:
    """Return `score` as an error within [FLOOR, CAP], and NaN for a method that has no rank.

    A cell with no result has CAP.
    """
    errors = METRICS[score].as_error(rows[score]).where(rows["status"] == "ok")
    return errors.fillna(CAP).clip(FLOOR, CAP).where(rows["has_rank"])


def attempted(rows: Any) -> Any:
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
    offered, rows = rows["scenario"].nunique(), attempted(rows)
    logs = rows.assign(log=np.log(ranked_error(rows, group.score)), ran=True)
    index = ["feeder", "seed", "scenario"]
    ran = logs.pivot(index=index, columns="label", values="ran").notna()
    compared = _most_in_common(ran)
    shared = logs.pivot(index=index, columns="label", values="log")[compared]
    shared = shared[ran[compared].all(axis=1)]
    shared = shared[shared.mean().sort_values(kind="stable").index]
    labels, means, draws = list(shared), shared.mean().to_numpy(), _resampled_means(shared)

    pairs = [
        {"method": labels[a], "against": labels[b], "ratio": np.exp(means[a] - means[b])}
        | _interval(draws[:, a] - draws[:, b])
        | {"wins": np.mean(shared[labels[a]] < shared[labels[b]] - 1e-9)}
        | {"bound": _bound(shared[labels[a]], shared[labels[b]])}
        for a, b in product(np.flatnonzero(np.isfinite(means)).tolist(), repeat=2)
    ]
    counted = rows[rows["scenario"].isin(shared.index.get_level_values("scenario"))]
    counted = counted.assign(found=share_found(counted, group.topology.name))
    table = [
        {
            "rank": 1 + np.sum(means < means[k] - 1e-9),
            "method": label,
            "error": np.exp(means[k]),
            "capped": (shared[label].dropna() >= np.log(CAP)).mean(),
        }
        | _interval(draws[:, k])
        | _other_scores(counted[counted["label"] == label], group, len(shared))
        for k, label in enumerate(labels)
    ]
    return Ranking(
        group,
        pd.DataFrame(table),
        pd.DataFrame(pairs, columns=PAIR_COLUMNS),
        scenarios=len(shared),
        left_out=len(ran) - len(shared),
        untaken=offered - len(ran),
        true_voltage_error=true_voltage_error(counted),
        unranked=tuple(ran.columns.difference(labels)),
        by_feeder=np.exp(shared.groupby("feeder").mean().T),
    )


def _most_in_common(ran: Any) -> list[str]:
    """Return the largest set of methods run on one scenario. Ties go to the most scenarios."""
    fullest = ran[ran.sum(axis=1) == ran.sum(axis=1).max()]
    return list(ran.columns[list(fullest.value_counts().index[0])])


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


def _other_scores(cells: Any, group: Group, scenarios: int) -> dict[str, Any]:
    ok = cells["status"] == "ok"
    return {
        "given": cells["given"].max(),
        "outside": outside_in(cells),
        "adapted": cells["adapted"].any(),
        "jaccard": cells["found"].mean() if cells[group.topology.name].notna().any() else np.nan,
        **{name: cells[name].mean() for name in group.task.findings},
        "voltage_error": voltage_errors(cells).where(ok).fillna(np.inf).median(),
        "seconds": cells["fit_seconds"].mean(),
        "ok": ok.sum(),
        "skipped": (cells["status"] == "skipped").sum(),
        "failed": scenarios - cells["status"].isin(["ok", "skipped"]).sum(),
    }
