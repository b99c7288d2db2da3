"""The prior of the lines' impedances around their records, and how good those records are.

A section's prior is a mixture of normal components. Most have a spread of the length and one of the
conductor, from a grid. In the last the record says nothing, and the line is like any other. The
weights are learned, so the prior is as narrow as the records are good, and its tails stay heavy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from ....feeders.arrays import Array
from ....feeders.networks.branches import PHASES, Branch
from ..model.junctions import SOURCE, Junctions
from ..model.network import ACROSS, UNEQUAL, PerUnitNetwork
from ..model.prior import PRIOR_LINES, USUAL_SCATTER, LinePrior, Normal

# Standard deviations over the recorded value, each with its weight before any line is seen.
LENGTHS = {0.02: 0.15, 0.06: 0.2, 0.15: 0.45, 0.4: 0.2}
RESISTANCES = {
    0.01: 0.5,
    0.1: 0.4,
    0.7: 0.1,
}  # as recorded, at another temperature, or another size
OTHER_PARTS = 0.2  # the spread of every other part of the impedance, over that of r
UNRELATED = 0.05  # the weight of the last component
USUAL = np.append(
    (1 - UNRELATED) * np.outer([*LENGTHS.values()], [*RESISTANCES.values()]), UNRELATED
)
VARIANCES = np.square([*product(LENGTHS, RESISTANCES, [1]), (0, 0, 0)])
IS_WIDE = np.append(VARIANCES[:-1, :2].max(axis=1) > 0.3**2, True)
SHORTEST = 1e-4  # of the mean line; a switch's spreads are those of a line this long
WEIGHT_STEPS = 20  # of expectation maximisation
DAMPING = 0.7  # of the steps of the normal that stands for the mixture, as neighbours interact


class Normals(NamedTuple):
    """Normal distributions: (..., parameters) `mean` and (..., parameters, parameters) `spread`."""

    mean: Array
    spread: Array

    def merged(self, weights: Array) -> "Normals":
        """Return the normal with the moments of a mixture over the last of the leading axes."""
        weights = weights / weights.sum(axis=-1, keepdims=True)
        mean = np.sum(weights[..., None] * self.mean, axis=-2)
        away = self.mean - mean[..., None, :]
        spreads = self.spread + away[..., None] * away[..., None, :]
        return Normals(mean, np.sum(weights[..., None, None] * spreads, axis=-3))

    def log_evidence(self, information: Array, slope: Array) -> Array:
        """Return the log of their mean of the likelihood exp(slope . x - x . information . x / 2).

        A spread may be singular, which holds a parameter at its mean.
        """
        pull = slope - (information @ self.mean[..., None])[..., 0]
        widening = np.eye(slope.shape[-1]) + self.spread @ information
        step = np.linalg.solve(widening, self.spread @ pull[..., None])[..., 0]
        twice = np.sum((slope + pull) * self.mean + pull * step, axis=-1)
        return (twice - np.linalg.slogdet(widening)[1]) / 2

    def given(self, information: Array, slope: Array) -> tuple["Normals", Array]:
        """Return the posteriors under that likelihood, and the log evidence's gradients."""
        pull = slope[..., None] - information @ self.mean[..., None]
        narrowing = np.linalg.inv(np.eye(slope.shape[-1]) + information @ self.spread)
        gradient = narrowing @ pull
        return Normals(
            self.mean + (self.spread @ gradient)[..., 0], self.spread @ narrowing
        ), gradient[..., 0]


