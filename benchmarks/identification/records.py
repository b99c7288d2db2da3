"""The identification steps for a feeder of any kind whose records the user gives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...feeders.errors import InputError, some
from ...feeders.formats.circuits.records import RecordsFile
from ...feeders.formats.tables.files import Source
from ...feeders.meters.measurements import Measurements, Prior
from ...feeders.networks.branches import MAX_REGULATOR_RATIO
from ...feeders.networks.faults import faults_between
from ...feeders.networks.network import Network
from ...feeders.networks.snapshot import Snapshot
from ...methods import Estimate, JointML, Method
from ...methods.base import assumed_by
from ...methods.records.matching import homes_on_other_phases, spans_voltage_levels
from . import fitting
from .balanced import Balanced
from .corrections import Review
from .edits import edits_of
from .homes import LowVoltage
from .kinds import Kind, ReadingsToFit
from .matching import matched, read_places
from .records_report import findings, marks_of
from .result import LISTED, Identification
from .three_phase import ThreePhase

DOES_NOT_SOLVE = " Take care: with them it does not solve, or a load loses its supply."


class GivenRecords(Method):
    """A `method` for records, which gets these, in the form of a blind one."""

    def __init__(self, method: Method, records: Network) -> None:
        self.method, self.records = method, records
        self.needs, self.assumes = replace(method.needs, topology="blind"), assumed_by(method)
        self.prepares_readings = getattr(method, "prepares_readings", False)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        estimate = self.method.fit(data, replace(prior, records=self.records))
        unmetered = {bus for line in estimate.lines for bus in line.ends} - set(data.buses)
        return replace(estimate, junctions=tuple(sorted(unmetered)))


@dataclass(frozen=True)
class Recorded(Kind):
    """The steps of the readings' own `kind`, with the `records` from the user's `file`.

    `loads` are as in `Matched`.
    """

    kind: Balanced | ThreePhase | LowVoltage
    file: RecordsFile
    records: Network
    loads: Mapping[str, str]

    files = (
        *dict.fromkeys([*ThreePhase.files, *LowVoltage.files]),
        "corrections.csv",
        "corrections.dss",
    )

    @classmethod
    def of(
        cls,
        kind: Kind,
        file: RecordsFile,
        meters: Source | None,
        method: str | Method | None,
        encoding: str | None,
    ) -> Self:
        """`kind` is how the readings would be fitted with no records."""
        if not isinstance(kind, Balanced | ThreePhase | LowVoltage):
            raise InputError(
                "records cannot be checked by voltages alone; add the columns p_kw and q_kvar"
            )
        of_homes = isinstance(kind, LowVoltage)
        places = {} if meters is None else read_places(meters, encoding)
        data, records, notes, loads = matched(kind.data, file, places, of_homes)
        if not any(branch.ohm.any() for branch in records.branches):
            raise InputError(f"{file.path} has no impedances; give it with --topology instead")
        if isinstance(kind, Balanced) and spans_voltage_levels(data):
            kind = ThreePhase(data, kind.name, kind.notes, kind.method)
        elif isinstance(kind, Balanced):  # whose model has one voltage level
            records, beyond = _at_one_level(records)
            notes += [
                f"Left out, as they are behind a transformer: {some(beyond, LISTED)}."
            ] * bool(beyond)
        has_angles = data.angle_deg is not None and not of_homes
        name, chosen = fitting.method_of(method or "joint_ml_records" + "_phasor" * has_angles)
        _check_method(name, chosen, kind, has_angles)
        notes = (*kind.notes, *notes)
        kind = replace(kind, data=data, name=name, method=GivenRecords(chosen, records))
        return cls(data, name, notes, kind, file, records, loads)

    @property
    def most_error(self) -> float:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.kind.most_error

    @property
    def may_change(self) -> bool:
        assert isinstance(self.kind.method, GivenRecords)
        return isinstance(self.kind.method.method, JointML)

    def has_lines(self, estimate: Estimate) -> bool:
        return self.kind.has_lines(estimate)

    def objection(self) -> str | None:
        return self.kind.objection()

    def fit(self, data: Measurements) -> Estimate:
        estimate = self.kind.fit(data)
        forks = set(estimate.junctions) - set(self.records.buses)
        return replace(estimate, junctions=tuple(sorted(forks)))

    def trial(self, estimate: Estimate, data: Measurements) -> Estimate:
        """A fit of the earlier samples lacks the later taps, so it only lends its impedances."""
        earlier = self.fit(data)
        if not estimate.branches:
            return earlier
        ohms = {(branch.ends, branch.phases): branch.ohm for branch in earlier.branches}
        branches = (replace(b, ohm=ohms.get((b.ends, b.phases), b.ohm)) for b in estimate.branches)
        return replace(estimate, branches=tuple(branches))

    def voltage_error(self, estimate: Estimate, data: Measurements) -> float:
        return self.kind.voltage_error(estimate, data)

    def unsuited(self, estimate: Estimate, data: Measurements) -> str | None:
        return self.kind.unsuited(estimate, data)

    def model(self, estimate: Estimate, checked: ReadingsToFit) -> Identification:
        found = self.kind.model(estimate, checked)
        if not estimate.lines:
            return replace(found, notes=[*found.notes, "The records' lines are not checked."])
        estimate = self._with_faults_at_the_end(estimate, checked.data)
        review = Review(self.records, estimate, found.snapshot or Snapshot.of(found.feeder))
        found = replace(found, corrections=review.table(), marks=marks_of(review))
        notes = [*found.notes, *findings(review, found)]
        if (editor := self.file.editor) and review.corrections:
            edits = edits_of(review, editor, self.loads)
            found = replace(found, edits=edits.text)
            notes.append(
                f"corrections.dss applies {edits.applied} of them to {self.file.path.name}."
            )
            if edits.applied:
                notes[-1] += " It solves with them." if edits.solves else DOES_NOT_SOLVE
        return replace(found, notes=notes)

    def _with_faults_at_the_end(self, estimate: Estimate, data: Measurements) -> Estimate:
        """Its faults are those of the state that was fitted. Revise them wherever that changed."""
        sure = {frozenset(change.buses): change.confidence for change in estimate.changes}
        network = estimate.network(data.source, self.records.is_balanced)
        now = [f for f in faults_between(self.records, network) if f.kind == "connection"]
        now += homes_on_other_phases(self.records, estimate, data)
        ends = {line.ends for line in estimate.lines}
        kept = (
            f
            for f in estimate.faults
            if (f.place[1] in ends if f.kind == "impedance" and sure else f.place[1] not in sure)
        )
        changed = (f._replace(confidence=sure[f.place[1]]) for f in now if f.place[1] in sure)
        return replace(estimate, faults=(*kept, *changed))


def _at_one_level(records: Network) -> tuple[Network, list[str]]:
    """Return them with no ratios, and the buses at other voltage levels, which are left out."""
    levels = {bus: float(abs(np.log(level.mean()))) for bus, level in records.levels().items()}
    beyond = {bus for bus, level in levels.items() if level > np.log(MAX_REGULATOR_RATIO)}
    closed, ties = (
        tuple(branch for branch in some if beyond.isdisjoint(branch.ends))
        for some in (records.referred().branches, records.open_branches)
    )
    return replace(records, branches=closed, open_branches=ties), sorted(beyond)


def _check_method(name: str, method: Method, kind: Kind, has_angles: bool) -> None:
    needs = method.needs
    takes = {
        LowVoltage: needs.signals == "homes",
        ThreePhase: needs.three_phase and (needs.signals != "homes" or needs.balanced),
        Balanced: needs.signals != "homes" or needs.balanced,
    }
    faults = {
        "takes no records": not needs.task.has_records,
        "does not model this kind of feeder": not takes[type(kind)],
        "needs angles": needs.signals == "phasor" and not has_angles,
    }
    for fault in (fault for fault, applies in faults.items() if applies):
        raise InputError(f"{name} {fault}; leave out --method, or choose another")
