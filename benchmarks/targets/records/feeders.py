"""Usual, perfect and useless records, corrected from two weeks of meters of class 0.2."""

import time
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ....feeders import (
    FieldNoise,
    RecordErrors,
    Scenario,
    Sensors,
    load_feeder,
    random_feeder,
    random_low_voltage,
    simulate,
)
from ....methods import JointML, JointMLHomes, JointMLRecords, Method, UnchangedRecords
from ...reproduction.checks import Check
from ...reproduction.study import Case, Exhibit, fitted, grid, where
from ...scoring.scores import score
from ..target import Target, of_ratios
from .connections import Audit
from .settings import Settings

USUAL, PARTLY, PERFECT, USELESS = "usual", "usual, 60% metered", "perfect", "useless"
SHARES = [field.name for field in fields(RecordErrors) if field.name != "length_spread"]
RECORDS = {
    USUAL: RecordErrors(),
    PARTLY: RecordErrors(),
    PERFECT: RecordErrors(length_spread=0, **dict.fromkeys(SHARES, 0)),
    USELESS: RecordErrors(length_spread=1.5, **dict.fromkeys(SHARES, 1)),
}
GENERATED = {
    "random": lambda seed: random_feeder(60, seed=seed),
    "random_lv": lambda seed: random_low_voltage(seed=seed),
}
ERRORS = ["unchanged", "blind", "corrected"]
COUNTS = ["wrong connections", "mended", "sure", "sure and right"]
HALF, LEAST_MENDED, LEAST_RIGHT, MOST_ALARMS, MOST_LOSS = 0.5, 0.9, 0.97, 1 / 20, 1.2


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=settings.feeders, seed=settings.seeds)


def measure(settings: Settings, feeder: str, seed: int) -> pd.DataFrame:
    network = GENERATED[feeder](seed) if feeder in GENERATED else load_feeder(feeder)
    rows = []
    for observability, kinds in ((1.0, (USUAL, PERFECT, USELESS)), (0.6, (PARTLY,))):
        scenario = simulate(
            network,
            settings.samples,
            noise=FieldNoise(0.2),
            observability=observability,
            sensors=Sensors(source_drift=0.01, missing=0.01),
            seed=seed,
        )
        _, blind, blind_seconds = _run(JointMLHomes() if network.has_homes else JointML(), scenario)
        for kind in kinds:
            recorded = replace(scenario, record_errors=RECORDS[kind])
            estimate, error, seconds = _run(JointMLRecords(), recorded)
            errors = dict(
                zip(ERRORS, (_run(UnchangedRecords(), recorded)[1], blind, error), strict=True)
            )
            counts = Audit(estimate, recorded).counts()
            rows.append({"records": kind, **errors, **counts, "time": seconds / blind_seconds})
    return pd.DataFrame(rows)


def _run(method: Method, scenario: Scenario) -> tuple[Any, float | None, float]:
    start = time.process_time()
    estimate = fitted(method, scenario)
    seconds = time.process_time() - start
    return estimate, score(estimate, scenario, method.needs).tve_lines, seconds


def _means(table: pd.DataFrame) -> Any:
    """Return by feeder the geometric means of the errors, and of the ratio of the times."""
    logs: Any = np.log(table[[*ERRORS, "time"]].clip(lower=1e-4))
    return np.exp(logs.groupby(table["feeder"], sort=False).mean())


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    parts = {}
    for kind in RECORDS:
        runs = where(table, records=kind)
        means = _means(runs)
        counts = runs.groupby("feeder", sort=False)[COUNTS].sum()
        parts[kind] = (100 * means[ERRORS]).join(counts).join(means["time"])
    caption = (
        f"**Correcting records**, from {settings.samples:,} intervals of 15 minutes. The usual "
        "records have the default errors. Useless ones have every error on every line, and a "
        "spread of 1.5. The three errors are `tve_lines` in percent, and `time` is over the blind "
        f"fit's; all are geometric means over {len(settings.seeds)} seeds. The wrong connections "
        "are those that change which meters a line feeds, and are mended if the model's lines feed "
        "the right ones. Corrections of every kind are sure at a confidence of 0.9 or more."
    )
    yield Exhibit("feeders", caption, pd.concat(parts, names=["records"]).reset_index())


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    usual, partly, useless = (_means(where(table, records=k)) for k in (USUAL, PARTLY, USELESS))
    yield of_ratios(
        "The error is far below the records'", usual["corrected"] / usual["unchanged"], HALF
    )
    yield of_ratios(
        "The error is far below the blind fit's", usual["corrected"] / usual["blind"], HALF
    )
    counts = table[table["records"].isin([USUAL, PARTLY])][COUNTS].sum()
    for name, part, whole, least in (
        (
            "The wrong connections that the readings can show are mended",
            "mended",
            "wrong connections",
            LEAST_MENDED,
        ),
        ("The sure corrections are right", "sure and right", "sure", LEAST_RIGHT),
    ):
        yield Target(
            name=name,
            goal=f"{least:.0%}",
            measured=f"{counts[part]} of {counts[whole]}, fully and partly metered",
            rule=Check("as many are", counts[part] >= least * counts[whole] > 0),
        )
    better = partly[["unchanged", "blind"]].min(axis=1)
    yield of_ratios("With 60% metered it is no worse than either", partly["corrected"] / better, 1)
    alarms = where(table, records=PERFECT)["sure"] > 0
    yield Target(
        name="Perfect records get no sure correction",
        goal="at most one run in 20",
        measured=f"{alarms.sum()} of {len(alarms)} runs have one",
        rule=Check("no more do", alarms.mean() <= MOST_ALARMS),
    )
    yield of_ratios(
        "Useless records cost little", useless["corrected"] / useless["blind"], MOST_LOSS
    )
    yield of_ratios("It is no slower than the blind fit", usual["time"], 1)
