"""The identification steps for a feeder of any kind whose records the user gives."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from ...feeders.errors import InputError
from ...feeders.formats.circuits.records import RecordsFile
from ...feeders.formats.tables.files import Source
from ...feeders.meters.measurements import Measurements, Prior
from ...feeders.networks.network import Network
from ...feeders.networks.snapshot import Snapshot
from ...methods import Estimate, Method
from ...methods.base import assumed_by
from ...methods.records.matching import spans_voltage_levels
from . import fitting
from .balanced import Balanced
from .corrections import CONFIRMED, UNTOLD, Review
from .edits import edits_text
from .homes import LowVoltage
from .kinds import Kind, ReadingsToFit
from .matching import matched, read_places
from .picture import Marks
from .result import Identification
from .three_phase import ThreePhase

ENOUGH_LINES = 20  # with fewer measured, the spread of the lengths is mostly its prior
WORST = 5  # corrections that the summary spells out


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
    """The steps of the readings' own `kind`, with the `records` from the user's `file`."""

    kind: Balanced | ThreePhase | LowVoltage
    file: RecordsFile
    records: Network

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
        data, records, notes = matched(kind.data, file, places, of_homes)
        if not any(branch.ohm.any() for branch in records.branches):
            raise InputError(f"{file.path} has no impedances; give it with --topology instead")
        if isinstance(kind, Balanced) and spans_voltage_levels(data):
            kind = ThreePhase(data, kind.name, kind.notes, kind.method)
        elif isinstance(kind, Balanced):  # whose model has one voltage level
            records = replace(records, branches=records.referred().branches)
        has_angles = data.angle_deg is not None and not of_homes
        name, chosen = fitting.method_of(method or "joint_ml_records" + "_phasor" * has_angles)
        _check_method(name, chosen, kind, has_angles)
        notes = (*kind.notes, *notes)
        kind = replace(kind, data=data, name=name, method=GivenRecords(chosen, records))
        return cls(data, name, notes, kind, file, records)

    @property
    def most_error(self) -> float:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.kind.most_error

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
        review = Review(self.records, estimate, found.snapshot or Snapshot.of(found.feeder))
        found = replace(found, corrections=review.table(), marks=_marks(review))
        notes = [*found.notes, *_findings(review, found)]
        if (editor := self.file.editor) and review.corrections:
            edits, solves = edits_text(review, editor)
            found = replace(found, edits=edits)
            verdict = (
                "It solves with them."
                if solves
                else "Take care: with them it does not solve, or cuts a load off."
            )
            notes.append(
                f"corrections.dss applies the sure ones to {self.file.path.name}. {verdict}"
            )
        return replace(found, notes=notes)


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


def _marks(review: Review) -> Marks:
    def ends(*kinds: str, of_records: bool = False) -> list[tuple[str, str]]:
        some = (
            one.recorded if of_records else one.line
            for one in review.corrections
            if one.fault.kind in kinds
        )
        return [(line.from_bus, line.to_bus) for line in some if line]

    found = {line.ends for line in review.estimate.lines}
    return Marks(
        connections=ends("connection"),
        impedances=ends("impedance"),
        absent=[
            pair for pair in ends("connection", of_records=True) if frozenset(pair) not in found
        ],
        phases=[one.fault.buses[0] for one in review.corrections if one.fault.kind == "phase"],
    )


def _findings(review: Review, found: Identification) -> Iterator[str]:
    diagnostics, corrections = review.estimate.diagnostics, review.corrections
    if why := diagnostics.records_set_aside:
        yield (
            f"The model was found without the records, as {why}. So it lacks their buses with no "
            "meter, and only what lies between two meters is checked."
        )
    elif len(diagnostics.confirmed_impedances) >= ENOUGH_LINES:
        yield f"The recorded lengths seem to be off by about {diagnostics.length_spread:.0%}."
    assert found.corrections is not None
    counts, kinds = (
        Counter(found.corrections["finding"]),
        Counter(one.fault.kind for one in corrections),
    )
    listed = f" ({', '.join(f'{kind}s: {count}' for kind, count in sorted(kinds.items()))})" * bool(
        kinds
    )
    yield (
        f"Corrections of the records: {len(corrections) or 'none'}{listed}, of which "
        f"{sum(one.is_sure for one in corrections)} are sure. Confirmed: {counts[CONFIRMED]:,}. "
        f"The readings cannot tell: {counts[UNTOLD]:,}."
    )
    for correction, change in list(corrections.items())[:WORST]:
        doubt = "" if correction.is_sure else ", and is not sure"
        yield f"  {review.sentence(correction)}. That moves a voltage by {change:.2g}%{doubt}."
