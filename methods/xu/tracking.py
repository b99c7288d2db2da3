"""The streaming estimator as a method that reports reconfigurations."""

from dataclasses import dataclass, replace

import numpy as np

from ...feeders.errors import check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior, Topology
from ...feeders.networks.changes import Change
from ...feeders.networks.lines import impedances_along
from ...feeders.networks.tree import Tree
from ..base import Estimate
from ..changes.outages import dead_meters, usual_voltages
from ..changes.switches import Opened, Switchboard, switchings
from ..conditions import Condition
from ..online import OnlineMethod
from ..preparation.steps import prepare
from ..records.matching import radial
from .lindistflow import LinDistFlow
from .streaming import StreamingEstimator

STRIDE = 3  # samples between two fits
LEAST_WEIGHT = 1e-3  # of the oldest sample in the window


@dataclass
class StreamingLinDistFlow(OnlineMethod):
    """Report a reconfiguration when `StreamingEstimator` settles on another topology (Xu et al.).

    The candidates are the radial states of the records' switches, with the recorded R/X ratios. It
    takes balanced feeders, and finds no other kind of change. `finish` returns the last fit.

    Parameters
    ----------
    forgetting : float, default=0.6
        The weight of a sample relative to the next one, in (0, 1).
    confirmations : int, default=4
        The number of fits in a row that have to choose a topology. There is one every 3 samples.

    References
    ----------
    H. Xu et al., "Data-Driven Voltage Regulation in Radial Power Distribution Systems", IEEE
    Transactions on Power Systems 35(3), 2020.
    """

    forgetting: float = 0.6
    confirmations: int = 4

    needs = Needs(topology="records", min_samples=100, changes="online")
    paper = "xu2020"
    assumes = LinDistFlow.assumes | {Condition.RADIAL}

    def __post_init__(self) -> None:
        check_number("method.forgetting", self.forgetting, 0, 0.99, above=True)
        check_count("method.confirmations", self.confirmations, 1)

    def start(self, quiet: Measurements, prior: Prior) -> None:
        """List the candidates, and calibrate the meters' gains on the quiet samples."""
        self._board, gains = Switchboard.of(prior, quiet), prepare(quiet).corrections.voltage_gains
        radial(self._board.records)
        self._gains, self._usual = (
            1 + np.array([gains.get(bus, 0) for bus in quiet.buses]),
            usual_voltages(quiet),
        )
        self._seen, self._waiting = [self._calibrated(quiet)], list[Measurements]()
        self._enter(self._board.recorded)

    def update(self, new: Measurements, sample: int) -> list[Change]:
        """Return a reconfiguration once it is confirmed. Samples with an outage are passed over."""
        if not dead_meters(new, self._usual).any():
            self._waiting.append(self._calibrated(new))
        if len(self._waiting) < STRIDE:
            return []
        self._seen, self._waiting = [*self._seen, batch := Measurements.joined(self._waiting)], []
        state = self._states[self._estimator.update(batch).details["candidate"]]
        self._votes = (
            [*self._votes, (state, sample)]
            if self._votes and self._votes[0][0] == state
            else [(state, sample)]
        )
        if state == self._opened or len(self._votes) < self.confirmations:
            return []
        changes = switchings(self._votes[0][1] + 1 - STRIDE, self._opened, state)
        self._seen = self._seen[-self.confirmations :]
        self._enter(state)
        return changes

    def finish(self) -> Estimate:
        """Return `LinDistFlow`'s fit of the last topology, to all the samples since it began."""
        prior = Prior((self._topology(self._opened),))
        return LinDistFlow().fit(Measurements.joined(self._seen), prior)

    def _calibrated(self, data: Measurements) -> Measurements:
        return replace(data, voltage_v=data.voltage_v / self._gains)

    def _enter(self, opened: Opened) -> None:
        self._opened, self._states = opened, [opened, *self._board.exchanged(opened)]
        self._votes: list[tuple[Opened, int]] = []
        window = int(np.log(LEAST_WEIGHT) / np.log(self.forgetting)) + 1
        topologies = list(map(self._topology, self._states))
        self._estimator = StreamingEstimator(topologies, window, self.forgetting)
        self._estimator.update(Measurements.joined(self._seen).rows(slice(-window, None)))

    def _topology(self, opened: Opened) -> Topology:
        network = self._board.network(opened)
        ohm = impedances_along(
            tree := Tree.from_edges(network.source, network.edges), network.lines
        )
        return Topology(tree, ohm.real / np.maximum(ohm.imag, 1e-3 * abs(ohm) + 1e-300))
