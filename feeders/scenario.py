"""From a feeder to what a method sees, and what it is scored against."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator, default_rng

from .errors import NotApplicableError, check_count, check_number
from .loads.base import LoadModel
from .loads.households import Households
from .meters.faults import means_of
from .meters.homes import as_homes_read, as_recorded, with_transformers_recorded
from .meters.measurements import Accuracy, Measurements, Needs, Prior, Topology
from .meters.noise import Noise, RelativeNoise
from .meters.sensors import Sensors
from .networks.balanced import Feeder, impedances_along
from .networks.catalog import AnyFeeder
from .networks.low_voltage import LowVoltageFeeder
from .networks.powerflow import States
from .networks.three_phase import ThreePhaseFeeder, bus_of
from .networks.tree import Tree


@dataclass(frozen=True, eq=False)
class Scenario:
    """A simulated campaign: the `measurements`, and the truth behind them.

    `states` are the exact states that were measured, as means if a reading is a mean, and
    `held_out` those that followed. `true_nodes` are what the readings' columns really measure.
    """

    feeder: AnyFeeder
    measurements: Measurements
    accuracy: Accuracy
    states: States
    held_out: States
    seed: int
    true_nodes: tuple[str, ...] = ()

    def inputs(self, needs: Needs) -> tuple[Measurements, Prior]:
        """The arguments of `fit` for a method with these needs, and nothing more."""
        feeder, data, needs = self.feeder, self.measurements, needs_on(self.feeder, needs)
        if data.n_samples < needs.min_samples:
            raise NotApplicableError(
                f"too few samples: {data.n_samples} given, at least {needs.min_samples} needed"
            )
        if not suits(feeder, needs):
            only = "only" if needs.signals == "homes" else "no"
            raise NotApplicableError(f"the method models {only} low-voltage feeders")
        prior = Prior()
        if needs.accuracy:
            prior = Prior(accuracy=Accuracy(*(errors.copy() for errors in self.accuracy)))
        if not (isinstance(feeder, Feeder) or needs.three_phase or needs.signals == "homes"):
            raise NotApplicableError(
                "the method models balanced feeders only; wrap it in OnPositiveSequence"
            )
        if not needs.rx_library and needs.topology == "blind":
            return needs.select(data), prior
        if isinstance(feeder, ThreePhaseFeeder) and feeder.segments:
            feeder = feeder.positive_sequence()
        if not isinstance(feeder, Feeder):
            raise NotApplicableError(
                "the method needs R/X ratios, which this feeder does not state"
            )
        if needs.rx_library:
            ratios = {round(line.r_ohm / line.x_ohm, 9) for line in feeder.lines if line.x_ohm}
            prior = replace(prior, rx_library=tuple(sorted(ratios)))
        if needs.topology != "blind":
            prior = replace(prior, topologies=self._topologies(feeder, needs))
        return needs.select(data), prior

    def _topologies(self, feeder: Feeder, needs: Needs) -> tuple[Topology, ...]:
        if not feeder.is_radial:
            raise NotApplicableError("the method needs a radial topology, and the feeder is meshed")
        if not all(line.x_ohm for line in feeder.lines):
            raise NotApplicableError("the method needs R/X ratios, and a line has no reactance")
        choices = feeder.configurations if needs.topology == "candidates" else ()
        topologies = []
        for lines in choices or (feeder.lines,):
            tree = Tree.from_edges(feeder.source, [(ln.from_bus, ln.to_bus) for ln in lines])
            impedances = impedances_along(tree, lines)
            topologies.append(Topology(tree, impedances.real / impedances.imag))
        return tuple(topologies[k] for k in default_rng(self.seed).permutation(len(topologies)))


def needs_on(feeder: AnyFeeder, needs: Needs) -> Needs:
    """The needs that a method has on this feeder."""
    as_balanced = (
        needs.signals == "homes" and needs.balanced and not isinstance(feeder, LowVoltageFeeder)
    )
    return replace(needs, signals="magnitude") if as_balanced else needs


def suits(feeder: AnyFeeder, needs: Needs) -> bool:
    """Low-voltage feeders and the methods for homes' meters go with each other alone."""
    return isinstance(feeder, LowVoltageFeeder) == (needs_on(feeder, needs).signals == "homes")


