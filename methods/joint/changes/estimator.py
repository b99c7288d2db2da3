"""The joint estimator on a feeder that changes, with all the readings at once or one by one."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ....feeders.errors import NotApplicableError
from ....feeders.meters.measurements import Measurements, Prior
from ....feeders.networks.changes import CLOSED, OPENED, Change
from ...base import SURE, Estimate, Method
from ...changes.outages import LEAST_DEAD, dead_meters, usual_voltages, with_dead_meters_unread
from ...conditions import Condition
from ...online import OnlineMethod
from ...preparation.steps import as_checked, find_faults, is_at_homes, regulation_of
from ..estimator import JointML
from ..homes import JointMLHomes
from .fitting import fit_through_changes
from .model import Model
from .pooling import can_follow
from .reporting import as_at_the_end, named
from .survey import Survey
from .tracker import FIRST, Period, Tracker
from .trips import Trip, trip_of
from .verdict import items_between

STRIDE = 4  # samples that an online fit takes at once
NAMED_AFTER = 4 * FIRST  # samples, after which it says what changed, however unsure it is


@dataclass
class JointMLChanges(Method):
    """`JointML` on a feeder that changes: it finds the changes, and the network at the end.

    It takes balanced, three-phase and low-voltage feeders, and needs no records. It fits a period
    with no change, follows the network from there, and explains each departure of the residuals as
    a line that is switched, a capacitor, a home's phase, or no change: a tap, a meter or a load.
    It then fits the lines to all the periods together. See docs/changes.md.

    Examples
    --------
    >>> from gridid.feeders import Events, FieldNoise, load_feeder, simulate
    >>> from gridid.methods import JointMLChanges
    >>> events = Events(count=1, kinds=["reconfiguration"])
    >>> scenario = simulate(load_feeder("ieee13"), 400, noise=FieldNoise(0.2), changes=events)
    >>> method = JointMLChanges()
    >>> found = method.fit(*scenario.inputs(method.needs)).changes
    >>> [(c.sample, c.kind) for c in found] == [(c.sample, c.kind) for c in scenario.changes]
    True
    """

    needs = replace(JointML.needs, signals="homes", balanced=True, changes="offline")
    paper = "gridid"
    assumes = frozenset({Condition.CORRECTABLE_FAULTS, Condition.ONE_TRANSFORMER})
    prepares_readings = True

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Return the network at the end, as `JointML` or `JointMLHomes` would, with `changes`."""
        survey = Survey.of(data, dead_meters(data), is_at_homes(data))
        unread = with_dead_meters_unread(data, survey.dead)
        steady = unread.rows(survey.steady_rows)
        regulation = survey.regulation or regulation_of(steady)
        faults = find_faults(regulation.held(steady))

        def fit(some: Measurements) -> Estimate:
            if survey.of_homes:
                return JointMLHomes().fit(some, Prior())
            is_known = np.array_equal(some.voltage_v, steady.voltage_v, equal_nan=True)
            return JointML().fit_with_taps(
                some, Prior(), regulation if is_known else regulation_of(some)
            )

        return fit_through_changes(as_checked(faults.undone(unread), faults), survey, fit).estimate


class JointMLChangesPhasor(JointMLChanges):
    """`JointMLChanges` for phasor measurements, on balanced and three-phase feeders."""

    needs = replace(JointML.needs, signals="phasor", changes="offline")


