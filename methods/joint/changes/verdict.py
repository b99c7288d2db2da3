"""Weighing the explanations of one departure by their evidence."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ....feeders.arrays import Array
from ....feeders.networks.changes import CAPACITOR_OFF, CAPACITOR_ON, CLOSED, OPENED, PHASE_MOVED
from ...changes.outages import interpolated
from ...series import VARIANCE_INFLATION
from .explanations import Explanation, changes, disturbances, reversals
from .hidden import HiddenLoads
from .model import ACTIVE, LEAST_ERROR, MAGNITUDE, MOST_ERROR, Model, Samples
from .shortlist import Shortlist

MOST_SAMPLES = 64  # of a period, for choosing an explanation; its parameters then get them all
ODDS_AGAINST = 7  # the log prior odds against anything happening at a given sample
ITERATIONS, LONGEST_STEP, NUDGE = 6, 1.5, 1e-4
FREE_DIRECTIONS = 3  # for each phase; in these, the variance after the event is not assumed
NEAR_THE_BEST, CLOSE = 5, 200  # times the best one's excess, and further squares
LEAST_VARIANCE = 0.25  # in those, over the variance before it
MOST_DOUBT = 3  # the most by which the best explanation's misfit tempers the odds against nothing
CLEAR, SETTLED = 10, 0.01  # a reversal that leaves this share of such an excess needs no rival
MISFIT = 2  # times the noise's squares, beyond which what an explanation leaves counts against it
DOUBTFUL_LEFT, MOST_LEFT = 0.1, 0.3  # the shares of the excess that then halve it, and rule it out
SPIKE = 5  # an outlier's squares are this many times its neighbours'

Item = tuple[str, frozenset[int]]  # a kind of change, and its buses


def items_between(before: Model, after: Model) -> list[Item]:
    """Return what has changed from one model to the other."""
    old, new = before.circuit, after.circuit
    added = (new.shunts - old.shunts).sum(axis=1)
    moved = before.places[(before.places != after.places).any(axis=1), 0]
    return [
        *((OPENED, ends) for ends in old.lines if ends not in new.lines),
        *((CLOSED, ends) for ends in new.lines if ends not in old.lines),
        *(
            (CAPACITOR_ON if added[bus] > 0 else CAPACITOR_OFF, frozenset([bus]))
            for bus in np.flatnonzero(added).tolist()
        ),
        *((PHASE_MOVED, frozenset([bus])) for bus in moved.tolist()),
    ]


class Fitted(NamedTuple):
    """An explanation at its best parameters. `model` is None unless it is a change.

    effect: (samples, channels) what it adds to the predictions.
    offset: (channels,) the part of the mean that is put down to the network's own errors.
    left, mean_left: the whitened residuals about their mean, and the squares of that mean.
    log_prior: of its place and its parameters.
    """

    explanation: Explanation
    model: Model | None
    effect: Array
    offset: Array
    left: Array
    mean_left: float
    log_prior: float

    @property
    def squares(self) -> float:
        return float(np.sum(self.left**2)) + self.mean_left


class Verdict(NamedTuple):
    """The `best` explanation, and the probabilities of any change and of each of its items.

    is_event: whether anything has happened at all.
    is_unknown: whether the network seems to have changed, in no way that was tried.
    """

    best: Fitted
    is_event: bool
    of_change: float
    of_items: dict[Item, float]
    is_unknown: bool = False


@dataclass(frozen=True, eq=False)
class Trial:
    """The samples `before` a departure, which the `model` fits, and those `after` it."""

    model: Model
    before: Samples
    after: Samples
    whitener: Array

    @classmethod
    def of(cls, model: Model, before: Samples, after: Samples, whitener: Array) -> "Trial":
        before, after = (_without_spikes(model, some, whitener) for some in (before, after))
        return cls(model, before, after, whitener)

    def verdict(self, earlier: Sequence[Model], favourite: Fitted | None = None) -> Verdict:
        """Judge it. The `earlier` states may return, and a `favourite` has won on fewer samples."""
        thinned = replace(self, before=_thinned(self.before), after=_thinned(self.after))
        verdict = thinned._verdict(earlier, favourite)
        if (
            verdict.best.model
            and len(verdict.best.explanation.spreads)
            and len(thinned.after) < len(self.after)
        ):
            return verdict._replace(best=self._fitted(verdict.best.explanation))
        return verdict

    def _verdict(self, earlier: Sequence[Model], favourite: Fitted | None) -> Verdict:
        nothing, *others = fits = self._fits(earlier, favourite)
        chances, noise = self._chances(fits), self._excess.size
        is_change = np.array([fit.model is not None for fit in fits])
        of_change, of_items = float(chances @ is_change), defaultdict[Item, float](float)
        best = fits[int((chances * (is_change == (of_change > 0.5))).argmax())]
        left = (best.squares - noise) / max(nothing.squares - noise, noise)
        left *= best.squares > MISFIT * noise
        if best.model and left > MOST_LEFT:
            best = min((fit for fit in others if not fit.model), key=lambda fit: fit.squares)
            return Verdict(best, True, of_change, {}, is_unknown=self.model.hidden is None)
        for fit, chance in zip(fits, chances.tolist(), strict=True):
            for item in self._items(fit):
                of_items[item] += chance / (1 + (left > DOUBTFUL_LEFT))
        return Verdict(best, best is not nothing, of_change, dict(of_items))

    def _fits(self, earlier: Sequence[Model], favourite: Fitted | None) -> list[Fitted]:
        """Fit the explanations, of which the first is that nothing has happened."""
        nothing = Explanation(np.exp(-ODDS_AGAINST), terms=np.zeros((*self._excess.shape, 0)))
        fits = list(map(self._fitted, (nothing, *reversals(self.model, earlier))))
        excesses = [fit.squares / self._excess.size - 1 for fit in fits]
        if excesses[0] > CLEAR and min(excesses) < SETTLED * excesses[0]:
            return fits
        white = self._excess @ self._lenient
        shortlist = Shortlist(self.model, *self._solved, self._responses, white, self._lenient)
        fits += map(self._fitted, disturbances(shortlist))
        fits += self._rivals(changes(shortlist), fits)
        if favourite and favourite.model and self._items(favourite) not in map(self._items, fits):
            fits.append(self._fitted(favourite.explanation))
        return fits

    def _rivals(
        self, kinds: Sequence[Sequence[Explanation]], fits: Sequence[Fitted]
    ) -> list[Fitted]:
        """Fit the likeliest of each kind, and then the others of any kind that is near the best."""
        kinds = [kind for kind in kinds if kind]
        firsts = [self._fitted(kind[0]) for kind in kinds]
        least, rivals = min(fit.squares for fit in (*fits, *firsts)), list(firsts)
        for kind, first in zip(kinds, firsts, strict=True):
            if (
                self._hidden
                or first.squares - least
                <= NEAR_THE_BEST * max(least - self._excess.size, 0) + CLOSE
            ):
                rivals += map(self._fitted, kind[1:])
        seen = [set(self._items(fit)) for fit in fits]  # a known line is not a new one too
        return [
            f
            for f in rivals
            if set(self._items(f)) not in seen or all(len(b) == 1 for _, b in self._items(f))
        ]

    def _items(self, fit: Fitted) -> list[Item]:
        return items_between(self.model, fit.model) if fit.model else []

    def _chances(self, fits: Sequence[Fitted]) -> Array:
        """Return their probabilities, tempered by as much as even the best one misfits."""
        centred = fits[0].left
        count = min(
            FREE_DIRECTIONS * self.model.circuit.phases, len(centred) // 4, centred.shape[1]
        )
        axes = np.linalg.svd(centred, full_matrices=False)[2][:count].T
        within, outside = [], []
        for fit in fits:
            along = fit.left @ axes
            variances = np.linalg.eigvalsh(along.T @ along / len(along))
            relative = variances / LEAST_VARIANCE
            within.append(len(along) * np.sum(np.minimum(relative, 1) + np.log(relative.clip(1))))
            outside.append(np.sum(fit.left**2) - np.sum(along**2))
        means = np.array([fit.mean_left for fit in fits])
        spread = max(min(outside) / max(centred.size - len(centred) * count, 1), 1)
        of_means = max(means[np.argmin(np.add(within, outside) + means)] / centred.shape[1], 1)
        costs = np.array(within) + np.array(outside) / spread + means / of_means
        # Errors that blur one place with another cannot make up the whole departure.
        costs[0] += (means[0] - means.min()) * max(1 / MOST_DOUBT - 1 / of_means, 0)
        return softmax([fit.log_prior for fit in fits] - costs / (2 * VARIANCE_INFLATION))

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        return self.model.solved(self.after)

    @cached_property
    def _lenient(self) -> Array:
        """A whitener for any state. Hidden loads may make all of the excess's variation."""
        if self._hidden is None:
            return self.whitener
        white = (self._excess - self._excess.mean(axis=0)) @ self.whitener
        return self.whitener @ _inverse_root(np.eye(len(white.T)) + white.T @ white / len(white))[0]

    @cached_property
    def _hidden(self) -> HiddenLoads | None:
        is_hidden = self.model.hidden is not None
        return HiddenLoads.of(self.model, self.before, self.whitener) if is_hidden else None

    @cached_property
    def _predicted(self) -> Array:
        return self.model.predicted(self.after, self._solved)

    @cached_property
    def _baseline(self) -> Array:
        return self.model.residuals(self.before).mean(axis=0)

    @cached_property
    def _excess(self) -> Array:
        return interpolated(self.after.values - self._predicted - self._baseline)

    @cached_property
    def _is_read(self) -> Array:
        return np.isfinite(self.after.values)

    def _effect(self, model: Model, start: Array, sweeps: int) -> tuple[Array, Array]:
        """Return it with the model's voltages. Where a reading is lost, it is interpolated too."""
        solved = model.solved(self.after, start, sweeps)
        effect = model.predicted(self.after, solved) - self._predicted
        return interpolated(np.where(self._is_read, effect, np.nan)), solved[0]

    def _fitted(self, explanation: Explanation) -> Fitted:
        """Fit its parameters by Gauss-Newton steps, and integrate them out as Laplace did."""
        spreads, values = explanation.spreads, np.zeros(len(explanation.spreads))
        build, terms = explanation.model, explanation.terms
        model = build(values) if build else None
        effect, volts = (
            self._effect(model, self._solved[0], 3)
            if model
            else (0 * self._excess, self._solved[0])
        )
        of_mean, errors = self._mean_whitener(model or self.model, effect)

        whitener, volume = self.whitener, 0.0
        if model and self._hidden:
            root, volume = _inverse_root(self._hidden.covariance(self._hidden.shifts(model)))
            whitener, volume = whitener @ root, volume * (len(effect) - 1)

        def rows(residuals: Array) -> Array:
            mean = residuals.mean(axis=0)
            return np.vstack([(residuals - mean) @ whitener, mean @ self.whitener @ of_mean])

        information = np.eye(len(values))
        for _ in range(ITERATIONS * bool(len(values))):
            if build:
                nudges = (0, *NUDGE * np.eye(len(values)))
                here, *there = (self._effect(build(values + by), volts, 1)[0] for by in nudges)
                terms = np.stack([other - here for other in there], axis=2) / NUDGE
            assert terms is not None
            slopes = np.array([rows(term).ravel() for term in np.moveaxis(terms * spreads, 2, 0)])
            information = np.eye(len(values)) + slopes @ slopes.T
            pull = slopes @ rows(self._excess - effect).ravel() - values / spreads
            step = np.linalg.solve(information, pull)
            gain, step = step @ pull, step * spreads
            values = values + (step / max(abs(step).max() / LONGEST_STEP, 1) if build else step)
            model = build(values) if build else None
            effect, volts = self._effect(model, volts, 2) if model else (terms @ values, volts)
            if not build or gain < 1 + 0.01 * np.sum(rows(self._excess - effect) ** 2):
                break
        left = rows(self._excess - effect)
        log_prior = (
            -ODDS_AGAINST - np.log(explanation.choices) - np.sum((values / spreads) ** 2) / 2
        )
        volume -= 2 * np.linalg.slogdet(of_mean)[1]
        log_prior -= (np.linalg.slogdet(information)[1] + volume / VARIANCE_INFLATION) / 2
        if model and len(values) > 1:  # a new line, whose first parameter is its size's logarithm
            error = spreads[0] * np.sqrt(VARIANCE_INFLATION * np.linalg.inv(information)[0, 0])
            ends = frozenset(model.circuit.ends[-1].tolist())
            model = replace(
                model, errors=model.errors | {ends: float(np.hypot(error, LEAST_ERROR))}
            )
        offset = errors @ (errors.T @ self.whitener @ of_mean @ left[-1])
        return Fitted(
            explanation,
            model,
            effect,
            offset,
            left[:-1],
            float(left[-1] @ left[-1]),
            float(log_prior),
        )

    @cached_property
    def _falls_before(self) -> dict[frozenset[int], Array]:
        return dict(
            zip(self.model.circuit.lines, _mean_falls(self.model, self.before), strict=True)
        )

    def _of_a_new_line(self, model: Model) -> Iterator[Array]:
        """Yield the patterns that an error of the voltage across a line that is closed makes.

        The model's voltages may be as far off as its mean residuals are. In a loop such an error
        drives a current, and otherwise it shifts the voltages beyond the line.
        """
        circuit, channels = model.circuit, model.channels
        error = np.sqrt(np.mean(self._baseline[channels.kinds == MAGNITUDE] ** 2))
        for ends in circuit.lines.keys() - self.model.circuit.lines.keys():
            if not circuit.loops[line := circuit.lines[ends]].any():
                yield error * model.offsets()[:, line]
                continue
            (a, b), volts = ends, abs(self.after.source_v).mean()
            ohm = abs(
                np.tensordot(abs(circuit.loops[line] @ circuit.loops.T), circuit.ohm, 1)
            ).max()
            response = (self._responses[:, a] - self._responses[:, b]) * error * volts / ohm
            yield from (response.real, response.imag)

    @cached_property
    def _responses(self) -> Array:
        return self.model.responses(self._solved[0].mean(axis=1)) * self.model.circuit.supplied

    def _mean_whitener(self, model: Model, effect: Array) -> tuple[Array, Array]:
        """Return what whitens the whitened residuals' mean, and the patterns of its errors.

        Each line's error counts by how much its mean fall has changed. Hidden loads change every
        flow by an unknown factor.
        """
        falls, is_hidden = _mean_falls(model, self.after), model.hidden is not None
        old = [self._falls_before.get(ends) for ends in model.circuit.lines]
        before = np.array([0 * falls[0] if fall is None else fall for fall in old])
        sizes = abs(falls - before) * model.line_errors()[:, None]
        offsets = model.offsets()
        patterns = (offsets * np.tile(sizes, len(offsets.T) // len(sizes.T))).reshape(
            len(offsets), -1
        )
        scale = (MOST_ERROR if is_hidden else LEAST_ERROR) * effect.mean(axis=0)
        count = 1 / (1 / len(self.before) + 1 / len(self.after))
        of_supply = np.diag(LEAST_ERROR * effect.mean(axis=0))[:, model.channels.kinds >= ACTIVE]
        errors = np.column_stack([patterns, scale, of_supply, *self._of_a_new_line(model)])
        white = self.whitener.T @ errors
        sizes = np.sum(white**2, axis=0) * count
        is_kept = sizes > 0.03
        axes, strengths, _ = np.linalg.svd(white[:, is_kept], full_matrices=False)
        shrunk = 1 - 1 / np.sqrt(1 + count * strengths**2)
        return np.sqrt(count) * (np.eye(len(white)) - (axes * shrunk) @ axes.T), errors[:, is_kept]


def _mean_falls(model: Model, samples: Samples) -> Array:
    """Return (lines, phases) the mean fall along each line, in per unit and outwards."""
    circuit = model.circuit
    volts = samples.source_v.mean(axis=0)
    currents = circuit.currents(
        model.load_va(samples).mean(axis=1, keepdims=True), volts[None, None]
    )
    return circuit.falls(currents)[:, 0] / volts


def _inverse_root(covariance: Array) -> tuple[Array, float]:
    """Return it with the logarithm of the determinant."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes / np.sqrt(variances)) @ axes.T, float(np.log(variances).sum())


def _without_spikes(model: Model, samples: Samples, whitener: Array) -> Samples:
    """Leave out single samples that stand out, as when a load's peak falls into its meter's gap."""
    residuals = model.residuals(samples)
    sizes = np.mean(((residuals - np.median(residuals, axis=0)) @ whitener) ** 2, axis=1)
    beside = np.pad(sizes, 1).clip(max(np.median(sizes), 1))
    return samples[sizes <= SPIKE * np.maximum(beside[:-2], beside[2:])]


def _thinned(samples: Samples) -> Samples:
    return samples[np.linspace(0, len(samples) - 1, min(len(samples), MOST_SAMPLES)).astype(int)]
