"""Fitting with no records, in a track that has them."""

from dataclasses import replace

from ...feeders.meters.measurements import Measurements, Prior
from ...feeders.networks.faults import faults_between
from ...feeders.networks.network import Network
from ..base import Estimate, Method
from ..regression.estimator import ImpedanceRegression, ImpedanceRegressionPhasor
from .matching import homes_on_other_phases, recorded_phases, records_of


def without_records(blind: Method, data: Measurements, records: Network) -> Estimate:
    """Fit a `blind` method, and list the faults of the `records` among the metered buses.

    The records only lend their names to the homes' phases.
    """
    named = replace(data, phases=recorded_phases(records, data)) if records.customers else data
    estimate = blind.fit(named, Prior())
    node = dict(zip(named.nodes, data.nodes, strict=True))
    estimate = replace(
        estimate,
        nodes=tuple(node[name] for name in estimate.nodes) if records.customers else estimate.nodes,
        phases={node[name]: phase for name, phase in estimate.phases.items()},
        phase_confidence={node[name]: sure for name, sure in estimate.phase_confidence.items()},
    )
    network = estimate.network(data.source, records.is_balanced)
    of_lines = [fault for fault in faults_between(records, network) if fault.kind != "phase"]
    return replace(estimate, faults=(*of_lines, *homes_on_other_phases(records, estimate, data)))


class RecordsIgnored(Method):
    """Set the records aside, and fit `ImpedanceRegression`, which is the strongest blind rival.

    A correction of the records has to beat this, as well as the records themselves.

    Examples
    --------
    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import RecordsIgnored
    >>> feeder, method = load_feeder("ieee13"), RecordsIgnored()
    >>> estimate = method.fit(*simulate(feeder, 200).inputs(method.needs))
    >>> {line.ends for line in estimate.lines} == {line.ends for line in feeder.lines}
    True
    """

    needs = replace(ImpedanceRegression.needs, topology="records")
    assumes = ImpedanceRegression.assumes

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Return the regression's estimate, and as `faults` where the records differ from it."""
        is_phasor = self.needs.signals == "phasor"
        blind = ImpedanceRegressionPhasor() if is_phasor else ImpedanceRegression()
        return without_records(blind, data, records_of(prior, data))


class RecordsIgnoredPhasor(RecordsIgnored):
    """`RecordsIgnored` from voltage phasors, on balanced and three-phase feeders."""

    needs = replace(ImpedanceRegressionPhasor.needs, topology="records")
