"""The scores of an estimate of a low-voltage feeder, all taken at the homes' meters."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...feeders.arrays import Array
from ...feeders.errors import InputError
from ...feeders.networks.low_voltage import (
    PHASES,
    UNKNOWN,
    LowVoltageFeeder,
    rotations,
    sensitivity_matrix,
)
from ...feeders.simulation.scenario import Scenario
from ...methods.base import Estimate
from .behaviour import splits
from .comparing import jaccard, relative_error
from .prediction import power_flow


def score_homes(estimate: Estimate, scenario: Scenario) -> dict[str, float | None]:
    """With no voltage at the busbar, only what differs between the homes of a phase counts.

    With no Q, a model is held to the effect of P, which brings its usual Q along.
    """
    feeder, data = scenario.feeder, scenario.measurements
    assert isinstance(feeder, LowVoltageFeeder)
    homes = np.flatnonzero(np.array(data.buses) != data.source)
    nodes, buses = [data.nodes[k] for k in homes], [data.buses[k] for k in homes]
    true_nodes = [scenario.true_nodes[k] for k in homes]
    true = np.array([int(node[-1]) for node in true_nodes])
    found = np.array([estimate.phases.get(node, UNKNOWN) for node in nodes])
    grounded = bool(np.isfinite(np.delete(data.voltage_v, homes, axis=1)).any())
    scores = {"phase_accuracy": _share_right(found, true, grounded) if estimate.phases else None}

    if estimate.sensitivity is not None:
        if absent := set(nodes) - set(estimate.nodes):
            raise InputError(f"the estimate's sensitivity lacks the node {min(absent)}; add it")
        order = [estimate.nodes.index(node) for node in nodes]
        model = estimate.sensitivity[np.ix_(order, order)]
    elif estimate.lines:
        model = sensitivity_matrix(estimate.lines, data.source, buses, found, estimate.rotation)
    else:
        return scores
    actual = feeder.sensitivity(buses, true)
    seen = np.eye(len(true))
    if not grounded:
        seen -= (true[:, None] == true) / np.bincount(true)[true]
    columns = [scenario.states.nodes.index(node) for node in true_nodes]
    loads = known = 1e3 * scenario.held_out.power_kva[:, columns]
    matrices = model, actual
    if np.isnan(data.q_kvar).all():
        known, turned = np.real(loads), _usual_load(scenario.states.power_kva[:, columns])
        matrices = np.real(model), np.real(actual * turned)
    scores["tve_z"] = relative_error(*(seen @ matrix for matrix in matrices))
    busbar = scenario.held_out.voltage_v[:, true - 1]
    drops = (_drops(*pair, busbar, true) @ seen for pair in ((model, known), (actual, loads)))
    scores["voltage_error"] = relative_error(*drops)
    if estimate.lines:
        meters = sorted(set(buses))
        sets = [splits(some, data.source, meters) for some in (estimate.lines, feeder.lines)]
        unseen = set() if grounded else {(1 << len(meters)) - 1}
        scores["split_jaccard"] = jaccard(*(own and own - unseen for own in sets))
    return scores


def _share_right(found: Array, true: Array, named: bool) -> float:
    """Unless the busbar has `named` the phases, the best renaming of them counts."""
    counts = np.array([[np.sum((found == a) & (true == b)) for b in PHASES] for a in PHASES])
    right = np.trace(counts) if named else counts[linear_sum_assignment(-counts)].sum()
    return float(right / len(true))


def _usual_load(power: Array) -> Array:
    """(nodes,) the change of P - jQ that goes with a unit change of P."""
    centred = power - power.mean(axis=0)
    return np.sum(centred.conj() * np.real(centred), axis=0) / np.sum(
        np.real(centred) ** 2, axis=0
    ).clip(1e-300)


def _drops(sensitivity: Array, load_va: Array, busbar: Array, phases: Array) -> Array:
    """(samples, nodes) the fall of |V| from the busbar."""
    turns = rotations(phases)
    return abs(busbar) - abs(power_flow((sensitivity * turns[:, None] / turns).T, busbar, load_va))
