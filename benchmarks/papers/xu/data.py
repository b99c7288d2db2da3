"""The configurations and readings that the paper's figures share."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.random import default_rng

from ....feeders import (
    Feeder,
    Line,
    Measurements,
    Prior,
    ScaledLoads,
    Scenario,
    SnrNoise,
    Topology,
    load_feeder,
    simulate,
)
from ....feeders.networks.catalog import OPEN_123
from ....feeders.networks.lines import impedances_along
from ....feeders.networks.network import Network
from ...reproduction.added_methods import without_source_power

OWN = "Algorithm 1"  # the paper's method
NONE_OF_THEM = -1  # in place of a configuration's number


@cache
def topologies() -> list[Topology]:
    """The nine configurations, in the paper's order."""
    feeders = [load_feeder("ieee123", k) for k in range(len(OPEN_123))]
    ohms = [impedances_along(feeder.tree, feeder.lines) for feeder in feeders]
    return [Topology(f.tree, np.real(z) / np.imag(z)) for f, z in zip(feeders, ohms, strict=True)]


def sensitivity_error(lines: Sequence[Line], feeder: Feeder) -> float:
    """MAPE of the matrix X, on the true one's nonzero entries."""
    found, true = (
        np.imag(Network.of(feeder.source, model).impedance(feeder.tree.buses))
        for model in (lines, feeder.lines)
    )
    return float(np.mean(abs(found[true != 0] / true[true != 0] - 1)))


def configuration_of(lines: Sequence[Line]) -> int:
    """The number of the configuration that has just these lines, or else `NONE_OF_THEM`."""
    found = {line.ends for line in lines}
    same = (k for k, one in enumerate(topologies()) if set(map(frozenset, one.tree.edges)) == found)
    return next(same, NONE_OF_THEM)


def given(data: Measurements, candidates: Sequence[Topology]) -> tuple[Measurements, Prior]:
    """Magnitudes, the loads' P and Q, and the `candidates` with their R/X ratios.

    Their order is shuffled, as the usual configuration comes first.
    """
    order = default_rng(data.n_samples).permutation(len(candidates))
    data = without_source_power(replace(data, angle_deg=None))
    return data, Prior(tuple(candidates[k] for k in order))


def every_second(feeder: Feeder, samples: int, seed: int, scale: float) -> Scenario:
    """Exact one-second readings, each run at its own time of day."""
    hour = default_rng(seed).uniform(0, 24)
    loads = ScaledLoads(placement="published", step_minutes=1 / 60, start_hour=hour, scale=scale)
    return simulate(feeder, samples, loads=loads, held_out=1, seed=seed)


def noisy(scenario: Scenario, decibels: float, distribution: str = "gaussian") -> Measurements:
    noise, rng = SnrNoise(decibels, distribution), default_rng([scenario.seed, 1])
    return noise.apply(scenario.measurements, scenario.feeder.base_volts, rng)[0]
