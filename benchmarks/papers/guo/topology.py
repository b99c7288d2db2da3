"""The first stage: how often the topology is found, and why not always."""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
import pandas as pd

from ....feeders import Households, SimBench
from ....methods import LaplacianSweep
from ....methods.guo.laplacian import anomalies, weighted_laplacian
from ...reproduction.claims import Check, Claim
from ...reproduction.study import Case, Exhibit, fitted, grid, where
from ...scoring.comparing import jaccard
from .data import FEEDERS, feeder_named, hourly, with_ratios
from .settings import Settings

PUBLISHED_PLACEMENT = "households, published placement"
# Two controls make the assumptions of (9) true, one after the other.
AS_IT_IS, ONE_RATIO, NO_LOSSES = "as it is", "one ratio", "one ratio and 1% of the load"
REPAIRED = "repaired"


def _load_models() -> list[str]:
    return ["households", "SimBench"] if find_spec("simbench") else ["households"]


def cases(settings: Settings) -> list[Case]:
    found = []
    for name in (*FEEDERS, "ieee69"):
        found += grid(feeder=[name], loads=[PUBLISHED_PLACEMENT], variant=[AS_IT_IS])
        found += grid(feeder=[name], loads=_load_models(), variant=[AS_IT_IS, ONE_RATIO, NO_LOSSES])
    return found


def measure(settings: Settings, feeder: str, loads: str, variant: str) -> pd.DataFrame:
    network = feeder_named(settings, feeder)
    if variant != AS_IT_IS:
        network = with_ratios(network, lambda _: 1.5)
    model = (SimBench if loads == "SimBench" else Households)(
        placement="published" if loads == PUBLISHED_PLACEMENT else "everywhere",
        scale=0.01 if variant == NO_LOSSES else 1,
    )
    rows = []
    for seed in range(settings.runs):
        scenario = hourly(settings, network, seed, model)
        data, true = scenario.measurements, {line.ends for line in network.lines}
        laplacian, row = weighted_laplacian(data), {}
        for radius in settings.radii:
            flagged = anomalies(laplacian, radius, LaplacianSweep.neighbours)
            for ends, pairs in {"both": flagged & flagged.T, "either": flagged | flagged.T}.items():
                found = (frozenset((data.buses[i], data.buses[j])) for i, j in np.argwhere(pairs))
                row[f"radius {radius:g}, {ends}"] = jaccard(found, true)
        if variant == AS_IT_IS:
            row[REPAIRED] = jaccard(
                (ln.ends for ln in fitted(LaplacianSweep(), scenario).lines), true
            )
        rows.append(row)
    return pd.DataFrame(rows)


def _clustered(runs: pd.DataFrame) -> "pd.Series[float]":
    """The Jaccard indices of the clustering alone, in its setting that does best on these runs."""
    alone = runs.filter(like="radius")
    return alone[alone.mean().idxmax()]


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    rows = []
    for (name, loads), runs in where(table, variant=AS_IT_IS).groupby(
        ["feeder", "loads"], sort=False
    ):
        row = {"feeder": name, "loads": loads, "runs": len(runs)}
        for stage, found in {"alone": _clustered(runs), REPAIRED: runs[REPAIRED]}.items():
            row |= {
                f"{stage}: mean Jaccard": found.mean(),
                f"{stage}: exact runs": np.sum(found == 1),
            }
        rows.append(row)
    caption = (
        "**Topology.** The paper's clustering alone, and with gridid's repair to a tree. Alone, it "
        "has the radius, and the rule for a pair flagged from one end, that suit each row best: no "
        "user could choose them so. SimBench profiles: Meinecke et al., 2020."
    )
    if "SimBench" not in _load_models():
        caption += " The run on SimBench needs `pip install simbench`."
    yield Exhibit("topology", caption, pd.DataFrame(rows))


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    everywhere = table[table["loads"] != PUBLISHED_PLACEMENT]
    for (name, loads), own in everywhere.groupby(["feeder", "loads"], sort=False):
        found = _clustered(where(own, variant=AS_IT_IS))
        repaired = where(own, variant=AS_IT_IS)[REPAIRED]
        yield Claim(
            claim=f"Clustering finds the topology of {name} exactly ({loads} loads)",
            published="100%" if name in FEEDERS else "100%, on the altered feeder",
            measured=f"exact in {np.sum(found == 1)} of {len(found)} runs; mean Jaccard "
            f"{found.mean():.2f}",
            rule=Check("it is exact in at least 90% of the runs", np.mean(found == 1) >= 0.9),
            trend=Check(
                "it is in half of them, with a mean Jaccard index of 0.95",
                np.mean(found == 1) >= 0.5 and found.mean() >= 0.95,
            ),
            cause=_cause(own),
            remark=f"With gridid's repair it is exact in {np.sum(repaired == 1)} runs.",
        )


def _cause(table: pd.DataFrame) -> Check:
    """The first control that halves the misses, or else the last."""
    missed = 1 - _clustered(where(table, variant=AS_IT_IS)).mean()
    checks = []
    for variant, also in {ONE_RATIO: "", NO_LOSSES: ", and no losses"}.items():
        control = _clustered(where(table, variant=variant))
        statement = (
            f"the regression (9) assumes one R/X ratio for all lines{also}. With {variant}, it is "
            f"exact in {np.sum(control == 1)} runs, with a mean Jaccard index of "
            f"{control.mean():.2f}."
        )
        checks.append(Check(statement, 1 - control.mean() <= missed / 2))
    return next((check for check in checks if check.holds), checks[-1])
