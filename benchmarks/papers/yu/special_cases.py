"""Extensions: a loop, a bus with no meter and one with no angle, which the paper does not run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ....feeders import Line, Scenario, Sensors, load_feeder
from ....feeders.networks.network import Network
from ...reproduction.claims import Finding
from ...reproduction.study import Case, fitted, grid, median
from .data import PATOPA, demonstration
from .settings import Settings

SOURCES = {"meshed": "Remark 2", "reduced": "Section V-B", "no angle": "Section V-C"}
TITLES = {
    "meshed": "A loop",
    "reduced": "A bus with no load and no meter",
    "no angle": "A bus with no angle",
}


def cases(settings: Settings) -> list[Case]:
    return grid(case=TITLES)


def measure(settings: Settings, case: str) -> pd.DataFrame:
    runs = (_scenario(settings, case, seed) for seed in range(settings.extension_runs))
    return pd.DataFrame(map(_against_reduced, runs), columns=["jaccard", "tve_y"])


def _scenario(settings: Settings, case: str, seed: int) -> Scenario:
    feeder = load_feeder("ieee8")
    if case == "meshed":
        tie = Line("4", "7", r_ohm=0.06, x_ohm=0.06)
        return demonstration(settings, replace(feeder, lines=(*feeder.lines, tie)), seed)
    if case == "reduced":
        return demonstration(settings, feeder, seed, hidden_buses=True)
    return demonstration(settings, feeder, seed, Sensors(angles=6 / 7))


def _against_reduced(scenario: Scenario) -> tuple[float, float]:
    """PaToPa's Jaccard index and error of Y, against the network Kron-reduced to the meters."""
    buses, feeder = scenario.measurements.buses, scenario.feeder
    true = feeder.network().admittance(buses)
    found = Network.of(feeder.source, fitted(PATOPA, scenario).lines).admittance(buses)
    in_true, in_found = (np.triu(abs(matrix) > 1e-9, 1) for matrix in (true, found))
    jaccard = (in_true & in_found).sum() / (in_true | in_found).sum()
    return jaccard, float(np.linalg.norm(found - true) / np.linalg.norm(true))


def findings(settings: Settings, table: pd.DataFrame) -> Iterator[Finding]:
    for case, title in TITLES.items():
        jaccard, error = (median(table, column, case=case) for column in ("jaccard", "tve_y"))
        yield Finding(
            title,
            f"{SOURCES[case]} provides for this, with no experiment. In the setting of Fig. 4, we "
            f"find a median Jaccard index of {jaccard:.2f} and an error of Y of {error:.1%}, "
            "against the network as its meters see it.",
        )
