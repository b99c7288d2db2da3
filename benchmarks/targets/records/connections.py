"""Which of a method's corrections are right, and which wrong connections it has mended."""

from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx

from ....feeders import Network, Scenario
from ....feeders.networks.faults import Fault, faults_between
from ....methods.base import SURE, Estimate
from ...scoring.records import ARGUABLE


@dataclass(frozen=True, eq=False)
class Audit:
    """An `estimate`, under the real names, beside the truth and the records of its `scenario`."""

    estimate: Estimate
    scenario: Scenario

    def counts(self) -> dict[str, int]:
        sure = [fault for fault in self.estimate.faults if (fault.confidence or 0) >= SURE]
        wrong = (f for f in self._faults.values() if f.kind == "connection")
        shown = [fault for fault in wrong if self._can_show(fault)]
        return {
            "wrong connections": len(shown),
            "mended": sum(map(self._is_mended, shown)),
            "sure": len(sure),
            "sure and right": sum(map(self._is_right, sure)),
        }

    def _is_right(self, fault: Fault) -> bool:
        return fault.place in self._faults and (
            fault.kind != "connection" or self._is_mended(fault)
        )

    def _is_mended(self, fault: Fault) -> bool:
        """Whether the lines between its buses feed the meters that the true ones do."""
        found = self.estimate.network(self.scenario.feeder.source).meters_fed(self._meters)
        true = self.scenario.network.meters_fed(self._meters)
        return {true[ends] for ends in self._path(fault)} <= {0, *found.values()}

    def _can_show(self, fault: Fault) -> bool:
        """Whether that one recorded line, in place of the true one, would feed other meters."""
        true, recorded = self.scenario.network, {b.ends: b for b in self.scenario.records.branches}
        if (line := recorded.get(frozenset(fault.buses))) is None:  # the open half of an exchange
            return False
        replaced = (ends for ends in self._path(fault) if ends not in recorded)
        missing = max(replaced, key=lambda ends: line.to_bus in ends)
        branches = (*(branch for branch in true.branches if branch.ends != missing), line)
        spoilt: Network = replace(true, branches=branches)
        return spoilt.splits(self._meters) != true.splits(self._meters)

    def _path(self, fault: Fault) -> list[frozenset[str]]:
        path = nx.shortest_path(nx.Graph(self.scenario.network.edges), *fault.buses)
        return [frozenset(ends) for ends in nx.utils.pairwise(path)]

    @cached_property
    def _faults(self) -> dict[object, Fault]:
        faults = faults_between(self.scenario.records, self.scenario.network, ARGUABLE)
        return {fault.place: fault for fault in faults}

    @cached_property
    def _meters(self) -> list[str]:
        return sorted(set(self.scenario.measurements.buses))
