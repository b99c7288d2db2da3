"""A home that changes its phase, found window by window (Sandia National Laboratories)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import check_count
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.networks.branches import PHASES
from ...feeders.networks.changes import PHASE_MOVED, Change
from ..base import Estimate
from ..changes.outages import dead_meters, usual_voltages
from ..conditions import STEADY, Condition
from ..online import OnlineMethod
from ..records.matching import recorded_phases, records_of
from .phases import EnsemblePhases

DURATIONS = 2, 3  # the numbers of windows after which a change may be confirmed
LEAST_SCORE = 0.5


@dataclass
class PhaseChangepoints(OnlineMethod):
    """Find the homes that move to another phase, by an ensemble of spectral clusterings.

    Each window's voltages are clustered as by `EnsemblePhases`. A home's score for a phase is the
    share of its co-association with the meters of that phase. It has moved once another phase's
    score, over the last windows, passes the time-duration curve: the most that a wrong phase
    reached over as many quiet windows. It starts from the recorded phases, and `finish` returns
    the last ones.

    Parameters
    ----------
    window : int, default=48
        The number of samples in a window. The authors take 384, for months of readings.
    clusters : sequence of int, default=(3, 6, 12, 15, 30)
        Each window is clustered once for each of these numbers of clusters.

    References
    ----------
    Sandia National Laboratories, the online phase changepoint algorithm in
    `sandialabs/distribution-system-model-calibration`.
    """

    window: int = 48
    clusters: Sequence[int] = (3, 6, 12, 15, 30)

    needs = Needs(
        signals="homes", topology="records", min_samples=100, missing_powers=True, changes="online"
    )
    paper = "sandia2021"
    assumes = STEADY | {Condition.LONG_RECORD, Condition.COMMON_PHASES}
    slow_imports = EnsemblePhases.slow_imports

    def __post_init__(self) -> None:
        check_count("method.window", self.window, 4)
        EnsemblePhases(self.window, self.clusters)  # which checks them

    def start(self, quiet: Measurements, prior: Prior) -> None:
        """Correct the recorded phases on the quiet samples, and draw the time-duration curve."""
        is_read = np.isfinite(quiet.voltage_v[-1])
        self._columns = [k for k in np.argsort(quiet.nodes).tolist() if is_read[k]]
        self._quiet, self._usual = quiet, usual_voltages(quiet)
        buses = np.array(quiet.buses)[self._columns]
        self._is_other = buses[:, None] != buses
        self._may_move = (np.sum(~self._is_other, axis=1) == 1) & (buses != quiet.source)
        self._phases = np.array(recorded_phases(records_of(prior, quiet), quiet))[self._columns]
        self._times, self._voltages = (
            list(range(quiet.n_samples)),
            list(quiet.voltage_v[:, self._columns]),
        )
        ends = range(quiet.n_samples, min(self.window, quiet.n_samples - 1), -self.window)
        self._windows = [self._co_association(stop) for stop in reversed(ends)]
        likeliest = 1 + self._scores(self._windows).argmax(axis=1)
        self._phases = np.where(self._may_move, likeliest, self._phases)
        self._curve = {count: self._most_by_chance(count) for count in DURATIONS}

    def update(self, new: Measurements, sample: int) -> list[Change]:
        """Return the homes that a full window confirms. Samples with an outage are passed over."""
        if dead_meters(new, self._usual).any():
            return []
        self._times.append(sample)
        self._voltages.append(new.voltage_v[0, self._columns])
        if (len(self._times) - self._quiet.n_samples) % self.window:
            return []
        self._windows.append(self._co_association(len(self._times)))
        changes = []
        for count, least in self._curve.items():
            scores = self._scores(self._windows[-count:])
            best, last = (
                1 + scores.argmax(axis=1),
                1 + self._scores(self._windows[-1:]).argmax(axis=1),
            )
            for home in np.flatnonzero(
                (best != self._phases) & (best == last) & self._may_move
            ).tolist():
                if scores[home].max() > least:
                    bus = self._quiet.buses[self._columns[home]]
                    changes.append(
                        Change(self._dated(home, best[home], count + 1), PHASE_MOVED, (bus,))
                    )
                    self._phases[home] = best[home]
        return changes

    def finish(self) -> Estimate:
        """Return each home's last phase, and no lines."""
        quiet, found = self._quiet, zip(self._columns, self._phases.tolist(), strict=True)
        return Estimate(
            (), phases={quiet.nodes[k]: p for k, p in found if quiet.buses[k] != quiet.source}
        )

    def _changes(self, stop: int, samples: int) -> Array:
        voltages = np.array(self._voltages[max(stop - samples - 1, 0) : stop])
        return np.diff(voltages / voltages.mean(), axis=0)

    def _co_association(self, stop: int) -> Array:
        ensemble = EnsemblePhases(self.window, self.clusters)
        return ensemble.co_association(self._changes(stop, self.window)) * self._is_other

    def _scores(self, windows: Sequence[Array]) -> Array:
        """Return (meters, phases) the time in each phase."""
        together = np.sum(windows, axis=0) @ (self._phases[:, None] == PHASES)
        return together / together.sum(axis=1, keepdims=True).clip(1e-300)

    def _most_by_chance(self, count: int) -> float:
        is_wrong = (self._phases[:, None] != PHASES) & self._may_move[:, None]
        runs = (self._windows[k : k + count] for k in range(len(self._windows) - count + 1))
        return max([LEAST_SCORE, *(float(np.max(self._scores(run) * is_wrong)) for run in runs)])

    def _dated(self, home: int, phase: int, windows: int) -> int:
        """Return the sample from which it follows its new neighbours better than its old ones."""
        changes, costs = self._changes(len(self._times), windows * self.window), []
        earlier = np.sum(self._windows[: -windows + 1], axis=0)
        for together, on in ((earlier, self._phases[home]), (self._windows[-1], phase)):
            weights = (together[home] ** 4 + 1e-9) * (self._phases == on) * self._is_other[home]
            costs.append((changes[:, home] - changes @ weights / max(weights.sum(), 1e-300)) ** 2)
        old, new = np.log(np.array(costs) + np.median(np.minimum(*costs)) + 1e-300)
        return self._times[len(self._times) - len(changes) + int(np.cumsum(old - new).argmin())]
