"""Fitting a network that may have changed, with any method for one that has not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.meters.measurements import Measurements
from ....feeders.networks.changes import CLOSED, OPENED, Change
from ...base import Estimate
from ...changes.outages import with_dead_meters_unread
from ..progress import report
from .model import Model, network_of
from .reporting import as_at_the_end, named, without_buses
from .scan import CUT_MARGIN, periods_between
from .survey import Survey
from .timeline import Timeline
from .trips import LEAST_SAMPLES, trip_of

PASSES = 3  # of following the network; between two, it is fitted to all the periods
LEAST_FITTED = 96  # samples, for a state other than the longest to be fitted in its place
MOST_UNEXPLAINED = 0.1  # of a departure's excess squares; beyond it, what changed is unknown

Fit = Callable[[Measurements], Estimate]


@dataclass(frozen=True, eq=False)
class Followed:
    """The `estimate` at the end, with its changes.

    It was switched from the `fitted` one, which is of the `steady` readings: the `rows` of the
    given ones, as they would have been in one state of the network. `voltage_error` is of the last
    state's model on its own readings, as a share of the drop; it is 0 if nothing changed.
    """

    estimate: Estimate
    fitted: Estimate
    steady: Measurements
    rows: Array
    voltage_error: float = 0.0


def fit_through_changes(data: Measurements, survey: Survey, fit: Fit) -> Followed:
    """Find the changes in readings whose meters are checked, and `fit` the network at the end."""
    dead, rows = survey.dead, survey.rows
    live = (unread := with_dead_meters_unread(data, dead)).rows(rows)
    fitted, steady, used, timeline = _followed(live, survey.states, fit, survey.of_homes)
    if timeline is None and not (dead.any() and can_follow(fitted, live)):
        return Followed(fitted, fitted, live, rows)
    timeline = timeline or Timeline.unchanged(Model.of(fitted, live), live)

    changes, sure = list[Change](), dict[frozenset[int], float]()
    for (old, new), (time, items) in zip(pairwise(timeline.states), timeline.events, strict=True):
        assert new.verdict
        # What is switched back is no surer than it was the first time.
        chances = {item: min(new.verdict.of_items[item], sure.get(item[1], 1)) for item in items}
        sure |= {buses: chance for (_, buses), chance in chances.items()}
        if new.verdict.unexplained > MOST_UNEXPLAINED:
            changes.append(Change(int(rows[time]), confidence=min(new.verdict.of_change, 1)))
        else:
            changes += named(int(rows[time]), chances, old.model, fitted)
    estimate = as_at_the_end(fitted, live, timeline.known, [s.model for s in timeline.states], sure)
    for trip, cut_off in _trips(timeline, unread, dead, rows, fitted):
        changes, estimate = changes + trip, without_buses(estimate, cut_off)
    changes.sort(key=lambda change: change.sample)
    return Followed(
        replace(estimate, changes=tuple(changes)), fitted, steady, rows[used], timeline.last_error()
    )


class Pooled(NamedTuple):
    """An `estimate` of one state, the `steady` readings that it fits, and their `rows`.

    `timeline` has any changes from that state.
    """

    estimate: Estimate
    steady: Measurements
    rows: Array
    timeline: Timeline | None = None


def _followed(data: Measurements, states: list[Array], fit: Fit, of_homes: bool) -> Pooled:
    @cache
    def unchanged() -> Pooled:
        return Pooled(fit(data), data, np.arange(data.n_samples))

    if of_homes:  # they may be on several transformers, and one that moves does this fit no harm
        if not can_follow(whole := unchanged().estimate, data):
            return unchanged()
        states = (_by_model(whole, data) if whole.diagnostics.hidden_loads else []) or states
    if len(states[0]) == data.n_samples or not (first := _first_fit(data, states, fit)):
        return unchanged()
    estimate, rows = first
    steady = data.rows(rows)
    timeline = Timeline.of(Model.of(estimate, steady), data, steady, _longest_run(rows))
    found = Pooled(estimate, steady, rows, timeline)
    for _ in range(PASSES - 1):
        if not timeline.events or not (again := _pooled(timeline, data, fit)):
            break
        earlier, timeline, found = timeline, again.timeline, again
        assert timeline
        if timeline.is_like(earlier):
            break
    return found if timeline.events else unchanged()


def _pooled(timeline: Timeline, data: Measurements, fit: Fit) -> Pooled | None:
    """Fit the network to all the periods whose changes can be undone, and follow it again."""
    report("fitting the periods between the changes together")
    target = timeline.plainest()
    undone = timeline.undone(data, target)
    rows = np.concatenate([state.rows for state in timeline.fitting(undone, target)])
    if len(rows) < LEAST_FITTED or not can_follow(
        estimate := fit(steady := undone.rows(rows)), data
    ):
        return None
    anchor = target.rows[len(target.rows) // 8 : len(target.rows) * 7 // 8 + 1]
    quiet = data.rows(np.array(anchor)) if len(anchor) >= 2 * LEAST_FITTED else steady
    return Pooled(
        estimate, steady, rows, Timeline.of(Model.of(estimate, steady), data, quiet, anchor)
    )


def _by_model(whole: Estimate, data: Measurements) -> list[Array]:
    """Return the periods between any changes of phase, which hidden loads mask from the scan.

    The fit to all samples has each home on the phase that it has at the start, or else at the end.
    """
    model, count, times = Model.of(whole, data), data.n_samples, set[int]()
    for anchor in (range(count // 4), range(count - count // 4, count)) * (
        count >= 4 * LEAST_FITTED
    ):
        events = Timeline.of(model, data, data.rows(np.array(anchor)), anchor).events
        times |= {time for time, _ in events}
    return sorted(periods_between(sorted(times), count, CUT_MARGIN), key=len, reverse=True) * bool(
        times
    )


def _first_fit(data: Measurements, states: list[Array], fit: Fit) -> tuple[Estimate, Array] | None:
    """Fit the longest state, or the next if that is better: a closed tie is hard to fit."""
    found = []
    for rows in [states[0], *(rows for rows in states[1:2] if len(rows) >= LEAST_FITTED)]:
        report("fitting a period with no change")
        try:
            estimate = fit(data.rows(rows))
        except NotApplicableError:
            continue
        if can_follow(estimate, data):
            found.append(
                (len(estimate.diagnostics.misfit) + estimate.diagnostics.loops, estimate, rows)
            )
            if not found[-1][0]:
                break
    return min(found, key=lambda one: one[0])[1:] if found else None


def can_follow(estimate: Estimate, data: Measurements) -> bool:
    """Whether it is one network with impedances, that reaches every meter from the source."""
    network = network_of(estimate, data)
    return set(network.buses) >= set(data.buses) and any(b.ohm.any() for b in network.branches)


def _longest_run(rows: Array) -> range:
    run = max(np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1), key=len)
    return range(int(run[0]), int(run[-1]) + 1)


def _trips(
    timeline: Timeline, unread: Measurements, dead: Array, rows: Array, estimate: Estimate
) -> Iterator[tuple[list[Change], list[str]]]:
    """Yield each trip with any restoration, and the buses that it leaves cut off at the end."""
    if not dead.any():
        return
    samples, count = timeline.known.samples(unread), len(dead)
    steps = np.diff(dead.astype(int), axis=0, prepend=0, append=0)
    for start in np.flatnonzero((steps[1:] > 0).any(axis=1)).tolist():
        start, is_dead = start + 1, steps[start + 1] > 0
        stop = start + int((steps[start:, is_dead] < 0).any(axis=1).argmax())
        state = timeline.state_at(int(np.searchsorted(rows, start)) - 1)
        live = rows[state.rows.start : state.rows.stop]
        live = live[~dead[live].any(axis=1)]
        is_whole = (is_dead & state.model.channels.at_source).any()  # the supply itself has failed
        if stop - start < LEAST_SAMPLES or len(live) < 8 or is_whole:
            continue
        if trip := trip_of(state.model, is_dead, samples[live], samples[start:stop]):
            changes = named(start, {(OPENED, trip.ends): trip.chance}, state.model, estimate)
            after = timeline.state_at(int(np.searchsorted(rows, stop))).model
            if stop < count and trip.ends in after.circuit.lines:
                changes += named(stop, {(CLOSED, trip.ends): trip.chance}, state.model, estimate)
            yield changes, [state.model.circuit.buses[bus] for bus in trip.buses if stop == count]
