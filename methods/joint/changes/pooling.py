"""From a fit of one period to one of them all, by following the network and undoing its changes."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.meters.measurements import Measurements
from ...base import Estimate
from ..progress import report
from .model import Model, network_of
from .scan import CUT_MARGIN, periods_between
from .timeline import LEAST_STEADY, Timeline

POOLINGS = 2  # the most; the second is for changes that only the first one's better model shows
BRIEF = 24  # samples; shorter states are more often a poor model's errors than real ones

Fit = Callable[[Measurements], Estimate]


class Pooled(NamedTuple):
    """An `estimate` of one state, the `steady` readings that it fits, and their `rows`.

    `timeline` has any changes from that state.
    """

    estimate: Estimate
    steady: Measurements
    rows: Array
    timeline: Timeline | None = None


def pooled(data: Measurements, states: list[Array], fit: Fit, of_homes: bool) -> Pooled:
    """`states` are sets of samples with no change, the largest first."""

    @cache
    def unchanged() -> Pooled:
        return Pooled(fit(data), data, np.arange(data.n_samples))

    if of_homes:  # they may be on several transformers, and one that moves does this fit no harm
        if not can_follow(whole := unchanged().estimate, data):
            return unchanged()
        states = (_by_model(whole, data) if whole.diagnostics.hidden_loads else []) or states
    found = _from_one_state(data, states, fit) if len(states[0]) < data.n_samples else None
    for _ in range(POOLINGS):
        earlier = found and found.timeline
        if not (earlier and earlier.events and (again := _from_all_states(earlier, data, fit))):
            break
        found = again
        if again.timeline and again.timeline.is_like(earlier):
            break
    return found if found and found.timeline and found.timeline.events else unchanged()


def can_follow(estimate: Estimate, data: Measurements) -> bool:
    """Whether it is one network with impedances, that reaches every meter from the source."""
    network = network_of(estimate, data)
    return set(network.buses) >= set(data.buses) and any(b.ohm.any() for b in network.branches)


def _from_one_state(data: Measurements, states: list[Array], fit: Fit) -> Pooled | None:
    """Start from the longest state, or from the next if that goes better.

    A closed tie is hard to fit, and one that is missed cannot be seen to open.
    """
    tried = []
    for estimate, steady, rows, _ in _fits_of(data, states, fit):
        run = max(np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1), key=len)
        timeline = Timeline.of(Model.of(estimate, steady), data, steady, range(run[0], run[-1] + 1))
        unexplained = len(timeline.unknown) + sum(len(s.rows) < BRIEF for s in timeline.states)
        faults = unexplained, len(estimate.diagnostics.misfit), estimate.diagnostics.loops
        tried.append((faults, Pooled(estimate, steady, rows, timeline)))
        if not any(faults):
            break
    return min(tried, key=lambda one: one[0])[1] if tried else None


def _fits_of(data: Measurements, states: list[Array], fit: Fit) -> Iterator[Pooled]:
    for rows in [states[0], *(rows for rows in states[1:2] if len(rows) >= LEAST_STEADY)]:
        report("fitting a period with no change, and following the network from there")
        try:
            estimate = fit(steady := data.rows(rows))
        except NotApplicableError:
            continue
        if can_follow(estimate, data):
            yield Pooled(estimate, steady, rows)


def _from_all_states(timeline: Timeline, data: Measurements, fit: Fit) -> Pooled | None:
    """Fit the network to all the periods whose changes can be undone, and follow it again."""
    report("fitting the periods between the changes together")
    target = timeline.plainest()
    undone = timeline.undone(data, target)
    rows = np.concatenate([state.rows for state in timeline.fitting(undone, target)])
    if len(rows) < LEAST_STEADY:
        return None
    if not can_follow(estimate := fit(steady := undone.rows(rows)), data):
        return None
    anchor = target.rows[len(target.rows) // 8 : len(target.rows) * 7 // 8 + 1]
    quiet = data.rows(np.array(anchor)) if len(anchor) >= 2 * LEAST_STEADY else steady
    return Pooled(
        estimate, steady, rows, Timeline.of(Model.of(estimate, steady), data, quiet, anchor)
    )


def _by_model(whole: Estimate, data: Measurements) -> list[Array]:
    """Return the periods between any changes of phase, which hidden loads mask from the scan.

    The fit to all samples has each home on the phase that it has at the start, or else at the end.
    """
    model, count, times = Model.of(whole, data), data.n_samples, set[int]()
    if (quarter := count // 4) < LEAST_STEADY:
        return []
    for anchor in (range(quarter), range(count - quarter, count)):
        events = Timeline.of(model, data, data.rows(np.array(anchor)), anchor).events
        times |= {time for time, _ in events}
    periods = periods_between(sorted(times), count, CUT_MARGIN) if times else []
    return sorted(periods, key=len, reverse=True)
