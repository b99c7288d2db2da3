"""The identification steps for a feeder above 1 kV that is unbalanced or has regulators."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...feeders.arrays import Array
from ...feeders.formats.circuits.nodes import matrices_table
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.balanced import Feeder
from ...feeders.networks.branches import Branch, rotations, sweep_power_flow
from ...feeders.networks.lines import from_the_source
from ...feeders.networks.low_voltage import UNKNOWN
from ...feeders.networks.network import Network
from ...feeders.networks.snapshot import ROOT_3, Infeed, Snapshot
from ...methods import Estimate, JointML, Method
from ...methods.joint.polyphase import with_branches_refitted
from . import fitting, support
from .balanced import missing_readings, with_voltages
from .kinds import Kind, ReadingsToFit
from .result import Identification
from .samples import peak_sample, samples_to_fit
from .three_phase_report import (
    findings,
    regulators_table,
    taps_table,
)


def models_branches(method: str | Method | None) -> bool:
    """Whether the method is a form of `joint_ml` that fits impedance matrices and regulators."""
    chosen = JointML() if method is None else fitting.method_of(method)[1]
    return isinstance(chosen, JointML) and chosen.needs.three_phase


@dataclass(frozen=True)
class ThreePhase(Kind):
    """Readings that name no phases are taken as balanced, and are modelled as a single phase."""

    method: Method

    files = (*Kind.files, "matrices.csv", "regulators.csv", "taps.csv")

    @classmethod
    def of(cls, data: Measurements, method: str | Method | None) -> Self:
        notes = ["These are the meters of an unbalanced feeder, read by phase."] * bool(data.phases)
        data = with_voltages(data, notes)
        name, chosen = fitting.choose(method, data, None, ())
        return cls(data, name, tuple(notes), chosen)

    def objection(self) -> str | None:
        data = self.data
        if lack := missing_readings(data):
            return f"the model needs {lack}"
        nodes = list(zip(data.buses, _phases(data), strict=True))
        for bus, phase in nodes:
            if phase == UNKNOWN:
                return (
                    f"the meter at {bus} names no phase, which every meter above 1 kV must; add it"
                )
            if (data.source, phase) not in nodes:
                return f"the source {data.source} has no voltage on phase {phase}; add it"
        return support.objection(data.rows(samples_to_fit(data, [])))

    def fit(self, data: Measurements) -> Estimate:
        return fitting.fit(self.method, data, None, ())

    def trial(self, estimate: Estimate, data: Measurements) -> Estimate:
        """Refit only the impedances and the shunts, as the topology search is slow."""
        return with_branches_refitted(estimate, self.method.needs.select(data))

    def voltage_error(self, estimate: Estimate, data: Measurements) -> float:
        """`data` must be the last samples, as the regulators take the taps found for those."""
        filled = data.filled()
        branches, nodes = (
            _outwards(estimate, data.source),
            list(zip(data.buses, _phases(data), strict=True)),
        )
        supply = _source_volts(filled, estimate.rotation)
        predicted = sweep_power_flow(
            branches, supply, dict(zip(nodes, filled.load_va.T, strict=True))
        )
        bare = [replace(one, ohm=0 * one.ohm) for one in branches]
        unloaded = sweep_power_flow(bare, supply, {})
        read = data.voltage_v / support.plausible_gains(estimate, data)
        errors, drops = (
            np.sqrt(
                np.nansum(
                    (abs(np.column_stack([v[node] for node in nodes])) / read - 1) ** 2, axis=1
                )
            )
            for v in (predicted, unloaded)
        )
        return float(np.median(errors) / (np.median(drops) or np.inf))

    def model(self, estimate: Estimate, checked: ReadingsToFit) -> Identification:
        data, peak = checked.data.filled(), peak_sample(checked.data)
        branches, is_balanced = _outwards(estimate, data.source), not data.phases
        snapshot = _snapshot(branches, data, peak, estimate.rotation)
        kv = {bus: between_lines / ROOT_3 for bus, between_lines in snapshot.kv.items()}
        regulators, taps = regulators_table(branches), taps_table(branches, checked.times)
        if is_balanced:
            regulators, taps = regulators.assign(phase=""), taps.assign(phase="")
        lines = from_the_source(estimate.lines, data.source)
        return Identification(
            feeder=Feeder(
                "identified", snapshot.kv[data.source], data.source, lines, snapshot.total_loads
            ),
            source_pu=1.0,
            time=checked.times[peak],
            method=self.name,
            voltage_error=np.nan,
            notes=list(findings(estimate, branches, kv, is_balanced)),
            snapshot=snapshot,
            is_balanced=is_balanced,
            matrices=matrices_table(snapshot.network.branches),
            regulators=regulators,
            taps=taps,
        )


def _snapshot(branches: list[Branch], data: Measurements, sample: int, rotation: int) -> Snapshot:
    """Return the snapshot with the taps, the loads and the source's voltages of one `sample`."""
    network = Network(data.source, tuple(b.at(sample) for b in branches), not data.phases)
    nodes = zip(data.buses, _phases(data), strict=True)
    loads = {
        node: complex(va) / 1e3
        for node, va in zip(nodes, data.load_va[sample], strict=True)
        if va and node[0] != data.source
    }
    volts = {phase: complex(v[sample]) for (_, phase), v in _source_volts(data, rotation).items()}
    mean = float(np.mean(np.abs(list(volts.values()))))
    if network.is_balanced:  # and so read between lines
        infeed = Infeed.balanced(data.source, mean / 1e3, volts[1] / mean)
        return Snapshot.balanced(network, infeed, {bus: kva for (bus, _), kva in loads.items()})
    per_unit = {phase: phasor / mean for phase, phasor in volts.items()}
    return Snapshot(network, [Infeed(data.source, ROOT_3 * mean / 1e3, per_unit)], loads)


def _phases(data: Measurements) -> tuple[int, ...]:
    return data.phases or (1,) * len(data.buses)


def _outwards(estimate: Estimate, source: str) -> list[Branch]:
    by_ends = {one.ends: one for one in estimate.branches}
    return [by_ends[line.ends] for line in from_the_source(estimate.lines, source)]


def _source_volts(data: Measurements, rotation: int) -> dict[tuple[str, int], Array]:
    """Return the source's (samples,) voltage phasors by node.

    If their angles are not read, they are taken to be 120 degrees apart.
    """
    columns = sorted(
        (k for k, bus in enumerate(data.buses) if bus == data.source), key=_phases(data).__getitem__
    )
    phases = np.array(_phases(data))[columns]
    volts = data.voltage_v[:, columns] * rotations(phases, rotation)
    if data.angle_deg is not None and np.isfinite(data.angle_deg[:, columns]).all():
        volts = data.columns(columns).phasor_v
    return {(data.source, phase): volts[:, k] for k, phase in enumerate(phases.tolist())}
