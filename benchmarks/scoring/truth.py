"""What an estimate of a balanced feeder is compared with, worked out once per scenario."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Needs
from ...feeders.networks.balanced import Feeder, Line, impedance_matrix, seen_from
from ...feeders.networks.tree import Tree, breadth_first
from ...feeders.simulation.powerflow import States
from ...feeders.simulation.scenario import Scenario
from .behaviour import splits


@dataclass(frozen=True, eq=False)
class Truth:
    """The `feeder` that a method is asked to find. Its matrices are in the order of its buses.

    `states` were measured, at the positions in `metered`, and `held_out` followed. There, a load
    at a bus that the feeder lacks has moved to the nearest ancestor that it has.

    `of_whole_feeder` is the whole feeder's impedance matrix among those buses, and `splits` the
    sets of metered buses that its lines feed.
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
    """A blind method is asked for the network among the metered buses, any other for all of it."""
    blind, known = needs.topology == "blind", _known.setdefault(scenario, {})
    if blind not in known:
        whole, metered = scenario.feeder, scenario.measurements.buses
        assert isinstance(whole, Feeder)
        feeder = seen_from(whole, metered) if blind else whole
        known[blind] = Truth(
            feeder=feeder,
            metered=[feeder.buses.index(bus) for bus in metered],
            states=scenario.states,
            held_out=_gathered(scenario.held_out, whole, feeder.buses),
            of_whole_feeder=impedance_matrix(whole.lines, whole.source, feeder.buses),
            splits=splits(whole.lines, whole.source, metered),
        )
    return known[blind]


def _gathered(states: States, feeder: Feeder, buses: tuple[str, ...]) -> States:
    """The states at `buses`, which take on the loads of the others."""
    tree = Tree.from_edges(feeder.source, breadth_first(feeder.source, feeder.edges))
    nearest, position = tree.nearest_in(buses), {bus: k for k, bus in enumerate(buses)}
    power = np.zeros((len(states.power_kva), len(buses)), complex)
    np.add.at(power.T, [position[nearest[bus]] for bus in states.nodes], states.power_kva.T)
    return States(buses, states.voltage_v[:, [states.nodes.index(bus) for bus in buses]], power)
