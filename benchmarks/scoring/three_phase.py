"""Comparing an estimate with a three-phase feeder, by its behaviour at the metered nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import networkx as nx
import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import current_directions
from ...feeders.networks.lines import Line
from ...feeders.networks.network import Network
from ...feeders.networks.three_phase import ThreePhaseFeeder, bus_of
from ...feeders.scenario import Scenario
from ...methods.base import Estimate
from ...methods.symmetric import held_to_dependencies
from .comparison import Arrays, Comparison, Pair, edges_of
from .measures import tve
from .metered_loads import MeteredLoads
from .pairing import TrueLines

SHIFT = np.pi / 6  # a transformer shifts the phases by a multiple of this


@dataclass(frozen=True, eq=False)
class Response:
    """A network's linear response: V = source voltages @ `through` + currents @ `impedance`.

    Both matrices have a column for each node but the source's.
    """

    through: Array
    impedance: Array

    @classmethod
    def of(cls, admittance: Array, at_source: Array) -> Self:
        """Build it from an admittance matrix, by the pseudo-inverse in case that is singular."""
        impedance = np.linalg.pinv(admittance[np.ix_(~at_source, ~at_source)], rcond=1e-15)
        return cls(-(impedance @ admittance[np.ix_(~at_source, at_source)]).T, impedance.T)

    def voltages(self, source_v: Array, current_a: Array) -> Array:
        return source_v @ self.through + current_a @ self.impedance


@dataclass(frozen=True, eq=False)
class Truth:
    """What the estimates of one `scenario` are compared with."""

    scenario: Scenario
    feeder: ThreePhaseFeeder

    @property
    def network(self) -> Network:
        return self.scenario.network

    @cached_property
    def target(self) -> Network:
        """The true edges or, if some buses have no meter, those of the tree among the meters."""
        metered = self.scenario.measurements.buses
        if set(metered) >= set(self.feeder.buses):
            return self.network
        tree = (Line(*ends, 0, 0) for ends in self.network.spanning_edges)
        return Network.of(self.feeder.source, tree).reduced(metered)

    @cached_property
    def at_source(self) -> Array:
        return np.array([bus_of(node) == self.feeder.source for node in self.feeder.nodes])

    @cached_property
    def is_metered(self) -> Array:
        return np.isin(
            [bus_of(node) for node in self.feeder.nodes], self.scenario.measurements.buses
        )

    @cached_property
    def metered_nodes(self) -> list[str]:
        return np.array(self.feeder.nodes)[self.is_metered].tolist()

    @cached_property
    def admittance(self) -> Array:
        return self.network.admittance(self.metered_nodes)

    @cached_property
    def networks(self) -> list[Network]:
        """The true network at the mean taps and, if there are regulators, at ratios of 1.

        The second is the target of a model that leaves the regulators out.
        """
        count = len(self.feeder.regulators)
        return [self.network, *([self.feeder.with_taps([0] * count).network()] if count else [])]

    @cached_property
    def responses(self) -> list[Response]:
        return [Response.of(network.admittance(), self.at_source) for network in self.networks]

    @cached_property
    def true_voltages(self) -> Arrays:
        return self.voltages(Response.of(self.admittance, self.at_source[self.is_metered]))

    @cached_property
    def currents(self) -> Array:
        """(metered nodes, directions) a basis of the currents that the metered loads draw."""
        states, loads = self.scenario.held_out, self.is_metered & ~self.at_source
        drawn = np.vstack([self.scenario.states.current_a, states.current_a])[:, loads]
        buses = [bus_of(node) for node in np.array(states.nodes)[loads]]
        return current_directions(buses, drawn)[0]

    def impedances(self, found: Response) -> Arrays:
        """Return the matrices in per unit, within the span of the currents that the loads draw."""
        seen = self.is_metered[~self.at_source]
        base = self.feeder.base_volts[~self.at_source][seen]

        def drops(impedance: Array) -> Array:
            return self.currents.T @ (impedance / np.outer(base, base))

        true = (drops(response.impedance[np.ix_(seen, seen)]) for response in self.responses)
        return _closest([Arrays(drops(found.impedance), matrix) for matrix in true])

    def voltages(self, found: Response) -> Arrays:
        """Return the per-unit magnitudes under the held-out currents, set against their drop.

        Currents are injected rather than powers, as a constant-power wye load has no solution on an
        ungrounded feeder.
        """
        states, seen = self.scenario.held_out, self.is_metered[~self.at_source]
        source, current = states.voltage_v[:, self.at_source], states.current_a[:, ~self.at_source]
        base, source_base = (self.feeder.base_volts[at] for at in (~self.at_source, self.at_source))
        true = [abs(form.voltages(source, current) / base)[:, seen] for form in self.responses]
        rotations = _phase_shifts(
            source[0] @ found.through, (source[0] @ self.responses[0].through)[seen]
        )
        predicted = abs(found.voltages(source, current[:, seen] * rotations) / base[seen])
        # Active regulators hide the drop, so it is taken with their ratios at 1.
        unregulated = true[0] if states.taps is None else true[-1]
        drop = np.linalg.norm((abs(source) / source_base).mean(axis=1, keepdims=True) - unregulated)
        return _closest([Arrays(predicted, magnitudes, float(drop)) for magnitudes in true])

    @cached_property
    def meters(self) -> list[str]:
        return list(dict.fromkeys(self.scenario.measurements.buses))

    @cached_property
    def joined(self) -> list[set[str]]:
        """The groups of buses that only switches, regulators and unloaded lines join."""
        states, true = self.scenario.states, self.network
        drawing = np.array(states.nodes)[states.power_kva.any(axis=0)]
        loads = true.meters_fed(list(dict.fromkeys(map(bus_of, drawing))))
        idle = [(min(ends), max(ends)) for ends, fed in loads.items() if not fed and true.is_radial]
        return list(nx.connected_components(nx.Graph([*self.feeder.ideal_edges, *idle])))

    @cached_property
    def optional_splits(self) -> set[int]:
        """The splits of the lines within those groups."""
        every = {0, *self.network.meters_fed(self.meters).values()}
        return every - (self._splits_of_lines(self.network) - {0})

    def _splits_of_lines(self, network: Network) -> set[int]:
        fed = network.meters_fed(self.meters).items()
        return {split for ends, split in fed if not any(ends <= buses for buses in self.joined)}

    def splits(self, found: Network) -> Pair[set[int] | None] | None:
        if not (found.is_radial and self.network.is_radial):
            return None
        return Pair(
            *(self._splits_of_lines(n) - self.optional_splits for n in (found, self.network))
        )

    @cached_property
    def loads(self) -> MeteredLoads:
        nodes = np.array(self.feeder.nodes)[self.is_metered & ~self.at_source].tolist()
        return MeteredLoads(self.meters, nodes, self.currents)

    @cached_property
    def lines(self) -> list[TrueLines]:
        view = self.meters, False, self.loads.shown, self.optional_splits, self.joined
        forms = _earthed(self.network), _without_regulators(self.network)
        return [TrueLines(network, *view) for network in forms[: len(self.networks)]]

    def referred(self, found: Response) -> Array:
        """Return a model's impedance matrix in ohm at the source's voltage level."""
        base = self.feeder.base_volts[self.is_metered & ~self.at_source] / self.feeder.base_volts[0]
        return found.impedance / np.outer(base, base)

    def response_to(self, sensitivity: Array) -> Response:
        """Return the response with this matrix, at the true feeder's voltages under no load."""
        through = self.responses[0].through[:, self.is_metered[~self.at_source]]
        turns = np.exp(1j * np.angle(self.scenario.held_out.voltage_v[0, self.at_source] @ through))
        return Response(through, (sensitivity * turns[:, None] / turns).T)


