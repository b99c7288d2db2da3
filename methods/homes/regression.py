"""The drop at every home per ampere at every other, by a regression that assumes no network."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...feeders.arrays import Array
from ..ridge import Ridge
from .readings import Homes

REACTIVE_WEIGHT = 0.5  # x is taken to be about this share of r
SIGNIFICANT = 4  # standard deviations
ONE_POWER_FACTOR = 0.998  # 1 if every load keeps its power factor
LEAST_OPPOSED = 0.05  # the share of pairs that have to raise each other's voltage
IDLE = 0.003  # of the spread of the larger loads


def regress(drops: Array, currents: Array) -> tuple[Array, Array]:
    """(drops, currents) complex coefficients, and the standard errors of their real parts.

    There is a constant for each drop, and the ridge is chosen by generalised cross-validation.
    """
    fit = Ridge.fit(np.hstack([np.real(currents), -REACTIVE_WEIGHT * np.imag(currents)]), drops)
    of_p, of_q = np.hsplit(fit.slopes.T, 2)
    return of_p + 1j * REACTIVE_WEIGHT * of_q, fit.standard_errors[: of_p.shape[1]].T


def with_idle_meters(matrix: Array, currents: Array) -> Array:
    """The (meters, meters) `matrix` with columns for the meters that draw next to nothing.

    No regression can tell those, but the matrix is symmetric. Such a meter is taken to lie on the
    path to the load that lowers its voltage most.
    """
    spread = currents.std(axis=0)
    idle = spread <= IDLE * np.quantile(spread, 0.75)
    if idle.all():
        return matrix
    matrix = matrix.copy()
    matrix[:, idle] = matrix[idle].T
    beyond = np.flatnonzero(~idle)[np.real(matrix[np.ix_(idle, ~idle)]).argmax(axis=1)]
    shared = matrix[np.ix_(idle, beyond)]
    own = np.diag(shared)
    matrix[np.ix_(idle, idle)] = np.where(np.real(shared) < np.real(own), shared, own)
    return matrix


def is_unbalanced(homes: Homes) -> bool:
    """On one phase, no load raises another home's voltage. Through a shared neutral, many do.

    It needs a voltage of the busbar.
    """
    drops = np.nanmean(homes.busbar, axis=1, keepdims=True) - homes.voltages
    found, errors = regress(np.diff(drops, axis=0), np.diff(homes.loads, axis=0))
    own = np.real(np.diag(found)).clip(0)
    least = np.maximum(SIGNIFICANT * errors, 0.05 * np.minimum(own, own[:, None]))
    lowered, raised = (
        np.sum((sign * np.real(found) > least) & (sign * np.real(found.T) > least))
        for sign in (1, -1)
    )
    return bool(raised > LEAST_OPPOSED * lowered)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """`matrix` (meters, meters) in complex ohm, each against its own voltage, on these `phases`.

    `sense` is 1 if phase 2 lags phase 1, and -1 if it leads.
    """

    matrix: Array
    phases: Array
    sense: int

    @classmethod
    def of(cls, homes: Homes, phases: Array) -> Self:
        currents = homes.loads / homes.voltages
        if set(phases.tolist()) <= set(homes.read_phases):
            matrix = regress(homes.references(phases) - homes.voltages, currents)[0]
        else:
            mean = homes.voltages.mean(axis=1, keepdims=True)
            matrix = _grounded(regress(mean - homes.voltages, currents)[0], phases)
        return cls(with_idle_meters(matrix, currents), phases, _sense(matrix, phases, homes.loads))

    @cached_property
    def mutual_share(self) -> float:
        """The mutual resistance over the self one.

        Of any three homes on a tree, two pairs share the same path. So if a home shares far more
        with another than with a third, that other one shares the same with the third as it does.
        """
        resistance, same = (
            np.real(self.matrix + self.matrix.T) / 2,
            self.phases == self.phases[:, None],
        )
        across = np.where(same, -np.inf, -2 * resistance)
        if same.all():
            return 0.5
        nearest = across.argmax(axis=1)  # on another phase
        mutual, own = across[nearest], np.where(same, resistance, 0)
        third = (
            same
            & (mutual < 0.7 * across.max(axis=1, keepdims=True))
            & ~np.eye(len(same), dtype=bool)
        )
        total = np.sum(own, where=third)
        return float(np.clip(np.sum(mutual, where=third) / total, 0.2, 0.7)) if total > 0 else 0.5

    @cached_property
    def shared(self) -> Array:
        """(meters, meters) the self resistance of the path that each two share."""
        resistance = np.real(self.matrix + self.matrix.T) / 2
        return np.where(self.weights == 1, resistance, -2 * resistance / self.mutual_share)

    @cached_property
    def weights(self) -> Array:
        """How precise those are. Across phases they show only through the mutual resistance."""
        return np.where(self.phases == self.phases[:, None], 1, (self.mutual_share / 2) ** 2)

    def between_buses(self, places: Array) -> tuple[Array, Array]:
        """`shared` and `weights` between the buses, from the (meters,) `places` of the meters."""
        of_bus = (places == np.arange(places.max() + 1)[:, None]).astype(float)
        weights = of_bus @ self.weights @ of_bus.T
        return of_bus @ (self.weights * self.shared) @ of_bus.T / weights, weights


def _sense(matrix: Array, phases: Array, loads: Array) -> int:
    """From the effect of Q across phases, if Q varies apart from P. Otherwise either sense fits."""
    centred = loads - loads.mean(axis=0)
    in_line = abs(np.sum(centred**2, axis=0)).sum() / (np.sum(abs(centred) ** 2) or 1)
    ahead = (phases - phases[:, None]) % 3
    turned = np.imag(matrix)[ahead == 1].sum() - np.imag(matrix)[ahead == 2].sum()
    return -1 if turned > 0 and in_line < ONE_POWER_FACTOR else 1


def _grounded(matrix: Array, phases: Array) -> Array:
    """From drops against the homes' mean to drops against the junction that they all share.

    Symmetry gives back what the mean took from each column, but for a constant. Within and across
    phases, that is then such that the homes which share least share nothing.
    """
    same = phases == phases[:, None]
    others = same & ~np.eye(len(same), dtype=bool)
    grounded = matrix + matrix.mean(axis=1)
    if not others.any():
        return grounded
    for part in (np.real(grounded), np.imag(grounded)):
        symmetric = (part + part.T) / 2
        part[same] -= np.quantile(symmetric[others], 0.02)
        if not same.all():  # homes of all phases share the mains alike
            share = np.clip(symmetric[~same].std() / (symmetric[others].std() or 1), 0.1, 0.35)
            part[~same] -= part[~same].mean() + share * part[others].mean()
    return grounded
