"""Columns that mark readings as estimated, substituted or missing."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from ....arrays import Array
from ....errors import some
from ...tables.text import folded
from ...tables.values import labels
from .layouts import Column, Shape
from .vocabulary import NO_READING, READING, Vocabulary

YES, NO = {"1", "1.0", "true", "yes", "y", "x", "t"}, {"0", "0.0", "false", "no", "n", "f"}
WHEN_YES = re.compile(r"estim|substit|interpol|missing|invalid|error|imputed")


def marked(shape: Shape, vocabulary: Vocabulary) -> dict[int, Array]:
    """Return a (rows,) mask of the flagged readings for each value column, by its position."""
    found: dict[int, Array] = {}
    for position in shape.qualities:
        columns = _flagged_columns(shape, position, vocabulary)
        rows = _ruled_out(shape, position, vocabulary.invalid)
        for column in columns if rows.any() else ():
            found[column.position] = found.get(column.position, False) | rows
    return found


def _flagged_columns(shape: Shape, position: int, vocabulary: Vocabulary) -> list[Column]:
    """Return the value columns to which the quality column at `position` applies.

    Its heading may name a meter or a quantity. If the heading repeats among the value columns, each
    copy applies to the columns just before it.
    """
    subjects = {k: vocabulary.quality_of(shape.table.header[k]) or "" for k in shape.qualities}
    subject = subjects[position]
    split = vocabulary.split(subject)
    channel = vocabulary.channel(subject) or (split and split.channel)
    of_meter = [
        c for c in shape.columns if folded(c.bus or "") == folded(split.name if split else subject)
    ]
    columns = of_meter if subject and of_meter else shape.columns
    if channel and not (of_meter and not split):
        return [c for c in columns if not c.channel or c.channel.quantity == channel.quantity]
    alike = [k for k, other in subjects.items() if other == subject]
    since = max((k for k in alike if k < position), default=-1)
    before = [column for column in columns if since < column.position < position]
    is_interleaved = any(alike[0] < column.position < alike[-1] for column in columns)
    return before if is_interleaved else columns


def _ruled_out(shape: Shape, position: int, invalid: Collection[str]) -> Array:
    table, heading = shape.table, shape.table.header[position].strip()
    codes, names = labels(table, position, may_be_empty=True)
    marks = list(map(folded, names))
    verdicts = list(_verdicts(marks, folded(heading), set(map(folded, invalid))))
    if len(marks) == 1 and verdicts[0]:
        table.notes.append(f"Take care: {heading!r} marks every row as {names[0]!r}. All are used.")
        return np.zeros(len(codes), bool)
    counts = Counter(dict(enumerate(np.bincount(codes).tolist())))
    unknown = [
        f"{names[k]!r} ({count:,})" for k, count in counts.most_common() if verdicts[k] is None
    ]
    if unknown and len(marks) > 1 and not invalid:
        table.notes.append(
            f"Take care: {heading!r} has marks whose meaning is unknown: {some(unknown)}. Those "
            "rows are used; --invalid names the marks that mean no reading."
        )
    return np.array([bool(verdict) for verdict in verdicts])[codes]


def _verdicts(marks: list[str], heading: str, invalid: set[str]) -> Iterator[bool | None]:
    """Yield for each flag whether it marks an invalid reading, or None if the flag is unknown."""
    is_yes_or_no = set(marks) <= {"", *YES, *NO} and not set(marks) <= {"", "n", "f"}
    bad = YES if WHEN_YES.search(heading) else NO if "valid" in heading else None
    for mark in marks:
        if mark in invalid or (bad and mark in YES | NO):
            yield mark in invalid or mark in (bad or ())
        elif READING.fullmatch(mark):
            yield False
        else:
            yield True if NO_READING.fullmatch(mark) and not is_yes_or_no else None
