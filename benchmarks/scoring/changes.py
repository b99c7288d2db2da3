"""Pairing the changes that a method reports with those that happened."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment

from ...feeders.networks.changes import UNKNOWN_CHANGE, Change
from ...feeders.scenario import Scenario
from .comparison import Comparison, Detections, Pair

TOLERANCE = 4  # samples, between an event and the time that a method gives it
DEADLINE = 96  # samples, for an online alarm; with none, waiting for the end would pay
NEAR = 2  # a meter may stand for a bus with none, up to this many times as far off as the nearest
MINUTES_PER_WEEK = 7 * 24 * 60


def with_changes(
    comparison: Comparison, found: Sequence[Change], scenario: Scenario, is_online: bool
) -> Comparison:
    """Add the forms of the `found` changes, which have the real names."""
    alarms = {change.sample: _first_alarm(found, change.sample) for change in found}
    times = sorted({change.sample for change in scenario.changes})
    true_time = paired(alarms, times, is_online)
    samples = scenario.measurements.n_samples - scenario.quiet_samples
    detections = Detections(
        found=len(alarms),
        true=len(times),
        right=len(true_time),
        delays=[max(alarms[time] - true, 0) for time, true in true_time.items() if is_online],
        weeks=samples * scenario.step_minutes / MINUTES_PER_WEEK,
    )
    names = {change: _names(change, scenario) for change in scenario.changes}

    def place(change: Change) -> Hashable:
        time = true_time.get(change.sample)
        for true, allowed in names.items():
            is_late = is_online and (change.alarm or 0) > true.sample + DEADLINE
            if (true.sample, true.kind) == (time, change.kind) and not is_late:
                orders = change.buses, change.buses[::-1]
                if any(all(map(set.__contains__, allowed, buses)) for buses in orders):
                    return true
        return change.sample, change.kind, frozenset(change.buses)

    placed = {place(change) for change in found if change.buses and change.kind != UNKNOWN_CHANGE}
    return replace(comparison, events=detections, changed=Pair(placed, set(scenario.changes)))


def _first_alarm(changes: Sequence[Change], sample: int) -> int:
    return min(
        sample if one.alarm is None else one.alarm for one in changes if one.sample == sample
    )


def paired(alarms: dict[int, int], times: Sequence[int], is_online: bool) -> dict[int, int]:
    """Return the true time of each reported one that has a partner. As many as possible do.

    `alarms` has the sample at which each was raised. An online one before its event is a guess.
    """
    reported, raised = (
        np.array(list(values), int)[:, None] for values in (alarms, alarms.values())
    )
    errors, delays = abs(reported - np.array(times, int)), raised - np.array(times, int)
    is_allowed = errors <= TOLERANCE
    if is_online:
        is_allowed &= (delays >= 0) & (delays <= DEADLINE)
    costs = np.where(is_allowed, errors, TOLERANCE * len(times) + 1)
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return {int(reported[k, 0]): times[j] for k, j in pairs if is_allowed[k, j]}


def _names(change: Change, scenario: Scenario) -> list[set[str]]:
    """Return the buses that may stand for each of its own: itself, or else meters on its side."""
    metered = set(scenario.measurements.buses)
    if metered.issuperset(change.buses):
        return [{bus} for bus in change.buses]
    assert scenario.history
    switched = {
        frozenset(other.buses) for other in scenario.changes if other.sample == change.sample
    }
    network, graph = scenario.history.period_of(change.sample - 1).feeder.network(), nx.Graph()
    graph.add_nodes_from(network.buses)
    for line in (line for line in network.referred().lines if line.ends not in switched):
        graph.add_edge(line.from_bus, line.to_bus, weight=abs(line.impedance))
    return [{bus} | _near(graph, bus, metered) for bus in change.buses]


def _near(graph: nx.Graph, bus: str, metered: Collection[str]) -> set[str]:
    if bus in metered:
        return set()
    ohms = nx.single_source_dijkstra_path_length(graph, bus)
    nearest = min((ohm for meter, ohm in ohms.items() if meter in metered), default=0)
    return {meter for meter, ohm in ohms.items() if meter in metered and ohm <= NEAR * nearest}
