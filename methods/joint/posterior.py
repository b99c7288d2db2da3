"""The impedances given a tree: generalised least squares under a prior learned from the data.

A line's impedance is its `size` along a direction in the r-x plane, plus a `swerve` across it.
The direction is the line's own if its R/X ratio is known, and then it has no swerve; otherwise
all lines share one. Sizes are positive and scatter about a mean, and swerves about zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ...feeders.arrays import Array
from .covariance import inverse
from .model import Evidence, Model

PRIOR_LINES = 3  # the weight of the usual scatters below, in well-measured lines
USUAL_SCATTER, USUAL_SWERVE = 0.7, 0.25  # of sizes, over their mean; and of directions, in rad


@dataclass
class LinePrior:
    """`along` is the unit direction, one for all lines or one each, and `free` allows swerves."""

    along: Array
    free: bool
    mean: float
    scatter: float
    swerve: float = USUAL_SWERVE

    @classmethod
    def rough(cls, model: Model, ratios: Array | None) -> "LinePrior":
        """As if every line were the same size, and r were x where the ratio is unknown."""
        along = np.exp(1j * np.arctan2(1, np.ones(1) if ratios is None else ratios))
        meters, feeds = model.readings.channels[0].meters, model.tree.feeds
        unit = np.real(along * (model.loads @ feeds).conj()) @ feeds[meters].T
        mean = float(np.linalg.norm(model.drops[0]) / (np.linalg.norm(unit) or 1))
        return cls(along, ratios is None, mean, 3 * mean)

    @property
    def directions(self) -> list[Array]:
        return [self.along, 1j * self.along] if self.free else [self.along]

    def typical_size(self) -> float:
        return float(np.hypot(self.mean, self.scatter))


class Posterior(NamedTuple):
    """Over every size, then every swerve. `step` is the mean less the model's earlier values."""

    mean: Array
    covariance: Array
    step: Array


def features(compact: Array, feeds: Array, turn: complex, directions: list[Array]) -> Array:
    """(rows, directions x sets) the drop along each set of buses, per unit of each parameter."""
    active, reactive = np.real(compact) @ feeds, np.imag(compact) @ feeds
    return np.hstack(
        [np.real(turn * d) * active + np.imag(turn * d) * reactive for d in directions]
    )


def slopes(evidence: list[Evidence], feeds: Array, directions: list[Array]) -> Array:
    """The log-likelihood's gradient in the parameters of each set of buses in `feeds`."""
    pull = sum(channel.turn * channel.pull for channel in evidence)
    real, imag = (np.sum(feeds * (part(pull) @ feeds), axis=0) for part in (np.real, np.imag))
    return np.concatenate([np.real(d * (real + 1j * imag)) for d in directions])


def information(
    compact: Array, feeds: Array, evidence: list[Evidence], directions: list[Array]
) -> Array:
    """The Fisher information of the lines' parameters."""
    total = np.zeros((len(directions) * feeds.shape[1],) * 2)
    for channel in evidence:
        own = features(compact, feeds, channel.turn, directions)
        total += np.tile(feeds.T @ channel.precision @ feeds, (len(directions),) * 2) * (
            own.T @ own
        )
    return total


