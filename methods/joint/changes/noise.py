"""The residuals' usual size, and the first time at which they depart from it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ....feeders.arrays import Array

LEAST_NOISE = 1e-5  # in per unit; without it, exact readings would show the model's own errors
FOLDS, BLOCK = 4, 24
MOST_MEMORY = 0.9  # the cap on a component's correlation from one sample to the next
MEAN_WIDTHS, ENERGY_WIDTHS = (3, 12, 48), (6, 32)
MARGIN = 2.0  # by which a statistic has to exceed its largest value in the steady samples


class Departure(NamedTuple):
    """The likely first sample that is different, and the `stop` of those that showed it."""

    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Noise:
    """`residuals @ whitener` is about white in the long run. `limits` are of the `_statistics`."""

    whitener: Array
    limits: Array

    @classmethod
    def of(cls, residuals: Array, free: Array) -> Self:
        """Each axis gets the variance of samples that did not choose it, as they may be few.

        Nothing along the (channels, few) `free` patterns counts.
        """
        without = np.eye(len(free)) - free @ np.linalg.pinv(free)
        residuals = residuals @ without
        scale = np.hypot(residuals.std(axis=0), LEAST_NOISE)
        scaled, covariance = residuals / scale, np.zeros((len(scale),) * 2)
        fold = np.arange(len(scaled)) // min(BLOCK, max(len(scaled) // FOLDS, 1)) % FOLDS
        held_out = np.zeros(scaled.shape)
        for k in np.unique(fold):
            rest, held = scaled[fold != k], scaled[fold == k]
            axes = np.linalg.eigh(rest.T @ rest)[1]
            along, others = held @ axes, rest @ axes
            variances = np.mean(along**2, axis=0)
            memory = np.sum(others[1:] * others[:-1], axis=0) / np.sum(others**2, axis=0).clip(
                1e-30
            )
            memory = memory.clip(0, MOST_MEMORY) * (np.mean(others**2, axis=0) > variances / 4)
            lasting = variances * (1 + memory) / (1 - memory) + (LEAST_NOISE / scale) ** 2 @ axes**2
            covariance += np.mean(fold == k) * (axes * lasting) @ axes.T
            held_out[fold == k] = along / np.sqrt(lasting) @ axes.T
        strengths, axes = np.linalg.eigh(covariance)
        limits = MARGIN * np.maximum(np.nan_to_num(_statistics(held_out)).max(axis=1), 1)
        return cls(without @ ((axes / np.sqrt(strengths)) @ axes.T / scale[:, None]), limits)

    def departure(self, residuals: Array, first: int, known: int) -> Departure | None:
        """Return the first that shows after the sample `first`.

        The `residuals` are less their mean in so many `known` samples, which has an error too.
        """
        white, widths = residuals @ self.whitener, np.repeat([*MEAN_WIDTHS, 1, 1], 2)
        is_over = _statistics(white)[:, first:] > (self.limits * (1 + widths / known))[:, None]
        if not is_over.any():
            return None
        stop = first + int(is_over.any(axis=0).argmax()) + 1
        since = white[max(stop - 2 * max(MEAN_WIDTHS), 0) : stop][::-1]
        counts = np.arange(1, len(since) + 1)[:, None]
        of_means = np.sum(np.cumsum(since, axis=0) ** 2 / counts, axis=1) - since.shape[1]
        variances = (np.cumsum(since**2, axis=0) / counts).clip(1)
        of_energy = (counts * (variances - 1 - np.log(variances))).max(axis=1)
        return Departure(stop - 1 - int(np.maximum(of_means, of_energy).argmax()), stop)


def _statistics(white: Array) -> Array:
    """Return (statistics, samples) the size of the mean and the energy, in windows that end there.

    A meter's energy counts by the median of three samples, which no single outlier moves.
    """
    padded = np.pad(white, ((2, 0), (0, 0)))
    low, high = np.minimum(padded[:-2], padded[1:-1]), np.maximum(padded[:-2], padded[1:-1])
    steady = np.clip(white, low, high)
    squares = padded**2
    energy = np.clip(
        squares[2:],
        np.minimum(squares[:-2], squares[1:-1]),
        np.maximum(squares[:-2], squares[1:-1]),
    )
    means = [width * _moving_mean(steady, width) ** 2 for width in MEAN_WIDTHS]
    by_channel = [*means, *(_moving_mean(energy, width) for width in ENERGY_WIDTHS)]
    return np.array([over(values, axis=1) for values in by_channel for over in (np.mean, np.max)])


def _moving_mean(values: Array, width: int) -> Array:
    sums = np.cumsum(values, axis=0)
    sums[width:] -= sums[:-width].copy()
    return sums / width
