"""The file of OpenDSS commands that applies the corrections to the user's own circuit."""

from collections.abc import Iterator

from ...feeders.formats.circuits.opendss.edits import Editor
from ...feeders.networks.branches import PHASES, shifted
from ...methods.base import SURE
from .corrections import Correction, Review

HEADER = f"""\
! Corrections from gridid identify. Redirect this file after your circuit, and solve again.
! Those with a confidence below {SURE} are commented out.
"""


def edits_text(review: Review, editor: Editor) -> tuple[str, bool]:
    """Return the file, and whether the circuit solves with it. Phases change first, as recorded."""
    lines, applied = [], []
    for correction in sorted(review.corrections, key=lambda one: one.fault.kind != "phase"):
        fault, is_applied = correction.fault, _is_applied(correction, review)
        if fault.kind == "phase":
            edits, after = _rephased(correction, editor)
            editor = after if is_applied else editor
        else:
            edits = list(_edits(correction, review, editor))
        sure = "" if fault.confidence is None else f", confidence {fault.confidence:.2f}"
        comment = " ".join(review.sentence(correction).split()) + sure
        lines += ["", f"! {comment}", *("! " * (not is_applied) + edit for edit in edits)]
        applied += edits * is_applied
    return HEADER + "\n".join(lines) + "\n", editor.solves(applied)


def _is_applied(correction: Correction, review: Review) -> bool:
    """An exchange's two switches go together, or the circuit would have a loop or an island."""
    is_exchange = correction.line and correction.line.ends in review.ties
    pair = (one for one in review.corrections if one.line == correction.line) if is_exchange else ()
    return all(one.is_sure for one in (correction, *pair))


def _edits(correction: Correction, review: Review, editor: Editor) -> Iterator[str]:
    fault, recorded, line, _ = correction
    assert recorded is not None
    if fault.kind == "connection" and (line is None or line.ends in review.ties):
        yield from editor.switched(recorded.ends, is_closed=recorded.ends in review.ties)
    elif line and line.ends <= set(review.records.buses):
        if line.ends != recorded.ends:
            yield from editor.moved(recorded.ends, line.ends)
        ohm = review.records.ohm_of(recorded)
        parts = (line.r_ohm, ohm.real), (line.x_ohm, ohm.imag)
        yield from editor.scaled(
            recorded.ends, *(max(new / old, 1e-3) if old else 1.0 for new, old in parts)
        )


def _rephased(correction: Correction, editor: Editor) -> tuple[list[str], Editor]:
    """A bus needs no edit if that of another on its spur has moved it already."""
    (bus,), (before, after) = correction.fault.buses, correction.phases
    steps = [k for k in range(1, len(PHASES)) if set(shifted(before, k)) == set(after)]
    if not steps or not editor.phases_at(bus) <= set(before):
        return [], editor
    return editor.rephased(bus, dict(zip(PHASES, shifted(PHASES, steps[0]), strict=True)))
