"""The estimator's immutable state at one point of the search, and the statistics it implies."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, TypeVar

import numpy as np

from ....feeders.arrays import Array
from ..meters.readings import Readings
from .covariance import Covariance, inverse, log_determinant
from .gains import Gains
from .gaps import Gaps
from .hidden import Filter
from .junctions import Move
from .network import PerUnitNetwork
from .posterior import Posterior, Regression
from .prior import LinePrior, Normal
from .terms import Likelihood, Regressors, Terms


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """A `network`, and the error models learned from the readings in `passes` iterations.

    A subclass supplies the power flow, and this class the statistics. `sizes` are the lines' fitted
    sizes, which scale their priors once the topology is final; until then they are None. `memory`
    and `weights` are those of `Filter`.
    """

    FORK_COST: ClassVar[float]  # log prior odds against a junction with no meter
    BUSES_AT_LEAVES: ClassVar[bool]  # whether every bus is a leaf, on a line of its own
    LEAST_NOISE: ClassVar[float] = 0.0  # the floor on a meter's standard deviation, in per unit

    readings: Readings
    network: PerUnitNetwork
    prior: LinePrior
    noise: Covariance
    gains: Gains
    gaps: Gaps
    memory: float = 0.0
    weights: Array | None = None
    passes: int = 0
    sizes: Array | None = None

    @abstractmethod
    def relinearised(self) -> Self:
        """Return the fit with its nonlinear terms evaluated at the present impedances."""

    @abstractmethod
    def predicted(self) -> Array:
        """(samples, meters) the drops that the network predicts."""

    @abstractmethod
    def unfiltered_parts(self) -> Terms:
        """Return a regression term for each load, then one for any other flow that lines carry."""

    @abstractmethod
    def regressors(self, parts: Terms, sets: Array) -> Regressors:
        """Return the regressors of lines that each carry a column of `sets` of the `parts`."""

    @abstractmethod
    def sensitivity(self, network: PerUnitNetwork) -> Array:
        """(meters, loads) complex sensitivities: a drop is Re(sensitivity times load)."""

    @abstractmethod
    def disturbances(self, network: PerUnitNetwork) -> Array:
        """(meters, kinds x junctions) the patterns along which the residuals may vary together."""

    @abstractmethod
    def partners(self) -> Array:
        """(meters,) the meter that each one's voltage is best compared with; -1 for the source."""

    @abstractmethod
    def hidden_total(self) -> Array:
        """(samples,) the total of the loads with no meter, or its likely profile."""

    @property
    def fits_means(self) -> bool:
        """Whether the mean residuals are used. With hidden loads of unknown mean, they are not."""
        return not self.readings.hidden

    def trends(self) -> list[Array]:
        """Return the (samples,) series that are regressed out of every meter's readings.

        These are a constant and, with hidden loads, their total and the loads' common components.
        Along those, hidden loads could be mistaken for metered ones.
        """
        trends = [np.ones(len(self.readings.drops))]
        if self.readings.hidden:
            total = self.hidden_total()
            trends += [np.real(total), np.imag(total), *self.readings.common_components.T]
        return trends

    def reported(self) -> Array:
        """(lines or 1, kinds) the weight of each coefficient in the impedance that is reported."""
        return np.eye(1, max(self.prior.per_line // 2, 1))

    def to_reported(self) -> Array:
        """(lines, parameters) the reported complex impedance per unit of each of a line's own."""
        prior, lines = self.prior, len(self.network.z)
        to_z = np.kron(prior.along[:, None] * self.reported(), [1, 1j])[:, : prior.per_line]
        return np.broadcast_to(to_z, (lines, prior.per_line))

    def switches(self) -> Array:
        """Return the lines between two buses that have no voltage drop, if the model has any."""
        return np.zeros(0, int)

    def log_prior_odds(self, moves: Sequence[Move], sets: Array) -> Array:
        """(moves,) the log prior odds of each move. Its column of `sets` is what its line feeds."""
        return np.zeros(len(moves))

    def moved(self, change: Array) -> PerUnitNetwork:
        """Return the network after a `change` of the coefficients (`LinePrior.coefficients`)."""
        return self.prior.moved(self.network, change)

    def on(self, network: PerUnitNetwork, origin: Array) -> Self:
        """Return the fit on a new `network`. `origin` is each new line's old index."""
        junctions = len(self.network.tree.parent)
        of_tree = np.minimum(origin[: len(network.tree.parent)], junctions - 1)
        return replace(self, network=network, noise=self.noise.of_lines(of_tree), sizes=None)

    def with_common_prior(self) -> Self:
        """Return the fit with one prior for all lines again, as comparing topologies requires."""
        return self if self.sizes is None else self._with_common_prior

    @cached_property
    def _with_common_prior(self) -> Self:
        return replace(self, sizes=None)

    def drops(self) -> Array:
        """(samples, meters) as read, with the gaps filled in and the meters' gains undone."""
        return self.gaps.drops + self.gains.errors * self.readings.levels

    @cached_property
    def residuals(self) -> Array:
        """(samples, meters) the drops that neither the network nor the meters' gains explain."""
        return self.drops() - self.predicted()

    @cached_property
    def filter(self) -> Filter:
        return Filter(np.column_stack(self.trends()), self.memory, self.weights)

    @cached_property
    def likelihood(self) -> Likelihood:
        residuals = self.filter.rows(self.residuals)
        residuals[-1] -= self.gains.errors
        if not self.fits_means:
            return Likelihood(residuals, self.noise.precision, np.zeros_like(self.noise.matrix))
        of_mean = self.noise.matrix / len(self.residuals) + self.gains.covariance(self.readings)
        return Likelihood(residuals, self.noise.precision, inverse(of_mean))

    @cached_property
    def parts(self) -> Terms:
        """The `unfiltered_parts`, filtered to match the rows of `likelihood`."""
        patterns, series = self.unfiltered_parts()
        return Terms(patterns, self.filter.rows(series))

    @cached_property
    def compact(self) -> tuple[Likelihood, Terms]:
        """The `likelihood` and `parts`, compressed to an equivalent form with few rows."""
        return self.likelihood.compacted(self.parts)

    @cached_property
    def lines(self) -> Regressors:
        """The lines' regressors, in the rows of `compact`."""
        return self.regressors(self.compact[1], self.network.sets)

    def linearised(self) -> Regression:
        """Return the log-likelihood of the lines' parameters, to second order."""
        likelihood = self.compact[0]
        slope = likelihood.slopes(self.lines).ravel()
        information = likelihood.information(self.lines, self.lines).reshape(len(slope), -1)
        return Regression(self.prior.parameters(self.network), slope, information)

    @cached_property
    def regression(self) -> Regression:
        return self.linearised()

    @cached_property
    def normal_prior(self) -> Normal:
        return self.prior.normal(len(self.network.z), self.sizes)

    @cached_property
    def posterior(self) -> Posterior:
        return self.regression.solve(self.normal_prior)

    @cached_property
    def evidence(self) -> float:
        """The log marginal likelihood of this topology, up to a constant."""
        likelihood, prior = self.likelihood, self.normal_prior
        varying, average = likelihood.residuals[:-1], likelihood.residuals[-1]
        twice = len(varying) * log_determinant(likelihood.precision)
        twice -= np.vdot(varying.T @ varying, likelihood.precision)
        if self.fits_means:
            twice += log_determinant(likelihood.mean_precision)
            twice -= average @ likelihood.mean_precision @ average
        away, precision = prior.mean - self.regression.start, prior.matrix
        twice += self.posterior.step @ (self.regression.slope + precision @ away)
        twice -= away @ precision @ away
        twice += log_determinant(self.posterior.covariance) + log_determinant(precision)
        return float(twice / 2)


AnyFit = TypeVar("AnyFit", bound=Fit)
