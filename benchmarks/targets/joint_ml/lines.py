"""A fit line by line, beside the truth and the bound."""

from itertools import permutations

import numpy as np
import pandas as pd

from ....feeders import Scenario
from ....methods import Estimate, JointML, JointMLKnown, JointMLPhasor, Line, Method
from ...reproduction.study import fitted
from ...scoring.bound import cramer_rao
from .stated import coverage

METHODS = {
    "joint_ml": JointML(),
    "joint_ml_phasor": JointMLPhasor(),
    "joint_ml_known": JointMLKnown(),
}
COLUMNS = ["true", "found", "twin", "x", "bound", "error", "r_covered", "x_covered", "confidence"]


def line_by_line(method: Method, scenario: Scenario) -> pd.DataFrame:
    """A row for each line that is true, estimated, or both."""
    found = {line.ends: line for line in _among_buses(fitted(method, scenario), scenario)}
    bound, twins, rows = cramer_rao(scenario, method.needs), _twins(scenario), []
    assert bound is not None
    for true in bound.lines:
        line = found.pop(true.ends, None)
        row = {
            "true": True,
            "found": line is not None,
            "twin": not twins.isdisjoint(true.ends),
            "x": true.x_ohm,
            "bound": true.x_std_ohm,
            "error": -true.x_ohm,
        }
        if line:
            row |= {"error": line.x_ohm - true.x_ohm, "confidence": line.confidence}
            row |= coverage(line, true.impedance)
        rows.append(row)
    rows += [{"true": False, "found": True, "confidence": ln.confidence} for ln in found.values()]
    table = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[2:], float))
    return table.assign(tree_right=not found)


def _among_buses(estimate: Estimate, scenario: Scenario) -> list[Line]:
    """Its lines with the forks contracted. One that ran through a fork states no uncertainty."""
    stated = {line.ends: line for line in estimate.lines}
    lines = estimate.network(scenario.feeder.source).without(estimate.junctions).lines
    return [stated.get(line.ends, line) for line in lines]


def _twins(scenario: Scenario) -> set[str]:
    """The buses with no load that have the voltage of another such bus in every sample."""
    states = scenario.states
    idle = {
        bus: states.voltage_v[:, k]
        for k, bus in enumerate(states.nodes)
        if abs(states.power_kva[:, k]).max() < 1e-3
    }
    return {a for a, b in permutations(idle, 2) if np.allclose(idle[a], idle[b], rtol=1e-10)}


def identifiable(lines: pd.DataFrame) -> pd.DataFrame:
    return lines[lines["bound"] < np.inf]


def pooled_tve(lines: pd.DataFrame, column: str = "error") -> float:
    """Over the lines that can be identified, pooled over the runs."""
    known = identifiable(lines)
    return float(np.linalg.norm(known[column]) / np.linalg.norm(known["x"]))
