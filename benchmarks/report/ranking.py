"""Ranking the methods of a track, with intervals and paired comparisons over seeds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...feeders.arrays import Array

# Below the floor an estimate is as good as exact. At the cap it is no better than none at all,
# which is also what a cell without a result counts as: so failing never beats answering.
FLOOR, CAP = 1e-4, 1.0
RESAMPLES = 2000


def ranked_error(rows: Any) -> Any:
    """The error that ranks: TVE of x, or of Y on three-phase feeders, held within its limits."""
    error = rows["tve_x"].fillna(rows["tve_y"]).where(rows["status"] == "ok")
    return error.fillna(CAP).clip(FLOOR, CAP)


@dataclass(frozen=True)
class Ranking:
    """A track's `table`, best first, and every ordered pair of its methods compared.

    Both are over the `scenarios` that all its methods were run on; `left_out` counts the others.
    """

    track: str
    table: Any
    pairs: Any
    scenarios: int
    left_out: int


def rank(track: str, rows: Any) -> Ranking:
    """`rows` are the track's cells, with a `label` for each method."""
    logs = rows.assign(log=np.log(ranked_error(rows)))
    every = logs.pivot(index=["feeder", "seed", "scenario"], columns="label", values="log")
    shared = every.dropna() if len(every.dropna()) else every.fillna(np.log(CAP))
    shared = shared[shared.mean().sort_values(kind="stable").index]
    labels, means, draws = list(shared), shared.mean().to_numpy(), _resampled_means(shared)

    pairs = pd.DataFrame(
        [
            {"method": labels[a], "against": labels[b], "ratio": np.exp(means[a] - means[b])}
            | _interval(draws[:, a] - draws[:, b])
            | {"wins": np.mean(shared[labels[a]] < shared[labels[b]] - 1e-9)}
            for a, b in np.ndindex(len(labels), len(labels))
        ]
    )
    counted = rows[rows["scenario"].isin(shared.index.get_level_values("scenario"))]
    table = pd.DataFrame(
        [
            {
                "rank": 1 + np.sum(means < means[k] - 1e-9),
                "method": label,
                "error": np.exp(means[k]),
            }
            | _interval(draws[:, k])
            | _other_scores(counted[counted["label"] == label], len(shared))
            for k, label in enumerate(labels)
        ]
    )
    return Ranking(track, table, pairs, len(shared), len(every) - len(shared))


def _resampled_means(logs: Any) -> Array:
    """(resamples, methods) mean log error, with each feeder's seeds drawn again; NaN for one seed.

    A seed's scenarios share their loads, so they are drawn together. Drawing one seed fewer than
    there are makes up for the bootstrap's narrowness in small samples (Rao and Wu).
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


def _other_scores(cells: Any, scenarios: int) -> dict[str, float]:
    ok = cells["status"] == "ok"
    learns = cells["jaccard"].notna().any()
    return {
        "jaccard": cells["jaccard"].where(ok, 0).mean() if learns else np.nan,
        "voltage_error": cells["voltage_error"].where(ok).fillna(np.inf).median(),
        "seconds": cells["fit_seconds"].mean(),
        "ok": ok.sum(),
        "skipped": (cells["status"] == "skipped").sum(),
        "failed": scenarios - cells["status"].isin(["ok", "skipped"]).sum(),
    }
