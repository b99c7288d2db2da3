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
    """The scores of one estimate, as `score` returns them.

    Errors are fractions, and 0 is best. Jaccard indices and `phase_accuracy` run from 0 to 1, and 1
    is best. A score that does not apply to the feeder or to the estimate is None. TVE, the total
    vector error, is the norm of the error over the norm of the truth. MAPE is the mean absolute
    relative error.

    Parameters
    ----------
    jaccard : float, default=None
        The number of lines in both the estimate and the truth, over the number in either. It is
        None if the topology was given, or was the only candidate.
    tve_x : float, default=None
        The TVE of the true lines' reactances. A missed line counts as 0 ohm and a false line does
        not count, so read it together with `jaccard`.
    tve_r : float, default=None
        The TVE of the true lines' resistances.
    mape_x : float, default=None
        The MAPE of the true lines' reactances.
    mape_r : float, default=None
        The MAPE of the true lines' resistances.
    tve_x_identifiable : float, default=None
        `tve_x` without the lines that carry no flow.
    mape_sensitivity : float, default=None
        The MAPE of the nonzero entries of X, the matrix of the voltages' sensitivities to reactive
        power, on a radial feeder.
    tve_y : float, default=None
        The relative Frobenius error of the admittance matrix.
    voltage_error : float, default=None
        The error of the voltage magnitudes that the model predicts at the meters for held-out
        loads, relative to the true drop from the source.
    tve_z : float, default=None
        The relative Frobenius error of the impedance matrix among the meters, with the source
        grounded. Networks that behave alike at the meters get the same value.
    split_jaccard : float, default=None
        The Jaccard index over the sets of meters downstream of each line. It is None if either
        network has a loop, or if the topology was given or was the only candidate.
    voltage_error_y : float, default=None
        On a balanced feeder, the `voltage_error` of the estimate's admittance matrix rather than
        of its lines, if it has such a matrix.
    phase_accuracy : float, default=None
        On a low-voltage feeder, the share of meters that are assigned to their true phase.
    true_voltage_error : float, default=None
        On a balanced or three-phase feeder, the `voltage_error` of the true network, which
        unmetered loads can raise above 0.
    pair_jaccard : float, default=None
        With several transformers, the Jaccard index over the pairs of homes that share one.
    """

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
    """Score a method's estimate against a scenario's true network.

    These are the scores that `gridid run` records. A method that is given the topology is scored on
    all the feeder's lines. A blind method is scored on the network among the metered buses.

    Parameters
    ----------
    estimate : Estimate
        What the method's `fit` returned.
    scenario : Scenario
        The scenario whose inputs the method was given.
    needs : Needs
        The method's needs, usually `method.needs`.

    Returns
    -------
    Scores
        Every score, with None for those that do not apply.

    Raises
    ------
    InputError
        If the estimate is malformed: for example, a line ends at an unknown bus, is listed twice,
        or has no finite impedance.

    Examples
    --------
    >>> from gridid.benchmarks import score
    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import JointML
    >>> scenario = simulate(load_feeder("ieee8"), 100)
    >>> method = JointML()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> scores = score(estimate, scenario, method.needs)
    >>> scores.jaccard, round(scores.tve_x, 3)
    (1.0, 0.0)
    """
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

    # The model's impedance matrix comes from its admittance matrix, or else from its lines.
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
    """Return the scores that need only the two sets of lines: Jaccard, TVE and MAPE."""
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
    """Return `tve_y` from the nonzero entries of Y alone, so that it suits any size of network."""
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
