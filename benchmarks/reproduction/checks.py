"""Statements that are tested against measurements, for a paper's claim or for a target of ours."""

from collections.abc import Iterable
from typing import NamedTuple

UNKNOWN_CAUSE = "The cause is unknown."
NOT_THE_WHOLE_CAUSE = "This explanation was tested, and does not account for the miss:"


class Check(NamedTuple):
    """A statement, and whether the measurements bear it out."""

    statement: str
    holds: object


def note_on_a_miss(cause: Check | None, remark: str) -> str:
    """`cause` is the outcome of an experiment that tests one explanation for the miss."""
    if cause is None:
        return f"{UNKNOWN_CAUSE} {remark}".strip()
    return f"{'Cause:' if cause.holds else NOT_THE_WHOLE_CAUSE} {cause.statement} {remark}".strip()


def listed(values: Iterable[float], style: str = ".3g") -> str:
    return " / ".join(format(value, style) for value in values)
