"""Switching, found by comparing each jump of the phasors with a signature for each switch."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..feeders.arrays import Array
from ..feeders.errors import check_count, check_number
from ..feeders.meters.measurements import Measurements, Needs, Prior
from ..feeders.networks.branches import PHASES, rotations
from ..feeders.networks.changes import Change
from .base import Estimate
from .changes.circuit import Circuit
from .changes.drops import DropRegression
from .changes.switches import Opened, Switchboard, switchings
from .conditions import STEADY, Condition
from .online import OnlineMethod
from .records.matching import as_estimate


@dataclass
class SwitchSignatures(OnlineMethod):
    """Tell which switch has moved from the direction in which the phasors jump (Cavraro et al.).

    A switch changes the impedance matrix by a matrix of rank one, so the jump is along a signature
    that the records give, whatever the loads are. The method needs PMUs, and the records with their
    switches. It finds no other kind of change. `finish` returns the records, as they are switched.

    Parameters
    ----------
    lag : int, default=5
        A trend is the difference of two samples this far apart, and as many trends have to agree.
    least_projection : float, default=0.98
        The share of a trend's norm that has to lie along a signature.
    least_norm : float, default=2.0
        A trend counts only if its norm is this many times the median in the quiet samples.

    References
    ----------
    G. Cavraro, R. Arghandeh, K. Poolla and A. von Meier, "Data-Driven Approach for Distribution
    Network Topology Detection", arXiv 1504.00724, 2015.
    """

    lag: int = 5
    least_projection: float = 0.98
    least_norm: float = 2.0

    needs = Needs(
        signals="phasor",
        topology="records",
        three_phase=True,
        min_samples=100,
        source_power=False,
        changes="online",
    )
    paper = "cavraro2015"
    assumes = STEADY | {Condition.ALL_LOADS_METERED, Condition.ALL_ANGLES}

    def __post_init__(self) -> None:
        check_count("method.lag", self.lag, 1)
        check_number("method.least_projection", self.least_projection, 0, 1)
        check_number("method.least_norm", self.least_norm)

    def start(self, quiet: Measurements, prior: Prior) -> None:
        """Build the library of signatures, and learn how the loads move the phasors."""
        quiet.check_angles()
        self._quiet, self._board = quiet, Switchboard.of(prior, quiet)
        self._meters = np.flatnonzero(np.array(quiet.buses) != quiet.source)
        self._regression, residuals = DropRegression.fit(quiet)
        trends = residuals[self.lag :] - residuals[: -self.lag]
        self._least = self.least_norm * np.median(np.linalg.norm(trends, axis=1))
        self._recorded = self._sensitivity(self._board.recorded)
        self._enter(self._board.recorded)

    def update(self, new: Measurements, sample: int) -> list[Change]:
        """Return the switching on which the last `lag` trends agree, if they do."""
        effect = self._moved @ np.conj(new.load_va[0, self._meters])
        self._recent.append(
            self._regression.residuals(new)[0] + np.hstack([effect.real, effect.imag])
        )
        if len(self._recent) <= self.lag:
            return []
        self._votes.append(self._likeliest(self._recent[-1] - self._recent[0]))
        if (state := self._votes[-1]) is None or self._votes.count(state) < self.lag:
            return []
        changes = switchings(sample + 1 - self.lag, self._opened, state)
        self._enter(state)
        return changes

    def finish(self) -> Estimate:
        """Return the records in their last state."""
        network = self._board.network(self._opened)
        return as_estimate(network, network, self._quiet)

    def _likeliest(self, trend: Array) -> Opened | None:
        """One switch is preferred to two, whose signatures span more."""
        if (norm := np.linalg.norm(trend)) < self._least:
            return None
        for library in self._libraries:
            projections = {
                state: np.linalg.norm(trend @ axes) / norm for state, axes in library.items()
            }
            if projections and max(projections.values()) >= self.least_projection:
                return max(projections, key=projections.__getitem__)
        return None

    def _enter(self, opened: Opened) -> None:
        present = self._sensitivity(opened)

        def signature(state: Opened) -> Array:
            axes, sizes, _ = np.linalg.svd(self._sensitivity(state) - present, full_matrices=False)
            axes = axes[:, sizes > 1e-4 * sizes[0]]
            return np.block([[np.real(axes), -np.imag(axes)], [np.imag(axes), np.real(axes)]])

        states = self._board.toggled(opened), self._board.exchanged(opened)
        self._libraries = [{state: signature(state) for state in some} for some in states]
        self._opened, self._moved = opened, present - self._recorded
        self._recent, self._votes = (
            deque[Array](maxlen=self.lag + 1),
            deque[Opened | None](maxlen=self.lag),
        )

    def _sensitivity(self, opened: Opened) -> Array:
        """Return (meters, meters) the complex drop in per unit, per VA of conjugate load."""
        data, meters = self._quiet, self._meters
        circuit = Circuit.of(self._board.network(opened), len(PHASES) if data.phases else 1)
        buses = np.array([circuit.buses.index(data.buses[k]) for k in meters])
        phases = np.array(data.phases or (1,) * len(data.buses))[meters]
        volts = self._regression.drops.volts[data.source_column] * rotations(phases)
        ohm = circuit.impedance[buses, phases - 1][:, buses, phases - 1]
        return ohm / np.outer(volts, volts.conj())
