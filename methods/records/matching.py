"""Setting the records beside the meters, and turning corrected records into an estimate."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ...feeders.errors import NotApplicableError, some
from ...feeders.meters.measurements import Measurements, Prior
from ...feeders.networks.branches import MAX_REGULATOR_RATIO, PHASES, Branch, shifted
from ...feeders.networks.faults import Fault, faults_between
from ...feeders.networks.lines import Line
from ...feeders.networks.network import Network
from ..base import Estimate


def records_of(prior: Prior, data: Measurements) -> Network:
    """Return the records, which must have every meter's bus."""
    if prior.records is None:
        raise NotApplicableError("the method needs records")
    switched = (bus for branch in prior.records.open_branches for bus in branch.ends)
    if absent := sorted(set(data.buses) - {*prior.records.buses, *switched}):
        raise NotApplicableError(f"the records lack the metered buses {some(absent)}")
    return prior.records


def radial(records: Network) -> Network:
    if len(records.spanning_edges) < len(records.edges):
        raise NotApplicableError("the method needs radial records, and these are meshed or cut")
    return records


def spans_voltage_levels(data: Measurements) -> bool:
    """Whether a transformer lies between some of the meters."""
    levels = np.nanmedian(data.voltage_v[:, np.isfinite(data.voltage_v).any(axis=0)], axis=0)
    return bool(levels.max() > MAX_REGULATOR_RATIO * levels.min())


def recorded_phases(records: Network, data: Measurements) -> tuple[int, ...]:
    """Return each column's phase: for a home with one, the records', and otherwise its own."""
    columns, own = Counter(data.buses), data.phases or (0,) * len(data.buses)
    single = {bus: on[0] for bus, on in records.customers.items() if len(on) == columns[bus] == 1}
    return tuple(single.get(bus, phase) for bus, phase in zip(data.buses, own, strict=True))


def metered_phases(data: Measurements) -> dict[str, set[int]]:
    phases = defaultdict(set)
    for bus, phase in zip(data.buses, data.phases or (), strict=False):
        phases[bus].add(phase)
    return phases


def with_laterals_shifted(records: Network, data: Measurements) -> Network:
    """Put each lateral on the phases that most of its meters name. Above 1 kV, those are right."""
    metered = metered_phases(data)
    for buses in records.laterals():
        agreeing = [
            sum(len(metered[bus] & {*shifted(records.phases[bus], steps)}) for bus in buses)
            for steps in range(len(PHASES))
        ]
        if steps := agreeing.index(max(agreeing)):
            records = records.with_phases_shifted(buses, steps)
    return records


def reaching_the_meters(records: Network, data: Measurements) -> Network:
    """Give each branch any phase that it lacks, and that a meter or a branch beyond it has."""
    if records.is_balanced or records.customers:
        return records
    needed, branches = metered_phases(data), {branch.to_bus: branch for branch in records.branches}
    for upper, bus in reversed(records.spanning_edges):
        needed[upper] |= needed[bus] | set(branches[bus].phases)

    def widened(branch: Branch) -> Branch:
        return branch.on(sorted(needed[branch.to_bus] | set(branch.phases)))

    return replace(records, branches=tuple(map(widened, records.branches)))


def on_metered_phases(records: Network, data: Measurements) -> Network:
    return reaching_the_meters(with_laterals_shifted(records, data), data)


def homes_on_other_phases(records: Network, estimate: Estimate, data: Measurements) -> list[Fault]:
    columns = zip(data.nodes, data.buses, recorded_phases(records, data), strict=True)
    return [
        Fault("phase", (bus,), estimate.phase_confidence.get(node))
        for node, bus, phase in columns
        if records.customers.get(bus) == (phase,) and estimate.phases.get(node, phase) != phase
        if data.buses.count(bus) == 1
    ]


def line_of(branch: Branch, network: Network) -> Line:
    """Return it as an estimate lists it: with its mutual impedance at homes, or else balanced."""
    ohm = network.ohm_of(branch)
    line = Line(branch.from_bus, branch.to_bus, ohm.real, ohm.imag)
    return line.with_mutual(branch.mutual_ohm) if network.customers else line


def as_estimate(
    corrected: Network, records: Network, data: Measurements, **fields: Any
) -> Estimate:
    """Return the `corrected` network. Its faults are wherever it differs from the `records`."""
    phases = zip(data.nodes, data.buses, recorded_phases(corrected, data), strict=True)
    return Estimate(
        tuple(line_of(branch, corrected) for branch in corrected.branches),
        branches=() if corrected.is_balanced or corrected.customers else corrected.branches,
        phases={node: phase for node, bus, phase in phases if phase and bus in corrected.customers},
        faults=tuple(faults_between(records, corrected)),
        **fields,
    )
