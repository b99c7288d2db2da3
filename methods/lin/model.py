"""The linear model (3) between changes of power and changes of voltage, on scaled data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError
from ...feeders.meters.measurements import Measurements, Topology
from ..radial_regression import least_norm_solution, non_negative_solution, normal_equations


@dataclass(frozen=True)
class ChangeModel:
    """drops = A(loads) theta, where theta is x, or [r; x] if there are no `ratios`.

    `drops` (samples, meters) and the metered `flows` (samples, lines) are changes between
    samples. `paths` are the meters' rows of the path matrix, `hidden_paths` the unmetered buses'.
    Units are chosen so that a typical load change and a typical reactance are both 1, which makes
    alpha and lambda mean the same on any feeder. Those units are `ampere` and `ohm`.

    `unmetered` (samples,) is the change of the source's power less the metered loads' (Remark 3),
    or None where that is not used. `positive` constrains theta to be non-negative.
    """

    drops: Array
    flows: Array
    paths: Array
    hidden_paths: Array
    ratios: Array | None
    nominal: Array
    ampere: float
    ohm: float
    unmetered: Array | None
    positive: bool

    @classmethod
    def build(
        cls,
        data: Measurements,
        topology: Topology,
        both: bool,
        nominal_x: Sequence[float] | None,
        positive: bool = True,
    ) -> "ChangeModel":
        tree, ratios = topology
        source = data.voltage_v[:, [data.source_column]]
        drops = np.diff(source - data.along(tree, data.voltage_v, np.nan), axis=0)
        loads = np.diff(data.along(tree, data.load_va, 0), axis=0) / source.mean()
        metered = ~np.isnan(drops).any(axis=0)
        hidden = np.isnan(data.along(tree, data.p_kw, np.nan)).any(axis=0)
        drops, paths, flows = drops[:, metered], tree.paths[metered], loads @ tree.paths
        if not (drops.any() and flows.any()):
            raise NotApplicableError("the readings never change, and the method fits changes")

        ampere = np.sqrt(np.mean(abs(loads[:, ~hidden]) ** 2))
        per_ohm = (ratios * flows.real + flows.imag) @ paths.T  # were every reactance 1 ohm
        ohm = float(np.linalg.norm(drops) / np.linalg.norm(per_ohm))
        nominal = np.zeros(len(ratios)) if nominal_x is None else np.asarray(nominal_x) / ohm
        unmetered, supply = None, (data.p_kw + data.q_kvar)[:, data.source_column]
        if hidden.any() and not np.isnan(supply).any():
            unmetered = -np.diff(data.load_va.sum(axis=1)) / source.mean() / ampere
        return cls(
            drops=drops / (ampere * ohm),
            flows=flows / ampere,
            paths=paths,
            hidden_paths=tree.paths[hidden],
            ratios=None if both else ratios,
            nominal=np.concatenate([ratios * nominal, nominal]) if both else nominal,
            ampere=float(ampere),
            ohm=ohm,
            unmetered=unmetered,
            positive=positive,
        )

    @cached_property
    def active(self) -> Array:
        return np.ascontiguousarray(np.real(self.flows))

    @cached_property
    def reactive(self) -> Array:
        return np.ascontiguousarray(np.imag(self.flows))

    @cached_property
    def combined(self) -> Array:
        """(samples, lines) the drop along each line per unit of its x, given the ratios."""
        return self.ratios * self.active + self.reactive

    @cached_property
    def power_covariance(self) -> Array:
        """(2, 2) of the metered flows' p and q."""
        return np.cov(self.active.ravel(), self.reactive.ravel())

    def rows(self, samples: Array) -> "ChangeModel":
        unmetered = None if self.unmetered is None else self.unmetered[samples]
        drops, flows = self.drops[samples], self.flows[samples]
        return replace(self, drops=drops, flows=flows, unmetered=unmetered)

    def impedances(self, theta: Array) -> Array:
        """(lines,) r + j x, in the model's units."""
        if self.ratios is None:
            return theta[: len(theta) // 2] + 1j * theta[len(theta) // 2 :]
        return theta * (self.ratios + 1j)

    def unexplained(self, theta: Array) -> Array:
        """(samples, meters) the drops less what the metered loads account for."""
        if self.ratios is not None:
            return self.drops - self.combined @ (self.paths * theta).T
        r, x = np.split(theta, 2)
        return self.drops - (self.active * r + self.reactive * x) @ self.paths.T

    def hidden_sensitivity(self, theta: Array) -> Array:
        """(2 hidden, meters) the drop per unit of each hidden p, then of each hidden q."""
        ohm = self.impedances(theta)
        return (
            np.vstack([self.hidden_paths * np.real(ohm), self.hidden_paths * np.imag(ohm)])
            @ self.paths.T
        )

    def evenly_hidden(self) -> Array:
        """Return (samples, 2 hidden) equal shares of the unmetered total, or 0 if it is unknown."""
        count = len(self.hidden_paths)
        if self.unmetered is None:
            return np.zeros((len(self.drops), 2 * count))
        return np.repeat(_parts(self.unmetered) / count, count, axis=1)

    def hidden_program(self, theta: Array) -> tuple[Array, Array]:
        """Return the sensitivity and target of (8a). A known unmetered total adds two readings."""
        sensitivity, unexplained = self.hidden_sensitivity(theta), self.unexplained(theta)
        if self.unmetered is None:
            return sensitivity, unexplained
        # The total gets the weight that all the voltages together give a typical hidden load.
        weight = np.sqrt(np.sum((self.hidden_paths @ self.paths.T) ** 2) / len(self.hidden_paths))
        totals = np.repeat(weight * np.eye(2), len(self.hidden_paths), axis=0)
        return np.hstack([sensitivity, totals]), np.hstack(
            [unexplained, weight * _parts(self.unmetered)]
        )

    def ridge(self, hidden_loads: Array) -> "Ridge":
        """The regression (8b), given the (samples, 2 hidden) loads."""
        paths, flows = self._regressors(hidden_loads)
        matrix, vector = normal_equations(paths, flows, self.drops)
        return Ridge(matrix, vector, len(self.drops), self.nominal, self.positive)

    def towards_typical(self, ratios: Array) -> "ChangeModel":
        """Return a copy whose nominal reactances all equal the single value that fits best."""
        alike = (
            np.ones(len(ratios))
            if self.ratios is not None
            else np.append(ratios, np.ones(len(ratios)))
        )
        paths, flows = self._regressors(self.evenly_hidden())
        drops = (flows * alike) @ paths.T
        size = np.vdot(drops, self.drops) / (np.vdot(drops, drops) or np.inf)
        return replace(self, nominal=max(size, 0) * alike)

    def _regressors(self, hidden_loads: Array) -> tuple[Array, Array]:
        hidden = self.hidden_paths
        if self.ratios is not None:
            return self.paths, self.combined + hidden_loads @ np.vstack(
                [self.ratios * hidden, hidden]
            )
        p, q = np.hsplit(hidden_loads, 2)
        flows = np.hstack([self.active + p @ hidden, self.reactive + q @ hidden])
        return np.tile(self.paths, 2), flows


def _parts(values: Array) -> Array:
    return np.column_stack([np.real(values), np.imag(values)])


class Ridge(NamedTuple):
    """The normal equations of (8b), summed over the `samples`."""

    matrix: Array
    vector: Array
    samples: int
    nominal: Array
    positive: bool

    @classmethod
    def joined(cls, parts: Sequence["Ridge"]) -> "Ridge":
        return parts[0]._replace(
            matrix=np.sum([part.matrix for part in parts], axis=0),
            vector=np.sum([part.vector for part in parts], axis=0),
            samples=sum(part.samples for part in parts),
        )

    def solve(self, alpha: float) -> Array:
        """(9): the best theta."""
        weight = alpha * self.samples
        matrix = self.matrix + weight * np.eye(len(self.vector))
        vector = self.vector + weight * self.nominal
        solve = np.linalg.solve if weight else least_norm_solution
        return (
            non_negative_solution(matrix, vector, solve) if self.positive else solve(matrix, vector)
        )
