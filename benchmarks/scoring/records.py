"""What differs in scoring a method that was given a utility's records."""

from collections.abc import Hashable, Set
from dataclasses import replace

from ...feeders.aliases import Swap
from ...feeders.networks.faults import faults_between
from ...feeders.scenario import Scenario
from ...methods.base import Estimate
from .comparison import Pair

ARGUABLE = 0.15  # an impedance that is off by this much, and is no fault, may be reported or not


def with_unmetered_junctions(estimate: Estimate, scenario: Scenario) -> Estimate:
    """Count the recorded buses that have no meter as junctions, as a blind method's would be.

    The two kinds of method then get the same scores, which nothing but the readings can earn.
    """
    if not isinstance(estimate, Estimate):
        return estimate  # the caller reports the wrong type
    unmetered = set(scenario.records.buses) - set(scenario.measurements.buses)
    junctions = {*estimate.junctions, *map(Swap(scenario.aliases), unmetered)}
    return replace(estimate, junctions=tuple(sorted(junctions)))


def compare_faults(estimate: Estimate, scenario: Scenario) -> Pair[Set[Hashable]]:
    records, network = scenario.records, scenario.network
    true = {fault.place for fault in faults_between(records, network)}
    arguable = {fault.place for fault in faults_between(records, network, ARGUABLE)} - true
    return Pair({fault.place for fault in estimate.faults} - arguable, true)