class Shown(NamedTuple):
    """What the readings show of each section, given the priors of all the others.

    It is a log-likelihood with this `information` and `slope`, about the posterior `mean`.
    """

    mean: Array
    information: Array
    slope: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordPrior(LinePrior):
    """The prior of the fit's `sections`, each a list of recorded lines.

    `mean` and `scatter` are those of a section whose record says nothing.

    recorded: (lines, parameters) what the records say of each line.
    is_line: (lines,) False for a regulator or a transformer, which is like no other line.
    is_transformer: (lines,) which of those lead to another voltage level.
    is_known: (lines,) False for one of 0 ohm, whose record is that of a typical line.
    weights: (components,) of the mixture.
    stand_in: for each section, the normal prior that the fit uses in the mixture's place.
    """

    recorded: Array
    is_line: Array
    is_transformer: Array
    is_known: Array
    sections: Sequence[Sequence[int]]
    weights: Array
    stand_in: Normals

    @classmethod
    def of(
        cls, like: LinePrior, lines: Sequence[Branch], ohm: float, sections: Sequence[Sequence[int]]
    ) -> Self:
        """Return one with the parameters of `like`, for referred `lines` and a base of `ohm`."""
        z, mutual, unequal = _parts(lines)
        is_known, used = z != 0, np.concatenate(sections)
        used = used[is_known[used]] if is_known[used].any() else np.flatnonzero(is_known)
        z, mutual = (np.where(is_known, values, values[used].mean()) for values in (z, mutual))
        along = np.exp(
            1j * np.clip(np.angle([np.sum(z[used] / abs(z[used]).clip(1e-300))]), 0.05, 1.52)
        )
        share = None if like.mutual is None else complex(mutual[used].sum() / z[used].sum())
        like = LinePrior(along, True, 0, 0, mutual=share, unequal=like.unequal)
        star = Junctions(np.full(len(z), SOURCE), np.arange(len(z)))  # any tree would do
        network = PerUnitNetwork(
            star, z / ohm, mutual=mutual / ohm, unequal=unequal / ohm if like.unequal else None
        )
        recorded = like.parameters(network).reshape(like.per_line, -1).T
        sizes = np.array([recorded[members, 0].sum() for members in sections])
        mean = float(abs(sizes).mean())
        common = vars(like) | {"mean": mean, "scatter": max(sizes.std(), USUAL_SCATTER * mean)}
        empty = Normals(np.zeros(0), np.zeros(0))
        return cls(
            **common,
            recorded=recorded,
            is_known=is_known,
            is_line=np.array([not line.has_ratio for line in lines]),
            is_transformer=np.array([line.is_transformer for line in lines]),
            sections=(),
            weights=USUAL,
            stand_in=empty,
        ).on(sections)

    def on(self, sections: Sequence[Sequence[int]]) -> Self:
        """Return the prior of other `sections`. Those that stay keep what was learned of them."""
        mean, spread = self.components(sections).merged(self.weights)
        before = {frozenset(members): k for k, members in enumerate(self.sections)}
        for k, members in enumerate(sections):
            if (old := before.get(frozenset(members))) is not None:
                mean[k], spread[k] = self.stand_in.mean[old], self.stand_in.spread[old]
        return replace(self, sections=sections, stand_in=Normals(mean, spread))

    def records_of(self, sections: Sequence[Sequence[int]]) -> Array:
        """(sections, parameters) the sums of their lines' records."""
        return _sums(sections, self.recorded)

    def components(self, sections: Sequence[Sequence[int]]) -> Normals:
        """(sections, components, ...) the mixture. Lines in series err independently."""
        spreads = np.einsum("ck,skij->scij", VARIANCES, _sums(sections, self._spreads))
        means = np.repeat(self.records_of(sections)[:, None], len(USUAL), axis=1)
        has_line, spreads[:, -1] = _sums(sections, self.is_line) > 0, spreads[:, -2]
        means[has_line, -1], spreads[has_line, -1] = self._unrelated
        return Normals(means, spreads)

    def narrow_and_wide(self, sections: Sequence[Sequence[int]]) -> Normals:
        """(sections, 2, ...) the mixture as two normals. Both are 0 for a section with no line."""
        weights = self.weights * [~IS_WIDE, IS_WIDE]
        weights /= weights.sum(axis=1, keepdims=True)
        unrelated = np.outer(_sums(sections, self.is_line) > 0, weights[:, -1])[..., None]
        recorded = self.records_of(sections)[:, None]
        away = self._unrelated.mean - recorded
        spread = (
            self._unrelated.spread
            + (1 - unrelated[..., None]) * away[..., None] * away[..., None, :]
        )
        of_records = np.einsum("wk,skij->swij", weights @ VARIANCES, _sums(sections, self._spreads))
        return Normals(recorded + unrelated * away, of_records + unrelated[..., None] * spread)

    @cached_property
    def _unrelated(self) -> Normals:
        mean, precision = LinePrior.normal(self, 1)
        return Normals(mean, np.diag(1 / precision))

    @cached_property
    def _spreads(self) -> Array:
        """(lines, 3, parameters, parameters) per unit of each of the `VARIANCES`."""
        recorded = self.recorded
        z, *others = self.along * self.coefficients(recorded.T.ravel())
        parts = np.real([z, *others]).astype(complex)
        if self.mutual is not None:  # an offset is what the mutual impedance has beyond its share
            parts[1] = np.real(others[0] + self.mutual * z) - self.mutual * parts[0]
        of_r = np.ascontiguousarray((parts * self.along.conj()).T).view(float)
        sizes = np.maximum(abs(z), SHORTEST * self.mean)[:, None, None]
        anything = (OTHER_PARTS * sizes) ** 2 * np.eye(self.per_line)
        of_length, of_r = (part[:, :, None] * part[:, None] for part in (recorded, of_r))
        return np.stack(
            [of_length, of_r + anything, ~self.is_known[:, None, None] * self._unrelated.spread],
            axis=1,
        )

    def normal(self, lines: int, sizes: Array | None = None) -> Normal:
        mean, spread = self.stand_in
        precision = np.zeros((mean.size,) * 2)
        precision[self.indices[:, :, None], self.indices[:, None]] = np.linalg.inv(spread)
        return Normal(mean.T.ravel(), precision)

    def recorded_ratios(self, lines: int) -> tuple[Array, Array]:
        regulators = _sums(self.sections, ~self.is_line & ~self.is_transformer) > 0
        return regulators, _sums(self.sections, self.is_transformer) > 0

    def before_truncation(self, sizes: Array) -> Normal:
        return self.normal(len(sizes))

    @cached_property
    def indices(self) -> Array:
        """(sections, parameters) where each section's parameters stand among all."""
        return np.arange(len(self.sections) * self.per_line).reshape(self.per_line, -1).T

    def shown(self, found: Array, covariance: Array) -> Shown:
        """Divide the posterior, with the mean `found`, by each section's own prior in turn."""
        mean, precision = found[self.indices], np.linalg.inv(self.stand_in.spread)
        blocks = covariance[self.indices[:, :, None], self.indices[:, None]]
        strengths, axes = np.linalg.eigh(np.linalg.inv(blocks) - precision)
        information = axes * strengths.clip(0)[:, None] @ axes.swapaxes(1, 2)
        return Shown(
            mean, information, np.einsum("lij,lj->li", precision, mean - self.stand_in.mean)
        )

    def posteriors(self, shown: Shown) -> tuple[Array, Array, Normals]:
        """Return, by section and component, the log evidence, its gradient and the posterior."""
        mean, spread = self._mixture
        centred = Normals(mean - shown.mean[:, None], spread)
        likelihood = shown.information[:, None], shown.slope[:, None]
        (found, covariances), gradients = centred.given(*likelihood)
        return (
            centred.log_evidence(*likelihood),
            gradients,
            Normals(found + shown.mean[:, None], covariances),
        )

    @cached_property
    def _mixture(self) -> Normals:
        return self.components(self.sections)

    def learned(self, used: Normal, found: Array, covariance: Array) -> Self:
        """Learn the weights, and move each stand-in to give its mixture's posterior mean."""
        logs, gradients, posteriors = self.posteriors(self.shown(found, covariance))
        weights = self.weights
        for _ in range(WEIGHT_STEPS):
            counts = softmax(logs + np.log(weights), axis=1).sum(axis=0)
            weights = (counts + PRIOR_LINES * USUAL) / (len(logs) + PRIOR_LINES)
        shares = softmax(logs + np.log(weights), axis=1)
        (means, spreads), spread = posteriors.merged(shares), self._mixture.merged(shares).spread
        mean = means - np.einsum("lij,lc,lcj->li", spread, shares, gradients)
        pairs = zip(self.stand_in, (mean, spread), strict=True)
        size = max(float(means[:, 0].mean()), self.mean / 3)
        scatter = np.sqrt(np.mean(spreads[:, 0, 0] + (means[:, 0] - size) ** 2))
        return replace(
            self,
            mean=size,
            scatter=max(float(scatter), USUAL_SCATTER * size),
            weights=weights,
            stand_in=Normals(*(old + DAMPING * (new - old) for old, new in pairs)),
        )

    def network(self, like: PerUnitNetwork, parameters: Array) -> PerUnitNetwork:
        """Return the network on the tree of `like` with these (sections, parameters)."""
        return self.moved(like, self.coefficients(parameters.T.ravel() - self.parameters(like)))

    @property
    def length_spread(self) -> float:
        """The learned standard deviation of the lengths, among the records that say something."""
        weights = self.weights[:-1].reshape(len(LENGTHS), -1).sum(axis=1)
        return float(np.sqrt(np.average(np.square([*LENGTHS]), weights=weights)))


def _sums(sections: Sequence[Sequence[int]], of_lines: Array) -> Array:
    members = [line for section in sections for line in section]
    starts = np.cumsum([0, *map(len, sections)])
    sums, has_any = np.zeros((len(sections), *of_lines.shape[1:])), np.diff(starts) > 0
    sums[has_any] = np.add.reduceat(of_lines[members], starts[:-1][has_any])
    return sums


def _parts(lines: Sequence[Branch]) -> tuple[Array, Array, Array]:
    """Return the lines' mean self and mutual impedances, and the differences between the phases."""
    basis = np.array([np.eye(len(PHASES)), ACROSS, *UNEQUAL]).reshape(2 + len(UNEQUAL), -1)
    z, mutual, *unequal = (
        np.array([b.on(PHASES).ohm.ravel() for b in lines]) @ np.linalg.pinv(basis)
    ).T
    return z, mutual, np.transpose(unequal)
