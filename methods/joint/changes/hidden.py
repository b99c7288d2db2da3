"""How a change of the network changes the residuals that loads with no meter leave.

Those loads then flow through other lines. So the residuals' covariance is another, and what the
meters show of those loads in one state tells what they do in the next.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from .model import Model, Samples

# The long-run spread of a hidden load over the mean metered one: at a fork, and near a meter.
AT_FORKS, AT_METERS, IN_QUADRATURE = 1.2, 0.4, 0.3
MOST_EXPLAINED = 0.95  # of the residuals' standard deviation in any direction


@dataclass(frozen=True, eq=False)
class HiddenLoads:
    """Independent standard normal variables, each of which draws some `currents` at every node.

    currents: (nodes, variables) complex.
    patterns: (channels, variables) how they move the readings in the known state.
    """

    volts: Array
    currents: Array
    patterns: Array
    whitener: Array

    @classmethod
    def of(cls, model: Model, samples: Samples, whitener: Array) -> Self:
        """Start from generous loads, and shrink them wherever the residuals are smaller."""
        volts, loads = (
            samples.source_v.mean(axis=0) + 0 * model.circuit.shunts,
            samples.load_va.mean(axis=0),
        )
        sizes = np.full(volts.shape, AT_FORKS)
        sizes[model.places[:, 0]] = AT_METERS
        usual = np.conj(loads.sum() / max(np.count_nonzero(loads), 1) / volts) * sizes
        currents = np.diag((usual * model.circuit.supplied).ravel())[
            :, model.circuit.supplied.ravel()
        ]
        currents = np.hstack([currents, 1j * IN_QUADRATURE * currents])
        patterns = _patterns(model, volts, currents)
        _, strengths, axes = np.linalg.svd(whitener.T @ patterns, full_matrices=False)
        excess = 1 - MOST_EXPLAINED / strengths.clip(MOST_EXPLAINED)
        currents, patterns = (
            values - (values @ axes.T * excess) @ axes for values in (currents, patterns)
        )
        return cls(volts, currents, patterns, whitener)

    def shifts(self, model: Model) -> Array:
        """Return (channels, variables) what another state adds to the `patterns`."""
        return _patterns(model, self.volts, self.currents) - self.patterns

    def covariance(self, shifts: Array) -> Array:
        """Return that of the whitened residuals, which is the identity in the known state."""
        old, new = (self.whitener.T @ values for values in (self.patterns, self.patterns + shifts))
        return np.eye(len(old)) - old @ old.T + new @ new.T

    def added(self, model: Model, residuals: Array) -> Array:
        """Return what another state would add to these `residuals` of the known one."""
        return residuals @ self.whitener @ (self.whitener.T @ self.patterns) @ self.shifts(model).T

    def unforeseen(self, model: Model, samples: int) -> Array:
        """Return a sample of what it could add besides, from loads that the meters did not show."""
        shifts = self.shifts(model)
        axes, strengths, _ = np.linalg.svd(shifts, full_matrices=False)
        waves = np.cos(np.outer(np.arange(samples), np.linspace(1, 2, len(strengths))))
        return np.sqrt(2) * (waves * strengths) @ axes.T

    def within(self, model: Model, residuals: Array) -> Array:
        """Return the part of another state's `residuals` that the known one would not have."""
        shifts = self.shifts(model)
        seen = np.linalg.solve(self.covariance(shifts), self.whitener.T @ (self.patterns + shifts))
        return residuals @ self.whitener @ seen @ shifts.T


def _patterns(model: Model, volts: Array, currents: Array) -> Array:
    responses = model.responses(volts).reshape(-1, len(currents))
    return responses.real @ currents.real - responses.imag @ currents.imag
