"""Exact readings of generated feeders: long and bushy, with several ways out, and with loops."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import random_feeder, simulate
from ....methods import JointML
from ...reproduction.checks import Check
from ...reproduction.study import Case, fitted, grid, where
from ...scoring.scores import score
from ..target import Target
from .settings import Settings

MOST_WAYS, MOST_LOOPS = 6, 3


def cases(settings: Settings) -> list[Case]:
    trees = grid(meshed=[0], seed=settings.seeds(settings.shapes.trees))
    return trees + grid(meshed=[1], seed=settings.seeds(settings.shapes.meshes))


def measure(settings: Settings, meshed: int, seed: int) -> pd.DataFrame:
    rng, shapes = np.random.default_rng([seed, meshed]), settings.shapes
    shape = {
        "buses": int(rng.integers(shapes.least_buses, shapes.most_buses, endpoint=True)),
        "ways": int(rng.integers(1, MOST_WAYS, endpoint=True)),
        "loops": int(rng.integers(1, MOST_LOOPS, endpoint=True)) if meshed else 0,
        "branching": rng.random(),
    }
    feeder = random_feeder(seed=seed, **shape)
    scenario = simulate(feeder, settings.samples, held_out=1, seed=seed)
    estimate = fitted(JointML(), scenario)
    row = {"tve_z": score(estimate, scenario, JointML.needs).tve_z}
    exact = {line.ends for line in estimate.lines} == {line.ends for line in feeder.lines}
    return pd.DataFrame(
        [shape | row | {"exact": exact, "misfit": bool(estimate.diagnostics.misfit)}]
    )


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    trees, meshes, shapes = where(table, meshed=0), where(table, meshed=1), settings.shapes
    sizes = f"{shapes.least_buses} to {shapes.most_buses} buses and 1 to {MOST_WAYS} ways out"
    yield Target(
        name=f"The exact tree from exact readings, with {sizes}",
        goal="99 of 100",
        measured=f"{trees['exact'].sum()} of {len(trees)}",
        rule=Check("it is exact that often", trees["exact"].mean() >= 0.99),
    )
    missed = where(meshes, exact=False)
    yield Target(
        name=f"Every line and no other from exact readings, with 1 to {MOST_LOOPS} loops too",
        goal="9 of 10, and a misfit reported in the others",
        measured=f"{meshes['exact'].sum()} of {len(meshes)}; a misfit in "
        f"{missed['misfit'].sum()} of the other {len(missed)}",
        rule=Check("both hold", meshes["exact"].mean() >= 0.9 and missed["misfit"].all()),
        cause=Check(
            "The networks with no misfit behave exactly like the true ones, as a fork with no "
            "meter does like a loop of three lines.",
            (where(missed, misfit=False)["tve_z"] < 1e-8).all(),
        ),
    )
