"""The search among the wirings of the recorded lines, and how sure its result is."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ....feeders.arrays import Array
from ..checks.blocks import jackknife_dispersion
from ..checks.misfit import MATERIAL, Misfit
from ..model.fit import Fit
from ..model.junctions import UNSEEN
from ..model.passes import converge, refit
from ..progress import report
from ..search.local_search import GAIN_PER_ROUND, LEAST_GAIN
from ..uncertainty.confidence import CERTAIN
from .evidence import Difference, Evidence
from .fits import rewired
from .rewiring import simplified
from .wiring import Edit, Wiring

PROMISING = -6.0  # a lateral is tried further along a path while its log Bayes factor is above this
REACH, FURTHEST = 3, 40  # lines: how far a suspect lateral is tried in any case, and any at most
HOPELESS = -40.0  # an edit below this is not scored again, unless the lines near it change
MOST_PATHS = 4  # along which a lateral is tried further at once
# Where corrections cross at buses with no meter, more wirings explain the readings than are tried.
TANGLED = 0.8  # the most confidence there
# With over this share of the lines misplaced, and over a few, a blind search is the quicker way.
MOST_MISPLACED, FEW = 0.25, 3
MOST_LOST = 2  # contradicted meters that are tried everywhere
MOST_DETOURS = 12  # the edits that gain nothing, and after which others are tried, on a misfit


class UselessRecordsError(Exception):
    """The records are of no use as a prior. The message says why, to follow the word "as"."""


class Option(NamedTuple):
    """An `edit` of the wiring `before`, which is the fit's own or one edit away from that.

    `gain` is the log Bayes factor against the fit's wiring, and `odds` are the log prior odds.
    """

    before: Wiring
    edit: Edit
    gain: float
    odds: float
    difference: Difference

    @property
    def worth(self) -> float:
        return self.gain + self.odds


class Sureness(NamedTuple):
    """For each recorded line, the probability that it is open or joined as the wiring has it.

    `by_readings` leaves out what the records say of the connections. `of_flow` is the
    probability that the line's section is as the wiring has it, which its impedance rests on.
    `at_meters` counts a corrected line as right at any bus that gives the meters the same tree.
    """

    overall: Array
    by_readings: Array
    of_flow: Array
    at_meters: Array


@dataclass(frozen=True, eq=False)
class Corrected:
    """A converged `fit` of a `wiring`. `dispersion` (sections,) widens its variances."""

    fit: Fit
    wiring: Wiring
    sureness: Sureness
    dispersion: Array
    rounds: int


def corrected(fit: Fit, wiring: Wiring, rounds: int) -> Corrected:
    """Search from the `wiring`, and again if other corrections would give the same tree."""
    found = _climbed(fit, wiring, rounds)
    fit, wiring, simpler = found.fit, found.wiring, simplified(found.wiring)
    if simpler.corrected <= wiring.corrected and len(simpler.misplaced) == len(wiring.misplaced):
        return found
    other = _climbed(refit(rewired(fit, wiring, simpler)), simpler, rounds)
    changes = dict.fromkeys(wiring.splits, 0) | other.wiring.splits
    changes = {k: split for k, split in changes.items() if split != wiring.splits.get(k, 0)}
    if not (difference := Difference.of(wiring, changes)).old:
        return max(found, other, key=lambda one: one.wiring.log_prior)
    (gain,) = Evidence(fit.with_common_prior(), wiring).gains([difference])
    gain /= max(found.dispersion[wiring.position[split]] for split in difference.old)
    odds = gain + other.wiring.log_prior - wiring.log_prior
    best, doubt = other if odds > 0 else found, np.ones(len(wiring.records.lines))
    doubt[list(wiring.corrected ^ other.wiring.corrected)] = expit(abs(odds))
    return replace(best, sureness=Sureness(*(doubt * sure for sure in best.sureness)))


def _climbed(fit: Fit, wiring: Wiring, rounds: int) -> Corrected:
    """Make the best edits while any raises the posterior, and then run the fit to convergence.

    A converged fit also tries pairs of edits, as mending one fault may have made another.
    """
    round_, seen, hopeless = 0, {tuple(wiring.parent)}, set[Edit]()
    edits = list(wiring.first_edits())
    while True:
        round_ += 1
        if len(wiring.misplaced) > max(MOST_MISPLACED * len(wiring.sections), FEW):
            raise UselessRecordsError("too many of their lines are misplaced")
        report(f"correcting the connections, round {round_}")
        around, least = Neighbours(fit, wiring), LEAST_GAIN + GAIN_PER_ROUND * round_
        if fit.sizes is not None and not around.misfit.shares.any():
            edits = [edit for edit in edits if edit not in hopeless]
        options = around.options(wiring, edits)
        hopeless.update(option.edit for option in options if option.gain < HOPELESS)
        better = _improved(options, least, seen) if round_ < rounds else None
        if not better and fit.sizes is not None:
            options += (pairs := around.pairs(options))
            better = _improved(pairs, least, seen) if round_ < rounds else None
            if not better:
                return Corrected(fit, wiring, around.sureness(options), around.dispersion, round_)
        if better:
            seen.add(tuple(better.parent))
            near = {line for o in options if o.gain > 0 for s in o.difference.new for line in s}
            fit, wiring = refit(rewired(fit, wiring, better)), better
            edits = [e for e in wiring.first_edits() if not near.isdisjoint(wiring.changes(e))]
            hopeless.difference_update(edits)
        else:
            fit, edits = converge(fit, least_passes=2), list(wiring.first_edits())


def _improved(options: Sequence[Option], least: float, seen: set[tuple[int, ...]]) -> Wiring | None:
    """Make the best edits that are worth over `least`, no two of which touch one section.

    A lateral whose best edit has to wait keeps its lines from worse edits too.
    """
    chosen, busy, waiting = list[Option](), set(), set()
    for option in sorted((o for o in options if o.worth > least), key=lambda o: -o.worth):
        before, edit = option.before, option.edit
        if edit.bus in waiting or tuple(before.after(edit).parent) in seen:
            continue
        lines = {*before.changes(edit), *(k for lines in option.difference.new for k in lines)}
        if busy.isdisjoint(lines) and (not chosen or before is chosen[0].before):
            chosen.append(option)
        busy |= lines
        waiting.add(edit.bus)
    return chosen[0].before.after(*(o.edit for o in chosen)).relabelled() if chosen else None


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The wirings that are an edit or two from the `fit`'s own."""

    fit: Fit
    wiring: Wiring

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.fit.with_common_prior(), self.wiring)

    @cached_property
    def misfit(self) -> Misfit:
        return Misfit.of(self.fit)

    @cached_property
    def dispersion(self) -> Array:
        return np.maximum(self.misfit.dispersion, jackknife_dispersion(self.fit))

    def options(
        self, before: Wiring, edits: Iterable[Edit], first: Edit | None = None
    ) -> list[Option]:
        """Score the `edits` of a wiring, and take the promising and the suspect laterals further.

        That wiring is the fit's own, after any `first` edit.
        """
        made = self.wiring.changes(first) if first else {}
        odds = self.wiring.log_prior_odds(first) if first else 0.0
        options, edits = list[Option](), list(dict.fromkeys(edits))
        tried, best = set(edits), defaultdict(lambda: -np.inf if first else 0.0)
        for step in range(1, FURTHEST):
            differences = [Difference.of(self.wiring, made | before.changes(e)) for e in edits]
            latest = [
                Option(before, edit, gain, odds + before.log_prior_odds(edit), difference)
                for edit, gain, difference in zip(
                    edits, self.evidence.gains(differences).tolist(), differences, strict=True
                )
            ]
            options += latest
            paths, further = defaultdict(int), []
            for _, edit, gain, _, _ in sorted(latest, key=lambda option: -option.gain):
                best[edit.bus], paths[edit.bus] = max(best[edit.bus], gain), paths[edit.bus] + 1
                is_promising = gain > min(best[edit.bus] / 2, best[edit.bus] + PROMISING)
                is_suspect = not first and step < self._reach.get(edit.bus, 0)
                if is_suspect or (is_promising and paths[edit.bus] <= MOST_PATHS):
                    further += before.onwards(edit)
            if not (edits := [edit for edit in dict.fromkeys(further) if edit not in tried]):
                break
            tried.update(edits)
        return options

    @cached_property
    def _reach(self) -> dict[int, int]:
        """How far each suspect lateral is tried, whatever it gains on the way.

        It is suspect if its line or the one above is far off its record, since a wrong line can
        mimic the right one. One that a converged fit contradicts most is tried everywhere.
        """
        wiring, sections = self.wiring, list(self.wiring.sections.values())
        far_off = np.flatnonzero(self.evidence.far_off())
        buses = {wiring.bus_of[line] for k in far_off for line in sections[k]}
        buses |= {bus for bus, upper in enumerate(wiring.parent) if upper in buses}
        reach = dict.fromkeys(buses, REACH)
        if self.fit.sizes is not None:
            readings, worst = self.fit.readings, self.misfit.contradicted[::-1][:MOST_LOST]
            for k in self.fit.network.tree.of_bus[readings.places[readings.meters[worst]]]:
                reach[wiring.bus_of[sections[k][0]]] = FURTHEST
        return reach

    def pairs(self, singles: Sequence[Option]) -> list[Option]:
        """Score the edits that can follow the undoing of a correction, or a detour at a misfit."""
        wiring, options = self.wiring, []
        firsts = list(filter(None, map(wiring.undoing, range(len(wiring.records.lines)))))
        shares = self.misfit.of_lines
        detours = [
            o
            for o in singles
            if all(shares[wiring.position[s]] > MATERIAL for s in o.difference.old)
        ]
        firsts += [o.edit for o in sorted(detours, key=lambda o: -o.worth)[:MOST_DETOURS]]
        for first in dict.fromkeys(firsts):
            before, lines = wiring.after(first), wiring.changes(first).keys()
            edits = before.first_edits({wiring.bus_of[k] for k in lines if k in wiring.bus_of})
            options += self.options(before, edits, first)
        return options

    def sureness(self, options: Sequence[Option]) -> Sureness:
        """Weigh the wiring against the others, and allow for two lines being wrong at once."""
        wiring, others, meters = self.wiring, {}, self.wiring.records.meters
        for option in options:
            worst = max(self.dispersion[wiring.position[split]] for split in option.difference.old)
            if (gain := option.gain / worst) > -CERTAIN / 2:
                moved = wiring.differences(option.before.after(option.edit))
                others.setdefault(moved, option._replace(gain=min(gain, CERTAIN)))
        against = np.zeros((4, len(wiring.records.lines)))
        for moved, option in others.items():
            lines = [line for line, _ in moved]
            against[:2, lines] += np.exp([[option.worth], [option.gain]])
            changed = (line for split in option.difference.old for line in wiring.sections[split])
            against[2, list({*lines, *changed})] += np.exp(option.worth) * bool(moved)
            is_alike = not option.difference.added and all(option.difference.new)
            undone = [line for line, ends in moved if ends == wiring.records.joined(line)]
            against[3, undone if is_alike else lines] += np.exp(option.worth)
        against[1, [line for line, split in wiring.splits.items() if not split]] = np.inf
        overall, by_readings, of_flow, at_meters = 1 / (1 + against)
        at_runs = [line for line in wiring.misplaced if wiring.starts_at_a_run(line)]
        overall[at_runs] = np.minimum(overall[at_runs], TANGLED)  # not all its buses were tried
        alone = np.full(len(overall), 1 - np.mean(1 - overall) ** 2)
        for line, path in wiring.tangled.items():
            if line in wiring.misplaced and any(meters[bus] == UNSEEN for bus in path):
                open_ended = (b for b in path if UNSEEN in (meters[b], meters[wiring.parent[b]]))
                alone[[line, *(wiring.line[bus] for bus in open_ended)]] = min(alone[line], TANGLED)
        if not wiring.records.network.is_radial:  # no option keeps a loop, which may be real
            opened = list(wiring.corrected - wiring.bus_of.keys())
            alone[opened] = np.minimum(alone[opened], TANGLED)
        return Sureness(overall * alone, by_readings, of_flow * alone, at_meters * alone)
