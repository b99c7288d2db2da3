"""Simulate a feeder and its meters, to get a method's inputs and the ground truth."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator, default_rng

from .aliases import Swap
from .errors import InputError, NotApplicableError, check_count, check_number
from .events import QUIET, Events
from .history import History
from .loads.base import LoadModel
from .loads.households import Households
from .meters.faults import means_of
from .meters.homes import as_smart_meter_readings, with_phases_recorded, with_transformers_recorded
from .meters.measurements import Accuracy, Measurements, Needs, Prior, Topology
from .meters.noise import Noise, RelativeNoise
from .meters.sensors import Sensors
from .networks.balanced import Feeder
from .networks.catalog import AnyFeeder
from .networks.changes import Change
from .networks.lines import impedances_along
from .networks.network import Network
from .networks.powerflow import States
from .networks.three_phase import ThreePhaseFeeder, bus_of
from .networks.tree import Tree
from .records import RecordErrors


@dataclass(frozen=True, eq=False)
class Scenario:
    """A simulated measurement campaign, with the meter readings and the ground truth.

    `simulate` returns one. Call `inputs` to get the arguments of a method's `fit`. The true feeder
    and its exact states are for scoring, and are never passed to a method.

    Parameters
    ----------
    feeder : Feeder, ThreePhaseFeeder or LowVoltageFeeder
        The true network. If it changes, this is the network at the end.
    measurements : Measurements
        The readings of the metered buses, with their errors. The columns are in random order.
    accuracy : Accuracy
        The standard deviation of the noise in each column of `measurements`.
    states : States
        The exact power-flow solutions behind the readings. Its `voltage_v` (V) and `power_kva`
        (consumed kW + j kvar) are complex arrays of shape (samples, nodes), in the order of
        `feeder.nodes`. If a reading is a mean over substeps, so is its state.
    held_out : States
        The exact states of the period after the readings, for scoring predictions.
    seed : int
        The seed of the simulation.
    true_nodes : tuple of str, default=()
        The node that each column of `measurements` really measures. It differs from
        `measurements.nodes` where a home's recorded phase is wrong or missing.
    aliases : mapping of str to str, default={}
        The opaque name that a method gets for each bus. `inputs`, `score`, `true_estimate` and
        `cramer_rao` use these, while the fields above have the real names. The scenarios of a
        sweep and of `scenarios` have aliases, and those of `simulate` have none.
    record_errors : RecordErrors, default=RecordErrors()
        How far the utility's `records` are from the true network.
    history : History, default=None
        If the scenario has `Events`, the feeder in each period. `changes` lists what happened.
    step_minutes : float, default=15
        The time between samples, in minutes.

    Examples
    --------
    >>> from gridid.feeders import Needs, load_feeder, simulate
    >>> scenario = simulate(load_feeder("ieee13"), samples=48)
    >>> data, prior = scenario.inputs(Needs(signals="phasor", topology="known"))
    >>> data.angle_deg.shape, len(prior.topologies)
    ((48, 11), 1)
    >>> scenario.held_out.voltage_v.shape
    (96, 11)
    """

    feeder: AnyFeeder
    measurements: Measurements
    accuracy: Accuracy
    states: States
    held_out: States
    seed: int
    true_nodes: tuple[str, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    record_errors: RecordErrors = field(default_factory=RecordErrors)
    history: History | None = None
    step_minutes: float = 15

    @property
    def changes(self) -> tuple[Change, ...]:
        """The true changes of the network, in their order and with the real names."""
        return self.history.changes if self.history else ()

    @cached_property
    def network(self) -> Network:
        """The true network, with any regulators at their mean taps."""
        feeder, taps = self.feeder, self.states.taps
        if isinstance(feeder, ThreePhaseFeeder) and taps is not None:
            feeder = feeder.with_taps(taps.mean(axis=0).tolist())
        return feeder.network()

    @cached_property
    def records(self) -> Network:
        """The utility's imperfect model of the network at the start, with the real names."""
        if self.feeder.has_several_transformers:
            raise NotApplicableError("there are no records of a feeder with several transformers")
        ideal = set(map(frozenset, getattr(self.feeder, "ideal_edges", ())))
        rng, history = Streams.of(self.seed).network, self.history
        if history is None:
            return self.record_errors.drawn(self.network, ideal, rng)
        first = replace(
            self, feeder=history.periods[0].feeder, states=self.states[: self.quiet_samples]
        )
        return self.record_errors.drawn(first.network, ideal, rng, history.ties)

    @property
    def quiet_samples(self) -> int:
        """The number of samples at the start that a method for changes is told have none."""
        usual = round(QUIET * self.measurements.n_samples)
        return self.history.quiet_samples if self.history else usual

    def _switches(self) -> tuple[tuple[str, str], ...]:
        """Return each line that has a switch, in an order that the aliases alone decide."""
        ties = (tuple(tie.ends) for tie in self.records.open_branches)
        pairs = self.history.switches if self.history else ties
        named = (list(map(Swap(self.aliases), pair)) for pair in pairs)
        return tuple(sorted((min(pair), max(pair)) for pair in named))

    def inputs(self, needs: Needs) -> tuple[Measurements, Prior]:
        """Return the arguments of a method's `fit`, holding only what the method declares.

        Both call the buses by their `aliases`, if the scenario has any.

        Parameters
        ----------
        needs : Needs
            The method's `needs`.

        Returns
        -------
        data : Measurements
            A copy of the readings. It has angles only if the method needs phasors, and gaps are
            interpolated unless the method accepts them.
        prior : Prior
            The prior knowledge that `needs` asks for.

        Raises
        ------
        NotApplicableError
            If there are too few samples, the method does not model this kind of feeder, or the
            feeder cannot supply the radial topology or the R/X ratios that the method needs.
        """
        feeder, needs = self.feeder, needs_on(self.feeder, needs)
        data = Swap(self.aliases).readings(self.measurements)
        if data.n_samples < needs.min_samples:
            raise NotApplicableError(
                f"too few samples: {data.n_samples} given, at least {needs.min_samples} needed"
            )
        if not suits(feeder, needs):
            only = "only" if needs.signals == "homes" else "no"
            raise NotApplicableError(f"the method models {only} low-voltage feeders")
        prior = Prior()
        if needs.accuracy:
            # Noise may be relative to a reading's spread, so its size tells of a withheld reading.
            unread = {name: np.full(len(data.buses), np.nan) for name in needs.task.withheld}
            accuracy = Accuracy(*(errors.copy() for errors in self.accuracy))
            prior = Prior(accuracy=accuracy._replace(**unread))
        if not (feeder.is_balanced or needs.three_phase or needs.signals == "homes"):
            raise NotApplicableError(
                "the method models balanced feeders only; wrap it in OnPositiveSequence"
            )
        if needs.task.has_records:
            records = deepcopy(self.records).renamed(Swap(self.aliases)).outwards()
            prior = replace(prior, records=records)
        if needs.changes:
            switches = self._switches() if prior.records else ()
            prior = replace(prior, switches=switches, quiet_samples=self.quiet_samples)
        if not (needs.rx_library or needs.task.has_true_topology):
            return needs.select(data), prior
        feeder = feeder.positive_sequence()
        if needs.rx_library:
            ratios = {round(line.r_ohm / line.x_ohm, 9) for line in feeder.lines if line.x_ohm}
            prior = replace(prior, rx_library=tuple(sorted(ratios)))
        if needs.task.has_true_topology:
            prior = replace(prior, topologies=self._topologies(feeder, needs))
        return needs.select(data), prior

    def _topologies(self, feeder: Feeder, needs: Needs) -> tuple[Topology, ...]:
        if not feeder.is_radial:
            raise NotApplicableError("the method needs a radial topology, and the feeder is meshed")
        if not all(line.x_ohm for line in feeder.lines):
            raise NotApplicableError("the method needs R/X ratios, and a line has no reactance")
        choices = feeder.configurations if needs.topology == "candidates" else ()
        swap, topologies = Swap(self.aliases), []
        for configuration in choices or (feeder.lines,):
            lines = list(map(swap.line, configuration))
            if self.aliases:  # the feeder's order of its lines would stand in for their names
                lines.sort(key=lambda line: sorted(line.ends))
            tree = Tree.from_edges(swap(feeder.source), [(ln.from_bus, ln.to_bus) for ln in lines])
            impedances = impedances_along(tree, lines)
            topologies.append(Topology(tree, impedances.real / impedances.imag))
        if self.aliases:  # or else the seed alone would say which candidate is the true one
            topologies.sort(key=lambda topology: topology.tree.edges)
        return tuple(topologies[k] for k in default_rng(self.seed).permutation(len(topologies)))


