"""Correcting a utility's records, beside Blakely and Reno's methods at their best."""

from collections.abc import Iterator

import pandas as pd

from ....feeders import AbsoluteNoise, Households, Sensors, random_neighbourhood, simulate
from ...reproduction.study import Case, Exhibit, fitted, grid
from ...scoring.scores import score
from ...sweep.registry import built_in_class
from .settings import Settings

METHODS = ["as_recorded", "ensemble_phases", "transformer_pairing", "joint_ml_homes"]
WRONG = [0.02, 0.1]
SCORES = ["phase_accuracy", "pair_jaccard"]


def cases(settings: Settings) -> list[Case]:
    samples = [settings.samples, settings.most_samples]
    return grid(samples=samples, wrong=WRONG, seed=settings.seeds, method=METHODS)


def measure(settings: Settings, samples: int, wrong: float, seed: int, method: str) -> pd.DataFrame:
    sensors = Sensors(
        source_drift=0.003,
        voltage_gain=0.001,
        voltage_step_v=0.1,
        known_phases=1,
        wrong_phases=wrong,
        known_transformers=1,
        wrong_transformers=wrong,
    )
    feeder, entrant = (
        random_neighbourhood(15, seed=seed, split_phase=True),
        built_in_class(method)(),
    )
    noise, loads = AbsoluteNoise(1.25e-4), Households(pv=0.2, pv_size=3)
    scenario = simulate(feeder, samples, noise=noise, loads=loads, sensors=sensors, seed=seed)
    scores = score(fitted(entrant, scenario), scenario, entrant.needs)
    return pd.DataFrame([{key: getattr(scores, key) for key in SCORES}], dtype=float)


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    table = table.assign(wrong=table["wrong"].map("{:.0%}".format), entrant=table["method"])
    means = 100 * table.groupby(["samples", "wrong", "entrant"], sort=False)[SCORES].mean()
    caption = (
        "**Correcting records**, as means in percent, on 15 split-phase transformers. `wrong` is "
        "the share of the records, of phases and of transformers, that are wrong. `as_recorded` "
        "leaves them as they are. Blakely and Reno ask for 11,520 samples. The feeders are "
        "gridid's own, and only `joint_ml_homes` was developed on their like."
    )
    yield Exhibit("records", caption, means.reset_index())