class JointMLOnline(OnlineMethod):
    """`JointMLChanges` as the readings arrive.

    It fits the quiet samples once, and follows the network from there. It raises an alarm about 12
    samples after a change, and says what changed once it is sure, or after 48.
    """

    needs = replace(JointMLChanges.needs, gaps=False, min_samples=100, changes="online")
    paper = "gridid"
    assumes = frozenset({Condition.SOUND_METERS, Condition.ONE_TRANSFORMER})

    def start(self, quiet: Measurements, prior: Prior) -> None:
        """Fit the network to the quiet samples."""
        self._estimate = (JointMLHomes() if is_at_homes(quiet) else JointML()).fit(quiet, Prior())
        if not can_follow(self._estimate, quiet):
            raise NotApplicableError("the method needs one network that reaches every meter")
        self._quiet, self._usual = quiet, usual_voltages(quiet)
        self._known = Model.of(self._estimate, quiet)
        self._samples, count = self._known.samples(quiet), quiet.n_samples
        residuals, first = self._known.residuals(self._samples), [Period(0, count, self._known)]
        self._tracker = Tracker(self._samples, residuals - residuals.mean(axis=0), first, count)
        self._last_live = quiet.rows(slice(-1, None))
        self._times, self._waiting, self._outage = list(range(count)), [], []
        self._trip: Trip | None = None
        self._alarms: dict[int, bool] = {}  # by their rows, whether the places have been named

    def update(self, new: Measurements, sample: int) -> list[Change]:
        """Return the changes that have become clear. Samples with an outage are not followed."""
        if dead_meters(new, self._usual).any():
            self._outage.append(new)
            return self._tripped(sample) if len(self._outage) == LEAST_DEAD else []
        changes = self._of_trip(sample, CLOSED)
        self._outage, self._trip = [], None
        self._waiting.append(new)
        self._last_live = new
        self._times.append(sample)
        if len(self._waiting) == STRIDE:
            self._samples = self._samples.then(
                self._known.samples(Measurements.joined(self._waiting))
            )
            self._waiting = []
            self._tracker.follow(self._samples, is_final=False)
            changes += self._news()
        return changes

    def finish(self) -> Estimate:
        """Return the network in its last state."""
        periods = self._tracker.periods
        items = (
            item for period in periods if period.verdict for item in period.verdict.of_items.items()
        )
        sure = {buses: min(chance, 1) for (_, buses), chance in items}
        return as_at_the_end(
            self._estimate, self._quiet, self._known, [p.model for p in periods], sure
        )

    def _tripped(self, sample: int) -> list[Change]:
        during, last = Measurements.joined(self._outage), self._tracker.periods[-1]
        dead = dead_meters(during, self._usual)
        unread = Measurements.joined([self._last_live, with_dead_meters_unread(during, dead)])
        samples = self._known.samples(unread)[1:]
        if not dead[:, self._known.channels.at_source].any():
            self._trip = trip_of(
                last.model, np.max(dead, axis=0), self._samples[last.start :], samples
            )
        return self._of_trip(sample + 1 - LEAST_DEAD, OPENED)

    def _of_trip(self, sample: int, kind: str) -> list[Change]:
        items = {(kind, self._trip.ends): self._trip.chance} if self._trip else {}
        return (
            named(sample, items, self._tracker.periods[-1].model, self._estimate) if items else []
        )

    def _news(self) -> list[Change]:
        changes, periods = [], self._tracker.periods
        for old, new in pairwise(periods[-3:]):
            assert new.verdict
            row = next((row for row in self._alarms if abs(row - new.start) < FIRST), new.start)
            is_change = new.verdict.best.model or new.verdict.is_unknown
            if not is_change or new.verdict.of_change < SURE or self._alarms.get(row):
                continue
            chances = {
                item: new.verdict.of_items[item] for item in items_between(old.model, new.model)
            }
            is_settled = new is not periods[-1] or new.stop - new.start >= NAMED_AFTER
            if (is_settled and chances) or min(chances.values(), default=0) > 0.99:
                changes += named(self._times[row], chances, old.model, self._estimate)
                self._alarms[row] = True
            elif row not in self._alarms:
                changes.append(Change(self._times[row], confidence=min(new.verdict.of_change, 1)))
                self._alarms[row] = False
        return changes


class JointMLOnlinePhasor(JointMLOnline):
    """`JointMLOnline` for phasor measurements, on balanced and three-phase feeders."""

    needs = replace(JointMLOnline.needs, signals="phasor", balanced=False)
