"""The event detector and the localiser, as one method that follows a feeder."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError, check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.networks.changes import CAPACITOR_OFF, CAPACITOR_ON, CLOSED, OPENED, Change
from ..base import Estimate
from ..conditions import Condition
from ..online import OnlineMethod
from ..records.matching import on_metered_phases, records_of
from ..symmetric import estimate_from_admittance
from .events import LEAST_QUIET, EventDetector, EventLocaliser
from .records import RidgeUpdate
from .update import ModelUpdate

SWITCHED = 0.5  # a line is switched if its admittance has changed by this share of the larger one


@dataclass
class EventTracker(OnlineMethod):
    """Detect events by `EventDetector`, and locate them by `EventLocaliser` (Ardakanian et al.).

    The model is the records' admittance matrix among the meters, corrected by `ModelUpdate` on the
    quiet samples. Each located change is added to it. The method needs PMUs, and takes balanced and
    three-phase feeders. `finish` returns the last matrix.

    Parameters
    ----------
    false_alarm_rate : float, default=1e-4
        The detector's, for one sample.
    confirmations : int, default=6
        The number of samples in a row that have to contradict the model.
    samples : int, default=23
        The number of samples from which a change is located, as in the paper.

    References
    ----------
    O. Ardakanian et al., "On Identification of Distribution Grids", IEEE Transactions on Control of
    Network Systems 6(3), 2019.
    """

    false_alarm_rate: float = 1e-4
    confirmations: int = 6
    samples: int = 23

    needs = Needs(
        signals="phasor", topology="records", three_phase=True, min_samples=150, changes="online"
    )
    paper = "ardakanian2019"
    assumes = RidgeUpdate.assumes - {Condition.FIXED_TAPS}

    def __post_init__(self) -> None:
        check_number("method.false_alarm_rate", self.false_alarm_rate, 0, 0.5, above=True)
        check_count("method.confirmations", self.confirmations, 1)
        check_count("method.samples", self.samples, self.confirmations)

    def start(self, quiet: Measurements, prior: Prior) -> None:
        """Correct the recorded matrix on half of the quiet samples, and calibrate on them all."""
        if quiet.n_samples < LEAST_QUIET:
            raise NotApplicableError(f"the method needs {LEAST_QUIET} quiet samples or more")
        recorded = on_metered_phases(records_of(prior, quiet), quiet).admittance(quiet.nodes)
        updated = ModelUpdate(recorded, quiet.nodes).fit(quiet.rows(slice(0, None, 2))).admittance
        self._quiet, self._lines = quiet, recorded
        self._detector = EventDetector(np.asarray(updated), quiet.nodes, self.false_alarm_rate)
        self._detector.calibrate(quiet)
        self._since: list[Measurements] = []  # the samples since the first of a run of alarms
        self._located: Array | None = None

    def update(self, new: Measurements, sample: int) -> list[Change]:
        """Return an alarm, and later what changed. One that ends by itself is a second event."""
        count, is_alarm = len(self._since), bool(self._detector.alarms(new)[0])
        if count < self.confirmations:
            self._since = [*self._since, new] * is_alarm
            return [Change(sample - count)] * (len(self._since) == self.confirmations)
        self._since.append(new)
        first, since = sample - count, Measurements.joined(self._since)
        if not self._detector.alarms(since.rows(slice(-self.confirmations, None))).any():
            self._since, self._located = [], None
            return [Change(sample + 1 - self.confirmations)] * (count + 1 >= 2 * self.confirmations)
        if count + 1 == self.samples and since.voltage_v.all():
            self._located = EventLocaliser(self._detector).locate(since).change
            return self._named(first, self._located)
        if count + 1 >= self.samples + LEAST_QUIET and self._located is not None:
            self._adopt(self._located, since)
        return []

    def finish(self) -> Estimate:
        """Return the matrix with every located change, and the lines that stand out in it."""
        change = 0 if self._located is None else self._located
        return estimate_from_admittance(self._quiet, self._detector.admittance + change, "lasso")

    def _adopt(self, change: Array, since: Measurements) -> None:
        """Go on with the changed model, whose errors the samples `since` the event now show."""
        self._lines, self._since, self._located = self._lines + change, [], None
        admittance = self._detector.admittance + change
        self._detector = self._detector.updated(admittance, since)

    def _named(self, sample: int, change: Array) -> list[Change]:
        """Read the most changed line of either kind, or else a capacitor, from the `change`."""
        buses = np.array(self._quiet.buses)
        hit, lines = sorted(set(buses[change.any(axis=0)].tolist())), {}
        for ends in combinations(hit, 2):
            block = np.ix_(buses == ends[0], buses == ends[1])
            old, step = (np.linalg.norm(matrix[block]) for matrix in (self._lines, change))
            new = np.linalg.norm(self._lines[block] + change[block])
            if step > SWITCHED * max(old, new):
                kind = CLOSED if new > old else OPENED
                lines[kind] = max(lines.get(kind, (0, ends)), (step, ends))
        if lines or not hit:
            return [Change(sample, kind, ends) for kind, (_, ends) in lines.items()]
        shunts = {bus: np.imag(change[buses == bus].sum()) for bus in hit}
        bus = max(hit, key=lambda bus: abs(shunts[bus]))
        return [Change(sample, CAPACITOR_ON if shunts[bus] > 0 else CAPACITOR_OFF, (bus,))]
