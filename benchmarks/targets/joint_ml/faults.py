"""What each kind of fault costs, beside the same readings without it."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd

from ....feeders import MeterNoise, RelativeNoise, Sensors, load_feeder, simulate
from ....feeders.meters.noise import Noise
from ....methods import JointML
from ...reproduction.checks import Check, listed
from ...reproduction.study import Case, Exhibit, fitted, grid, where
from ...scoring.scores import score
from ..target import Target
from .settings import Settings

MIXED, GAINS = "drift, gaps and outliers", "class 0.2 gains"
DRIFT, VOLTAGE_GAINS = "drift alone", "voltage gains alone"


def _noises(settings: Settings) -> dict[str, Noise]:
    return {
        f"meters of class {settings.meter_class}": MeterNoise(settings.meter_class),
        "relative noise of 0.001": RelativeNoise(0.001),
    }


def _faults(settings: Settings) -> dict[str, tuple[Sensors, float]]:
    """Each fault, and the most that it may multiply the error by."""
    return {
        MIXED: (Sensors(**asdict(settings.faults)), 2),
        GAINS: (Sensors(voltage_gain=0.002 / 3, power_gain=0.002), 1.5),
        "two wrong clocks": (Sensors(wrong_clocks=2), 1.5),
        "a reversed meter": (Sensors(reversed_meters=1), 1.5),
    }


def _parts(settings: Settings) -> dict[str, Sensors]:
    """One part of each of the first two faults, to test what that fault's cost is due to."""
    return {
        DRIFT: Sensors(source_drift=settings.faults.source_drift),
        VOLTAGE_GAINS: Sensors(voltage_gain=0.002 / 3),
    }


def cases(settings: Settings) -> list[Case]:
    return grid(noise=_noises(settings), feeder=settings.feeders, seed=settings.seeds())


def measure(settings: Settings, noise: str, feeder: str, seed: int) -> pd.DataFrame:
    row, faults = {}, {name: sensors for name, (sensors, _) in _faults(settings).items()}
    for case, sensors in ({"sound": Sensors()} | faults | _parts(settings)).items():
        scenario = simulate(
            load_feeder(feeder),
            settings.samples,
            noise=_noises(settings)[noise],
            sensors=sensors,
            held_out=1,
            seed=seed,
        )
        row[case] = score(fitted(JointML(), scenario), scenario, JointML.needs).tve_x
        if case in ("sound", DRIFT):
            row[f"noise, {case}"] = np.median(scenario.accuracy.voltage_v)
    return pd.DataFrame([row])


def _means(settings: Settings, table: pd.DataFrame) -> pd.DataFrame:
    runs = table.groupby(["noise", "feeder"], sort=False)
    return (100 * runs[["sound", *_faults(settings), *_parts(settings)]].mean()).reset_index()


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    caption = (
        "**Faults.** Mean TVE of x in percent. Relative noise itself grows with the drift, as "
        "that widens every voltage's spread. The gains are 0.067% on voltage and 0.2% on power, "
        "and the clocks are an hour off."
    )
    yield Exhibit("faults", caption, _means(settings, table))


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    for fault, (_, most) in _faults(settings).items():
        for noise, means in _means(settings, table).groupby("noise", sort=False):
            ratios = means[fault] / means["sound"]
            yield Target(
                name=f"The error with {fault}, over that without ({noise})",
                goal=f"at most {most:g}x",
                measured=f"{listed(ratios, '.2f')}x, by feeder",
                rule=Check("that holds on every feeder", ratios.max() <= most),
                cause=_cause(fault, most, means, where(table, noise=noise)),
            )


def _cause(fault: str, most: float, means: pd.DataFrame, runs: pd.DataFrame) -> Check | None:
    if fault == MIXED:
        rest = means[MIXED] / means[DRIFT]
        growth = (runs[f"noise, {DRIFT}"] / runs["noise, sound"]).groupby(runs["feeder"]).mean()
        return Check(
            "Relative noise grows with a signal's spread, so the drift itself multiplies the "
            f"median meter's voltage noise by {growth.min():.1f} to {growth.max():.1f}. Beside the "
            f"drift alone, the gaps and outliers cost {listed(rest, '.2f')}x.",
            rest.max() <= most and growth.min() > 1,
        )
    if fault == GAINS:
        rest = means[VOLTAGE_GAINS] / means["sound"]
        return Check(
            "The gains of P and Q are not learned, and pass into the impedances. The voltage "
            f"gains alone cost {listed(rest, '.2f')}x.",
            rest.max() <= most,
        )
    return None
