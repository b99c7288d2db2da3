"""How good an estimate is. Errors are fractions, and a score that does not apply is None."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Needs
from ...feeders.networks.balanced import (
    Line,
    admittance_matrix,
    grounded_inverse,
    impedance_matrix,
)
from ...feeders.networks.low_voltage import LowVoltageFeeder
from ...feeders.networks.three_phase import ThreePhaseFeeder
from ...feeders.scenario import Scenario
from ...methods.base import Estimate, check_estimate
from .behaviour import admittance_among, contracted, splits
from .comparing import jaccard, relative_error
from .homes import score_homes
from .prediction import voltage_error
from .three_phase import score_three_phase
from .truth import Truth, truth_of


@dataclass(frozen=True)
class Scores:
    """The scores of one estimate, as defined in docs/metrics.md."""

    jaccard: float | None = None
    tve_x: float | None = None
    tve_r: float | None = None
    mape_x: float | None = None
    mape_r: float | None = None
    tve_x_identifiable: float | None = None
    mape_sensitivity: float | None = None
    tve_y: float | None = None
    voltage_error: float | None = None
    tve_z: float | None = None
    split_jaccard: float | None = None
    voltage_error_y: float | None = None
    phase_accuracy: float | None = None
    true_voltage_error: float | None = None
    pair_jaccard: float | None = None


def score(estimate: Estimate, scenario: Scenario, needs: Needs) -> Scores:
    """Score the estimate that a method with these `needs` made of `scenario`."""
    feeder = scenario.feeder
    if isinstance(feeder, LowVoltageFeeder):
        check_estimate(estimate, scenario.measurements.buses)
        return Scores(**score_homes(estimate, scenario))
    if isinstance(feeder, ThreePhaseFeeder):
        check_estimate(
            estimate, scenario.measurements.buses if needs.topology == "blind" else feeder.buses
        )
        return Scores(**score_three_phase(estimate, scenario, needs))
    truth = truth_of(scenario, needs)
    buses = truth.feeder.buses
    check_estimate(estimate, buses)
    lines = contracted(estimate.lines, feeder.source, estimate.junctions)
    scores = score_lines(lines, truth.feeder.lines)
    found_splits = splits(estimate.lines, feeder.source, scenario.measurements.buses)
    scores["split_jaccard"] = jaccard(found_splits, truth.splits)
    if needs.topology == "known" or (needs.topology == "candidates" and not feeder.configurations):
        scores["jaccard"] = scores["split_jaccard"] = None

    # What the model does: that of its lines, through any junctions, or that of its whole matrix.
    of_lines = of_model = impedance_matrix(estimate.lines, feeder.source, buses)
    if estimate.admittance is None:
        admittance = admittance_matrix(lines, buses)
    else:
        admittance = admittance_among(estimate, buses)
        of_model = grounded_inverse(admittance, buses.index(feeder.source))
        scores["voltage_error_y"] = voltage_error(of_model, truth.held_out, truth.metered)
    of_contracted = (
        impedance_matrix(lines, feeder.source, buses) if estimate.junctions else of_lines
    )
    return Scores(
        **scores,
        tve_x_identifiable=score_lines(lines, truth.carrying)["tve_x"],
        mape_sensitivity=_mape_sensitivity(of_contracted, truth),
        tve_y=relative_error(admittance, truth.admittance),
        voltage_error=voltage_error(of_lines, truth.held_out, truth.metered),
        tve_z=relative_error(of_model[np.ix_(truth.metered, truth.metered)], truth.at_meters),
        true_voltage_error=truth.own_voltage_error,
    )


def score_lines(found: Sequence[Line], true: Sequence[Line]) -> dict[str, float | None]:
    """Jaccard, TVE and MAPE: the scores that need nothing but the two sets of lines."""
    by_ends = {line.ends: line.impedance for line in found}
    estimated = np.array([by_ends.get(line.ends, 0j) for line in true])
    actual = np.array([line.impedance for line in true])
    return {
        "jaccard": jaccard(by_ends, (line.ends for line in true)),
        "tve_x": relative_error(np.imag(estimated), np.imag(actual)),
        "tve_r": relative_error(np.real(estimated), np.real(actual)),
        "mape_x": _mape(np.imag(estimated), np.imag(actual)),
        "mape_r": _mape(np.real(estimated), np.real(actual)),
    }


def admittance_error(found: Sequence[Line], true: Sequence[Line]) -> float | None:
    """`tve_y` from the entries of Y that are not zero, so for a network of any size."""
    estimated, actual = _admittance_entries(found), _admittance_entries(true)
    places = list(actual | estimated)
    return relative_error(*(np.array([y[at] for at in places]) for y in (estimated, actual)))


def _admittance_entries(lines: Sequence[Line]) -> dict[tuple[str, str], complex]:
    entries: dict[tuple[str, str], complex] = defaultdict(complex)
    for line in lines:
        if line.impedance:
            for near, far in permutations((line.from_bus, line.to_bus)):
                entries[near, near] += 1 / line.impedance
                entries[near, far] -= 1 / line.impedance
    return entries


def _mape_sensitivity(impedance: Array, truth: Truth) -> float | None:
    if not truth.feeder.is_radial:
        return None
    return _mape(np.imag(impedance), np.imag(truth.impedance))


def _mape(found: Array, actual: Array) -> float | None:
    nonzero = actual != 0
    return float(np.mean(abs(found[nonzero] / actual[nonzero] - 1))) if nonzero.any() else None
