"""Magnitudes at the loads alone, for two weeks at 15 minutes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import (
    AbsoluteNoise,
    Households,
    MeterNoise,
    Scenario,
    Sensors,
    load_feeder,
    random_unbalanced,
    simulate,
)
from ....feeders.engine import node_voltages, open_circuit
from ....feeders.formats.circuits.opendss import to_opendss
from ....methods import Estimate, JointML
from ....methods.base import SURE
from ...identification.kinds import ReadingsToFit
from ...identification.three_phase import ThreePhase
from ...reproduction.checks import Check
from ...reproduction.study import Case, Exhibit, grid, where
from ...scoring.scores import score
from ..costs import fitted_with_cost
from ..target import Target
from .settings import Settings

FINE, CLASS = "2e-5 pu", "class 0.2"
NOISES = {FINE: AbsoluteNoise(2e-5), CLASS: MeterNoise(0.2)}
GENERATED, LARGEST = "random_unbalanced", "ieee123_regulated"
LEAST_SPLITS = {"ieee13": 0.9, "ieee34": 0.8, "ieee37": 0.8, "ieee123": 0.9}
MOST_TVE, MOST_VOLTAGE_ERROR, LEAST_RIGHT = 0.05, 0.02, 0.97
MOST_SECONDS, MOST_GIGABYTES = 180, 4
SHOWN = ["split_jaccard", "tve_z", "voltage_error", "exported"]


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=settings.feeders, noise=list(NOISES), seed=settings.seeds)


def measure(settings: Settings, feeder: str, noise: str, seed: int) -> pd.DataFrame:
    scenario = simulate(
        random_unbalanced(seed=seed) if feeder == GENERATED else load_feeder(feeder),
        settings.samples,
        noise=NOISES[noise],
        loads=Households(placement="published"),
        sensors=Sensors(at="loads", source_drift=0.005),
        seed=seed,
    )
    estimate, row = fitted_with_cost(JointML(), scenario)
    scores = score(estimate, scenario, JointML.needs)
    row |= {name: getattr(scores, name) for name in SHOWN[:-1]}
    row["exported"] = exported_error(estimate, scenario)
    return pd.DataFrame([row | sure_lines(estimate, scenario)])


def exported_error(estimate: Estimate, scenario: Scenario) -> float:
    """The error of the voltages that OpenDSS gives for `circuit.dss`, over the exported drop."""
    data, states = scenario.inputs(JointML.needs)[0], scenario.states
    checked = ReadingsToFit(data, [str(k) for k in range(data.n_samples)], {}, 15)
    found = ThreePhase.of(data, None).model(estimate, checked)
    assert found.snapshot
    script = to_opendss(found.snapshot).splitlines()
    idle = [line for line in script if not line.startswith(("New Load", "New Capacitor"))]
    loaded, unloaded = (node_voltages(open_circuit(commands)) for commands in (script, idle))
    true = dict(zip(states.nodes, abs(states.voltage_v[int(found.time)]), strict=True))
    errors, drops = (
        np.linalg.norm([abs(volts[node]) / true[node] - 1 for node in data.nodes])
        for volts in (loaded, unloaded)
    )
    return float(errors / drops)


def sure_lines(estimate: Estimate, scenario: Scenario) -> dict[str, float]:
    """A line exists if a true one feeds the same meters."""
    feeder, buses = scenario.feeder, list(dict.fromkeys(scenario.measurements.buses))
    true = feeder.network().meters_fed(buses).values()
    fed = estimate.network(feeder.source).meters_fed(buses)
    sure = [fed[line.ends] in true for line in estimate.lines if (line.confidence or 0) >= SURE]
    return {"lines": len(estimate.lines), "sure": len(sure), "sure and right": sum(sure)}


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    runs = table.groupby(["noise", "feeder"], sort=False)
    counts = runs[["lines", "sure", "sure and right"]].sum()
    means = (100 * runs[SHOWN].mean()).join(counts).join(runs["seconds"].mean())
    caption = (
        f"**Magnitudes at the loads**, from {settings.samples:,} intervals of 15 minutes. The "
        f"scores are means over {len(settings.seeds)} seeds, in percent. `exported` is the voltage "
        "error of `circuit.dss`, solved by OpenDSS at the peak load. The lines are counted over "
        f"all seeds, and are sure at a confidence of {SURE} or more. `seconds` are of one core, "
        "with memory being traced."
    )
    yield Exhibit("feeders", caption, means.sort_index(level=0, sort_remaining=False).reset_index())


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    fine = where(table, noise=FINE)
    for name, least in LEAST_SPLITS.items():
        if len(runs := where(fine, feeder=f"{name}_regulated")):
            yield Target(
                name=f"The tree of {name} is found",
                goal=f"split Jaccard index {least}",
                measured=f"at worst {runs['split_jaccard'].min():.2f}",
                rule=Check("every run has as much", runs["split_jaccard"].min() >= least),
            )
    tve, error, exported = (fine[name].max() for name in SHOWN[1:])
    yield Target(
        name="The model behaves like the feeder, and so does the exported circuit",
        goal=f"TVE Z {MOST_TVE:.0%}; voltage error {MOST_VOLTAGE_ERROR:.0%}",
        measured=f"at worst {tve:.2%}; {error:.2%} held out, and {exported:.2%} exported",
        rule=Check(
            "no run errs more", tve < MOST_TVE and max(error, exported) < MOST_VOLTAGE_ERROR
        ),
    )
    for noise in NOISES:
        sure, right = where(table, noise=noise)[["sure", "sure and right"]].sum()
        yield Target(
            name=f"The sure lines exist, with a noise of {noise}",
            goal=f"{LEAST_RIGHT:.0%}",
            measured=f"{right} of {sure}",
            rule=Check("as many do", right >= LEAST_RIGHT * sure > 0),
        )
    if len(runs := where(fine, feeder=LARGEST)):
        seconds, gigabytes = runs[["seconds", "gigabytes"]].max()
        yield Target(
            name="Speed on the 123-bus feeder",
            goal=f"{MOST_SECONDS} s and {MOST_GIGABYTES} GB",
            measured=f"at worst {seconds:.0f} s and {gigabytes:.1f} GB",
            rule=Check("it needs no more", seconds <= MOST_SECONDS and gigabytes <= MOST_GIGABYTES),
        )
