"""What an estimate is compared with. For a balanced feeder it is worked out once per scenario."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Needs
from ...feeders.networks.balanced import Feeder, Line, impedance_matrix, reduced_to_metered
from ...feeders.networks.low_voltage import LowVoltageFeeder
from ...feeders.networks.powerflow import States
from ...feeders.networks.three_phase import ThreePhaseFeeder, bus_of
from ...feeders.networks.tree import Tree, breadth_first
from ...feeders.scenario import Scenario
from ...methods.base import Estimate
from .behaviour import splits
from .prediction import voltage_error


@dataclass(frozen=True, eq=False)
class Truth:
    """The `feeder` that a method is asked to find. Its matrices are in the order of its buses.

    `metered` indexes the buses with a meter. `states` are the power flows that were measured, and
    `held_out` the later ones. In `held_out`, the load of a bus that is not in `feeder` is moved to
    its nearest ancestor that is.

    `of_whole_feeder` is the unreduced feeder's impedance matrix among the buses of `feeder`, and
    `splits` holds the sets of meters downstream of its lines.
    """

    feeder: Feeder
    metered: list[int]
    states: States
    held_out: States
    of_whole_feeder: Array
    splits: set[int] | None

    @cached_property
    def at_meters(self) -> Array:
        return self.of_whole_feeder[np.ix_(self.metered, self.metered)]

    @cached_property
    def own_voltage_error(self) -> float | None:
        """The true network's voltage error, which is above 0 if some loads have no meter."""
        return voltage_error(self.of_whole_feeder, self.held_out, self.metered)

    @cached_property
    def admittance(self) -> Array:
        return self.feeder.admittance()

    @cached_property
    def impedance(self) -> Array:
        return impedance_matrix(self.feeder.lines, self.feeder.source, self.feeder.buses)

    @cached_property
    def carrying(self) -> list[Line]:
        """The lines that have a voltage across them at some time."""
        voltage = dict(zip(self.states.nodes, self.states.voltage_v.T, strict=True))
        across = [abs(voltage[start] - voltage[end]).max() for start, end in self.feeder.edges]
        least = 1e-8 * max(across)
        return [line for line, v in zip(self.feeder.lines, across, strict=True) if v > least]


_known: WeakKeyDictionary[Scenario, dict[bool, Truth]] = WeakKeyDictionary()


def truth_of(scenario: Scenario, needs: Needs) -> Truth:
    """Return the target: the network among the metered buses if blind, or else the whole feeder."""
    blind, known = needs.topology == "blind", _known.setdefault(scenario, {})
    if blind not in known:
        whole, metered = scenario.feeder, scenario.measurements.buses
        assert isinstance(whole, Feeder)
        feeder = reduced_to_metered(whole, metered) if blind else whole
        known[blind] = Truth(
            feeder=feeder,
            metered=[feeder.buses.index(bus) for bus in metered],
            states=scenario.states,
            held_out=_reduced_states(scenario.held_out, whole, feeder.buses),
            of_whole_feeder=impedance_matrix(whole.lines, whole.source, feeder.buses),
            splits=splits(whole.lines, whole.source, metered),
        )
    return known[blind]


def true_estimate(scenario: Scenario, needs: Needs) -> Estimate:
    """Return a scenario's true network in the form of an estimate.

    This is the answer that a perfect method would give. Use it as the target for training a learned
    method, or to see what the scores are at best.

    Parameters
    ----------
    scenario : Scenario
        The simulated feeder and its meters.
    needs : Needs
        The method's needs. If `topology` is `blind`, the buses with no meter become the estimate's
        `junctions`.

    Returns
    -------
    Estimate
        All the feeder's lines. For homes, it also has each meter's true phase and transformer. On
        a three-phase feeder the lines have 0 ohm, and the impedances are in `admittance`, with the
        regulators at their mean taps.

    Examples
    --------
    >>> from gridid.benchmarks import score, true_estimate
    >>> from gridid.feeders import Needs, load_feeder, simulate
    >>> scenario = simulate(load_feeder("ieee13"), 50, observability=0.6)
    >>> truth = true_estimate(scenario, Needs())
    >>> len(truth.lines), len(truth.junctions)
    (10, 4)
    >>> scores = score(truth, scenario, Needs())
    >>> scores.jaccard, round(scores.tve_z, 6)
    (1.0, 0.0)
    """
    feeder, data = scenario.feeder, scenario.measurements
    buses = dict.fromkeys(bus for edge in feeder.edges for bus in edge)
    unseen = tuple(bus for bus in buses if bus not in data.buses and needs.topology == "blind")
    if isinstance(feeder, ThreePhaseFeeder):
        lines = tuple(Line(*ends, 0, 0) for ends in dict.fromkeys(feeder.edges))
        return Estimate(
            lines,
            at_mean_taps(feeder, scenario.states).admittance(),
            feeder.nodes,
            junctions=unseen,
        )
    if isinstance(feeder, LowVoltageFeeder):
        nodes = zip(data.nodes, scenario.true_nodes, strict=True)
        phases = {node: int(true[-1]) for node, true in nodes if bus_of(true) != feeder.source}
        busbars = {bus: own for bus, own in feeder.transformer_of.items() if bus in data.buses}
        return Estimate(feeder.lines, junctions=unseen, phases=phases, transformers=busbars)
    return Estimate(feeder.lines, junctions=unseen)


def at_mean_taps(feeder: ThreePhaseFeeder, states: States) -> ThreePhaseFeeder:
    return feeder if states.taps is None else feeder.with_taps(states.taps.mean(axis=0).tolist())


def _reduced_states(states: States, feeder: Feeder, buses: tuple[str, ...]) -> States:
    """Return the states at `buses`, with every other load moved to its nearest ancestor in them."""
    tree = Tree.from_edges(feeder.source, breadth_first(feeder.source, feeder.edges))
    nearest, position = tree.nearest_in(buses), {bus: k for k, bus in enumerate(buses)}
    power = np.zeros((len(states.power_kva), len(buses)), complex)
    np.add.at(power.T, [position[nearest[bus]] for bus in states.nodes], states.power_kva.T)
    return States(buses, states.voltage_v[:, [states.nodes.index(bus) for bus in buses]], power)
