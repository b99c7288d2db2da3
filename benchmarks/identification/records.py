"""The identification steps for a feeder of any kind whose records the user gives."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...feeders.errors import InputError, some
from ...feeders.formats.circuits.records import RecordsFile
from ...feeders.formats.tables.files import Source
from ...feeders.meters.measurements import Measurements, Prior
from ...feeders.networks.branches import MAX_REGULATOR_RATIO, PHASES, shifted
from ...feeders.networks.network import Network
from ...feeders.networks.snapshot import Snapshot
from ...methods import Estimate, Method
from ...methods.base import assumed_by
from ...methods.records.matching import spans_voltage_levels
from . import fitting
from .balanced import Balanced
from .corrections import CONFIRMED, UNTOLD, Review
from .edits import edits_of
from .homes import LowVoltage
from .kinds import Kind, ReadingsToFit
from .matching import matched, read_places
from .picture import Marks
from .result import LISTED, Identification
from .three_phase import ThreePhase

DOES_NOT_SOLVE = " Take care: with them it does not solve, or a load loses its supply."
OTHER_UNIT = 3  # a usual factor between the model and the records that no lengths explain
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
            edits = edits_of(review, editor, self.loads)
            found = replace(found, edits=edits.text)
            notes.append(
                f"corrections.dss applies {edits.applied} of them to {self.file.path.name}."
            )
            if edits.applied:
                notes[-1] += " It solves with them." if edits.solves else DOES_NOT_SOLVE
        return replace(found, notes=notes)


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
    recorded = {branch.ends: review.records.ohm_of(branch) for branch in review.records.branches}
    errors = [
        abs(line.impedance / recorded[line.ends] - 1)
        for line in review.estimate.lines
        if line.to_bus in diagnostics.confirmed_impedances and recorded.get(line.ends)
    ]
    if errors:
        yield f"Half of the confirmed impedances are within {np.median(errors):.1%} of the records."
    yield from _common_causes(review)
    assert found.corrections is not None
    counts = Counter(found.corrections["finding"])
    kinds = Counter(one.fault.kind for one in corrections)
    listed = ", ".join(f"{kind}s: {count}" for kind, count in sorted(kinds.items()))
    sure = sum(one.is_sure for one in corrections)
    summary = f"{len(corrections)} ({listed}). Sure: {sure}" if corrections else "none"
    yield (
        f"Corrections of the records: {summary}. Confirmed: {counts[CONFIRMED]:,}. "
        f"The readings cannot tell: {counts[UNTOLD]:,}."
    )
    for correction, change in list(corrections.items())[:WORST]:
        moves = "" if np.isnan(change) else f" That moves a voltage by {change:.2f}%."
        yield f"  {review.sentence(correction)}.{moves}{' Not sure.' * (not correction.is_sure)}"


def _common_causes(review: Review) -> Iterator[str]:
    """Name the one slip that would explain most of the corrections."""
    records, corrections = review.records, review.corrections
    factors = [
        abs(records.ohm_of(one.recorded) / one.line.impedance)
        for one in corrections
        if one.fault.kind == "impedance" and one.recorded and one.line and one.line.impedance
    ]
    usual = float(f"{np.median(factors):.2g}") if 2 * len(factors) > len(records.branches) else 1
    if not 1 / OTHER_UNIT < usual < OTHER_UNIT:
        yield (
            f"The recorded impedances are about {usual:g} times the readings'. Check the units of "
            "both before you take any correction."
        )
    for steps in range(1, len(PHASES)):
        turned = (one.phases for one in corrections if one.fault.kind == "phase")
        if 2 * sum(shifted(old, steps) == new for old, new in turned) > len(records.phases):
            yield (
                "Most phases differ from the records in the same way. The phases of the source's "
                "meter may be mislabelled instead; check those before you take these corrections."
            )
