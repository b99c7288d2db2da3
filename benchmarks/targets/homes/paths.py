"""How well the homes' paths to their busbars are found."""

import numpy as np

from ....feeders import Scenario
from ....feeders.networks.balanced import path_impedances
from ....feeders.networks.low_voltage import LowVoltageFeeder, rooted_at
from ....methods import Estimate


def path_error(estimate: Estimate, scenario: Scenario) -> float:
    """The median over the metered homes, of the relative error of their path's self resistance."""
    feeder, source = scenario.feeder, scenario.feeder.source
    assert isinstance(feeder, LowVoltageFeeder)
    homes = sorted(set(scenario.measurements.buses) - {source})
    found, true = (
        np.real(path_impedances(rooted_at(source, lines, busbars.values()), source, homes))
        for lines, busbars in (
            (estimate.lines, estimate.transformers),
            (feeder.lines, feeder.transformer_of),
        )
    )
    return float(np.median(abs(found / true - 1)))
