"""A scenario's true network in the form of an estimate."""

from dataclasses import replace

from ...feeders.meters.measurements import Needs
from ...feeders.networks.faults import faults_between
from ...feeders.networks.lines import Line
from ...feeders.networks.three_phase import ThreePhaseFeeder, bus_of
from ...feeders.scenario import Scenario
from ...methods.base import Estimate
from .renaming import swapped


def true_estimate(scenario: Scenario, needs: Needs) -> Estimate:
    """Return a scenario's true network in the form of an estimate.

    This is the answer that a perfect method would give. Use it as the target for training a learned
    method, or to see what the scores are at best.

    Parameters
    ----------
    scenario : Scenario
        The simulated feeder and its meters.
    needs : Needs
        The method's needs. Unless it is given the true topology, the buses with no meter become the
        estimate's `junctions`. If it is given records, the estimate lists their `faults`, and
        if it looks for `changes`, those.

    Returns
    -------
    Estimate
        All the feeder's lines. For homes, it also has each meter's true phase and transformer. On
        a three-phase feeder the lines have 0 ohm, and the impedances are in `admittance` and
        `branches`, with the regulators at their mean taps. The buses are called as in
        `scenario.inputs`.

    Examples
    --------
    >>> from gridid.benchmarks import score, true_estimate
    >>> from gridid.feeders import Needs, load_feeder, simulate
    >>> scenario = simulate(load_feeder("ieee13"), 50, observability=0.6)
    >>> truth = true_estimate(scenario, Needs())
    >>> len(truth.lines), len(truth.junctions)
    (10, 4)
    >>> scores = score(truth, scenario, Needs())
    >>> scores.jaccard, round(scores.tve_z, 6)
    (1.0, 0.0)
    """
    truth = _with_real_names(scenario, needs)
    if needs.changes:
        changes = (change._replace(alarm=change.sample) for change in scenario.changes)
        truth = replace(truth, changes=tuple(changes))
    if needs.task.corrects_records:
        truth = replace(truth, faults=tuple(faults_between(scenario.records, scenario.network)))
    return swapped(truth, scenario.aliases)


def _with_real_names(scenario: Scenario, needs: Needs) -> Estimate:
    feeder, data = scenario.feeder, scenario.measurements
    is_given = needs.task.has_true_topology
    buses = dict.fromkeys(bus for edge in feeder.edges for bus in edge)
    unseen = tuple(bus for bus in buses if bus not in data.buses and not is_given)
    if isinstance(feeder, ThreePhaseFeeder):
        lines = tuple(Line(*ends, 0, 0) for ends in feeder.edges)
        network = scenario.network
        admittance, branches = network.admittance(), network.branches
        return Estimate(lines, admittance, feeder.nodes, junctions=unseen, branches=branches)
    if not feeder.has_homes:
        return Estimate(feeder.lines, junctions=unseen)
    nodes = zip(data.nodes, scenario.true_nodes, strict=True)
    phases = {node: int(true[-1]) for node, true in nodes if bus_of(true) != feeder.source}
    busbars = {bus: busbar for bus, busbar in feeder.transformer_of.items() if bus in data.buses}
    return Estimate(feeder.lines, junctions=unseen, phases=phases, transformers=busbars)
