"""Clean magnitudes give every line that can be identified."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import Households, load_feeder, simulate
from ....methods import JointML
from ...reproduction.checks import Check
from ...reproduction.study import Case, grid, where
from ..target import Target
from .lines import identifiable, line_by_line, pooled_tve
from .settings import Settings

WHERE = {"everywhere": "at every bus", "published": "at the feeder's own load buses"}


def cases(settings: Settings) -> list[Case]:
    placements = ["everywhere", "published"]
    return grid(placement=placements, feeder=settings.feeders, seed=settings.seeds())


def measure(settings: Settings, placement: str, feeder: str, seed: int) -> pd.DataFrame:
    loads = Households(placement=placement)
    scenario = simulate(load_feeder(feeder), settings.samples, loads=loads, held_out=1, seed=seed)
    return line_by_line(JointML(), scenario)


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    for placement, lines in identifiable(table).groupby("placement"):
        runs = [run for _, run in lines.groupby(["feeder", "seed"])]
        whole, worst = [run["found"].all() for run in runs], max(map(pooled_tve, runs))
        at_twins = where(lines, found=False)["twin"] == 1
        yield Target(
            name=f"Exact from clean magnitudes, with loads {WHERE[str(placement)]}",
            goal="every identifiable line, TVE below 0.1%",
            measured=f"all found in {sum(whole)} of {len(runs)} runs; largest TVE "
            f"{100 * worst:.2g}%",
            rule=Check(
                "every run finds them all, with a TVE below 0.1%", all(whole) and worst < 1e-3
            ),
            near=Check("80% of the runs find them all", np.mean(whole) >= 0.8),
            cause=Check(
                f"{at_twins.sum()} of the {len(at_twins)} missed lines end at an unloaded bus "
                "whose readings equal another's, so no method can tell which of the two it is.",
                at_twins.all(),
            ),
        )
