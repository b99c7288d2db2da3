"""What the paper's methods are given, and how far an estimate is off."""

from typing import Any

import numpy as np

from ....feeders import Measurements, Prior, Scenario, load_feeder
from ....feeders.arrays import Array
from ....feeders.networks.lines import impedances_along
from ....methods import Estimate, ZeroInjection
from ...reproduction.added_methods import without_source_power
from ...scoring.prediction import power_flow


def given(scenario: Scenario) -> tuple[Measurements, Prior]:
    """Magnitudes, the metered loads, the topology and its R/X ratios."""
    data, prior = scenario.inputs(ZeroInjection.needs)
    return without_source_power(data), prior


def true_reactances() -> Array:
    feeder = load_feeder("ieee123")
    return np.imag(impedances_along(feeder.tree, feeder.lines))


def errors_of(estimate: Estimate, scenario: Scenario) -> dict[str, Any]:
    """`x_ohm` has a value for each line, and `hourly` an error for each hour of the next day."""
    feeder, true = scenario.feeder.positive_sequence(), true_reactances()
    lines = estimate.network(feeder.source).without(estimate.junctions).lines
    x_ohm, next_day = np.imag(impedances_along(feeder.tree, lines)), _next_day(estimate, scenario)
    carrying = feeder.tree.paths[[bus in feeder.loads for bus in feeder.tree.buses]].any(axis=0)
    return {
        "tve": np.linalg.norm(x_ohm - true) / np.linalg.norm(true),
        "tve_identifiable": np.linalg.norm((x_ohm - true)[carrying])
        / np.linalg.norm(true[carrying]),
        "next_day": next_day.mean(),
        "x_ohm": x_ohm,
        "hourly": next_day.reshape(24, -1).mean(axis=1),
    }


def _next_day(estimate: Estimate, scenario: Scenario) -> Array:
    """(samples,) error of the predicted |V| at the load buses, over the true drop from the source.

    A bus that the estimate lacks is taken to be the nearest one above it that the estimate has.
    """
    feeder, states = scenario.feeder.positive_sequence(), scenario.held_out
    nearest = feeder.tree.nearest_in([bus for line in estimate.lines for bus in line.ends])
    impedance = estimate.network(feeder.source).impedance([nearest[n] for n in states.nodes])
    source, loads = states.voltage_v[:, :1], np.isin(states.nodes, list(feeder.loads))
    predicted = abs(power_flow(impedance, source, 1e3 * states.power_kva))[:, loads]
    actual = abs(states.voltage_v[:, loads])
    return np.linalg.norm(predicted - actual, axis=1) / np.linalg.norm(actual - abs(source), axis=1)
