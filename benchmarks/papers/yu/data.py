"""The data and the estimators that the paper's figures share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.random import Generator

from ....feeders import (
    Feeder,
    Measurements,
    Prior,
    RelativeNoise,
    Scenario,
    Sensors,
    VoltageDriven,
    load_feeder,
    simulate,
)
from ....feeders.arrays import Array
from ....feeders.loads.base import LoadModel
from ....feeders.networks.catalog import AnyFeeder
from ....feeders.networks.powerflow import States
from ....methods import EIV, OLS, Estimate, PaToPa
from ...reproduction.added_methods import Fitter
from .settings import Settings

VOLTAGES = ("correlation", "angle_spread")  # the unstated settings that shape them
# As published: from every pair of buses, under the diagonal relaxation.
PATOPA = PaToPa(
    max_candidates=None, iterations=10, slack=0.2, significance=False, relaxation="diagonal"
)
METHODS = {
    "regression": OLS(),
    "EIV": EIV(max_candidates=None, iterations=10, relaxation="diagonal"),
    "PaToPa": PATOPA,
}
THRESHOLDED = ("regression", "EIV")  # which give no topology of their own


@dataclass(frozen=True, kw_only=True)
class SharedSwings(VoltageDriven):
    """Voltages with a common component, the source's too, that gives any two this `correlation`."""

    correlation: float = 0.0

    def states(
        self, feeder: AnyFeeder, samples: int, rng: Generator, source_pu: Array | None = None
    ) -> States:
        apart = super().states(feeder, samples, rng, source_pu)
        spread = self.spread * np.sqrt(self.correlation / (1 - self.correlation))
        swing = np.exp(rng.normal(0, spread, (samples, 1)))
        return States(apart.nodes, apart.voltage_v * swing, apart.power_kva * swing**2)


def voltages_first(settings: Settings) -> SharedSwings:
    """The paper's data: voltages, and the injections that follow from them."""
    angles = settings.angle_spread * SharedSwings.spread
    return SharedSwings(correlation=settings.correlation, angle_spread=angles)


def eight_buses(settings: Settings, loads: LoadModel, level: float, seed: int) -> Scenario:
    feeder, noise = load_feeder("ieee8"), RelativeNoise(level)
    return simulate(feeder, settings.samples, noise=noise, loads=loads, held_out=1, seed=seed)


def demonstration(
    settings: Settings,
    feeder: Feeder,
    seed: int,
    sensors: Sensors | None = None,
    hidden_buses: bool = False,
) -> Scenario:
    """With the samples and the noise of Fig. 4. `hidden_buses` have neither load nor meter."""
    loads = voltages_first(settings)
    return simulate(
        feeder,
        settings.demo.samples,
        noise=RelativeNoise(settings.demo.noise_level),
        observability=0.99 if hidden_buses else 1,
        loads=replace(loads, placement="published") if hidden_buses else loads,
        sensors=sensors,
        held_out=1,
        seed=seed,
    )


def given(scenario: Scenario) -> tuple[Measurements, Prior]:
    """Phasors, and the accuracy of the meters."""
    return scenario.inputs(PATOPA.needs)


def pairs_of(buses: tuple[str, ...]) -> list[frozenset[str]]:
    return [frozenset(pair) for pair in combinations(buses, 2)]


def by_pair(estimate: Estimate, buses: tuple[str, ...]) -> dict[str, Any]:
    """Each pair's conductance in siemens, before any threshold, and whether it is a line."""
    of_lines = {ln.ends: (1 / ln.impedance).real if ln.impedance else 0 for ln in estimate.lines}
    conductances = [of_lines.get(pair, 0.0) for pair in pairs_of(buses)]
    if estimate.admittance is not None and set(buses) <= set(estimate.nodes):
        order = [estimate.nodes.index(bus) for bus in buses]
        conductances = [-estimate.admittance[pair].real for pair in combinations(order, 2)]
    return {
        "conductances": conductances,
        "is_line": [pair in of_lines for pair in pairs_of(buses)],
        "lines": len(of_lines),  # with any that end at a junction
    }


def own_rows(scenario: Scenario) -> Iterator[dict[str, Any]]:
    """`by_pair` for each of the paper's estimators."""
    for name, method in METHODS.items():
        yield {"method": name} | by_pair(method.fit(*given(scenario)), scenario.feeder.buses)


def added_rows(fitter: Fitter, scenario: Scenario) -> Iterator[dict[str, Any]]:
    if estimate := fitter.fit(*given(scenario)):
        yield by_pair(estimate, scenario.feeder.buses)


def true_conductances() -> Array:
    """Return the 8-bus feeder's conductance between each pair of buses, as (pairs,) siemens."""
    feeder = load_feeder("ieee8")
    return np.array(by_pair(Estimate(feeder.lines), feeder.buses)["conductances"])
