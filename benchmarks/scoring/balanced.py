"""Comparing an estimate with a balanced feeder, line by line and at the meters."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...feeders.arrays import Array
from ...feeders.networks.balanced import Feeder
from ...feeders.networks.matrices import grounded_inverse
from ...feeders.networks.network import Network
from ...feeders.networks.tree import Tree
from ...feeders.scenario import Scenario
from ...methods.base import Estimate
from .comparison import Arrays, Comparison, Pair, edges_of, line_ohms
from .lines import true_lines
from .pairing import TrueLines
from .prediction import power_flow


@dataclass(frozen=True, eq=False)
class Truth:
    """The `whole` feeder of a `scenario`, and the `target` that a method is asked to find.

    The matrices are in the order of the target's buses.
    """

    scenario: Scenario
    whole: Network
    target: Network

    @cached_property
    def metered(self) -> list[int]:
        return [self.target.buses.index(bus) for bus in self.scenario.measurements.buses]

    @cached_property
    def lines(self) -> TrueLines:
        return true_lines(self.whole, self.target.buses)

    @cached_property
    def admittance(self) -> Array:
        return self.target.admittance()

    @cached_property
    def reactance(self) -> Array | None:
        is_radial = self.target.is_radial
        return np.imag(self.target.impedance(self.target.buses)) if is_radial else None

    @cached_property
    def impedance(self) -> Array:
        """That of the whole feeder, as a reduced tree does not behave like it."""
        return self.whole.impedance(self.target.buses)

    @cached_property
    def carrying(self) -> Network:
        """The lines that have a voltage across them at some time."""
        states, target = self.scenario.states, self.target
        voltage = dict(zip(states.nodes, states.voltage_v.T, strict=True))
        across = np.array([abs(voltage[start] - voltage[end]).max() for start, end in target.edges])
        carrying = np.flatnonzero(across > 1e-8 * across.max())
        return Network(target.source, tuple(target.branches[k] for k in carrying))

    @cached_property
    def true_voltages(self) -> Arrays:
        return self.voltages(self.impedance)

    def voltages(self, impedance: Array) -> Arrays:
        """Return the meters' held-out magnitudes: by a model with this matrix, and as they are."""
        held_out = self.scenario.held_out
        columns = [held_out.nodes.index(bus) for bus in self.scenario.measurements.buses]
        source_v, actual = held_out.voltage_v[:, :1], abs(held_out.voltage_v[:, columns])
        predicted = abs(power_flow(impedance, source_v, self._held_out_va)[:, self.metered])
        return Arrays(predicted, actual, float(np.linalg.norm(abs(source_v) - actual)))

    @cached_property
    def _held_out_va(self) -> Array:
        """The loads and capacitors, each at the nearest of the target's buses above it."""
        assert isinstance(self.scenario.feeder, Feeder)
        held_out, buses = self.scenario.held_out, self.target.buses
        nearest = Tree.from_edges(self.whole.source, self.whole.spanning_edges).nearest_in(buses)
        position = {bus: k for k, bus in enumerate(buses)}
        kva = np.zeros((len(held_out.power_kva), len(buses)), complex)
        drawn = held_out.power_kva + self.scenario.feeder.capacitors_kva(held_out.voltage_v)
        np.add.at(kva.T, [position[nearest[bus]] for bus in held_out.nodes], drawn.T)
        return 1e3 * kva


@lru_cache(maxsize=2)
def truth_of(scenario: Scenario, is_blind: bool) -> Truth:
    """Return the truth. Its target is among the metered buses if blind, or else the feeder."""
    whole = scenario.feeder.network()
    return Truth(scenario, whole, whole.reduced(scenario.measurements.buses) if is_blind else whole)


def compare(estimate: Estimate, truth: Truth, is_topology_given: bool) -> Comparison:
    target, meters = truth.target, truth.scenario.measurements.buses
    found, buses = estimate.network(target.source), target.buses
    among_buses = found.without(estimate.junctions)
    of_lines = of_model = found.impedance(buses)
    if estimate.admittance is None:
        admittance = among_buses.admittance(buses)
    else:
        admittance = found.admittance(buses)
        of_model = grounded_inverse(admittance, buses.index(target.source))
    reactance = np.imag(among_buses.impedance(buses) if estimate.junctions else of_lines)
    at_meters = np.ix_(truth.metered, truth.metered)
    behaviour, predicting = of_model[at_meters], of_lines
    if estimate.sensitivity is not None:
        behaviour = estimate.sensitivity_among(meters, target.source)
        if not any(line.impedance for line in estimate.lines):
            is_whole = set(buses) <= {target.source, *estimate.nodes}
            predicting = estimate.sensitivity_among(buses, target.source) if is_whole else None
    lines, line_errors = truth.lines.paired(found)
    return Comparison(
        networks=Pair(found, truth.whole),
        lines=None if is_topology_given or not estimate.lines else lines,
        star_lines=None if is_topology_given else truth.lines.star,
        line_errors=line_errors,
        edges=None if is_topology_given else edges_of(among_buses, target),
        splits=None
        if is_topology_given
        else Pair(found.splits(meters), truth.whole.splits(meters)),
        line_ohms=line_ohms(among_buses, target),
        carrying_ohms=line_ohms(among_buses, truth.carrying),
        admittances=Arrays(admittance, truth.admittance),
        reactances=None if truth.reactance is None else Arrays(reactance, truth.reactance),
        impedances=Arrays(behaviour, truth.impedance[at_meters]),
        voltages=None if predicting is None else truth.voltages(predicting),
        matrix_voltages=None if estimate.admittance is None else truth.voltages(of_model),
        true_voltages=truth.true_voltages,
    )