def needs_on(feeder: AnyFeeder, needs: Needs) -> Needs:
    """Return the `needs` that apply on `feeder`.

    A method for homes that also accepts balanced feeders is treated as a `magnitude` method on any
    feeder that is not low-voltage.
    """
    as_balanced = needs.signals == "homes" and needs.balanced and not feeder.has_homes
    return replace(needs, signals="magnitude") if as_balanced else needs


def suits(feeder: AnyFeeder, needs: Needs) -> bool:
    """Return whether the feeder is low-voltage exactly when the method takes homes' readings."""
    return feeder.has_homes == (needs_on(feeder, needs).signals == "homes")


def simulate(
    feeder: AnyFeeder,
    samples: int = 500,
    *,
    noise: Noise | None = None,
    observability: float = 1.0,
    loads: LoadModel | None = None,
    sensors: Sensors | None = None,
    records: RecordErrors | None = None,
    changes: Events | None = None,
    held_out: int = 96,
    seed: int = 0,
) -> Scenario:
    """Simulate meter readings on a feeder.

    Draw the loads, solve a power flow in OpenDSS for each sample, and apply the meters' placement,
    noise and faults. By default the loads are synthetic households and every bus has an exact
    meter.

    Parameters
    ----------
    feeder : Feeder, ThreePhaseFeeder or LowVoltageFeeder
        The network, from `load_feeder`, `read_feeder` or a generator such as `random_feeder`.
    samples : int, default=500
        The number of readings per meter. The load model sets the time step, 15 minutes by default.
    noise : noise model, default=None
        The measurement noise, such as `RelativeNoise(0.01)` or `MeterNoise(0.2)`. None adds no
        noise.
    observability : float, default=1.0
        The share of load buses that have a meter, in (0, 1]. At 1, buses without load are metered
        too, unless `sensors.at` is "loads". The source is always metered, except on a low-voltage
        feeder: there only its voltage is read, if `sensors.busbar` and there is one transformer.
    loads : load model, default=None
        The demand over time, such as `ScaledLoads()` or `FileLoads`. None means `Households()`.
    sensors : Sensors, default=None
        The placement and faults of the meters. None means `Sensors()`, which has no faults.
    records : RecordErrors, default=None
        The errors of the utility's records, for the methods that get those. None means
        `RecordErrors()`.
    changes : Events, default=None
        The events that change the feeder while it is read. None means that it stays as it is.
    held_out : int, default=96
        The number of further samples that are simulated after the readings, for scoring only.
    seed : int, default=0
        The random seed. Loads, meters and noise use separate streams, so changing the settings of
        one leaves the random draws of the others unchanged.

    Returns
    -------
    Scenario
        The readings and the ground truth.

    Raises
    ------
    InputError
        If an argument is out of range, or does not suit the feeder.
    PowerFlowError
        If a power flow does not converge.

    Examples
    --------
    >>> from gridid.feeders import RelativeNoise, load_feeder, simulate
    >>> feeder = load_feeder("ieee13")
    >>> scenario = simulate(feeder, samples=96, noise=RelativeNoise(0.01))
    >>> scenario.measurements.voltage_v.shape
    (96, 11)

    Meter only the source and half of the ten load buses:

    >>> len(simulate(feeder, samples=96, observability=0.5).measurements.buses)
    6
    """
    check_campaign(samples, observability, held_out, seed)
    loads, sensors = loads or Households(), sensors or Sensors()
    history = changes and changes.drawn(feeder, samples, Streams.of(seed).events)
    states = exact_states(feeder, samples + held_out, loads, sensors, seed, history)
    scenario = observe(
        feeder,
        states,
        samples,
        noise=noise or RelativeNoise(),
        observability=observability,
        loads=loads,
        sensors=sensors,
        seed=seed,
        history=history,
    )
    return replace(scenario, record_errors=records or RecordErrors())


