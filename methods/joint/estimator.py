"""The estimator, and its entry in each track."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...feeders.errors import check_count
from ...feeders.meters.measurements import Measurements, Needs, Prior, Topology
from ..base import Estimate, Method
from ..preparation.regulators import Regulation
from ..preparation.steps import check_meters
from .checks.blocks import follow_one_curve, surviving
from .finding import Finding
from .meters.readings import Readings
from .model.balanced import BalancedFit
from .model.charging import shunts_of, with_shunts
from .model.network import Network
from .polyphase import fit_polyphase
from .search.candidates import likeliest
from .search.local_search import LocalSearch
from .search.restarts import restarted, search
from .search.start import VoltageDistances
from .uncertainty.confidence import confidences


@dataclass
class JointML(Method):
    """Topology, r and x of a feeder under the exact AC model, from magnitudes.

    On a three-phase feeder it finds each line's matrix, and the regulators and capacitors.
    It learns the meters' errors, and uses angles and topologies if its needs let it have them.

    hidden_loads: whether some loads have no meter; None to tell from the source's power or,
        without that, from the residuals.
    rounds: the most rounds of small changes to a network.
    """

    hidden_loads: bool | None = None
    rounds: int = 40

    needs = Needs(three_phase=True, gaps=True, min_samples=10)
    prepares_readings = True

    def __post_init__(self) -> None:
        check_count("method.rounds", self.rounds, 1)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Check the meters, find the network, and test it against its residuals."""
        regulation, given = Regulation.of(data), prior.topologies
        data = check_meters(regulation.held(data))
        if (data.phases is not None or regulation.taps) and not given:
            return fit_polyphase(data, regulation, self.hidden_loads, self.rounds)
        buses = given[0].tree.buses if given else sorted(set(data.buses) - {data.source})
        readings = Readings.of(data, buses, self.hidden_loads)
        found = self._find(readings, buses, given)
        could_hide = self.hidden_loads is None and readings.supply is None and not readings.hidden
        if could_hide and found.contradictions:
            other = self._find(replace(readings, hidden=True), buses, given)
            found = min(found, other, key=lambda finding: finding.contradictions)
        shunts = shunts_of(found.fit) if isinstance(found.fit, BalancedFit) else None
        if shunts is not None:
            found = self._find(with_shunts(readings, shunts), buses, given, found.fit.network)
            found = replace(found, shunts=shunts)
        if found.confidence is not None and not given and follow_one_curve(readings.loads):
            halves = (data.rows(half) for half in np.array_split(np.arange(data.n_samples), 2))
            hidden = found.fit.readings.hidden
            others = (
                self._find(Readings.of(half, buses, hidden), buses, given).fit for half in halves
            )
            found = replace(found, confidence=surviving(found.fit, found.confidence, others))
        return found.as_estimate(buses, data.source, data.corrections, loads=buses)

    def _find(
        self,
        readings: Readings,
        buses: Sequence[str],
        given: Sequence[Topology],
        start: Network | None = None,
    ) -> Finding:
        if given:
            return Finding(*likeliest(readings, buses, given))
        distances = VoltageDistances.of(readings)
        first = BalancedFit.start(readings, distances.by_correlation())
        first = restarted(first, start) if start else first
        optimum = search(first, LocalSearch(distances.distance, self.rounds))
        return Finding(optimum.fit, confidences(optimum, distances.distance), optimum.rounds)


@dataclass
class JointMLPhasor(JointML):
    """`JointML` with voltage angles as well."""

    needs = Needs(signals="phasor", three_phase=True, gaps=True, min_samples=10)


@dataclass
class JointMLKnown(JointML):
    """`JointML` given the topology and the R/X ratios. Ratios that are NaN are estimated."""

    needs = Needs(topology="known", gaps=True, min_samples=10)


@dataclass
class JointMLCandidates(JointML):
    """`JointML` given some topologies, the true one among them, with their R/X ratios."""

    needs = Needs(topology="candidates", gaps=True, min_samples=10)
