"""Section V-A: how often the clustering finds the topology."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from ....feeders import Feeder
from ....feeders.arrays import Array
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check
from ...reproduction.claims import Claim
from ...reproduction.study import Case, Exhibit, grid, where
from .clustering import clustered, joined_by, laplacian_of
from .data import FEEDERS, LOADS, feeder_named, given, hourly, with_ratios
from .settings import Settings

MEASURED_OVER, JUDGED_OVER = LOADS, ("base_mva", "ends")
PUBLISHED, CONTROL = "clustering", "clustering, with one R/X ratio"


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=FEEDERS)


def measure(settings: Settings, feeder: str) -> pd.DataFrame:
    network, rows = feeder_named(settings, feeder), []
    networks = {PUBLISHED: network, CONTROL: with_ratios(network, lambda _: 1.5)}
    for (method, variant), seed in product(networks.items(), range(settings.runs)):
        laplacian = laplacian_of(given(hourly(settings, variant, seed))[0], variant)
        for base_mva, ends in product(*(settings.plausible[key] for key in JUDGED_OVER)):
            found = _jaccard(clustered(laplacian, variant, base_mva, ends), variant)
            rows.append({"method": method, "base_mva": base_mva, "ends": ends, "jaccard": found})
    return pd.DataFrame(rows)


def join(settings: Settings, fitter: Fitter, feeder: str) -> pd.DataFrame:
    network = feeder_named(settings, feeder)
    fits = (fitter.fit(*given(hourly(settings, network, seed))) for seed in range(settings.runs))
    found = [_jaccard(joined_by(fit.lines, network), network) for fit in fits if fit]
    return pd.DataFrame({"jaccard": found}).assign(base_mva=settings.base_mva, ends=settings.ends)


def _jaccard(found: Array, feeder: Feeder) -> float:
    true = joined_by(feeder.lines, feeder)
    return float(np.sum(found & true) / np.sum(found | true))


def _as_chosen(settings: Settings, table: pd.DataFrame) -> pd.DataFrame:
    return where(table, base_mva=settings.base_mva, ends=settings.ends)


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    rows = _as_chosen(settings, table[table["method"] != CONTROL])
    runs = rows.groupby(["feeder", "method"], sort=False)["jaccard"]
    columns = {
        "runs": runs.size(),
        "exact": runs.agg(lambda j: np.sum(j == 1)),
        "mean Jaccard": runs.mean(),
    }
    caption = "**Topology.** The lines among the load buses, which are those that Fig. 3 shows."
    yield Exhibit("topology", caption, pd.DataFrame(columns).reset_index())


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    for name, case in FEEDERS.items():
        runs = where(_as_chosen(settings, table), feeder=name)
        found, control = (where(runs, method=m)["jaccard"] for m in (PUBLISHED, CONTROL))
        yield Claim(
            claim="The clustering finds the topology exactly",
            case=case,
            source="Section V-A; Fig. 3",
            published="100%",
            measured=f"in {np.sum(found == 1)} of {len(found)} runs; Jaccard {found.mean():.2f}",
            rule=Check("it is exact in at least 90% of the runs", np.mean(found == 1) >= 0.9),
            trend=Check(
                "it is in half of them, with a mean Jaccard index of 0.95",
                np.mean(found == 1) >= 0.5 and found.mean() >= 0.95,
            ),
            cause=Check(
                "the regression (9) assumes one R/X ratio for all lines, which matters less the "
                f"more alike the power factors are. With one ratio, it is exact in "
                f"{np.sum(control == 1)} runs, with a mean Jaccard index of {control.mean():.2f}.",
                1 - control.mean() <= (1 - found.mean()) / 2,
            ),
        )
