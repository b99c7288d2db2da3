"""Fitting a network that may have changed, with any method for one that has not."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.meters.measurements import Measurements
from ....feeders.networks.changes import CLOSED, OPENED, Change
from ...base import Estimate
from ...changes.outages import SLACK, Outage, outages_in, with_dead_meters_unread
from ...homes.phases import EVEN
from .model import Model
from .pooling import Fit, can_follow, pooled
from .reporting import as_at_the_end, named, without_buses
from .survey import Survey
from .timeline import Timeline
from .tracker import FIRST
from .trips import trip_of

LEAST_WHOLE = 0.25  # with a smaller share of the samples, a fit to all of them with gaps is better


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
    followed, reached = _with_all_meters(data, survey, fit), 0
    for silence in survey.silences:
        if silence.rows.start >= reached and not silence.is_dead[data.source_column]:
            with suppress(NotApplicableError):
                followed = _with_the_others(followed, data, survey, silence, fit)
            reached = silence.rows.stop
    if not followed.estimate.changes and len(survey.rows) < LEAST_WHOLE * data.n_samples:
        whole = fit(unread := with_dead_meters_unread(data, survey.dead))
        return Followed(whole, whole, unread, np.arange(data.n_samples))
    return followed


def _with_the_others(
    followed: Followed, data: Measurements, survey: Survey, silence: Outage, fit: Fit
) -> Followed:
    """Add the changes that the other meters show in a `silence`.

    If that lasts to the end, their network is the last one wherever it is newer or better.
    """
    start, stop, columns = silence.rows.start, silence.rows.stop, np.flatnonzero(~silence.is_dead)
    others, dead = data.rows(slice(start, stop)).columns(columns), survey.dead[start:stop, columns]
    supplied = {bus for line in followed.estimate.lines for bus in line.ends}
    has_tripped = supplied.isdisjoint(np.array(data.buses)[silence.is_dead])
    is_last = stop >= data.n_samples - SLACK
    is_better = is_last and has_tripped and len(silence.rows) > len(survey.rows)
    inner = Survey.of(others, dead, survey.of_homes)
    if inner.is_steady and not (is_better or inner.silences or dead.any()):
        return followed
    during = fit_through_changes(others, inner, fit)
    found = [change._replace(sample=start + change.sample) for change in during.estimate.changes]
    if not (found or is_better):
        return followed
    # What has changed meanwhile was seen again when the meters came back.
    again = {(change.kind, frozenset(change.buses)) for change in found}
    found += [
        change
        for change in followed.estimate.changes
        if not start + SLACK < change.sample < stop - SLACK
        if abs(change.sample - stop) > FIRST or (change.kind, frozenset(change.buses)) not in again
    ]
    last = replace(during, rows=start + during.rows) if is_last else followed
    cut_off = {bus for line in followed.fitted.lines for bus in line.ends} - supplied
    changes = tuple(sorted(found, key=lambda change: change.sample))
    return replace(last, estimate=replace(without_buses(last.estimate, cut_off), changes=changes))


def _with_all_meters(data: Measurements, survey: Survey, fit: Fit) -> Followed:
    dead, rows = survey.dead, survey.rows
    live = (unread := with_dead_meters_unread(data, dead)).rows(rows)
    fitted, steady, used, timeline = pooled(live, survey.states, fit, survey.of_homes)
    if timeline is None and not (dead.any() and can_follow(fitted, live)):
        return Followed(fitted, fitted, live, rows)
    timeline = timeline or Timeline.unchanged(Model.of(fitted, live), live)

    changes, sure = list[Change](), dict[frozenset[int], float]()
    for (old, new), (time, items) in zip(pairwise(timeline.states), timeline.events, strict=True):
        assert new.verdict
        # What is switched back is no surer than it was the first time.
        chances = {item: min(new.verdict.of_items[item], sure.get(item[1], 1)) for item in items}
        sure |= {buses: chance for (_, buses), chance in chances.items()}
        changes += named(int(rows[time]), chances, old.model, fitted)
        changes += [Change(int(rows[time]), confidence=EVEN)] * new.verdict.is_unknown
    estimate = as_at_the_end(fitted, live, timeline.known, [s.model for s in timeline.states], sure)
    for trip, cut_off in _trips(timeline, unread, dead, rows, fitted):
        changes, estimate = changes + trip, without_buses(estimate, cut_off)
    changes.sort(key=lambda change: change.sample)
    return Followed(
        replace(estimate, changes=tuple(changes)), fitted, steady, rows[used], timeline.last_error()
    )


def _trips(
    timeline: Timeline, unread: Measurements, dead: Array, rows: Array, estimate: Estimate
) -> Iterator[tuple[list[Change], list[str]]]:
    """Yield each trip with any restoration, and the buses that it leaves cut off at the end."""
    if not dead.any():
        return
    samples, count = timeline.known.samples(unread), len(dead)
    for outage, is_dead in outages_in(unread, dead):
        start, stop = outage.start, outage.stop
        state = timeline.state_at(int(np.searchsorted(rows, start)) - 1)
        live = rows[state.rows.start : state.rows.stop]
        live = live[~dead[live][:, is_dead].any(axis=1)]
        is_whole = (is_dead & state.model.channels.at_source).any()  # the supply itself has failed
        if not start or len(live) < FIRST or is_whole:
            continue
        if trip := trip_of(state.model, is_dead, samples[live], samples[start:stop]):
            changes = named(start, {(OPENED, trip.ends): trip.chance}, state.model, estimate)
            after = timeline.state_at(int(np.searchsorted(rows, stop))).model
            if stop < count and trip.ends in after.circuit.lines:
                changes += named(stop, {(CLOSED, trip.ends): trip.chance}, state.model, estimate)
            yield changes, [state.model.circuit.buses[bus] for bus in trip.buses if stop == count]
