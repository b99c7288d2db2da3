"""A regression of the meters' drops on their loads, which needs no model of the network."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ..preparation.gains import LOSS_WEIGHT
from ..ridge import Ridge
from .outages import usual_voltages

FOLDS = 6


@dataclass(frozen=True, eq=False)
class Drops:
    """Turns readings into the two sides of that regression, one sample at a time if need be.

    volts, angles: (columns,) each meter's usual readings; NaN for one that it never gives.
    va: the usual size of the total load.
    """

    volts: Array
    angles: Array
    va: float

    @classmethod
    def of(cls, data: Measurements) -> Self:
        angles = np.full(len(data.buses), np.nan)
        if data.angle_deg is not None:
            phasors = np.exp(1j * _from_the_source(data, np.radians(data.angle_deg)))
            angles = np.where(data.lacks_angle, np.nan, np.angle(np.nansum(phasors, axis=0)))
        loads = data.load_va[:, np.array(data.buses) != data.source]
        return cls(usual_voltages(data), angles, float(abs(loads).sum(axis=1).mean()) or 1.0)

    def responses(self, data: Measurements) -> Array:
        """Return (samples, channels) the voltages and any angles, less the source's."""
        is_meter = np.array(data.buses) != data.source
        parts = [_from_the_source(data, data.voltage_v / self.volts)]
        parts[0] = parts[0][:, is_meter & np.isfinite(self.volts)]
        if data.angle_deg is not None:
            turned = _from_the_source(data, np.radians(data.angle_deg)) - self.angles
            parts.append(
                (turned[:, is_meter & np.isfinite(self.angles)] + np.pi) % (2 * np.pi) - np.pi
            )
        return np.hstack(parts)

    def regressors(self, data: Measurements) -> Array:
        """Return (samples, regressors) the loads' currents, their losses, and the source's voltage.

        The source's power is left out, as it would explain an unmetered capacitor away.
        """
        is_meter, per_unit = np.array(data.buses) != data.source, data.voltage_v / self.volts
        currents = data.load_va / self.va / np.where(per_unit > 0.5, per_unit, 1)
        at_source = np.nan_to_num(per_unit[:, ~is_meter], nan=1.0)
        loads = currents[:, is_meter]
        total = loads.sum(axis=1)
        # Unlike the size of the total at some samples, `va` is the same for them all.
        losses = LOSS_WEIGHT * np.column_stack(
            [total.real**2, total.real * total.imag, total.imag**2]
        )
        return np.hstack([loads.real, loads.imag, losses, at_source])


def _from_the_source(data: Measurements, values: Array) -> Array:
    """Take from each column the source's on its phase or, if there is none, the meters' median."""
    at_source = np.array(data.buses) == data.source
    read = at_source & np.isfinite(values).any(axis=0)
    if not read.any():
        return values - np.median(np.nan_to_num(values[:, ~at_source], nan=1.0), axis=1)[:, None]
    phases = np.array(data.phases or (1,) * len(data.buses))
    same = (phases[:, None] == phases) & read[:, None]
    weights = np.where(same.any(axis=0), same, read[:, None])[read]
    return values - values[:, read] @ (weights / weights.sum(axis=0))


@dataclass(frozen=True, eq=False)
class DropRegression:
    """The `drops`, regressed on readings with no gaps."""

    drops: Drops
    slopes: Array
    intercept: Array

    @classmethod
    def fit(cls, data: Measurements) -> tuple[Self, Array]:
        """Return it with the residuals of each fold of the samples, when that was held out."""
        drops = Drops.of(data)
        regressors, responses = drops.regressors(data), drops.responses(data)

        def fitted(rows: Array) -> Self:
            slopes = Ridge.fit(regressors[rows], responses[rows]).slopes
            return cls(drops, slopes, (responses[rows] - regressors[rows] @ slopes).mean(axis=0))

        folds = np.array_split(every := np.arange(data.n_samples), FOLDS)
        held_out = [fitted(np.setdiff1d(every, rows)).residuals(data.rows(rows)) for rows in folds]
        return fitted(every), np.vstack(held_out)

    def residuals(self, data: Measurements) -> Array:
        return (
            self.drops.responses(data) - self.drops.regressors(data) @ self.slopes - self.intercept
        )
