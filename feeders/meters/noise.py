"""Meter errors. Each model says how large they are; the rest is shared."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..errors import check_choice, check_number
from .faults import FixedErrors
from .measurements import Accuracy, Measurements

Signals = dict[str, Array]
RANDOM_SHARE = 0.1  # of a revenue meter's error, the part that differs from reading to reading


@dataclass(frozen=True)
class Noise(ABC):
    """Independent errors of size `level` on every reading, `gaussian` or `laplace`."""

    level: float = 0.0
    distribution: str = "gaussian"

    def __post_init__(self) -> None:
        check_number("noise.level", self.level)
        check_choice("noise.distribution", self.distribution, ("gaussian", "laplace"))

    @abstractmethod
    def deviations(self, exact: Signals, base_volts: Array) -> Signals:
        """Each signal's standard deviation of error, to broadcast over (samples, columns)."""

    def resolutions(self, exact: Signals, base_volts: Array) -> Signals:
        """(columns,) the step to which a signal is rounded, for those that are."""
        return {}

    def apply(
        self, data: Measurements, base_volts: Array, rng: Generator
    ) -> tuple[Measurements, Accuracy]:
        """The readings of exact phasor `data`, and the accuracy that the meters would state."""
        deviations = self.deviations(data.signals, base_volts)
        steps = self.resolutions(data.signals, base_volts)
        readings, stated = {}, {}
        for (name, exact), stream in zip(data.signals.items(), rng.spawn(4), strict=True):
            unit = self._unit_errors(stream, exact.shape)
            deviation = np.broadcast_to(deviations.get(name, 0.0), exact.shape)
            step = steps.get(name, np.zeros(exact.shape[1]))
            value = exact + deviation * unit
            value[:, step > 0] = np.round(value[:, step > 0] / step[step > 0]) * step[step > 0]
            readings[name], stated[name] = value, np.sqrt(_rms(deviation) ** 2 + step**2 / 12)
        return replace(data, **readings), Accuracy(**stated)

    def _unit_errors(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        if self.distribution == "gaussian":
            return rng.standard_normal(shape)
        return rng.laplace(0, np.sqrt(0.5), shape)


@dataclass(frozen=True)
class RelativeNoise(Noise):
    """Yu et al.: `level` times each signal's own standard deviation over time."""

    option = "relative"

    def deviations(self, exact: Signals, base_volts: Array) -> Signals:
        return {name: self.level * values.std(axis=0) for name, values in exact.items()}


@dataclass(frozen=True)
class SnrNoise(Noise):
    """Xu et al.: `level` decibels below each signal's RMS value, and below 1 rad for angles."""

    option = "snr"
    level: float = 92.0

    def deviations(self, exact: Signals, base_volts: Array) -> Signals:
        share = 10 ** (-self.level / 20)
        deviations = {name: share * _rms(values) for name, values in exact.items()}
        return deviations | {"angle_deg": np.degrees([share])}


@dataclass(frozen=True)
class AbsoluteNoise(Noise):
    """Ardakanian et al.: `level` pu on each part of the voltage phasor. Power is exact."""

    option = "absolute"
    level: float = 1e-4

    def deviations(self, exact: Signals, base_volts: Array) -> Signals:
        return {"voltage_v": self.level * base_volts, "angle_deg": np.degrees([self.level])}


@dataclass(frozen=True)
class MeterNoise(Noise):
    """An accuracy class: three standard deviations are `level` percent of the reading.

    That is of the apparent power for P and Q, and of 1 rad for angles. Readings are rounded to
    a tenth of the class.
    """

    option = "meter"
    level: float = 0.2

    def deviations(self, exact: Signals, base_volts: Array) -> Signals:
        return self._percent(self.level / 3, exact["voltage_v"], _apparent(exact))

    def resolutions(self, exact: Signals, base_volts: Array) -> Signals:
        return self._percent(self.level / 10, base_volts, _rms(_apparent(exact)))

    @staticmethod
    def _percent(percent: float, volts: Array, kva: Array) -> Signals:
        radian = np.degrees(np.ones(volts.shape))
        sizes = {"voltage_v": volts, "p_kw": kva, "q_kvar": kva, "angle_deg": radian}
        return {name: percent / 100 * size for name, size in sizes.items()}


@dataclass(frozen=True)
class FieldNoise(MeterNoise):
    """An accuracy class as meters meet it in the field: with an error that is mostly fixed.

    Each meter's gains and angles are off for good, by what `MeterNoise` draws anew for every
    reading. A tenth of that is left as noise, and the stated accuracy is that of the noise alone.
    """

    option = "field"

    def deviations(self, exact: Signals, base_volts: Array) -> Signals:
        whole = super().deviations(exact, base_volts)
        return {name: RANDOM_SHARE * deviation for name, deviation in whole.items()}

    def apply(
        self, data: Measurements, base_volts: Array, rng: Generator
    ) -> tuple[Measurements, Accuracy]:
        size = self.level / 300
        fixed = FixedErrors(
            voltage_gain=size, power_gain=size, power_angle=size, voltage_angle=size
        )
        return super().apply(fixed.apply(data, rng), base_volts, rng)


@dataclass(frozen=True)
class PmuNoise(Noise):
    """A phasor measurement unit, which reads the voltage and the current. P and Q follow from them.

    Three standard deviations are `level` percent of each magnitude, and of 1 rad for each angle.
    """

    option = "pmu"
    level: float = 0.01

    def deviations(self, exact: Signals, base_volts: Array) -> Signals:
        share, of_power = self.level / 300, np.sqrt(2) * _apparent(exact)
        sizes = {"voltage_v": exact["voltage_v"], "p_kw": of_power, "q_kvar": of_power}
        return {k: share * size for k, size in sizes.items()} | {"angle_deg": np.degrees([share])}

    def apply(
        self, data: Measurements, base_volts: Array, rng: Generator
    ) -> tuple[Measurements, Accuracy]:
        assert data.angle_deg is not None
        shape = data.voltage_v.shape
        of_v, of_v_angle, of_i, of_i_angle = (
            self.level / 300 * self._unit_errors(stream, shape) for stream in rng.spawn(4)
        )
        factor = (1 + of_v) * (1 + of_i) * np.exp(1j * (of_v_angle - of_i_angle))
        power = (data.p_kw + 1j * data.q_kvar) * factor
        readings = replace(
            data,
            voltage_v=data.voltage_v * (1 + of_v),
            p_kw=power.real,
            q_kvar=power.imag,
            angle_deg=data.angle_deg + np.degrees(of_v_angle),
        )
        deviations = self.deviations(data.signals, base_volts)
        stated = {name: _rms(np.broadcast_to(size, shape)) for name, size in deviations.items()}
        return readings, Accuracy(**stated)


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))


def _apparent(exact: Signals) -> Array:
    return np.hypot(exact["p_kw"], exact["q_kvar"])
