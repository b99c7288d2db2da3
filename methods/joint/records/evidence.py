"""The log Bayes factor of another wiring of the recorded lines, with every impedance refitted.

A wiring nearby has a few other sections. The rest are integrated out of the fit's posterior, which
leaves a small likelihood of the old and the new sections. Each wiring holds the other's at zero.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from ..model.fit import Fit
from .mixture import IS_WIDE, Normals, RecordPrior
from .wiring import Splits, Wiring

MOST_SINGLY = 6  # of more sections than this, none or all are taken to be far off
CHUNK = 300  # the parameters of the new sections that are formed together, about


class Difference(NamedTuple):
    """The fit's sections that another wiring changes, and those that it has instead.

    `old` and `added` are splits: the first are the fit's, and the second are not. `new` has the
    lines that the other wiring has at each of both, which may be none.
    """

    old: list[int]
    added: list[int]
    new: list[tuple[int, ...]]

    @classmethod
    def of(cls, wiring: Wiring, changes: Splits) -> "Difference":
        touched = {*changes.values(), *(wiring.splits.get(line, 0) for line in changes)} - {0}
        members = {s: {*wiring.sections.get(s, ())} - changes.keys() for s in sorted(touched)}
        for line in (line for line, split in changes.items() if split):
            members[changes[line]].add(line)
        old = [split for split in members if split in wiring.sections]
        added = [split for split in members if split not in wiring.sections]
        return cls(old, added, [tuple(sorted(members[split])) for split in old + added])


@dataclass(frozen=True, eq=False)
class Evidence:
    """Compares other wirings with the `wiring` that the `fit` has."""

    fit: Fit
    wiring: Wiring

    def gains(self, differences: Sequence[Difference]) -> Array:
        """Return the log Bayes factor of each, against the fit's own wiring."""
        size = CHUNK // self._prior.per_line
        chunks = (differences[k : k + size] for k in range(0, len(differences), size))
        return np.nan_to_num(np.concatenate([[], *map(self._gains, chunks)]), nan=-np.inf)

    def far_off(self) -> Array:
        """(sections,) whether each impedance is likelier far from its record than near."""
        prior = self._prior
        logs = prior.posteriors(prior.shown(*self.fit.posterior[:2]))[0] + np.log(prior.weights)
        return np.logaddexp.reduce(logs[:, IS_WIDE], 1) > np.logaddexp.reduce(logs[:, ~IS_WIDE], 1)

    def _gains(self, differences: Sequence[Difference]) -> Array:
        splits = list(dict.fromkeys(split for one in differences for split in one.added))
        added, column = self._added(splits or [0]), {split: k for k, split in enumerate(splits)}
        alike, gains = defaultdict(list), np.zeros(len(differences))
        for k, one in enumerate(differences):
            alike[len(one.old), len(one.added), sum(map(bool, one.new))].append(k)
        for some in alike.values():
            chosen = [differences[k] for k in some]
            old = np.array([[self.wiring.position[s] for s in one.old] for one in chosen], int)
            new = np.array([[column[s] for s in one.added] for one in chosen], int)
            likelihood, empty = self._likelihood(old, new, *added), [()] * new.shape[1]
            fitted = [[*(self.wiring.sections[s] for s in one.old), *empty] for one in chosen]
            gains[some] = self._log_evidence([one.new for one in chosen], *likelihood)
            gains[some] -= self._log_evidence(fitted, *likelihood)
        return gains

    def _added(self, splits: list[int]) -> tuple[Array, Array, Array]:
        """Return the information among new sections, their slopes, and how they move the lines.

        The first two are with every line of the fit refitted.
        """
        fit, buses = self.fit, len(self.fit.network.tree.of_bus)
        packed = np.frombuffer(
            b"".join(s.to_bytes(buses // 8 + 1, "little") for s in splits), np.uint8
        )
        sets = np.unpackbits(
            packed.reshape(len(splits), -1), axis=1, count=buses, bitorder="little"
        )
        likelihood, parts = fit.compact
        regressors, size = (
            fit.regressors(parts, sets.T.astype(float)),
            len(splits) * self._prior.per_line,
        )
        cross = likelihood.information(fit.lines, regressors).reshape(-1, size)
        coupling = fit.posterior.covariance @ cross
        among = likelihood.information(regressors, regressors).reshape(size, size)
        among[np.diag_indices(size)] *= 1 + 1e-9
        slopes = likelihood.slopes(regressors).ravel() - fit.posterior.step @ cross
        return among - cross.T @ coupling, slopes, coupling

    def _likelihood(
        self, old: Array, new: Array, among: Array, slopes: Array, coupling: Array
    ) -> tuple[Array, Array, Array]:
        """Return the information and the slope of the `old` and the `new` sections' parameters.

        Both are (wirings, sections). The third array is the point that the slope is taken at.
        """
        prior, (mean, covariance, _) = self._prior, self.fit.posterior
        rows, count = prior.indices[old].reshape(len(old), -1), old.shape[1] * prior.per_line
        columns = np.arange(len(slopes)).reshape(prior.per_line, -1).T[new].reshape(len(new), -1)
        precision = np.linalg.inv(covariance[rows[:, :, None], rows[:, None]])
        identity = np.broadcast_to(np.eye(count), precision.shape)
        shifts = np.concatenate([identity, coupling[rows[:, :, None], columns[:, None]]], axis=2)
        information = shifts.swapaxes(1, 2) @ precision @ shifts
        information[:, count:, count:] += among[columns[:, :, None], columns[:, None]]
        used = self._used[rows[:, :, None], rows[:, None]]  # their prior is taken out again
        information[:, :count, :count] -= used
        slope = np.einsum("wij,wj->wi", used, (mean - self.fit.normal_prior.mean)[rows])
        return (
            information,
            np.hstack([slope, slopes[columns]]),
            np.hstack([mean[rows], 0 * columns]),
        )

    def _log_evidence(
        self,
        sections: Sequence[Sequence[Sequence[int]]],
        information: Array,
        slope: Array,
        centre: Array,
    ) -> Array:
        """Integrate over the priors of (wirings, sections). One with no lines is held at zero."""
        prior, wirings = self._prior, np.arange(len(sections))[:, None]
        is_free = np.repeat(
            [[len(lines) > 0 for lines in row] for row in sections], prior.per_line, 1
        )
        free, held = np.nonzero(is_free)[1].reshape(len(sections), -1), -centre * ~is_free
        pull = slope - (information @ held[..., None])[..., 0]
        information = information[wirings[..., None], free[:, :, None], free[:, None]]

        count = free.shape[1] // prior.per_line
        both = prior.narrow_and_wide([lines for row in sections for lines in row if lines])
        cases = _cases(count)
        means, spreads = (
            values.reshape(len(sections), count, *values.shape[1:])[:, np.arange(count), cases]
            for values in both
        )
        mean = means.reshape(len(sections), len(cases), -1) - centre[wirings, free][:, None]
        spread = np.einsum("wcsij,st->wcsitj", spreads, np.eye(count)).reshape(*mean.shape, -1)
        logs = Normals(mean, spread).log_evidence(
            information[:, None], pull[wirings, free][:, None]
        )
        wide = prior.weights[IS_WIDE].sum()
        logs += cases @ np.full(count, np.log(wide / (1 - wide))) + count * np.log(1 - wide)
        return np.logaddexp.reduce(logs, axis=1) + np.sum((slope + pull) * held, axis=1) / 2

    @cached_property
    def _used(self) -> Array:
        return self.fit.normal_prior.matrix

    @property
    def _prior(self) -> RecordPrior:
        assert isinstance(self.fit.prior, RecordPrior)
        return self.fit.prior


def _cases(sections: int) -> Array:
    """(cases, sections) 1 for each that is far off its record: none, all, or any one."""
    singly = np.eye(sections, dtype=int)[: sections * (1 < sections <= MOST_SINGLY)]
    return np.vstack([np.zeros(sections, int), np.ones(sections, int), singly])
