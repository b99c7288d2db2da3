"""Homes of many transformers, with no busbar and no records: three weeks at 15 minutes."""

from collections.abc import Iterator

import pandas as pd

from ....feeders import AbsoluteNoise, Households, Sensors, random_neighbourhood, simulate
from ....methods import JointMLHomes
from ...reproduction.checks import Check
from ...reproduction.study import Case, Exhibit, grid, where
from ...scoring.scores import score
from ..costs import fitted_with_cost
from ..target import Target
from .paths import path_error
from .settings import Settings

EUROPEAN, SPLIT_PHASE = "three-phase", "split-phase"
METERS_EACH = {EUROPEAN: 30, SPLIT_PHASE: 5}  # on a transformer, on average
SOUND, SAMPLED, PARTLY = "means", "sampled voltages", "80% metered"
USUAL_METERS, LEAST_JACCARD, MOST_PATH_ERROR = 120, 0.97, 0.03
MOST_SECONDS, MOST_GIGABYTES, MOST_GROWTH = 1200, 4, 15  # of one core, where the target has two
SHOWN = ["pair_jaccard", "phase_accuracy", "split_jaccard", "path_r"]


def cases(settings: Settings) -> list[Case]:
    most, designs = settings.most_meters, [EUROPEAN, SPLIT_PHASE]
    usual, seeds = [min(USUAL_METERS, most // 2)], settings.seeds
    return [
        *grid(design=designs, readings=[SOUND, SAMPLED, PARTLY], meters=usual, seed=seeds),
        *grid(design=designs, readings=[SOUND], meters=[most // 10, most], seed=settings.seeds[:1]),
    ]


def measure(settings: Settings, design: str, readings: str, meters: int, seed: int) -> pd.DataFrame:
    count = max(round(meters / METERS_EACH[design]), 2)
    sensors = Sensors(
        source_drift=0.01,
        substeps=15 if readings == SAMPLED else 3 if meters <= USUAL_METERS else 1,
        voltages="sampled" if readings == SAMPLED else "mean",
        voltage_gain=0.001,
        power_gain=0.003,
        voltage_step_v=0.1,
    )
    scenario = simulate(
        random_neighbourhood(count, seed=seed, split_phase=design == SPLIT_PHASE),
        settings.samples,
        noise=AbsoluteNoise(1.25e-4),
        observability=0.8 if readings == PARTLY else 1,
        loads=Households(pv=0.2, pv_size=3),
        sensors=sensors,
        seed=seed,
    )
    estimate, row = fitted_with_cost(JointMLHomes(), scenario)
    scores = score(estimate, scenario, JointMLHomes.needs)
    row |= {name: getattr(scores, name) for name in SHOWN[:-1]}
    return pd.DataFrame([row | {"path_r": path_error(estimate, scenario)}])


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    runs = table.groupby(["design", "readings", "meters"], sort=False)
    means = (100 * runs[SHOWN].mean()).join(runs["seconds"].mean())
    caption = (
        f"**Many transformers**, as means in percent, from {settings.samples:,} intervals of "
        "15 minutes with no busbar and no records. `meters` is about how many there are. `path_r` "
        "is the median error of a home's resistance from its busbar. `seconds` are of one core, "
        "with memory being traced."
    )
    yield Exhibit("transformers", caption, means.reset_index())


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    most = settings.most_meters
    for design in (EUROPEAN, SPLIT_PHASE):
        runs = where(table, design=design, readings=SOUND)
        jaccard, error = runs["pair_jaccard"].min(), runs["path_r"].max()
        yield Target(
            name=f"The homes of {design} transformers are grouped, and their paths found",
            goal=f"Jaccard index over pairs {LEAST_JACCARD}; resistance {MOST_PATH_ERROR:.0%}",
            measured=f"at worst {jaccard:.3f} and {error:.1%}",
            rule=Check(
                "both hold in every run", jaccard > LEAST_JACCARD and error <= MOST_PATH_ERROR
            ),
        )
        small, large = (
            where(runs, meters=size).mean(numeric_only=True) for size in (most // 10, most)
        )
        growth = large["seconds"] / small["seconds"]
        yield Target(
            name=f"Speed from {most:,} meters on {design} transformers",
            goal=f"{MOST_SECONDS:,} s of one core, {MOST_GIGABYTES} GB, and {MOST_GROWTH} "
            "times the time of a tenth as many",
            measured=f"{large['seconds']:.0f} s, {large['gigabytes']:.1f} GB, {growth:.1f} times",
            rule=Check(
                "it needs no more",
                large["seconds"] <= MOST_SECONDS
                and large["gigabytes"] <= MOST_GIGABYTES
                and growth <= MOST_GROWTH,
            ),
        )
    error = where(table, readings=SAMPLED)["path_r"].median()
    yield Target(
        name="From sampled voltages, the paths are found",
        goal=f"resistance {MOST_PATH_ERROR:.0%}",
        measured=f"{error:.1%} in the median run",
        rule=Check("it errs no more", error <= MOST_PATH_ERROR),
    )
