"""Testing whether the residuals contradict the model.

A learned covariance can absorb a wrong line as if it were noise. But noise is independent of the
loads and of time, and the residuals of a wrong network are not. So the residual across each line is
regressed on the flows of the whole feeder, and searched for a step in time.
"""

from dataclasses import dataclass

import numpy as np

from ....feeders.arrays import Array
from ..model.fit import Fit

SIGNIFICANT = 6  # standard deviations
MATERIAL = 0.03  # the share of a line's voltage drop that may stay unexplained in field data
ROUNDING = 1e-5  # a smaller share than this is rounding error
# The smallest step that counts, as a share of the drop; a line's temperature or a hidden load can
# cause smaller ones.
LEAST_STEP = 0.25
DIRECTIONS = 10  # a systematic residual is taken to lie along about this many parameters
SHORT_LINE = 0.05  # the floor on a line's drop, as a share of the median drop


@dataclass(frozen=True, eq=False)
class Misfit:
    """The systematic part of the residual between each meter and its partner (`Fit.partners`).

    shares: (meters,) its RMS over the RMS voltage drop between the two; 0 unless significant.
    surplus: (meters,) its chi-square in excess of chance.
    spans: (meters, lines) 1 for the lines between the meter and its partner.
    step: the sample at which the residuals have a step change, if any.
    """

    shares: Array
    surplus: Array
    spans: Array
    step: int | None

    @classmethod
    def of(cls, fit: Fit) -> "Misfit":
        across, spans = _across(fit)
        residuals = fit.likelihood.residuals[:-1] @ across.T
        falls = np.linalg.norm(fit.filter.varying(fit.gaps.drops) @ across.T, axis=0)
        falls = np.maximum(falls, SHORT_LINE * np.median(falls) + 1e-30)
        of_flows, (of_step, at) = _explained_by_flows(fit, residuals), _best_step(residuals)
        of_step[np.sqrt(of_step) < LEAST_STEP * falls] = 0
        squares = np.maximum(of_flows, of_step)
        squares[np.sqrt(squares) < ROUNDING * falls] = 0
        surplus = squares / np.mean(residuals**2, axis=0).clip(1e-300)
        step = int(at[of_step.argmax()]) if of_step.any() else None
        return cls(np.sqrt(squares) / falls, surplus, spans, step)

    @property
    def of_lines(self) -> Array:
        """(lines,) the largest share among the pairs of meters that span each line."""
        return np.max(self.spans * self.shares[:, None], axis=0)

    @property
    def dispersion(self) -> Array:
        """(lines,) the factor by which the misfit inflates each line's variances."""
        return 1 + np.max(self.spans * self.surplus[:, None], axis=0) / DIRECTIONS

    @property
    def contradicted(self) -> Array:
        """The meters whose share exceeds `MATERIAL`, in ascending order of share."""
        order = np.argsort(self.shares)
        return order[self.shares[order] > MATERIAL]


def _across(fit: Fit) -> tuple[Array, Array]:
    """Return the (meters, meters) matrix that subtracts each partner's drop, and the `spans`."""
    readings, partners = fit.readings, fit.partners()
    across, paired = np.eye(len(partners)), np.flatnonzero(partners >= 0)
    across[paired, partners[paired]] -= 1
    return across, abs(across @ fit.network.sets[readings.places[readings.meters]])


def _explained_by_flows(fit: Fit, residuals: Array) -> Array:
    """(meters,) the sum of squares that the flows explain beyond chance; 0 unless significant."""
    basis = _flow_basis(fit)
    used, left = basis.shape[1], max(len(basis) - basis.shape[1] - fit.filter.trends.shape[1], 1)
    explained = np.sum((basis.T @ residuals) ** 2, axis=0)
    noise = np.maximum(np.sum(residuals**2, axis=0) - explained, 1e-12 * explained + 1e-300) / left
    # The cube root of an F statistic is nearly normal (Paulson's approximation).
    root, first, second = np.cbrt(explained / used / noise), 2 / (9 * used), 2 / (9 * left)
    score = ((1 - second) * root - (1 - first)) / np.sqrt(first + second * root**2)
    return np.where(score > SIGNIFICANT, explained - used * noise, 0)


def _flow_basis(fit: Fit) -> Array:
    """(samples, few) the orthonormal principal components of the line flows."""
    loads, feeds = fit.filter.varying(fit.gaps.loads), fit.network.tree.feeds[fit.readings.places]
    parts = np.hstack([part(loads) @ feeds for part in (np.real, np.imag)])
    parts /= np.linalg.norm(parts, axis=0).clip(1e-150)
    strengths, axes = np.linalg.eigh(parts.T @ parts)
    most = max(min(np.count_nonzero(strengths > 1e-10 * strengths[-1]), len(parts) // 4), 1)
    return parts @ (axes[:, -most:] / np.sqrt(strengths[-most:].clip(1e-300)))


def _best_step(residuals: Array) -> tuple[Array, Array]:
    """(meters,) the best step's explained sum of squares (0 unless significant), and its sample."""
    samples = len(residuals)
    before = np.arange(1, samples)[:, None]
    squares = np.cumsum(residuals[:-1], axis=0) ** 2 * samples / (before * (samples - before))
    explained, at = squares.max(axis=0), squares.argmax(axis=0) + 1
    noise = (np.sum(residuals**2, axis=0) - explained) / samples
    lasting = np.minimum(at, samples - at) >= max(samples // 50, 5)
    return np.where(lasting & (explained > (2 * SIGNIFICANT) ** 2 * noise), explained, 0), at
