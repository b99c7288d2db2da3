"""How well the homes' paths to their busbars are found."""

import numpy as np

from ....feeders import Needs, Scenario
from ....methods import Estimate
from ...scoring.truth import true_estimate


def path_error(estimate: Estimate, scenario: Scenario) -> float:
    """The median over the metered homes, of the relative error of their path's self resistance."""
    source = scenario.feeder.source
    homes = sorted(set(scenario.measurements.buses) - {source})
    found, true = (
        np.real(model.network(source).fed_at(model.transformers.values()).path_impedances(homes))
        for model in (estimate, true_estimate(scenario, Needs()))
    )
    return float(np.median(abs(found / true - 1)))