class Streams(NamedTuple):
    """Independent random streams, one for each random part of a scenario.

    Add new streams at the end, so that the existing ones keep their values.
    """

    loads: Generator
    drift: Generator
    meters: Generator
    noise: Generator
    faults: Generator
    order: Generator
    fixed: Generator
    records: Generator
    pairings: Generator
    network: Generator
    events: Generator

    @classmethod
    def of(cls, seed: int) -> "Streams":
        return cls(*default_rng(seed).spawn(len(cls._fields)))


def exact_states(
    feeder: AnyFeeder,
    samples: int,
    loads: LoadModel,
    sensors: Sensors,
    seed: int,
    history: History | None = None,
) -> States:
    """Return the feeder's exact states at every substep: the first half of `simulate`."""
    streams = Streams.of(seed)
    if sensors.substeps > 1:
        loads = replace(loads, step_minutes=loads.step_minutes / sensors.substeps)
        samples *= sensors.substeps
    source_pu = sensors.source_pu(samples, loads.step_minutes, streams.drift)
    if history is None:
        return loads.states(feeder, samples, streams.loads, source_pu)
    if type(loads).states is not LoadModel.states:
        raise InputError("changes need a power flow, which these loads skip; choose other loads")
    demand = loads.demand(feeder, samples, streams.loads)
    return history.states(loads, demand, source_pu, sensors.substeps)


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
    history: History | None = None,
) -> Scenario:
    """Meter the first `samples` intervals of `states`: the second half of `simulate`."""
    streams = Streams.of(seed)
    loaded = dict.fromkeys(point.bus for point in loads.points(feeder))
    load_buses = [bus for bus in loaded if bus != feeder.source]
    metered = sensors.metered(feeder, load_buses, observability, streams.meters)
    count = sensors.substeps
    measured, held_out = states[: samples * count], states[samples * count :: count]
    exact = exact_readings(feeder, replace(measured, nodes=feeder.nodes))  # named as at the start
    data = sensors.read(exact, metered, loads.step_minutes, streams.fixed)
    data, accuracy = sensors.rounded(*noise.apply(data, feeder.base_volts, streams.noise))
    data = sensors.degrade(data, metered, streams.faults)
    data = history.with_outages(data) if history else data
    order = _shuffled_columns(data, metered | set(map(str, sensors.voltage_only)), streams.order)
    accuracy = Accuracy(*(errors[order] for errors in accuracy))
    means = measured.mapped(lambda values: means_of(values, count))
    data = data.columns(order)
    true_nodes = tuple(states.nodes[k] for k in order)
    if feeder.has_homes:
        data = as_smart_meter_readings(data, sensors.reads_busbar(feeder), sensors.powers)
        data = with_phases_recorded(
            data, sensors.known_phases, sensors.wrong_phases, streams.records
        )
        shares = sensors.known_transformers, sensors.wrong_transformers
        data = with_transformers_recorded(data, feeder.transformer_of, *shares, streams.pairings)
    last = history.periods[-1].feeder if history else feeder
    scenario = Scenario(last, data, accuracy, means, held_out, seed, true_nodes)
    return replace(scenario, history=history, step_minutes=loads.step_minutes)


def check_campaign(samples: int, observability: float, held_out: int, seed: int) -> None:
    """Raise `InputError` if one of these arguments of `simulate` is out of range."""
    check_count("samples", samples, 1)
    check_number("observability", observability, 0, 1, above=True)
    check_count("held_out", held_out, 1)
    check_count("seed", seed, 0)


def exact_readings(feeder: AnyFeeder, states: States) -> Measurements:
    """Return the readings of perfect phasor meters at every node."""
    balanced = feeder.is_balanced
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
