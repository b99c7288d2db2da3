"""What the summary and the drawing say of the corrections to the records."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...feeders.networks.branches import PHASES, shifted
from .corrections import CONFIRMED, UNTOLD, Review
from .picture import Marks
from .result import Identification

OTHER_UNIT = 3  # a usual factor between the model and the records that no lengths explain
WORST = 5  # corrections that the summary spells out


def marks_of(review: Review) -> Marks:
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


def findings(review: Review, found: Identification) -> Iterator[str]:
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
