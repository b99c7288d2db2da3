"""The speed of joint_ml on large feeders."""

from collections.abc import Iterator

import pandas as pd

from ....feeders import RelativeNoise, load_feeder, random_feeder, simulate
from ....methods import JointML
from ...reproduction.checks import Check
from ...reproduction.study import Case, grid, where
from ...scoring.scores import score
from ..costs import fitted_with_cost
from ..target import Target
from .settings import Settings

SECONDS = {"ieee123": 10, "a generated feeder": 300}
GIGABYTES = 4


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=SECONDS)


def measure(settings: Settings, feeder: str) -> pd.DataFrame:
    seed = settings.first_seed
    network = (
        load_feeder(feeder) if feeder == "ieee123" else random_feeder(settings.large_buses, seed)
    )
    scenario = simulate(network, 1440, noise=RelativeNoise(0.001), seed=seed)
    estimate, row = fitted_with_cost(JointML(), scenario)
    scores = score(estimate, scenario, JointML.needs)
    row["buses"] = len(network.buses)
    return pd.DataFrame([row | {"jaccard": scores.jaccard, "tve_x": scores.tve_x}])


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    for feeder, seconds in SECONDS.items():
        run = where(table, feeder=feeder).iloc[0]
        yield Target(
            name=f"Speed on {feeder} ({run['buses']:,} buses, 1,440 samples, noise 0.001)",
            goal=f"{seconds} s, {GIGABYTES} GB",
            measured=f"{run['seconds']:.0f} s of one core, {run['gigabytes']:.2f} GB",
            rule=Check(
                "it needs no more", run["seconds"] <= seconds and run["gigabytes"] <= GIGABYTES
            ),
            remark=f"Jaccard {run['jaccard']:.3f}, TVE {run['tve_x']:.1%}.",
        )
