"""The drop at every home per ampere at every other, by a regression that assumes no network."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...feeders.arrays import Array
from ...feeders.formats.readings.source import LOW_VOLTAGE
from ...feeders.meters.measurements import Measurements
from ..ridge import Ridge
from .readings import Homes

REACTIVE_WEIGHT = 0.5  # x is taken to be about this share of r
SIGNIFICANT = 4  # standard deviations
# Above this collinearity of P and Q, the loads count as having constant power factors.
ONE_POWER_FACTOR = 0.998
# A feeder is unbalanced above this ratio of the pairs of homes that raise each other's voltage to
# those that lower it.
LEAST_OPPOSED = 0.05
# A meter is idle if its current's standard deviation is below this share of the meters' upper
# quartile.
IDLE = 0.003


def regress(drops: Array, currents: Array) -> tuple[Array, Array]:
    """(drops, currents) complex coefficients, and the standard errors of their real parts.

    There is a constant for each drop, and the ridge is chosen by generalised cross-validation.
    """
    fit = Ridge.fit(np.hstack([np.real(currents), -REACTIVE_WEIGHT * np.imag(currents)]), drops)
    of_p, of_q = np.hsplit(fit.slopes.T, 2)
    return of_p + 1j * REACTIVE_WEIGHT * of_q, fit.standard_errors[: of_p.shape[1]].T


def with_idle_meters(matrix: Array, currents: Array) -> Array:
    """Fill in the columns of the (meters, meters) `matrix` for meters that draw almost nothing.

    A regression cannot determine those columns, so they are copied from the rows, by symmetry. Such
    a meter is taken to lie on the path to the load that lowers its voltage most.
    """
    spread = currents.std(axis=0)
    idle = spread <= IDLE * np.quantile(spread, 0.75)
    if idle.all():
        return matrix
    matrix = matrix.copy()
    matrix[:, idle] = matrix[idle].T
    beyond = np.flatnonzero(~idle)[np.real(matrix[np.ix_(idle, ~idle)]).argmax(axis=1)]
    shared = matrix[np.ix_(idle, beyond)]
    diagonal = np.diag(shared)
    matrix[np.ix_(idle, idle)] = np.where(np.real(shared) < np.real(diagonal), shared, diagonal)
    return matrix


def is_balanced(data: Measurements, homes: Homes | None = None) -> bool:
    """Return whether the readings are a balanced feeder's, and not those of `homes`."""
    if data.phases is not None or np.isnan(data.voltage_v[:, data.source_column]).all():
        return False
    is_high = bool(np.nanmean(data.voltage_v) > LOW_VOLTAGE)
    return is_high or not is_unbalanced(homes or Homes.of(data))


def is_unbalanced(homes: Homes) -> bool:
    """Return whether the homes are on several phases. A voltage of the busbar must be read.

    On one phase, no load raises another home's voltage. Through a shared neutral, many do.
    """
    drops = np.nanmean(homes.busbar, axis=1, keepdims=True) - homes.voltages
    found, errors = regress(np.diff(drops, axis=0), np.diff(homes.loads, axis=0))
    path_ohm = np.real(np.diag(found)).clip(0)
    least = np.maximum(SIGNIFICANT * errors, 0.05 * np.minimum(path_ohm, path_ohm[:, None]))
    lowered, raised = (
        np.sum((sign * np.real(found) > least) & (sign * np.real(found.T) > least))
        for sign in (1, -1)
    )
    return bool(raised > LEAST_OPPOSED * lowered)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The voltage drop at each meter per ampere drawn at each other meter.

    matrix: (meters, meters) complex ohm, with each meter's own voltage as its angle reference.
    phases: (meters,) each meter's phase.
    sense: the phase sequence: 1 if phase 2 lags phase 1, and -1 if it leads.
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
        return cls(
            with_idle_meters(matrix, currents), phases, _phase_sequence(matrix, phases, homes.loads)
        )

    @cached_property
    def mutual_share(self) -> float:
        """The ratio of mutual to self resistance.

        If home a shares a much longer path with b than with c, then a and b share the same path
        with c. With a and c on one phase and b on another, that path's self and mutual resistances
        are both seen.
        """
        resistance, same = (
            np.real(self.matrix + self.matrix.T) / 2,
            self.phases == self.phases[:, None],
        )
        across = np.where(same, -np.inf, -2 * resistance)
        if same.all():
            return 0.5
        nearest = across.argmax(axis=1)  # on another phase
        mutual, on_same_phase = across[nearest], np.where(same, resistance, 0)
        third = (
            same
            & (mutual < 0.7 * across.max(axis=1, keepdims=True))
            & ~np.eye(len(same), dtype=bool)
        )
        total = np.sum(on_same_phase, where=third)
        return float(np.clip(np.sum(mutual, where=third) / total, 0.2, 0.7)) if total > 0 else 0.5

    @cached_property
    def shared(self) -> Array:
        """(meters, meters) the self resistance of the path that each two share."""
        resistance = np.real(self.matrix + self.matrix.T) / 2
        return np.where(self.weights == 1, resistance, -2 * resistance / self.mutual_share)

    @cached_property
    def weights(self) -> Array:
        """The relative precision of `shared`. Across phases, only the mutual resistance is seen."""
        return np.where(self.phases == self.phases[:, None], 1, (self.mutual_share / 2) ** 2)

    def between_buses(self, places: Array) -> tuple[Array, Array]:
        """`shared` and `weights` between the buses, from the (meters,) `places` of the meters."""
        of_bus = (places == np.arange(places.max() + 1)[:, None]).astype(float)
        weights = of_bus @ self.weights @ of_bus.T
        return of_bus @ (self.weights * self.shared) @ of_bus.T / weights, weights


def _phase_sequence(matrix: Array, phases: Array, loads: Array) -> int:
    """Return the phase sequence, 1 or -1, from the effect of Q on the other phases' voltages.

    If Q is proportional to P, either sequence fits, and 1 is returned.
    """
    centred = loads - loads.mean(axis=0)
    in_line = abs(np.sum(centred**2, axis=0)).sum() / (np.sum(abs(centred) ** 2) or 1)
    ahead = (phases - phases[:, None]) % 3
    asymmetry = np.imag(matrix)[ahead == 1].sum() - np.imag(matrix)[ahead == 2].sum()
    return -1 if asymmetry > 0 and in_line < ONE_POWER_FACTOR else 1


def _grounded(matrix: Array, phases: Array) -> Array:
    """Convert sensitivities relative to the homes' mean voltage to ones relative to their root.

    The root is the junction that feeds them all. Symmetry restores what the mean removed from each
    column, up to a constant within phases and another across them. These are set so that the homes
    with the least shared impedance share none.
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
