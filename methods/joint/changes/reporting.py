"""Turning the models of a network's states into changes with bus names, and into its estimate."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from ....feeders.meters.measurements import Measurements
from ....feeders.networks.branches import Branch
from ....feeders.networks.changes import PHASE_MOVED, Change
from ....feeders.networks.lines import Line, from_the_source
from ....feeders.networks.network import Network
from ...base import Estimate
from ...diagnostics import CapacitorFit
from .model import Model
from .verdict import Item

NEAR = 0.8  # the most confidence in a place, if loads are hidden: it may be a bus with no meter


def named(
    sample: int, items: Mapping[Item, float], before: Model, estimate: Estimate
) -> list[Change]:
    """Return the changes of one event, with their chances. A fork goes by its nearest meter.

    A place is no surer than the lines that lead to it in the `estimate`.
    """
    circuit, forks, graph = before.circuit, set(estimate.junctions), nx.Graph()
    graph.add_nodes_from(range(len(circuit.buses)))
    for ends, line in circuit.lines.items():
        if all(ends != buses for _, buses in items):
            graph.add_edge(*ends, weight=abs(circuit.ohm[line]).max())

    def name(bus: int) -> str:
        ohms = nx.single_source_dijkstra_path_length(graph, bus)
        return circuit.buses[
            min(ohms, key=lambda k: (circuit.buses[k] in forks, ohms[k], k != bus))
        ]

    changes = []
    for (kind, buses), chance in items.items():
        names = tuple(map(name, sorted(buses, key=lambda bus: abs(circuit.paths[bus]).sum())))
        if kind != PHASE_MOVED:
            sure = (line.confidence for line in estimate.lines if line.to_bus in names)
            chance *= min((value for value in sure if value is not None), default=1)
            chance = chance if before.hidden is None and not forks else min(chance, NEAR)
        is_placed = forks.isdisjoint(names) and len(set(names)) == len(names)
        changes.append(Change(sample, kind, names * is_placed, min(chance, 1.0)))
    return changes


def as_at_the_end(
    estimate: Estimate,
    data: Measurements,
    known: Model,
    states: Sequence[Model],
    sure: Mapping[frozenset[int], float],
) -> Estimate:
    """Return the `estimate` of the `known` state, switched to the last of the `states`.

    `sure` has the confidence in each line and capacitor that has been switched.
    """
    last, estimate = states[-1], _with_switched_capacitors(estimate, states, sure)
    old, new, names = known.circuit, last.circuit, known.circuit.buses
    moved = np.flatnonzero((known.places != last.places).any(axis=1)).tolist()
    phases = {data.nodes[k]: int(last.places[k, 1]) + 1 for k in moved}
    estimate = replace(estimate, phases={**estimate.phases, **phases})
    added = (new.shunts - old.shunts) / new.levels**2
    if new.lines.keys() == old.lines.keys() and not added.any():
        return estimate

    opened = {frozenset(names[bus] for bus in ends) for ends in old.lines.keys() - new.lines.keys()}
    lines = [line for line in estimate.lines if line.ends not in opened]
    branches = [branch for branch in estimate.branches if branch.ends not in opened]
    for ends in (ends for ends in new.lines if ends not in old.lines):
        k, (a, b) = new.lines[ends], ends
        on = np.flatnonzero(new.present[k])
        ohm = new.ohm[k][np.ix_(on, on)] * new.levels[a].mean() ** 2
        tie = replace(Branch.of(Line(names[a], names[b], 0, 0), tuple((on + 1).tolist())), ohm=ohm)
        z, error = tie.positive_sequence_ohm, last.errors[ends] * abs(tie.positive_sequence_ohm)
        lines.append(
            Line(names[a], names[b], max(z.real, 0), max(z.imag, 0), error, error, sure[ends])
        )
        branches.append(tie)
    lines = from_the_source(lines, data.source)
    estimate = replace(estimate, lines=lines).with_diagnostics(loops=new.loops.shape[1])
    if not estimate.branches:
        shunts_s = dict(estimate.diagnostics.shunts_s or {})
        for bus in np.flatnonzero(added[:, 0]).tolist():
            shunts_s[names[bus]] = max(shunts_s.get(names[bus], 0) + float(added[bus, 0]), 0)
        return estimate.with_diagnostics(shunts_s=shunts_s or None)
    shunts = dict(zip(names, added, strict=True))
    estimate = replace(estimate, branches=_along(lines, branches, estimate.branches, shunts))
    if estimate.admittance is None:
        return estimate
    network = Network(data.source, estimate.branches, is_balanced=False)
    return replace(estimate, admittance=network.admittance(estimate.nodes))


def _with_switched_capacitors(
    estimate: Estimate, states: Sequence[Model], sure: Mapping[frozenset[int], float]
) -> Estimate:
    circuit, capacitors = states[-1].circuit, dict(estimate.diagnostics.capacitors)
    sizes = np.array([(state.circuit.shunts / circuit.levels**2).max(axis=1) for state in states])
    added = sizes - sizes.min(axis=0)
    for bus in np.flatnonzero(added.any(axis=0)).tolist():
        siemens, state = added[-1, bus] or added[:, bus].max(), "on" if added[-1, bus] else "off"
        capacitors[circuit.buses[bus]] = CapacitorFit(float(siemens), sure[frozenset([bus])], state)
    return estimate.with_diagnostics(capacitors=capacitors)


def _along(
    lines: Iterable[Line],
    branches: Iterable[Branch],
    earlier: Iterable[Branch],
    added: Mapping[str, np.ndarray],
) -> tuple[Branch, ...]:
    """Point the `branches` like the `lines`. A bus gets its `earlier` shunts and the `added`."""
    by_ends, into, turned = {b.ends: b for b in branches}, {b.to_bus: b for b in earlier}, []
    for line in lines:
        branch = by_ends[line.ends]
        branch = branch if branch.to_bus == line.to_bus else branch.turned()
        capacitors = charging = np.zeros(len(branch.phases))
        if first := into.pop(line.to_bus, None):
            first, more = first.on(branch.phases), added[line.to_bus][np.array(branch.phases) - 1]
            capacitors, charging = (first.capacitors_s + more).clip(0), first.charging_s
        turned.append(replace(branch, capacitors_s=capacitors, charging_s=charging))
    return tuple(turned)


def without_buses(estimate: Estimate, dead: Collection[str]) -> Estimate:
    return replace(
        estimate,
        lines=tuple(line for line in estimate.lines if line.ends.isdisjoint(dead)),
        branches=tuple(branch for branch in estimate.branches if branch.ends.isdisjoint(dead)),
    )