class Regression:
    """The likelihood of the impedances on the model's present tree."""

    def __init__(self, model: Model, prior: LinePrior) -> None:
        self.model, self.prior, self.evidence = model, prior, model.evidence()
        self.directions, feeds = prior.directions, model.tree.feeds
        self.start = np.concatenate([np.real(model.z * d.conj()) for d in self.directions])
        self.information = information(model.compact, feeds, self.evidence, self.directions)
        self.slope = slopes(self.evidence, feeds, self.directions)

    def with_losses(self) -> "Regression":
        """Count in that an impedance also sets a loss, which flows through the lines above it.

        Where every load keeps one power factor, nothing else tells r from x.
        """
        model, directions, feeds = self.model, self.directions, self.model.tree.feeds
        if model.hidden:  # the currents are then only a guess
            return self
        currents = np.tile(model.currents, len(directions))
        parts = model.readings.channels, model.noise, model.sensitivities(), model.residuals()
        for channel, noise, sensitivity, residual in zip(*parts, strict=True):
            own = feeds[channel.meters]
            upstream = sensitivity - own * model.z * (channel.turn == 1)
            patterns = np.hstack([np.real(upstream * d.conj()) for d in directions])
            weighted = noise.precision @ patterns
            flows = features(model.loads, feeds, channel.turn, directions)
            cross = np.tile(own.T @ weighted, (len(directions), 1)) * (flows.T @ currents)
            self.information += cross + cross.T + (patterns.T @ weighted) * (currents.T @ currents)
            self.slope += np.sum((residual @ weighted) * currents, axis=0)
        return self

    def solve(self, mean: Array, precision: Array) -> Posterior:
        """Combine with independent normal priors, and move the model to the result."""
        covariance = inverse(self.information + np.diag(precision))
        step = covariance @ (self.slope + precision * (mean - self.start))
        parts = np.split(self.start + step, len(self.directions))
        self.model.z = np.sum(
            [d * part for d, part in zip(self.directions, parts, strict=True)], axis=0
        )
        return Posterior(self.start + step, covariance, step)

    def normal_prior(self, sizes: Array | None = None) -> tuple[Array, Array]:
        """Means and precisions. Swerves are in proportion to `sizes`, or to the typical size."""
        prior, lines = self.prior, np.ones(len(self.model.z))
        means, spreads = [prior.mean * lines], [prior.scatter * lines]
        if prior.free:
            means.append(0 * lines)
            spreads.append(
                prior.swerve * (prior.typical_size() * lines if sizes is None else sizes)
            )
        return np.concatenate(means), np.concatenate(spreads) ** -2.0

    def learn_prior(self, posterior: Posterior, mean: Array, precision: Array) -> None:
        """One step of empirical Bayes: the prior under which the readings are likeliest."""
        prior, lines = self.prior, len(self.model.z)
        offset = posterior.mean - mean
        measured = (1 - precision * np.diag(posterior.covariance)).clip(0, 1)

        def shift(direction: Array) -> float:
            pull = precision * direction
            return float(
                pull @ offset / (pull @ direction - pull @ posterior.covariance @ pull + 1)
            )

        def spread(part: slice, now: float, usual: float) -> float:
            squares = now**2 * np.sum(precision[part] * offset[part] ** 2)
            return float(
                np.sqrt((squares + PRIOR_LINES * usual**2) / (measured[part].sum() + PRIOR_LINES))
            )

        sizes, is_size = posterior.mean[:lines].clip(0), np.arange(len(mean)) < lines
        prior.mean *= 1 + np.clip(shift(mean * is_size), -0.7, 2)
        prior.scatter = spread(slice(lines), prior.scatter, USUAL_SCATTER * prior.mean)
        if prior.free:
            turn = np.clip(shift(np.append(0 * sizes, sizes)), -0.3, 0.3)
            prior.along = np.exp(1j * np.clip(np.angle(prior.along) + turn, 0.05, 1.52))
            prior.swerve = min(spread(slice(lines, None), prior.swerve, USUAL_SWERVE), 0.6)

    def solve_positive(self, sizes: Array | None, steps: int) -> Posterior:
        """The posterior with sizes held above zero, by expectation propagation."""
        (mean, precision), lines = self.normal_prior(sizes), len(self.model.z)
        mean[:lines], spread = _before_truncation(self.prior.mean, self.prior.scatter)
        precision[:lines] = spread**-2.0
        # Each line's cut at zero is stood in for by a normal factor: a precision and a pull.
        firmness, pull = np.zeros((2, len(mean)))
        posterior = self.solve(mean, precision)
        for _ in range(steps):
            variance = np.diag(posterior.covariance)[:lines]
            rest = (1 / variance - firmness[:lines]).clip(precision[:lines])
            centre = (posterior.mean[:lines] / variance - pull[:lines]) / rest
            cut_mean, cut_variance = _truncated((centre * np.sqrt(rest)).clip(-8))
            wanted = (
                rest * (1 / cut_variance - 1),
                np.sqrt(rest) * cut_mean / cut_variance - rest * centre,
            )
            if (centre * np.sqrt(rest)).min() > 5:  # no size is anywhere near zero
                break
            for factor, value in zip((firmness, pull), wanted, strict=True):
                factor[:lines] += 0.7 * (value - factor[:lines])
            total = precision + firmness
            posterior = self.solve((precision * mean + pull) / total, total)
        return posterior


def _truncated(centre: Array) -> tuple[Array, Array]:
    """Mean and variance of a unit normal at `centre`, given that it is positive."""
    hazard = np.exp(-(centre**2) / 2 - log_ndtr(centre)) / np.sqrt(2 * np.pi)
    return centre + hazard, 1 - hazard * (centre + hazard)


def _before_truncation(mean: float, scatter: float) -> tuple[float, float]:
    """The normal law whose positive part has this mean and, as nearly as it can, this scatter."""
    centres = np.linspace(30, -2, 200)
    means, variances = _truncated(centres)
    centre = np.interp(scatter / mean, np.sqrt(variances) / means, centres)
    spread = mean / _truncated(np.array(centre))[0]
    return float(centre * spread), float(spread)
