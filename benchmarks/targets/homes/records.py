"""Correcting a utility's records, beside Blakely and Reno's methods at their best."""

from collections.abc import Iterator

import pandas as pd

from ....feeders import AbsoluteNoise, Households, Sensors, random_neighbourhood, simulate
from ....methods import AsRecorded, EnsemblePhases, JointMLHomes, TransformerPairing
from ...reproduction.study import Case, Exhibit, fitted, grid
from ...scoring.scores import score
from .settings import Settings

METHODS = {
    "as_recorded": AsRecorded(),
    "ensemble_phases": EnsemblePhases(),
    "transformer_pairing": TransformerPairing(),
    "joint_ml_homes": JointMLHomes(),
}
SCORES = ["phase_accuracy", "pair_jaccard"]


def cases(settings: Settings) -> list[Case]:
    return grid(samples=[settings.samples, settings.most_samples], seed=settings.seeds)


def measure(settings: Settings, samples: int, seed: int) -> pd.DataFrame:
    feeder, rows = random_neighbourhood(15, seed=seed, split_phase=True), []
    for wrong in (0.02, 0.1):
        sensors = Sensors(
            source_drift=0.003,
            voltage_gain=0.001,
            voltage_step_v=0.1,
            known_phases=1,
            wrong_phases=wrong,
            known_transformers=1,
            wrong_transformers=wrong,
        )
        noise, loads = AbsoluteNoise(1.25e-4), Households(pv=0.2, pv_size=3)
        scenario = simulate(feeder, samples, noise=noise, loads=loads, sensors=sensors, seed=seed)
        for name, method in METHODS.items():
            scores = score(fitted(method, scenario), scenario, method.needs)
            found = {key: getattr(scores, key) for key in SCORES}
            rows.append({"wrong": f"{wrong:.0%}", "entrant": name} | found)
    return pd.DataFrame(rows).astype(dict.fromkeys(SCORES, float))


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    means = 100 * table.groupby(["samples", "wrong", "entrant"], sort=False)[SCORES].mean()
    caption = (
        "**Correcting records**, as means in percent, on 15 split-phase transformers. `wrong` is "
        "the share of the records, of phases and of transformers, that are wrong. `as_recorded` "
        "leaves them as they are. Blakely and Reno ask for 11,520 samples. The feeders are "
        "gridid's own, and only `joint_ml_homes` was developed on their like."
    )
    yield Exhibit("records", caption, means.reset_index())
