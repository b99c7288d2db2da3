"""Tap positions under heavy noise, as the states of a hidden Markov model.

Near an unmetered load, no single change of a voltage can be rounded to whole steps. But a tap stays
in place for many samples, and the most likely path (Viterbi's) makes use of that.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...feeders.arrays import Array
from ..ridge import Ridge

DEGREES_OF_FREEDOM = 4  # of the noise's Student t distribution
MOST_POSITIONS = 40
FIRST_MEMORY, MOST_MEMORY = 0.8, 0.98  # the initial and the largest AR(1) coefficient
LEAST_SPREAD = 5e-5  # a floor on the innovations' scale, per unit


@dataclass(frozen=True, eq=False)
class Path:
    """A sequence of tap positions: (samples,) `levels` are `step` times `positions`, plus noise.

    The noise is AR(1) with the coefficient `memory`, and its innovations have the scale `spread`.
    """

    levels: Array
    positions: Array
    step: float
    memory: float
    spread: float

    @classmethod
    def start(cls, levels: Array, step: float) -> Self:
        """Return the path of a tap that never moves."""
        spread = 1.48 * float(np.median(abs(np.diff(levels)))) + LEAST_SPREAD
        return cls(levels, np.zeros(len(levels)), step, FIRST_MEMORY, min(spread, step / 4))

    @property
    def noise(self) -> Array:
        return self.levels - self.step * self.positions

    @property
    def cost(self) -> float:
        """The negative log-likelihood, up to a constant."""
        innovations = self.noise[1:] - self.memory * self.noise[:-1]
        of_noise = np.sum(_cost(innovations / self.spread)) + len(innovations) * np.log(self.spread)
        return float(of_noise + np.sum(self._transition_cost(abs(np.diff(self.positions)))))

    def _transition_cost(self, steps: Array) -> Array:
        """Return the negative log probability of moving by `steps`, under a geometric law."""
        mean = max(float(np.mean(abs(np.diff(self.positions)))), 0.02)
        return np.log1p(mean) + steps * np.log(1 + 1 / mean) + (steps > 0) * np.log(2)

    def decoded(self) -> Self:
        """Return the path with the most likely positions, by Viterbi's algorithm."""
        lowest, highest = np.round(np.quantile(self.levels, [0, 1]) / self.step)
        states = np.arange(max(lowest, -MOST_POSITIONS / 2), min(highest, MOST_POSITIONS / 2) + 1)
        noise = (self.levels[:, None] - self.step * states) / self.spread
        costs = _cost(noise[1:, :, None] - self.memory * noise[:-1, None])  # (samples, to, from)
        costs += self._transition_cost(abs(states[:, None] - states))
        best = np.empty(noise.shape)
        best[0] = _cost(noise[0] * np.sqrt(1 - self.memory**2))
        for sample, of_moves in enumerate(costs):
            best[sample + 1] = (of_moves + best[sample]).min(axis=1)
        before, path = (costs + best[:-1, None]).argmin(axis=2).tolist(), [int(best[-1].argmin())]
        for predecessors in reversed(before):
            path.append(predecessors[path[-1]])
        return replace(self, positions=states[path[::-1]])

    def refitted(self, regressors: Array) -> Self:
        """Refit the step, the noise, and the drop that the (samples, few) `regressors` explain."""
        columns = np.column_stack([regressors, self.positions / 100, self.noise])
        innovations = columns[1:] - self.memory * columns[:-1]
        weights = (1 + (innovations[:, -1:] / self.spread) ** 2 / DEGREES_OF_FREEDOM) ** -0.5
        innovations = weights * (
            innovations - np.average(innovations, axis=0, weights=weights[:, 0] ** 2)
        )
        slopes = Ridge.fit(innovations[:, :-1], innovations[:, -1:]).slopes[:, 0]
        step = self.step + float(np.clip(slopes[-1] / 100, -self.step / 4, self.step / 4))
        noise = self.levels - regressors @ slopes[:-1] - step * self.positions
        noise -= np.median(noise)
        memory = float(np.clip(noise[1:] @ noise[:-1] / (noise @ noise or 1), 0, MOST_MEMORY))
        spread = float(np.median(abs(noise[1:] - memory * noise[:-1]))) / 0.74 + LEAST_SPREAD
        return type(self)(noise + step * self.positions, self.positions, step, memory, spread)


def _cost(deviations: Array) -> Array:
    return (DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(deviations**2 / DEGREES_OF_FREEDOM)
