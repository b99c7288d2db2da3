"""The scores of an estimate of a low-voltage feeder, all taken at the homes' meters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import InputError
from ...feeders.networks.balanced import Line
from ...feeders.networks.low_voltage import (
    PHASES,
    UNKNOWN,
    LowVoltageFeeder,
    rooted_at,
    rotations,
    sensitivity_matrix,
)
from ...feeders.networks.three_phase import bus_of
from ...feeders.scenario import Scenario
from ...methods.base import Estimate
from .behaviour import splits
from .comparing import jaccard, pair_jaccard, relative_error
from .prediction import power_flow


@dataclass(frozen=True)
class AtHomes:
    """A comparison of an `estimate` with the true `lines` and, by node, the true `phases`.

    If the busbar's voltage is not read, only the differences between homes of the same phase and
    transformer count. `transformers` gives each bus's true transformer. If those are `split_phase`,
    the phases are the primary feeder's, and so are numbered alike across transformers.
    """

    estimate: Estimate
    lines: Sequence[Line]
    source: str
    phases: Mapping[str, int]
    reads_busbar: bool
    transformers: Mapping[str, str] = field(default_factory=dict)
    split_phase: bool = False

    @cached_property
    def groups(self) -> Array:
        """(nodes,) the index of each node's true transformer."""
        names = [self.transformers.get(bus_of(node), "") for node in self.phases]
        return np.unique(names, return_inverse=True)[1]

    @cached_property
    def trees(self) -> tuple[Sequence[Line], Sequence[Line]]:
        """The estimate's lines and the true ones, with every busbar joined into the source."""
        estimate = self.estimate
        busbars = set(estimate.transformers.values()) - set(map(bus_of, self.phases))
        return (
            rooted_at(self.source, estimate.lines, busbars),
            rooted_at(self.source, self.lines, self.transformers.values()),
        )

    @cached_property
    def true(self) -> Array:
        return np.array(list(self.phases.values()))

    @cached_property
    def found(self) -> Array:
        return np.array([self.estimate.phases.get(node, UNKNOWN) for node in self.phases])

    @cached_property
    def projection(self) -> Array:
        """(nodes, nodes) the projection that removes the unobservable part of the homes' drops."""
        circuit = len(PHASES) * self.groups + self.true
        of_a_phase = (circuit[:, None] == circuit) / np.bincount(circuit)[circuit]
        return np.eye(len(self.true)) - (0 if self.reads_busbar else of_a_phase)

    @cached_property
    def sensitivities(self) -> tuple[Array, Array] | None:
        """The estimated and the true sensitivity matrix; None if the estimate has only phases."""
        estimate, buses = self.estimate, list(map(bus_of, self.phases))
        if estimate.sensitivity is not None:
            if absent := set(self.phases) - set(estimate.nodes):
                raise InputError(f"the estimate's sensitivity lacks the node {min(absent)}; add it")
            order = [estimate.nodes.index(node) for node in self.phases]
            model = estimate.sensitivity[np.ix_(order, order)]
        elif lines := self.trees[0]:
            model = sensitivity_matrix(lines, self.source, buses, self.found, estimate.rotation)
        else:
            return None
        return model, sensitivity_matrix(self.trees[1], self.source, buses, self.true)

    def scores(self) -> dict[str, float | None]:
        """Return the scores that need no loads."""
        scores = {"phase_accuracy": self._share_on_their_phase(), "pair_jaccard": self._pairs()}
        if self.sensitivities:
            scores["tve_z"] = relative_error(*(self.projection @ one for one in self.sensitivities))
        if self.estimate.lines:
            meters = sorted(set(map(bus_of, self.phases)))
            sets = [splits(some, self.source, meters) for some in self.trees]
            whole: dict[str, int] = defaultdict(int)  # the sets of all of a transformer's meters
            for k, bus in enumerate(() if self.reads_busbar else meters):
                whole[self.transformers.get(bus, "")] |= 1 << k
            scores["split_jaccard"] = jaccard(*(own and own - {*whole.values()} for own in sets))
        return scores

    def _share_on_their_phase(self) -> float | None:
        if not self.estimate.phases:
            return None
        groups = 0 * self.groups if self.split_phase else self.groups
        right = (
            _count_right(self.found[groups == k], self.true[groups == k], self.reads_busbar)
            for k in np.unique(groups)
        )
        return sum(right) / len(self.true)

    def _pairs(self) -> float | None:
        """Return `pair_jaccard`. A model that names no transformer has all homes on one."""
        if not self.groups.any() or not (self.estimate.transformers or self.sensitivities):
            return None
        homes, found = sorted(set(map(bus_of, self.phases))), self.estimate.transformers
        names = [found.get(bus, (bus,)) if found else "" for bus in homes]
        return pair_jaccard(names, [self.transformers[bus] for bus in homes])


def score_homes(estimate: Estimate, scenario: Scenario) -> dict[str, float | None]:
    """Return the scores of an estimate of a low-voltage feeder.

    If Q is not measured, the model is scored on the voltages' response to P, which includes the
    effect of the Q that typically goes with it.
    """
    feeder, data = scenario.feeder, scenario.measurements
    assert isinstance(feeder, LowVoltageFeeder)
    homes = np.flatnonzero(np.array(data.buses) != data.source)
    phases = {data.nodes[k]: int(scenario.true_nodes[k][-1]) for k in homes}
    reads_busbar = bool(np.isfinite(np.delete(data.voltage_v, homes, axis=1)).any())
    compared = AtHomes(
        estimate,
        feeder.lines,
        data.source,
        phases,
        reads_busbar,
        feeder.transformer_of,
        feeder.is_split_phase,
    )
    scores, true, projection = compared.scores(), compared.true, compared.projection
    if compared.sensitivities is None:
        return scores
    model, actual = compared.sensitivities
    columns = [scenario.states.nodes.index(scenario.true_nodes[k]) for k in homes]
    loads = known = 1e3 * scenario.held_out.power_kva[:, columns]
    if np.isnan(data.q_kvar).all():
        known, per_unit_p = np.real(loads), _load_per_unit_p(scenario.states.power_kva[:, columns])
        scores["tve_z"] = relative_error(
            projection @ np.real(model), projection @ np.real(actual * per_unit_p)
        )
    busbar = scenario.held_out.voltage_v[:, true - 1]
    busbar = busbar * feeder.base_volts[-1] / feeder.base_volts[0]  # if the source is a primary
    drops = (_drops(*pair, busbar, true) @ projection for pair in ((model, known), (actual, loads)))
    return scores | {"voltage_error": relative_error(*drops)}


def _count_right(found: Array, true: Array, named: bool) -> int:
    """Count the meters on their true phase.

    Unless the busbar's readings have `named` the phases, the best permutation of labels counts.
    """
    counts = np.array([[np.sum((found == a) & (true == b)) for b in PHASES] for a in PHASES])
    return int(np.trace(counts) if named else max(map(np.trace, permutations(counts))))


def _load_per_unit_p(power: Array) -> Array:
    """Return (nodes,) the change of P - jQ per unit change of P, by regression."""
    centred = power - power.mean(axis=0)
    return np.sum(centred.conj() * np.real(centred), axis=0) / np.sum(
        np.real(centred) ** 2, axis=0
    ).clip(1e-300)


def _drops(sensitivity: Array, load_va: Array, busbar: Array, phases: Array) -> Array:
    """Return (samples, nodes) the drop in voltage magnitude from the busbar."""
    phasors = rotations(phases)
    return abs(busbar) - abs(
        power_flow((sensitivity * phasors[:, None] / phasors).T, busbar, load_va)
    )