@lru_cache(maxsize=1)
def truth_of(scenario: Scenario) -> Truth:
    assert isinstance(scenario.feeder, ThreePhaseFeeder)
    return Truth(scenario, scenario.feeder)


def compare(estimate: Estimate, truth: Truth, is_blind: bool) -> Comparison:
    source = truth.feeder.source
    found = estimate.network(source, is_balanced=False)
    comparison = Comparison(networks=Pair(found, truth.network))
    if is_blind:
        edges = edges_of(estimate.network(source).without(estimate.junctions), truth.target)
        comparison = replace(comparison, edges=edges, splits=truth.splits(found))
    response, nodes = None, truth.metered_nodes
    if estimate.admittance is not None or any(branch.ohm.any() for branch in found.branches):
        held = held_to_dependencies(estimate).network(source, is_balanced=False)
        response = Response.of(held.admittance(nodes), truth.at_source[truth.is_metered])
        comparison = replace(
            comparison,
            admittances=Arrays(found.admittance(nodes), truth.admittance),
            voltages=truth.voltages(response),
            true_voltages=truth.true_voltages,
        )
    if estimate.sensitivity is not None:
        response = truth.response_to(estimate.sensitivity_among(truth.loads.nodes))
    # Were its regulators to count, a model could scale all its lines by a false one.
    pairings = [true.paired(_without_regulators(found)) for true in truth.lines]
    errors = [errors for _, errors in pairings]
    has_matrix = estimate.admittance is not None or estimate.sensitivity is not None
    if response and has_matrix and not all(branch.ohm.any() for branch in found.branches):
        filled = truth.loads.with_impedances(found, truth.referred(response))
        errors = [true.paired(_without_regulators(filled))[1] for true in truth.lines]
    return replace(
        comparison,
        lines=pairings[0][0] if is_blind and estimate.lines else None,
        star_lines=truth.lines[0].star if is_blind else None,
        line_errors=errors[0] and _closest([*filter(None, errors)]),
        impedances=response and truth.impedances(response),
    )


def _earthed(network: Network) -> Network:
    """No current returns through an unearthed winding, whose mutual impedance is boundless."""
    return replace(network, branches=tuple(branch.earthed() for branch in network.branches))


def _without_regulators(network: Network) -> Network:
    branches = (
        branch if branch.is_transformer else replace(branch, ratios=np.ones(len(branch.phases)))
        for branch in _earthed(network).branches
    )
    return replace(network, branches=tuple(branches))


def _closest(choices: Sequence[Arrays]) -> Arrays:
    return min(choices, key=lambda arrays: tve(arrays) or 0)


def _phase_shifts(found: Array, true: Array) -> Array:
    """Return (nodes,) the rotations that take the true currents into a model's angle reference.

    `found` and `true` are the no-load voltages. Magnitudes do not reveal a transformer's phase
    shift, so a model may lack it.
    """
    is_alike = abs(abs(found / true) - 1) < 0.2
    return np.exp(1j * SHIFT * np.round(np.angle(found / true) / SHIFT) * is_alike)
