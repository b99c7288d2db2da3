"""Stepwise regression: selecting a few of many regressors, under noise of unknown variance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array

PATIENCE, MOST = 2, 16  # the most options added with no improvement, and in all


class Choice(NamedTuple):
    """The selected `options`, their coefficients `sizes`, and the likeliest noise's `weights`."""

    deviance: float
    options: list[int]
    sizes: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Selection:
    """The problem of explaining `values` by a few columns of `effects` (values, options).

    noises: (guesses, values) each row is a candidate for the variances of the values.
    least: (options,) if 0, the option's coefficient must be positive. Otherwise it may have either
        sign, and must be at least this large to be added.
    costs: (options,) the chi-square penalty for including each option.
    """

    effects: Array
    values: Array
    noises: Array
    least: Array
    costs: Array

    def sizes(self, known: list[int]) -> Array:
        """(options,) the coefficients, most of them 0. The `known` options are always included."""
        best = now = self._fitted(known)
        most = min(len(known) + MOST, len(self.values) - 2)
        while len(now.options) < min(len(best.options) + PATIENCE, most):
            if (more := self._with_another(now)) is None:
                break
            now = self._exchanged(more, len(known))
            best = min(best, now, key=lambda choice: choice.deviance)
        for option in best.options[len(known) :]:
            best = min(best, self._without(best, option), key=lambda choice: choice.deviance)
        sizes = np.zeros(self.effects.shape[1])
        sizes[best.options] = best.sizes
        return sizes

    def _fitted(self, options: list[int]) -> Choice:
        weights, effects = 1 / self.noises, self.effects[:, options]
        weighted = effects.T * weights[:, None]
        normal = weighted @ effects * (1 + 1e-12 * np.eye(len(options)))
        sizes = np.linalg.solve(normal, (weighted @ self.values)[:, :, None])[:, :, 0]
        left = self.values - sizes @ effects.T
        deviances = (
            np.sum(weights * left**2 + np.log(self.noises), axis=1) + self.costs[options].sum()
        )
        best = int(deviances.argmin())
        is_valid = ((sizes[best] > 0) | (self.least[options] > 0)).all()
        deviance = float(deviances[best]) if is_valid else np.inf
        return Choice(deviance, options, sizes[best], np.sqrt(weights[best]))

    def _without(self, choice: Choice, option: int) -> Choice:
        return self._fitted([other for other in choice.options if other != option])

    def _with_another(self, choice: Choice) -> Choice | None:
        whole = choice.weights[:, None] * self.effects
        basis = np.linalg.qr(whole[:, choice.options])[0]
        fresh = whole - basis @ (basis.T @ whole)
        squares = np.sum(fresh**2, axis=0)
        sizes = (choice.weights * self.values) @ fresh / squares.clip(1e-300)
        allowed = np.where(self.least > 0, abs(sizes) > self.least, sizes > 0)
        allowed &= squares > 1e-9 * np.sum(whole**2, axis=0)
        gains = np.where(allowed, sizes**2 * squares - self.costs, -np.inf)
        first = int(np.argmax(gains >= gains.max() - 1e-9 * abs(gains.max())))
        return self._fitted([*choice.options, first]) if allowed.any() else None

    def _exchanged(self, choice: Choice, known: int) -> Choice:
        """Try to replace each option in turn, as an early one may have stood in for several."""
        for option in 2 * choice.options[known:]:
            if option in choice.options:
                rest = self._without(choice, option)._replace(weights=choice.weights)
                other = self._with_another(rest)
                choice = other if other and other.deviance < choice.deviance else choice
        return choice
