"""A network's states through all its readings, and those readings as one state would give them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ....feeders.arrays import Array
from ....feeders.meters.measurements import Measurements
from ....feeders.networks.changes import CAPACITOR_OFF, CAPACITOR_ON, CLOSED, OPENED
from .hidden import HiddenLoads
from .model import MAGNITUDE, Model, Samples
from .noise import Noise
from .tracker import Period, Tracker
from .verdict import Item, Verdict, items_between

UNDONE = {OPENED: CLOSED, CLOSED: OPENED, CAPACITOR_ON: CAPACITOR_OFF, CAPACITOR_OFF: CAPACITOR_ON}
LEAST_STEADY, MOST_STEADY = 96, 1000  # samples that the noise is learned from
MOST_MISFIT = 4  # the mean square of a state's residuals, over that of the noise


class State(NamedTuple):
    """The `model` of some `rows`, and the `verdict` on the change at their start.

    offset: (channels,) the mean that its errors add to the residuals.
    """

    rows: range
    model: Model
    offset: Array
    verdict: Verdict | None = None


@dataclass(frozen=True, eq=False)
class Timeline:
    """The `states` in their order. `known` is the model from which they were followed."""

    states: list[State]
    known: Model
    samples: Samples
    hidden: HiddenLoads | None = None

    @classmethod
    def of(cls, known: Model, data: Measurements, steady: Measurements, anchor: range) -> Self:
        """Follow the network both ways from the rows `anchor`, in which it is `known`.

        `steady` are any readings of that state.
        """
        samples, count = known.samples(data), data.n_samples
        quiet = known.samples(steady.rows(slice(MOST_STEADY)))
        residuals = known.residuals(quiet)
        residuals -= residuals.mean(axis=0)

        def followed(seen: Samples, rows: range, earlier: Sequence[Model]) -> list[Period]:
            first = [Period(rows.start, rows.stop, known)]
            tracker = Tracker(quiet, residuals, first, rows.stop, earlier)
            tracker.follow(seen)
            return [
                p
                for p in tracker.periods
                if p.verdict and (p.verdict.best.model or p.verdict.is_unknown)
            ]

        later = followed(samples, anchor, [])
        mirrored = range(count - anchor.stop, count - anchor.start)
        earlier = followed(samples[::-1], mirrored, [period.model for period in later])[::-1]
        starts = [0, *(count - p.start for p in earlier), *(p.start for p in later), count]
        models = [*(p.model for p in earlier), known, *(p.model for p in later)]
        offsets = [*_offsets(known, earlier[::-1])[:0:-1], *_offsets(known, later)]
        verdicts = [None, *map(_backwards, earlier), *(period.verdict for period in later)]
        hidden = None
        if known.hidden is not None:
            hidden = HiddenLoads.of(known, quiet, Noise.of(residuals, known.tap_patterns).whitener)
        rows = (range(*edges) for edges in pairwise(starts))
        return cls(list(map(State, rows, models, offsets, verdicts)), known, samples, hidden)

    @classmethod
    def unchanged(cls, known: Model, data: Measurements) -> Self:
        state = State(range(data.n_samples), known, np.zeros(len(known.channels.kinds)))
        return cls([state], known, known.samples(data))

    @property
    def _longest_known(self) -> State:
        return max((s for s in self.states if s.model is self.known), key=lambda s: len(s.rows))

    def state_at(self, row: int) -> State:
        return next((state for state in self.states if row < state.rows.stop), self.states[-1])

    @property
    def events(self) -> list[tuple[int, list[Item]]]:
        return [
            (new.rows.start, items_between(old.model, new.model))
            for old, new in pairwise(self.states)
        ]

    @property
    def unknown(self) -> list[int]:
        """The index of each state that begins with a change which could not be told."""
        return [k for k, (*_, verdict) in enumerate(self.states) if verdict and verdict.is_unknown]

    def last_error(self) -> float:
        """Return the last state's median voltage error over its drop, less the meters' gains."""
        last, samples = self.states[-1], self.samples
        known = self._longest_known
        if last is known:
            return 0.0
        late, is_voltage = samples[last.rows.start :], self.known.channels.kinds == MAGNITUDE
        offsets = self.known.residuals(samples[known.rows.start : known.rows.stop]).mean(axis=0)
        unloaded = replace(last.model, hidden=None).predicted(
            replace(late, load_va=0 * late.load_va)
        )
        errors, drops = (
            np.median(np.linalg.norm(values[:, is_voltage], axis=1))
            for values in (
                last.model.residuals(late) - offsets,
                last.model.predicted(late) - unloaded,
            )
        )
        return float(errors / (drops or np.inf))

    def is_like(self, other: "Timeline") -> bool:
        """Whether it has the same kinds of change at about the same times."""
        return len(self.events) == len(other.events) and all(
            abs(time - other_time) <= 2 and [k for k, _ in items] == [k for k, _ in others]
            for (time, items), (other_time, others) in zip(self.events, other.events, strict=True)
        )

    def plainest(self) -> State:
        """Return the state that is best fitted: radial, with no capacitor on, and long.

        The last one has to follow from it, so if possible it comes after any unknown change.
        """
        later = self.states[max(self.unknown, default=0) :]
        states = later if sum(len(state.rows) for state in later) >= LEAST_STEADY else self.states

        def preference(state: State) -> tuple[float, ...]:
            circuit = state.model.circuit
            alike = (s for s in states if s.model.circuit.lines.keys() == circuit.lines.keys())
            samples = sum(len(other.rows) for other in alike)
            return circuit.loops.shape[1], circuit.shunts.sum(), -samples, -len(state.rows)

        return min(states, key=preference)

    def fitting(self, undone: Measurements, target: State) -> list[State]:
        """Return the states whose `undone` readings the target's model fits nearly as its own."""
        model, rows = target.model, np.array(target.rows)
        edges = [0, *self.unknown, len(self.states)]
        parts = (self.states[start:stop] for start, stop in pairwise(edges))
        linked = next(part for part in parts if any(state is target for state in part))
        residuals = model.residuals(model.samples(undone))
        if len(rows) < LEAST_STEADY:
            rows = np.array(self._longest_known.rows)
        whitener = Noise.of(
            residuals[rows] - residuals[rows].mean(axis=0), model.tap_patterns
        ).whitener
        sizes = np.mean(((residuals - residuals[rows].mean(axis=0)) @ whitener) ** 2, axis=1)
        most = MOST_MISFIT * max(sizes[rows].mean(), 1)
        return [state for state in linked if state is target or sizes[state.rows].mean() < most]

    def undone(self, data: Measurements, target: State) -> Measurements:
        """Return the readings as they would be if the network had always been as in `target`.

        So each line is fitted to all the periods. A home's voltage on another phase becomes a gap.
        """
        effects, channels = np.zeros(self.samples.values.shape), target.model.channels
        for rows, model, offset, _ in (s for s in self.states if s.model is not target.model):
            part, samples = slice(rows.start, rows.stop), self.samples[rows.start : rows.stop]
            effects[part] = model.predicted(samples) - target.model.predicted(samples)
            effects[part] += offset - target.offset
            if self.hidden:
                residuals = model.residuals(samples)
                residuals -= residuals.mean(axis=0)
                effects[part] += (own := self.hidden.within(model, residuals))
                effects[part] -= self.hidden.added(target.model, residuals - own)
            effects[part] *= np.exp(samples.taps @ model.tap_patterns.T)
            is_moved = (model.places != target.model.places).any(axis=1)
            effects[part, is_moved[channels.columns]] = np.nan
        return channels.less(data, effects)


def _offsets(known: Model, periods: Sequence[Period]) -> list[Array]:
    """Return the offsets of the `known` state and the later ones. One that returns keeps its."""
    models, offsets = [known], [np.zeros(len(known.channels.kinds))]
    for period in periods:
        assert period.verdict
        same = (
            o for m, o in zip(models, offsets, strict=True) if not items_between(m, period.model)
        )
        offsets.append(next(same, offsets[-1] + period.verdict.best.offset))
        models.append(period.model)
    return offsets


def _backwards(period: Period) -> Verdict:
    assert period.verdict
    items = period.verdict.of_items.items()
    return period.verdict._replace(of_items={(UNDONE.get(k, k), at): p for (k, at), p in items})
