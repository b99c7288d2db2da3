"""Section V: a loop, a bus with no meter, and a bus with no angle."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ....feeders import Feeder, Line, Scenario, Sensors, load_feeder
from ....feeders.networks.balanced import admittance_matrix, kron_reduce
from ...reproduction.claims import Check, Claim
from ...reproduction.study import Case, fitted, grid, median
from .data import PATOPA, VOLTAGES, demonstration
from .settings import Settings

MEASURED_OVER = VOLTAGES
SOURCES = {"meshed": "Remark 2", "reduced": "Section V-B", "no angle": "Section V-C"}
CLAIMS = {
    "meshed": "PaToPa works on a meshed network",
    "reduced": "PaToPa finds the Kron-reduced network when a bus with no load has no meter",
    "no angle": "PaToPa tolerates one bus without an angle",
}


def cases(settings: Settings) -> list[Case]:
    return grid(case=CLAIMS)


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
    assert isinstance(feeder, Feeder)
    true = kron_reduce(feeder.admittance(), [feeder.buses.index(bus) for bus in buses])
    found = admittance_matrix(fitted(PATOPA, scenario).lines, buses)
    in_true, in_found = (np.triu(abs(matrix) > 1e-9, 1) for matrix in (true, found))
    jaccard = (in_true & in_found).sum() / (in_true | in_found).sum()
    return jaccard, float(np.linalg.norm(found - true) / np.linalg.norm(true))


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    for case, claim in CLAIMS.items():
        jaccard, error = (median(table, column, case=case) for column in ("jaccard", "tve_y"))
        yield Claim(
            claim=claim,
            source=SOURCES[case],
            published="stated, with no figure",
            measured=f"Jaccard {jaccard:.2f}, error of Y {error:.1%}",
            rule=Check(
                "the median Jaccard index is 1 and the error of Y at most 5%",
                jaccard == 1 and error <= 0.05,
            ),
            trend=Check("they are at least 0.85 and at most 10%", jaccard >= 0.85 and error <= 0.1),
        )
