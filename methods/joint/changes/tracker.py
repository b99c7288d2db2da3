"""Following a network through time, from a state in which its model is known."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ....feeders.arrays import Array
from .hidden import HiddenLoads
from .model import Model, Samples
from .noise import Departure, Noise
from .verdict import Trial, Verdict

FIRST = 12  # the samples after a departure from which it is first judged
MATURE = 480  # the samples after which an event is not judged again
BEFORE = 192  # the most samples before a departure that it is compared with
MODEL_ERROR, HIDDEN_ERROR = 0.05, 0.2  # of a change's effect, without and with hidden loads
SIMPLER = 100  # in squares, by which one event may fit worse than two
LOOK_AHEAD = 768  # samples that are tested at once


@dataclass(frozen=True, eq=False)
class Period:
    """The `model` from the sample `start` on, and the `verdict` on the samples until `stop`."""

    start: int
    stop: int
    model: Model
    verdict: Verdict | None = None


@dataclass(eq=False)
class Tracker:
    """Splits the samples that it is shown into `periods`. Those until `checked` fit the last one.

    steady, residuals: samples of the first period's state, and their residuals about the mean.
    earlier: other states of the network that have been seen.
    """

    steady: Samples
    residuals: Array
    periods: list[Period]
    checked: int
    earlier: Sequence[Model] = ()
    _noise: tuple[Period, int, Noise, Array] | None = field(default=None, repr=False)

    def follow(self, samples: Samples, is_final: bool = True) -> None:
        """Go on to the end of the `samples`. Unless that `is_final`, wait there for more."""
        while True:
            last, departure = self.periods[-1], self._departure(samples)
            horizon = departure.start if departure else self.checked
            grown = min(horizon, last.start + MATURE)
            has_ended = bool(departure) or is_final or grown == last.start + MATURE
            if last.verdict and grown - last.start >= (1.3 if has_ended else 4) * (
                last.stop - last.start
            ):
                self._replace_last(self._judged(samples, self.periods[:-1], last.start, grown))
            elif departure is None or (len(samples) < departure.start + FIRST and not is_final):
                return
            else:
                self._take(samples, departure)

    def _take(self, samples: Samples, departure: Departure) -> None:
        last = self.periods[-1]
        start = max(departure.start, last.start + 2)
        stop = min(max(departure.stop, start + FIRST), len(samples))
        self.checked = stop
        if stop - start < 2:
            return
        new = self._judged(samples, self.periods, start, stop)
        if not (new.verdict and new.verdict.is_event):
            self._noise = None
            return
        if last.verdict and stop - last.start < BEFORE:  # it may only have been misjudged
            wider = self._judged(samples, self.periods[:-1], last.start, stop)
            apart = self._squares(samples, last, last.start, start) + self._squares(
                samples, new, start, stop
            )
            if self._squares(samples, wider, last.start, stop) < apart + SIMPLER:
                self._replace_last(wider)
                self.checked = stop
                return
        self.periods.append(new)

    def _replace_last(self, period: Period) -> None:
        assert period.verdict
        self.periods[-1:] = [period] * period.verdict.is_event
        self.checked, self._noise = period.stop, None

    def _judged(self, samples: Samples, periods: Sequence[Period], start: int, stop: int) -> Period:
        """Explain what happened near `start`, after these `periods`, and date it."""
        last = periods[-1]
        first = max(last.start, start - BEFORE)
        noise = self._noise_of(samples, last, start)[0]
        margin = int(
            min(start - first, stop - start) > 4
        )  # a mean over an interval has both states
        trial = Trial.of(
            last.model,
            samples[first : start - margin],
            samples[start + margin : stop],
            noise.whitener,
        )
        again = self.periods[-1].verdict if len(periods) < len(self.periods) else None
        verdict = trial.verdict([*self.earlier, *(p.model for p in periods)], again and again.best)
        new = Period(start, stop, verdict.best.model or last.model, verdict)
        if not verdict.is_event:
            return new
        rows = slice(max(first + 1, start - 4 * FIRST), min(stop - 1, start + 4 * FIRST))
        old, now = (
            np.log1p(
                np.sum(
                    (
                        (model.residuals(samples[rows]) - model.residuals(part).mean(axis=0))
                        @ noise.whitener
                    )
                    ** 2,
                    axis=1,
                )
                / len(noise.whitener)
            )
            for model, part in ((last.model, trial.before), (new.model, trial.after))
        )
        return replace(new, start=rows.start + int(np.append(0, np.cumsum(old - now)).argmin()))

    def _squares(self, samples: Samples, period: Period, start: int, stop: int) -> float:
        residuals = period.model.residuals(samples[start:stop])
        whitener = self._noise_of(samples, self.periods[-2], self.periods[-1].start)[0].whitener
        return float(np.sum(((residuals - residuals.mean(axis=0)) @ whitener) ** 2))

    def _departure(self, samples: Samples) -> Departure | None:
        last = self.periods[-1]
        while self.checked < len(samples):
            if not (self._noise and self._noise[0] is last):
                self._noise = (last, self.checked, *self._noise_of(samples, last, self.checked))
            _, known, noise, baseline = self._noise
            first, stop = (
                max(known, self.checked - BEFORE // 2),
                min(self.checked + LOOK_AHEAD, len(samples)),
            )
            found = noise.departure(
                last.model.residuals(samples[first:stop]) - baseline,
                self.checked - first,
                min(known - last.start, BEFORE),
            )
            if found:
                return Departure(first + found.start, first + found.stop)
            self.checked = stop
        return None

    @cached_property
    def hidden_loads(self) -> HiddenLoads:
        known = self.periods[0].model
        return HiddenLoads.of(
            known, self.steady, Noise.of(self.residuals, known.tap_patterns).whitener
        )

    def _noise_of(self, samples: Samples, period: Period, stop: int) -> tuple[Noise, Array]:
        """Return the noise in a period, and its mean residual, from its samples until `stop`.

        To the steady residuals it adds the period's own, and a share of what the changes do.
        """
        model, steady = period.model, self.periods[0].model
        seen = model.residuals(samples[max(period.start, stop - BEFORE) : stop])
        residuals = self.residuals
        if model is not steady:
            effect = model.predicted(self.steady) - steady.predicted(self.steady)
            if model.hidden is not None:
                residuals = residuals + self.hidden_loads.added(model, residuals)
                residuals += self.hidden_loads.unforeseen(model, len(residuals))
            share = MODEL_ERROR if model.hidden is None else HIDDEN_ERROR
            residuals = residuals + share * (effect - effect.mean(axis=0))
        residuals = np.vstack([residuals, seen - seen.mean(axis=0)])
        return Noise.of(residuals, model.tap_patterns), seen.mean(axis=0)
