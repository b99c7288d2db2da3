"""The file of OpenDSS commands that applies the corrections to the user's own circuit."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...feeders.formats.circuits.opendss.edits import Editor
from ...feeders.networks.branches import PHASES, shifted
from ...methods.base import SURE
from .corrections import Correction, Review

HEADER = f"""\
! Corrections from gridid identify. Redirect this file after your circuit, and solve again.
! Those with a confidence below {SURE} are commented out, and so are both switches of such a pair.
"""
BY_HAND = "! No edit is written for this one; make it by hand."


class Edits(NamedTuple):
    """The file's `text`, the number of corrections that it applies, and whether that `solves`."""

    text: str
    applied: int
    solves: bool


def edits_of(review: Review, editor: Editor, loads: Mapping[str, str]) -> Edits:
    """Phases change first, as recorded. `loads` are by the buses that gridid has added for them."""
    lines, commands, applied, edited = [], [], 0, editor
    for correction in sorted(review.corrections, key=lambda one: one.fault.kind != "phase"):
        fault, is_applied = correction.fault, _is_applied(correction, review)
        edits, after = _edits(correction, review, edited, loads)
        sure = "" if fault.confidence is None else f", confidence {fault.confidence:.2f}"
        lines += ["", "! " + " ".join(review.sentence(correction).split()) + sure]
        lines += [BY_HAND] if edits is None else ["! " * (not is_applied) + one for one in edits]
        if is_applied and edits is not None:
            commands, applied, edited = commands + edits, applied + 1, after
    return Edits(HEADER + "\n".join(lines) + "\n", applied, editor.solves(commands))


def _is_applied(correction: Correction, review: Review) -> bool:
    """An exchange's two switches go together, or the circuit would have a loop or an island."""
    is_exchange = correction.line and correction.line.ends in review.ties
    pair = (one for one in review.corrections if one.line == correction.line) if is_exchange else ()
    return all(one.is_sure for one in (correction, *pair))


def _edits(
    correction: Correction, review: Review, editor: Editor, loads: Mapping[str, str]
) -> tuple[list[str] | None, Editor]:
    """Return the commands, or None if there are none that do it, and the editor after them."""
    fault, recorded, line, (before, after) = correction
    bus = fault.buses[-1]
    if recorded is not None:
        if bus in loads and line and line.to_bus == bus and line.from_bus in editor.buses:
            return editor.load_moved(loads[bus], line.from_bus, {})
        return list(_line_edits(correction, review, editor)) or None, editor
    steps = [k for k in range(1, len(PHASES)) if set(shifted(before, k)) == set(after)]
    if not steps or not (bus in loads or bus in editor.buses):
        return None, editor
    numbers: dict[int, int] = dict(zip(PHASES, shifted(PHASES, steps[0]), strict=True))
    if bus in loads:
        return editor.load_moved(loads[bus], None, numbers)
    if editor.phases_at(bus) <= set(before):
        return editor.rephased(bus, numbers)
    return [], editor  # the edit of another bus on its spur has moved it


def _line_edits(correction: Correction, review: Review, editor: Editor) -> Iterator[str]:
    fault, recorded, line, _ = correction
    assert recorded is not None
    ends, ohm = recorded.ends, review.records.ohm_of(recorded)
    if fault.kind == "connection" and (line is None or line.ends in review.ties):
        yield from editor.switched(ends, is_closed=ends in review.ties)
        if line and line.ends == ends and abs(line.impedance - ohm) > review.least_fault(ohm):
            yield from editor.resized(ends, ohm, line.impedance)
    elif line and line.ends <= editor.buses:
        if line.ends != ends:
            yield from editor.moved(ends, line.ends)
        yield from editor.resized(ends, ohm, line.impedance)
