"""The scores on a three-phase feeder, which judge a model by its behaviour at the metered nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import networkx as nx
import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Needs, current_directions
from ...feeders.networks.balanced import Line, kron_reduce
from ...feeders.networks.three_phase import ThreePhaseFeeder, bus_of
from ...feeders.networks.tree import Tree, breadth_first
from ...feeders.scenario import Scenario
from ...methods.base import Estimate
from ...methods.symmetric import held_to_dependencies
from .behaviour import admittance_among, contracted, meters_fed, splits
from .comparing import jaccard, relative_error
from .truth import at_mean_taps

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
class ThreePhaseTruth:
    """What the estimates of one `scenario` are compared with."""

    scenario: Scenario
    feeder: ThreePhaseFeeder

    @cached_property
    def mean_tap_feeder(self) -> ThreePhaseFeeder:
        return at_mean_taps(self.feeder, self.scenario.states)

    @cached_property
    def at_source(self) -> Array:
        return np.array([bus_of(node) == self.feeder.source for node in self.feeder.nodes])

    @cached_property
    def is_metered(self) -> Array:
        return np.isin(
            [bus_of(node) for node in self.feeder.nodes], self.scenario.measurements.buses
        )

    @cached_property
    def admittance(self) -> Array:
        """The true admittance matrix at the mean taps, Kron-reduced to the metered nodes."""
        whole = self.mean_tap_feeder.admittance()
        return (
            whole
            if self.is_metered.all()
            else kron_reduce(whole, np.flatnonzero(self.is_metered).tolist())
        )

    @cached_property
    def responses(self) -> list[Response]:
        """The true response at the mean taps and, if there are regulators, at ratios of 1.

        The second is the target of a model that leaves the regulators out.
        """
        forms = [self.mean_tap_feeder]
        if count := len(self.feeder.regulators):
            forms.append(self.feeder.with_taps([0] * count))
        return [Response.of(form.admittance(), self.at_source) for form in forms]

    @cached_property
    def currents(self) -> Array:
        """(metered nodes, directions) a basis of the currents that the metered loads draw."""
        states, loads = self.scenario.held_out, self.is_metered & ~self.at_source
        drawn = np.vstack([self.scenario.states.current_a, states.current_a])[:, loads]
        buses = [bus_of(node) for node in np.array(states.nodes)[loads]]
        return current_directions(buses, drawn)[0]

    def impedance_error(self, found: Response) -> float | None:
        """Return `tve_z`, in per unit, within the span of the currents that the loads draw."""
        seen = self.is_metered[~self.at_source]
        base = self.feeder.base_volts[~self.at_source][seen]

        def drops(impedance: Array) -> Array:
            return self.currents.T @ (impedance / np.outer(base, base))

        true = (drops(own.impedance[np.ix_(seen, seen)]) for own in self.responses)
        errors = [relative_error(drops(found.impedance), own) for own in true]
        return min((error for error in errors if error is not None), default=None)

    def voltage_error(self, found: Response) -> float | None:
        """Return the per-unit error of |V| under the held-out currents, relative to the drop.

        Currents are injected rather than powers, as a constant-power wye load has no solution on an
        ungrounded feeder.
        """
        states, seen = self.scenario.held_out, self.is_metered[~self.at_source]
        source, current = states.voltage_v[:, self.at_source], states.current_a[:, ~self.at_source]
        base, source_base = (
            self.feeder.base_volts[own] for own in (~self.at_source, self.at_source)
        )
        true = [abs(own.voltages(source, current) / base)[:, seen] for own in self.responses]
        rotations = _phase_shifts(
            source[0] @ found.through, (source[0] @ self.responses[0].through)[seen]
        )
        predicted = abs(found.voltages(source, current[:, seen] * rotations) / base[seen])
        # Active regulators hide the drop, so it is taken with their ratios at 1.
        unregulated = true[0] if states.taps is None else true[-1]
        drop = np.linalg.norm((abs(source) / source_base).mean(axis=1, keepdims=True) - unregulated)
        return float(min(np.linalg.norm(predicted - own) for own in true) / drop) if drop else None

    def split_jaccard(self, lines: Sequence[Line]) -> float | None:
        """Return `split_jaccard`, in which switches, regulators and unloaded lines are optional."""
        source, metered = self.feeder.source, list(dict.fromkeys(self.scenario.measurements.buses))
        true = [Line(*ends, 0, 0) for ends in self.feeder.edges]
        if splits(true, source, metered) is None or splits(lines, source, metered) is None:
            return None
        states = self.scenario.states
        drawing = np.array(states.nodes)[states.power_kva.any(axis=0)]
        loads = meters_fed(true, source, list(dict.fromkeys(map(bus_of, drawing))))
        ideal = nx.Graph(
            [
                *self.feeder.ideal_edges,
                *((min(ends), max(ends)) for ends, fed in loads.items() if not fed),
            ]
        )
        joined = [frozenset(group) for group in nx.connected_components(ideal)]

        def of_lines(some: Sequence[Line]) -> set[int]:
            fed = meters_fed(some, source, metered).items()
            return {own for ends, own in fed if own and not any(ends <= group for group in joined)}

        needed = of_lines(true)
        allowed = set(meters_fed(true, source, metered).values()) - needed
        return jaccard(of_lines(lines) - allowed, needed)


def score_three_phase(
    estimate: Estimate, scenario: Scenario, needs: Needs
) -> dict[str, float | None]:
    """Return the scores. Line impedances are matrices here, so they are scored through Y."""
    truth, feeder, scores = _truth_of(scenario), scenario.feeder, {}
    if needs.topology == "blind":
        lines = contracted(estimate.lines, feeder.source, estimate.junctions)
        scores["jaccard"] = jaccard((line.ends for line in lines), _among_meters(scenario))
        scores["split_jaccard"] = truth.split_jaccard(estimate.lines)
    if estimate.admittance is None:
        return scores
    nodes, at_source = (
        np.array(feeder.nodes)[truth.is_metered].tolist(),
        truth.at_source[truth.is_metered],
    )
    found = admittance_among(estimate, nodes)
    response = Response.of(admittance_among(held_to_dependencies(estimate), nodes), at_source)
    return scores | {
        "tve_y": relative_error(found, truth.admittance),
        "tve_z": truth.impedance_error(response),
        "voltage_error": truth.voltage_error(response),
        "true_voltage_error": truth.voltage_error(Response.of(truth.admittance, at_source)),
    }


@lru_cache(maxsize=1)
def _truth_of(scenario: Scenario) -> ThreePhaseTruth:
    assert isinstance(scenario.feeder, ThreePhaseFeeder)
    return ThreePhaseTruth(scenario, scenario.feeder)


def _among_meters(scenario: Scenario) -> list[frozenset[str]]:
    """Return the true edges or, if some buses have no meter, those of the tree among the meters.

    That tree joins each metered bus to its nearest metered ancestor.
    """
    feeder, metered = scenario.feeder, set(scenario.measurements.buses)
    if metered >= set(feeder.buses):
        return [frozenset(ends) for ends in feeder.edges]
    tree = Tree.from_edges(feeder.source, breadth_first(feeder.source, feeder.edges))
    nearest = tree.nearest_in(list(metered))
    return [frozenset((nearest[parent], bus)) for parent, bus in tree.edges if bus in metered]


def _phase_shifts(found: Array, true: Array) -> Array:
    """Return (nodes,) the rotations that take the true currents into a model's angle reference.

    `found` and `true` are the no-load voltages. Magnitudes do not reveal a transformer's phase
    shift, so a model may lack it.
    """
    is_alike = abs(abs(found / true) - 1) < 0.2
    return np.exp(1j * SHIFT * np.round(np.angle(found / true) / SHIFT) * is_alike)
