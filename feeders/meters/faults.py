"""Systematic meter errors: gain, phase angle, clock offset and reversed sign."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from .measurements import Measurements


@dataclass(frozen=True, kw_only=True)
class FixedErrors:
    """Standard deviations, across meters, of errors that each meter draws once and keeps.

    `voltage_gain` and `power_gain` are relative to the reading; P and Q have separate gains.
    `power_angle` and `voltage_angle` rotate P + jQ and the voltage phasor, in radians.
    """

    voltage_gain: float = 0.0
    power_gain: float = 0.0
    power_angle: float = 0.0
    voltage_angle: float = 0.0

    def apply(self, data: Measurements, rng: Generator) -> Measurements:
        """Draw each meter's errors and apply them to `data`, which must have angles."""
        assert data.angle_deg is not None
        v_error, p_error, q_error, rotation, offset = rng.standard_normal((5, len(data.buses)))
        power = (data.p_kw + 1j * data.q_kvar) * np.exp(1j * self.power_angle * rotation)
        return replace(
            data,
            voltage_v=data.voltage_v * (1 + self.voltage_gain * v_error),
            p_kw=np.real(power) * (1 + self.power_gain * p_error),
            q_kvar=np.imag(power) * (1 + self.power_gain * q_error),
            angle_deg=data.angle_deg + np.degrees(self.voltage_angle * offset),
        )


def with_clocks_ahead(data: Measurements, samples: Array) -> Measurements:
    """Return `data` as recorded by clocks that run ahead by `samples`, (columns,) time steps.

    Fractional offsets are interpolated. The first and last samples are held beyond the ends.
    """
    time = np.arange(data.n_samples)
    signals = {name: values.copy() for name, values in data.signals.items()}
    for values in signals.values():
        for k in np.flatnonzero(samples):
            values[:, k] = np.interp(time - samples[k], time, values[:, k])
    return replace(data, **signals)


def with_signs_reversed(data: Measurements, columns: Array) -> Measurements:
    """Return `data` with P and Q negated where the boolean mask `columns` is true."""
    sign = np.where(columns, -1, 1)
    return replace(data, p_kw=sign * data.p_kw, q_kvar=sign * data.q_kvar)


def means_of(values: Array, count: int) -> Array:
    """Return the mean of each block of `count` consecutive rows."""
    return values.reshape(-1, count, values.shape[1]).mean(axis=1)
