"""The simple baseline for changes: a CUSUM on the residuals of a regression."""

from dataclasses import dataclass, replace

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.networks.changes import Change
from ..conditions import STEADY
from ..online import OnlineMethod
from .drops import DropRegression
from .outages import dead_meters

SETTLING = 8  # samples after an alarm, from which it learns the new residuals before it tests again
MOST_LEARNED = 192  # samples after an alarm
SHRINKAGE = 0.5  # of the median variance, added to every variance
MOST_RISE = 2.0  # of the sum in one sample, so that an alarm takes several


@dataclass
class Cusum(OnlineMethod):
    """Raise an alarm when the residuals of a regression stay larger than they were (Page's CUSUM).

    The meters' drops are regressed on the loads in the quiet samples. Each later sample adds the
    logarithm of its residuals' Mahalanobis norm to the sum. After an alarm, the residuals' mean and
    covariance are learned again. A meter that goes dead or comes back is an alarm too. It says when
    something changed, and neither what nor where. It takes every kind of feeder.

    Parameters
    ----------
    drift : float, default=2.5
        What each sample takes from the sum, in standard deviations of its term.
    threshold : float, default=6.0
        The sum that raises an alarm, in the same unit.

    References
    ----------
    E. S. Page, "Continuous Inspection Schemes", Biometrika 41, 1954.
    """

    drift: float = 2.5
    threshold: float = 6.0

    needs = Needs(
        signals="homes",
        balanced=True,
        three_phase=True,
        min_samples=100,
        source_power=False,
        changes="online",
    )
    paper = "page1954"
    assumes = STEADY

    def __post_init__(self) -> None:
        check_number("method.drift", self.drift)
        check_number("method.threshold", self.threshold, above=True)

    def start(self, quiet: Measurements, prior: Prior) -> None:
        """Fit the regression, and learn the usual size of its residuals on held-out samples."""
        self._regression, self._quiet = DropRegression.fit(quiet)
        halves = np.array_split(self._quiet, 2)
        sizes = [_sizes(half, _whitener(other)) for half, other in (halves, halves[::-1])]
        self._usual, self._spread = np.mean(np.hstack(sizes)), max(np.std(np.hstack(sizes)), 0.1)
        self._mean, self._whitener = 0 * self._quiet[0], _whitener(self._quiet)
        self._since: list[Array] = []  # the residuals since the last alarm
        self._rising: list[Array] = []  # and those since the sum was last 0
        self._sum, self._is_dead, self._is_learning = 0.0, False, False

    def update(self, new: Measurements, sample: int) -> list[Change]:
        """Return an alarm, dated where the sum began to rise, if that has passed the threshold."""
        was_dead = self._is_dead
        self._is_dead = bool(dead_meters(new, self._regression.drops.volts).any())
        if was_dead or self._is_dead:
            return [Change(sample)] * (was_dead != self._is_dead)
        self._rising.append(residuals := self._regression.residuals(new)[0])
        if not self._is_learning or len(self._since) >= SETTLING:
            size = (_sizes(residuals - self._mean, self._whitener) - self._usual) / self._spread
            self._sum = max(self._sum + min(size - self.drift, MOST_RISE), 0)
        if self._sum > self.threshold:
            self._since, self._rising, self._sum, self._is_learning = self._rising, [], 0, True
            self._learn()
            return [Change(sample + 1 - len(self._since))]
        if not self._sum:
            self._since, self._rising = self._since + self._rising, []
            self._learn()
        return []

    def _learn(self) -> None:
        if self._is_learning and (count := len(self._since)) >= SETTLING:
            self._mean, self._is_learning = np.mean(self._since, axis=0), count < MOST_LEARNED
            self._whitener = _whitener(self._quiet, self._since - self._mean)


class CusumPhasor(Cusum):
    """`Cusum` on the voltages' angles as well as their magnitudes.

    Parameters
    ----------
    drift : float, default=2.5
        As for `Cusum`.
    threshold : float, default=6.0
        As for `Cusum`.
    """

    needs = replace(Cusum.needs, signals="phasor", balanced=False)


def _whitener(*residuals: Array) -> Array:
    variances, axes = np.linalg.eigh(sum(part.T @ part / len(part) for part in residuals))
    floor = SHRINKAGE * np.median(variances[-len(residuals[0]) :]) + 1e-12
    return axes / np.sqrt(variances.clip(0) + floor)


def _sizes(residuals: Array, whitener: Array) -> Array:
    return np.log(np.mean((residuals @ whitener) ** 2, axis=-1) + 1e-3)
