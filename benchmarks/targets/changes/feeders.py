"""Feeders with four events and with none, read for two weeks by meters of class 0.2."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....feeders import Events, FieldNoise, Households, Scenario, Sensors, load_feeder, simulate
from ....methods import Estimate, JointML, JointMLChanges, JointMLHomes, Method
from ...reproduction.checks import Check
from ...reproduction.study import Case, Exhibit, fitted, grid, where
from ...scoring.scores import score
from ..target import Target, of_ratios
from .audit import COUNTS, counts
from .settings import Settings

CHANGING, STEADY = Events(count=4), Events(load_steps=1)
WITH_PV = Households(pv=0.3)
METERING = {1.0: "fully metered", 0.6: "60% metered"}
DAY = 96  # samples
MOST_ALARMS, MOST_LOSS, MOST_TIME = 1 / 20, 1.3, 1.2


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=settings.feeders, observability=list(METERING), seed=settings.seeds)


def measure(settings: Settings, feeder: str, observability: float, seed: int) -> pd.DataFrame:
    def simulated(network: Any, loads: Households, events: Events | None) -> Scenario:
        return simulate(
            network,
            settings.samples,
            noise=FieldNoise(0.2),
            observability=observability,
            loads=loads,
            sensors=Sensors(source_drift=0.01, missing=0.01),
            changes=events,
            seed=seed,
        )

    network, rows = load_feeder(feeder), []
    plain = JointMLHomes() if network.has_homes else JointML()
    for events, loads in ((CHANGING, Households()), (STEADY, WITH_PV)):
        scenario = simulated(network, loads, events)
        estimate, error, seconds = _run(JointMLChanges(), scenario)
        row: dict[str, float] = {"events": events.count, **counts(estimate, scenario, loads)}
        if not events.count:
            row["time"] = seconds / _run(plain, scenario)[2]
        elif settings.samples - scenario.changes[-1].sample >= DAY:
            row["error"] = error / _run(plain, simulated(scenario.feeder, loads, None))[1]
        rows.append(row)
    return pd.DataFrame(rows, columns=["events", *COUNTS, "error", "time"])


def _run(method: Method, scenario: Scenario) -> tuple[Estimate, float, float]:
    start = time.process_time()
    estimate = fitted(method, scenario)
    seconds = time.process_time() - start
    return estimate, score(estimate, scenario, method.needs).tve_lines or 1.0, seconds


def _means(table: pd.DataFrame, column: str) -> Any:
    """Return by feeder the geometric mean of a ratio."""
    logs: Any = np.log(table[column])
    return np.exp(logs.groupby(table["feeder"], sort=False).mean())


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    parts = {}
    for observability, metering in METERING.items():
        runs = where(table, observability=observability)
        part = where(runs, events=CHANGING.count).groupby("feeder", sort=False)[COUNTS].sum()
        alarms = where(runs, events=0).groupby("feeder", sort=False)["false"].sum()
        ratios = {column: _means(runs, column) for column in ("error", "time")}
        parts[metering] = part.assign(**{"false with no event": alarms}, **ratios)
    caption = (
        f"**Finding changes**, in {settings.samples:,} intervals of 15 minutes, summed over "
        f"{len(settings.seeds)} seeds. Each run has four events, and a trip counts again when it "
        "is restored. An event is visible if it moves some meter's voltage by more than its noise, "
        "and found if it is dated within two samples. The sure statements are the changes, "
        "capacitors, regulators and loops with a confidence of 0.9 or more. The runs with no event "
        "have PV at 30% of the loads, and a load that starts or stops. `error` is `tve_lines` over "
        "that of `joint_ml` on the last network throughout, where that lasts a day or more. `time` "
        "is over that of `joint_ml`, with no event. Both are geometric means."
    )
    yield Exhibit("feeders", caption, pd.concat(parts, names=["metering"]).reset_index())


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    for observability, metering in METERING.items():
        runs = where(table, observability=observability)
        total, when = runs[COUNTS].sum(), metering.capitalize()
        yield _of_share(f"{when}, the visible changes are found", total, "found", "visible", 0.95)
        name = f"{when}, they have the right lines"
        yield _of_share(name, total, "with the right lines", "visible", 0.9)
        name = f"{when}, the last network is nearly as good as with no change"
        yield of_ratios(name, _means(runs, "error").dropna(), MOST_LOSS)
    alarms = where(table, events=0)["false"] > 0
    yield Target(
        name="A feeder that does not change gets no alarm",
        goal="at most one run in 20",
        measured=f"{alarms.sum()} of {len(alarms)} runs have one",
        rule=Check("no more do", alarms.mean() <= MOST_ALARMS),
    )
    yield _of_share("What is sure is right", table[COUNTS].sum(), "sure and right", "sure", 0.97)
    yield of_ratios("Looking for changes costs little time", _means(table, "time"), MOST_TIME)


def _of_share(name: str, total: Any, part: str, whole: str, least: float) -> Target:
    return Target(
        name=name,
        goal=f"{least:.0%}",
        measured=f"{total[part]} of {total[whole]}",
        rule=Check("as many are", total[part] >= least * total[whole] > 0),
    )
