"""How a cell ended."""

import traceback
from dataclasses import dataclass
from typing import Any

from ...feeders.errors import GridIdError, NotApplicableError
from .registry import one_line, with_location


@dataclass(frozen=True)
class Outcome:
    """A cell's status and scores in `row`, with its `estimate` and `arrays`, or a traceback."""

    row: dict[str, Any]
    estimate: dict[str, Any] | None = None
    arrays: bytes = b""
    traceback: str | None = None
    reusable: bool = True


def failure(error: Exception) -> Outcome:
    """Return the outcome of a failed cell, with the traceback if the error was unexpected."""
    trace = None if isinstance(error, GridIdError) else "".join(traceback.format_exception(error))
    return Outcome({"status": "failed", "reason": with_location(error)}, traceback=trace)


def skipped(error: NotApplicableError) -> Outcome:
    return Outcome({"status": "skipped", "reason": one_line(error)})
