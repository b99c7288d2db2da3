"""Where the meters are, and what goes wrong with them beyond noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..errors import InputError, check_choice, check_count, check_number
from ..loads.base import wander
from ..networks.catalog import AnyFeeder
from ..networks.low_voltage import LowVoltageFeeder
from ..networks.neighbourhood import Neighbourhood
from .faults import FixedErrors, means_of, with_clocks_ahead, with_signs_reversed
from .homes import POWERS
from .measurements import Accuracy, Measurements

DRIFT_MINUTES = 120


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """The metering system.

    at: whether, at an observability of 1, all `buses` have a meter or only the `loads`.
    placement: `leaves` meters the far ends first, as Lin and Zhu do; `random` does not.
    voltage_only: further buses at which only the voltage is read.
    angles: the share of metered buses that report an angle.
    source_drift: standard deviation of the source's true voltage, in pu.
    missing: the share of (bus, time) readings that are lost.
    outliers: the share of values that are off by 5 to 20 times their signal's spread.
    voltage_gain, power_gain: standard deviation of each meter's fixed gain error, as a share of
        the reading. P and Q have a gain each.
    power_angle_deg: standard deviation of the fixed angle by which a meter turns P + jQ.
    voltage_step_v: the step to which voltages are rounded.
    wrong_clocks, clock_minutes: how many meters have a clock that is off, ahead or behind, and
        by how much.
    reversed_meters: how many meters read P and Q with the wrong sign.
    substeps: the power flows per sample. A reading is their mean.
    voltages: how a voltage is read instead: as that `mean`, `sampled` at the interval's end, or
        `polled` at a substep of the meter's own and interpolated to the interval's end.

    These are for low-voltage feeders alone:
    known_phases, wrong_phases: the share of customers whose phase is on record, and the share of
        those records that are wrong.
    known_transformers, wrong_transformers: the same of the customers' transformers.
    busbar: whether the voltages of the transformer's busbar are read. Where there are several
        transformers, none is.
    powers: what a home's meter reads besides the voltage: `pq`, `p` or `none`.
    """

    placement: str = "leaves"
    voltage_only: Sequence[str | int] = ()
    angles: float = 1.0
    source_drift: float = 0.0
    missing: float = 0.0
    outliers: float = 0.0
    voltage_gain: float = 0.0
    power_gain: float = 0.0
    power_angle_deg: float = 0.0
    voltage_step_v: float = 0.0
    wrong_clocks: int = 0
    clock_minutes: float = 60
    reversed_meters: int = 0
    substeps: int = 1
    known_phases: float = 0.0
    wrong_phases: float = 0.0
    busbar: bool = True
    powers: str = "pq"
    voltages: str = "mean"
    known_transformers: float = 0.0
    wrong_transformers: float = 0.0
    at: str = "buses"

    def __post_init__(self) -> None:
        check_choice("sensors.placement", self.placement, ("leaves", "random"))
        check_choice("sensors.at", self.at, ("buses", "loads"))
        check_number("sensors.angles", self.angles, 0, 1)
        check_number("sensors.source_drift", self.source_drift, 0, 0.1)
        check_number("sensors.missing", self.missing, 0, 0.5)
        check_number("sensors.outliers", self.outliers, 0, 0.5)
        check_number("sensors.voltage_gain", self.voltage_gain, 0, 0.1)
        check_number("sensors.power_gain", self.power_gain, 0, 0.1)
        check_number("sensors.power_angle_deg", self.power_angle_deg, 0, 10)
        check_number("sensors.voltage_step_v", self.voltage_step_v)
        check_count("sensors.wrong_clocks", self.wrong_clocks, 0)
        check_number("sensors.clock_minutes", self.clock_minutes, above=True)
        check_count("sensors.reversed_meters", self.reversed_meters, 0)
        check_count("sensors.substeps", self.substeps, 1)
        check_number("sensors.known_phases", self.known_phases, 0, 1)
        check_number("sensors.wrong_phases", self.wrong_phases, 0, 1)
        check_choice("sensors.powers", self.powers, POWERS)
        check_number("sensors.known_transformers", self.known_transformers, 0, 1)
        check_number("sensors.wrong_transformers", self.wrong_transformers, 0, 1)
        check_choice("sensors.voltages", self.voltages, ("mean", "sampled", "polled"))
        if self.voltages != "mean" and self.substeps < 2:
            raise InputError(
                f"{self.voltages} voltages differ from means only within an interval; add "
                "sensors.substeps=15, or another number above 1"
            )

    def reads_busbar(self, feeder: AnyFeeder) -> bool:
        """Whether the source's voltage is read."""
        return self.busbar and not isinstance(feeder, Neighbourhood)

    def metered(
        self, feeder: AnyFeeder, load_buses: Sequence[str], observability: float, rng: Generator
    ) -> set[str]:
        """The source and a share of the load buses; or every bus, if `at` says so."""
        if unknown := set(map(str, self.voltage_only)) - set(feeder.buses):
            raise InputError(f"sensors.voltage_only names {min(unknown)}, no bus of {feeder.name}")
        records = self.known_phases + self.wrong_phases
        records += self.known_transformers + self.wrong_transformers
        for_homes = records or not self.busbar or self.powers != "pq"
        if for_homes and not isinstance(feeder, LowVoltageFeeder):
            raise InputError(
                "sensors.known_phases, wrong_phases, known_transformers, wrong_transformers, "
                "busbar and powers need a low-voltage feeder; leave them out, or choose "
                "feeder=european_lv"
            )
        if observability == 1 and self.at == "buses":
            return set(feeder.buses)
        order = [str(bus) for bus in rng.permutation(load_buses)]
        if self.placement == "leaves":
            tree = nx.bfs_tree(nx.Graph(feeder.edges), feeder.source)
            inner = {bus for load in load_buses for bus in nx.ancestors(tree, load)}
            order.sort(key=lambda bus: bus in inner)
        return {feeder.source, *order[: max(1, round(observability * len(order)))]}

    def source_pu(self, samples: int, step_minutes: float, rng: Generator) -> Array | None:
        """(samples,) the source's voltage over its usual one; None if it holds steady."""
        if not self.source_drift:
            return None
        return 1 + self.source_drift * wander(rng, (samples,), DRIFT_MINUTES / step_minutes)

    def read(
        self, exact: Measurements, metered: set[str], step_minutes: float, rng: Generator
    ) -> Measurements:
        """The readings before noise, from `exact` ones at every substep."""
        of_gains, of_clocks, of_signs, of_polls = rng.spawn(4)
        others = sorted(metered - {exact.source})
        wrong = _some(others, self.wrong_clocks, "sensors.wrong_clocks", of_clocks)
        substeps = self.clock_minutes / step_minutes * self.substeps
        if wrong and substeps > exact.n_samples / 2:
            raise InputError("sensors.clock_minutes is over half of the time simulated; lower it")
        ahead = {bus: of_clocks.choice([-substeps, substeps]) for bus in wrong}
        data = with_clocks_ahead(exact, np.array([ahead.get(bus, 0) for bus in exact.buses]))
        data = self._of_intervals(data, of_polls)
        backwards = _some(others, self.reversed_meters, "sensors.reversed_meters", of_signs)
        data = with_signs_reversed(data, np.isin(data.buses, backwards))
        errors = FixedErrors(
            voltage_gain=self.voltage_gain,
            power_gain=self.power_gain,
            power_angle=np.radians(self.power_angle_deg),
        )
        return errors.apply(data, of_gains)

    def _of_intervals(self, data: Measurements, rng: Generator) -> Measurements:
        """One reading for each interval, from `data` at every substep."""
        count = self.substeps
        means = replace(data, **{k: means_of(v, count) for k, v in data.signals.items()})
        if self.voltages == "mean":
            return means
        at = dict.fromkeys(data.buses, count - 1)
        if self.voltages == "polled":
            at = {bus: int(rng.integers(count)) for bus in at}
        ends = np.arange(count - 1, data.n_samples, count)
        voltages = [
            np.interp(ends, ends - (count - 1) + at[bus], own[at[bus] :: count])
            for bus, own in zip(data.buses, data.voltage_v.T, strict=True)
        ]
        return replace(means, voltage_v=np.column_stack(voltages))

    def rounded(self, data: Measurements, accuracy: Accuracy) -> tuple[Measurements, Accuracy]:
        """With the voltages in their steps, and the error which that adds."""
        if not (step := self.voltage_step_v):
            return data, accuracy
        return (
            replace(data, voltage_v=np.round(data.voltage_v / step) * step),
            accuracy._replace(voltage_v=np.hypot(accuracy.voltage_v, step / np.sqrt(12))),
        )

    def degrade(self, data: Measurements, metered: set[str], rng: Generator) -> Measurements:
        """`data` less what is never measured or gets lost, and with the outliers put in."""
        signals = {name: values.copy() for name, values in data.signals.items()}
        others = sorted(set(data.buses) - {data.source})
        without_angle = rng.permutation(others)[round(self.angles * len(others)) :]
        lost = rng.random(data.voltage_v.shape) < self.missing
        for values in signals.values():
            hit = rng.random(values.shape) < self.outliers
            size = rng.choice([-1, 1], values.shape) * rng.uniform(5, 20, values.shape)
            values += np.where(hit, size * values.std(axis=0), 0)
            values[lost] = np.nan
        signals["angle_deg"][:, np.isin(data.buses, without_angle)] = np.nan
        for name in ("p_kw", "q_kvar"):
            signals[name][:, ~np.isin(data.buses, list(metered))] = np.nan
        return replace(data, **signals)


def _some(buses: Sequence[str], count: int, setting: str, rng: Generator) -> list[str]:
    if count > len(buses):
        raise InputError(
            f"{setting} is {count}, and only {len(buses)} buses have a meter; lower it"
        )
    return [str(bus) for bus in rng.permutation(buses)[:count]]
