"""An extension: the detector's false alarms, on noisy readings with no event."""

from collections.abc import Iterator

import pandas as pd

from ....feeders import AbsoluteNoise, load_feeder
from ....methods import EventDetector
from ...reproduction.claims import Finding
from ...reproduction.study import Case, Exhibit, grid
from .data import metered
from .settings import Settings

RATE = "false alarms (%)"


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=["ieee13_3ph", "ieee34_3ph"], noise=["gaussian", "laplace"])


def measure(settings: Settings, feeder: str, noise: str) -> pd.DataFrame:
    trial, network = settings.false_alarms, load_feeder(feeder)
    samples, errors = trial.calibration + trial.samples, AbsoluteNoise(trial.sigma, noise)
    data = metered(settings, network, samples, 0, errors).measurements
    detector = EventDetector(network.admittance(), network.nodes, trial.rate)
    detector.calibrate(data.rows(slice(trial.calibration)))
    quiet = data.rows(slice(trial.calibration, None))
    row = {
        "samples": quiet.n_samples,
        RATE: 100 * detector.alarms(quiet).mean(),
        "turning-point p-value": detector.whiteness(quiet),
    }
    return pd.DataFrame([row])


def draw_extensions(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    trial = settings.false_alarms
    caption = (
        f"**False alarms.** Event-free readings with {trial.sigma:g} pu of noise; the "
        f"detector is set to {trial.rate:.1%}."
    )
    yield Exhibit(
        "false_alarms", caption, table, closed="it is of the detector, which is no estimator"
    )


def findings(settings: Settings, table: pd.DataFrame) -> Iterator[Finding]:
    yield Finding(
        "False alarms",
        "The paper calls their rate low, and has no experiment on it. With the detector set to "
        f"{settings.false_alarms.rate:.1%}, we find alarms in {table[RATE].min():.2f}% to "
        f"{table[RATE].max():.2f}% of event-free noisy samples.",
    )
