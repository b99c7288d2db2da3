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
    """An `estimate` beside the true `lines` and, by node, the true `phases`.

    Unless the busbar's voltage is read, which makes it `grounded`, only what differs between the
    homes of a phase counts. Where there are several `transformers`, given by bus, that holds for
    each of them. The phases of `split_phase` ones are the primary feeder's, which all share.
    """

    estimate: Estimate
    lines: Sequence[Line]
    source: str
    phases: Mapping[str, int]
    grounded: bool
    transformers: Mapping[str, str] = field(default_factory=dict)
    split_phase: bool = False

    @cached_property
    def groups(self) -> Array:
        """(nodes,) a number for each one's true transformer."""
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
    def seen(self) -> Array:
        """(nodes, nodes) takes out of the homes' drops what the readings cannot show."""
        circuit = len(PHASES) * self.groups + self.true
        of_a_phase = (circuit[:, None] == circuit) / np.bincount(circuit)[circuit]
        return np.eye(len(self.true)) - (0 if self.grounded else of_a_phase)

    @cached_property
    def sensitivities(self) -> tuple[Array, Array] | None:
        """The estimate's matrix and the true one; None if it has only phases."""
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
        """Those that need no loads."""
        scores = {"phase_accuracy": self._share_on_their_phase(), "pair_jaccard": self._pairs()}
        if self.sensitivities:
            scores["tve_z"] = relative_error(*(self.seen @ one for one in self.sensitivities))
        if self.estimate.lines:
            meters = sorted(set(map(bus_of, self.phases)))
            sets = [splits(some, self.source, meters) for some in self.trees]
            whole: dict[str, int] = defaultdict(int)  # the sets of all of a transformer's meters
            for k, bus in enumerate(() if self.grounded else meters):
                whole[self.transformers.get(bus, "")] |= 1 << k
            scores["split_jaccard"] = jaccard(*(own and own - {*whole.values()} for own in sets))
        return scores

    def _share_on_their_phase(self) -> float | None:
        if not self.estimate.phases:
            return None
        groups = 0 * self.groups if self.split_phase else self.groups
        right = (
            _count_right(self.found[groups == k], self.true[groups == k], self.grounded)
            for k in np.unique(groups)
        )
        return sum(right) / len(self.true)

    def _pairs(self) -> float | None:
        """A model that names no transformer has put all homes on one."""
        if not self.groups.any() or not (self.estimate.transformers or self.sensitivities):
            return None
        homes, found = sorted(set(map(bus_of, self.phases))), self.estimate.transformers
        names = [found.get(bus, (bus,)) if found else "" for bus in homes]
        return pair_jaccard(names, [self.transformers[bus] for bus in homes])


def score_homes(estimate: Estimate, scenario: Scenario) -> dict[str, float | None]:
    """With no Q, a model is held to the effect of P, which brings its usual Q along."""
    feeder, data = scenario.feeder, scenario.measurements
    assert isinstance(feeder, LowVoltageFeeder)
    homes = np.flatnonzero(np.array(data.buses) != data.source)
    phases = {data.nodes[k]: int(scenario.true_nodes[k][-1]) for k in homes}
    grounded = bool(np.isfinite(np.delete(data.voltage_v, homes, axis=1)).any())
    compared = AtHomes(
        estimate,
        feeder.lines,
        data.source,
        phases,
        grounded,
        feeder.transformer_of,
        feeder.is_split_phase,
    )
    scores, true, seen = compared.scores(), compared.true, compared.seen
    if compared.sensitivities is None:
        return scores
    model, actual = compared.sensitivities
    columns = [scenario.states.nodes.index(scenario.true_nodes[k]) for k in homes]
    loads = known = 1e3 * scenario.held_out.power_kva[:, columns]
    if np.isnan(data.q_kvar).all():
        known, turned = np.real(loads), _usual_load(scenario.states.power_kva[:, columns])
        scores["tve_z"] = relative_error(seen @ np.real(model), seen @ np.real(actual * turned))
    busbar = scenario.held_out.voltage_v[:, true - 1]
    busbar = busbar * feeder.base_volts[-1] / feeder.base_volts[0]  # if the source is a primary
    drops = (_drops(*pair, busbar, true) @ seen for pair in ((model, known), (actual, loads)))
    return scores | {"voltage_error": relative_error(*drops)}


def _count_right(found: Array, true: Array, named: bool) -> int:
    """Unless the busbar has `named` the phases, the best renaming of them counts."""
    counts = np.array([[np.sum((found == a) & (true == b)) for b in PHASES] for a in PHASES])
    return int(np.trace(counts) if named else max(map(np.trace, permutations(counts))))


def _usual_load(power: Array) -> Array:
    """(nodes,) the change of P - jQ that goes with a unit change of P."""
    centred = power - power.mean(axis=0)
    return np.sum(centred.conj() * np.real(centred), axis=0) / np.sum(
        np.real(centred) ** 2, axis=0
    ).clip(1e-300)


def _drops(sensitivity: Array, load_va: Array, busbar: Array, phases: Array) -> Array:
    """(samples, nodes) the fall of |V| from the busbar."""
    turns = rotations(phases)
    return abs(busbar) - abs(power_flow((sensitivity * turns[:, None] / turns).T, busbar, load_va))
