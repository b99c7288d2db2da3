"""The data and the estimators that the paper's figures share."""

import numpy as np
import pandas as pd

from ....feeders import (
    Feeder,
    Households,
    RelativeNoise,
    Scenario,
    Sensors,
    VoltageDriven,
    load_feeder,
    simulate,
)
from ....feeders.networks.balanced import admittance_matrix
from ....methods import EIV, OLS, PaToPa
from ...reproduction.study import fitted
from .settings import Settings

INDEPENDENT, POWER_FLOW = "independent voltages", "power flow"
DATA = {INDEPENDENT: VoltageDriven(), POWER_FLOW: Households()}
# As published: from every pair of buses, under the diagonal relaxation.
PATOPA = PaToPa(
    max_candidates=None, iterations=10, slack=0.2, significance=False, relaxation="diagonal"
)
METHODS = {
    "regression": OLS(),
    "EIV": EIV(max_candidates=None, iterations=10, relaxation="diagonal"),
    "PaToPa": PATOPA,
}


def eight_buses(data: str, samples: int, level: float, seed: int) -> Scenario:
    noise, feeder = RelativeNoise(level), load_feeder("ieee8")
    return simulate(feeder, samples, noise=noise, loads=DATA[data], held_out=1, seed=seed)


def demonstration(
    settings: Settings,
    feeder: Feeder,
    seed: int,
    loads: VoltageDriven | None = None,
    sensors: Sensors | None = None,
    observability: float = 1.0,
) -> Scenario:
    """Independent voltages, with the samples and the noise of Fig. 4."""
    return simulate(
        feeder,
        settings.demo.samples,
        noise=RelativeNoise(settings.demo.noise_level),
        observability=observability,
        loads=loads or VoltageDriven(),
        sensors=sensors,
        held_out=1,
        seed=seed,
    )


def conductances(scenario: Scenario) -> pd.DataFrame:
    """Siemens of every pair of buses, true and by each estimator before any threshold."""
    assert isinstance(scenario.feeder, Feeder)
    buses, matrices = scenario.feeder.buses, {"true": scenario.feeder.admittance()}
    for name, method in METHODS.items():
        estimate = fitted(method, scenario)
        if estimate.admittance is None:
            matrices[name] = admittance_matrix(estimate.lines, buses)
        else:
            order = [estimate.nodes.index(bus) for bus in buses]
            matrices[name] = estimate.admittance[np.ix_(order, order)]
    upper = np.triu_indices(len(buses), 1)
    return pd.DataFrame({name: -np.real(y)[upper] for name, y in matrices.items()})
