"""How good an estimate is. Errors are fractions, and a score that does not apply is None."""

import textwrap
from dataclasses import make_dataclass, replace

import numpy as np

from ...feeders.aliases import Swap
from ...feeders.errors import InputError
from ...feeders.meters.measurements import Needs
from ...feeders.networks.balanced import Feeder
from ...feeders.networks.branches import PHASES, Branch
from ...feeders.networks.low_voltage import LowVoltageFeeder
from ...feeders.scenario import Scenario
from ...methods.base import Estimate, check_changes, check_estimate
from . import balanced, homes, records, three_phase
from .changes import with_changes
from .metrics import METRICS, Metric, measured
from .questions import is_topology_given
from .renaming import swapped

_ABOUT = """\
The scores of one estimate, as `score` returns them.

Errors are fractions, and 0 is best. Jaccard indices and `phase_accuracy` run from 0 to 1, and 1 is
best. A score that does not apply to the feeder or to the estimate is None. TVE, the total vector
error, is the norm of the error over the norm of the truth. MAPE is the mean absolute relative
error.

Parameters
----------
"""


def _documented(metric: Metric) -> str:
    definition = textwrap.indent(textwrap.fill(metric.definition, 96), "    ")
    return f"{metric.name} : float, default=None\n{definition}\n"


class Scores(make_dataclass("Scores", [(n, float | None, None) for n in METRICS], frozen=True)):
    __doc__ = _ABOUT + "".join(map(_documented, METRICS.values()))


def score(estimate: Estimate, scenario: Scenario, needs: Needs) -> Scores:
    """Score a method's estimate against a scenario's true network.

    These are the scores that `gridid run` records. A method that is given the topology is scored on
    all the feeder's lines. Any other is scored on the network as the meters can show it.

    Parameters
    ----------
    estimate : Estimate
        What the method's `fit` returned. It calls the buses as `scenario.inputs` does.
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
    >>> scores.topology_jaccard, round(scores.tve_lines, 3)
    (1.0, 0.0)
    """
    feeder, is_blind = scenario.feeder, not needs.task.has_true_topology
    if needs.task.has_records:
        estimate = records.with_unmetered_junctions(estimate, scenario)
    _check(estimate, scenario, is_blind)
    estimate = swapped(estimate, scenario.aliases)
    if isinstance(feeder, LowVoltageFeeder):
        comparison = homes.compare(estimate, scenario, feeder)
    elif isinstance(feeder, Feeder):
        is_given = is_topology_given(needs.task, feeder)
        comparison = balanced.compare(estimate, balanced.truth_of(scenario, is_blind), is_given)
    else:
        comparison = three_phase.compare(estimate, three_phase.truth_of(scenario), is_blind)
    if needs.changes:
        comparison = with_changes(comparison, estimate.changes, scenario, needs.task.is_online)
    if needs.task.corrects_records:
        comparison = replace(comparison, faults=records.compare_faults(estimate, scenario))
    return Scores(**measured(comparison))


def _check(estimate: Estimate, scenario: Scenario, is_blind: bool) -> None:
    """Refuse a malformed estimate while it still has the names that its method knows."""
    feeder, swap = scenario.feeder, Swap(scenario.aliases)
    data = swap.readings(scenario.measurements)
    buses = data.buses if is_blind else tuple(map(swap, feeder.buses))
    check_estimate(estimate, buses)
    check_changes(estimate.changes, data.n_samples)
    for branch in estimate.branches or ():
        _check_branch(branch)
    if estimate.sensitivity is not None:
        meters = [
            node for node, bus in zip(data.nodes, data.buses, strict=True) if bus != data.source
        ]
        estimate.sensitivity_among(meters)  # which refuses a matrix that lacks one
    absent = set(buses if feeder.is_balanced else data.nodes) - set(estimate.nodes)
    if absent and not feeder.has_homes and estimate.admittance is not None:
        raise InputError(f"the estimate's admittance lacks the node {min(absent)}; add it")


def _check_branch(branch: Branch) -> None:
    name, count = f"the estimate's branch {branch.from_bus}-{branch.to_bus}", len(branch.phases)
    if not count or len(set(branch.phases) & set(PHASES)) < count:
        raise InputError(f"{name} must be on some of the phases 1, 2 and 3, each named once")
    if np.shape(branch.ohm) != (count, count) or not np.isfinite(branch.ohm).all():
        raise InputError(f"{name} must have a finite (phases, phases) matrix as its ohm")
    if (
        np.shape(branch.ratios) != (count,)
        or not (np.isfinite(branch.ratios) & (branch.ratios > 0)).all()
    ):
        raise InputError(f"{name} must have a positive ratio for each phase; give 1 for none")
