"""Whether the residuals contradict the model.

A learned covariance can absorb a wrong line as if it were noise. But noise has nothing to do with
the loads or the date, whereas what a wrong network leaves over does. So the residual across each
line is regressed on the flows of the whole feeder, and searched for a step in time.
"""

from dataclasses import dataclass

import numpy as np

from ....feeders.arrays import Array
from ..model.fit import Fit

SIGNIFICANT = 6  # standard deviations
MATERIAL = 0.03  # the share of a line's fall that may stay unexplained in the field
ROUNDING = 1e-5  # and the share that is left of exact readings
LEAST_STEP = 0.25  # of the fall; a line's temperature or a hidden load can make smaller ones
DIRECTIONS = 10  # a systematic residual is taken to lie along about this many parameters
SHORT_LINE = 0.05  # no fall counts as less than this share of the median one


@dataclass(frozen=True, eq=False)
class Misfit:
    """What is systematic in the residual between each meter and its partner.

    shares: (meters,) its RMS over that of the fall there; 0 unless it is significant.
    surplus: (meters,) its chi-square beyond chance.
    spans: (meters, lines) 1 for the lines in between.
    step: the sample at which the residuals step, if they do.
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
        of_flows, (of_step, at) = _following_flows(fit, residuals), _stepping(residuals)
        of_step[np.sqrt(of_step) < LEAST_STEP * falls] = 0
        squares = np.maximum(of_flows, of_step)
        squares[np.sqrt(squares) < ROUNDING * falls] = 0
        surplus = squares / np.mean(residuals**2, axis=0).clip(1e-300)
        step = int(at[of_step.argmax()]) if of_step.any() else None
        return cls(np.sqrt(squares) / falls, surplus, spans, step)

    @property
    def of_lines(self) -> Array:
        """(lines,) the largest share that each is part of."""
        return np.max(self.spans * self.shares[:, None], axis=0)

    @property
    def dispersion(self) -> Array:
        """(lines,) the factor by which each one's variances are larger than noise makes them."""
        return 1 + np.max(self.spans * self.surplus[:, None], axis=0) / DIRECTIONS

    @property
    def contradicted(self) -> Array:
        """The meters whose share is material, the largest last."""
        order = np.argsort(self.shares)
        return order[self.shares[order] > MATERIAL]


def _across(fit: Fit) -> tuple[Array, Array]:
    """(meters, meters) takes from each meter's drop that of its partner, and (meters, lines) 1 for
    the lines in between."""
    readings, partners = fit.readings, fit.partners()
    across, paired = np.eye(len(partners)), np.flatnonzero(partners >= 0)
    across[paired, partners[paired]] -= 1
    return across, abs(across @ fit.network.sets[readings.places[readings.meters]])


def _following_flows(fit: Fit, residuals: Array) -> Array:
    """(meters,) the squares that the flows explain beyond chance, where that is significant."""
    basis = _flow_basis(fit)
    used, left = basis.shape[1], max(len(basis) - basis.shape[1] - fit.filter.trends.shape[1], 1)
    explained = np.sum((basis.T @ residuals) ** 2, axis=0)
    noise = np.maximum(np.sum(residuals**2, axis=0) - explained, 1e-12 * explained + 1e-300) / left
    # The cube root of an F statistic is nearly normal (Paulson's approximation).
    root, first, second = np.cbrt(explained / used / noise), 2 / (9 * used), 2 / (9 * left)
    score = ((1 - second) * root - (1 - first)) / np.sqrt(first + second * root**2)
    return np.where(score > SIGNIFICANT, explained - used * noise, 0)


def _flow_basis(fit: Fit) -> Array:
    """(samples, few) orthonormal series that span the main ways in which the flows vary."""
    loads, feeds = fit.filter.varying(fit.gaps.loads), fit.network.tree.feeds[fit.readings.places]
    parts = np.hstack([part(loads) @ feeds for part in (np.real, np.imag)])
    parts /= np.linalg.norm(parts, axis=0).clip(1e-150)
    strengths, axes = np.linalg.eigh(parts.T @ parts)
    most = max(min(np.count_nonzero(strengths > 1e-10 * strengths[-1]), len(parts) // 4), 1)
    return parts @ (axes[:, -most:] / np.sqrt(strengths[-most:].clip(1e-300)))


def _stepping(residuals: Array) -> tuple[Array, Array]:
    """(meters,) the squares that the best step explains, if that is significant, and its time."""
    samples = len(residuals)
    before = np.arange(1, samples)[:, None]
    squares = np.cumsum(residuals[:-1], axis=0) ** 2 * samples / (before * (samples - before))
    explained, at = squares.max(axis=0), squares.argmax(axis=0) + 1
    noise = (np.sum(residuals**2, axis=0) - explained) / samples
    lasting = np.minimum(at, samples - at) >= max(samples // 50, 5)
    return np.where(lasting & (explained > (2 * SIGNIFICANT) ** 2 * noise), explained, 0), at