def simulate(
    feeder: AnyFeeder,
    samples: int = 500,
    *,
    noise: Noise | None = None,
    observability: float = 1.0,
    loads: LoadModel | None = None,
    sensors: Sensors | None = None,
    held_out: int = 96,
    seed: int = 0,
) -> Scenario:
    """Run `feeder` through OpenDSS and meter it. By default: households, no noise, every bus.

    Loads, meters and noise draw on separate streams of `seed`, so changing one of them leaves
    the others as they were.
    """
    check_campaign(samples, observability, held_out, seed)
    loads, sensors = loads or Households(), sensors or Sensors()
    states = exact_states(feeder, samples + held_out, loads, sensors, seed)
    return observe(
        feeder,
        states,
        samples,
        noise=noise or RelativeNoise(),
        observability=observability,
        loads=loads,
        sensors=sensors,
        seed=seed,
    )


class Streams(NamedTuple):
    """A stream of random numbers for each thing that a scenario draws. Add new ones at the end."""

    loads: Generator
    drift: Generator
    meters: Generator
    noise: Generator
    faults: Generator
    order: Generator
    fixed: Generator
    records: Generator
    pairings: Generator

    @classmethod
    def of(cls, seed: int) -> "Streams":
        return cls(*default_rng(seed).spawn(len(cls._fields)))


def exact_states(
    feeder: AnyFeeder, samples: int, loads: LoadModel, sensors: Sensors, seed: int
) -> States:
    """The first half of `simulate`: what happens on the feeder, at every substep."""
    streams = Streams.of(seed)
    if sensors.substeps > 1:
        loads = replace(loads, step_minutes=loads.step_minutes / sensors.substeps)
        samples *= sensors.substeps
    source_pu = sensors.source_pu(samples, loads.step_minutes, streams.drift)
    return loads.states(feeder, samples, streams.loads, source_pu)


def observe(
    feeder: AnyFeeder,
    states: States,
    samples: int,
    *,
    noise: Noise,
    observability: float,
    loads: LoadModel,
    sensors: Sensors,
    seed: int,
) -> Scenario:
    """The second half: what the meters make of the states of the first `samples`."""
    streams = Streams.of(seed)
    loaded = dict.fromkeys(point.bus for point in loads.points(feeder))
    load_buses = [bus for bus in loaded if bus != feeder.source]
    metered = sensors.metered(feeder, load_buses, observability, streams.meters)
    count = sensors.substeps
    measured, held_out = states[: samples * count], states[samples * count :: count]
    data = sensors.read(
        exact_readings(feeder, measured), metered, loads.step_minutes, streams.fixed
    )
    data, accuracy = sensors.rounded(*noise.apply(data, feeder.base_volts, streams.noise))
    data = sensors.degrade(data, metered, streams.faults)
    order = _shuffled_columns(data, metered | set(map(str, sensors.voltage_only)), streams.order)
    accuracy = Accuracy(*(errors[order] for errors in accuracy))
    means = measured.mapped(lambda values: means_of(values, count))
    data = data.columns(order)
    true_nodes = data.nodes
    if isinstance(feeder, LowVoltageFeeder):
        data = as_homes_read(data, sensors.reads_busbar(feeder), sensors.powers)
        data = as_recorded(data, sensors.known_phases, sensors.wrong_phases, streams.records)
        shares = sensors.known_transformers, sensors.wrong_transformers
        data = with_transformers_recorded(data, feeder.transformer_of, *shares, streams.pairings)
    return Scenario(feeder, data, accuracy, means, held_out, seed, true_nodes)


def check_campaign(samples: int, observability: float, held_out: int, seed: int) -> None:
    """Refuse the numbers that `simulate` cannot work with."""
    check_count("samples", samples, 1)
    check_number("observability", observability, 0, 1, above=True)
    check_count("held_out", held_out, 1)
    check_count("seed", seed, 0)


def exact_readings(feeder: AnyFeeder, states: States) -> Measurements:
    """What perfect phasor meters at every node would read."""
    balanced = isinstance(feeder, Feeder)
    return Measurements(
        buses=states.nodes if balanced else tuple(map(bus_of, states.nodes)),
        source=feeder.source,
        voltage_v=abs(states.voltage_v),
        p_kw=states.power_kva.real,
        q_kvar=states.power_kva.imag,
        angle_deg=np.degrees(np.angle(states.voltage_v)),
        phases=None if balanced else tuple(int(node[-1]) for node in states.nodes),
    )


def _shuffled_columns(data: Measurements, seen: set[str], rng: Generator) -> list[int]:
    return [int(k) for k in rng.permutation(len(data.buses)) if data.buses[k] in seen]
