"""The columns that say which lines of a table are in service."""

import re

import numpy as np

from ...arrays import Array
from ..tables.table import Table
from ..tables.text import folded
from ..tables.values import labels

# Headings under which yes means that a line is in service, and those under which it is not.
IN_SERVICE = r".*(status|state|zustand)|inservice|(is)?(closed|connected|enabled|active|energi.ed)"
OUT_OF_SERVICE = r"(is|normally)?open(point)?|nop|tie|out(of)?serv(ice)?|disabled"
YES, NO = r"1(\.0)?|t(rue)?|y(es)?", r"0(\.0)?|f(alse)?|no?"
CLOSED = r"|(normally.)?closed?|c|n\W?c\W?|on|in(.?service)?|active|enabled|connected|energi.ed"
OPEN = r"(normally.)?open|o|n\Wo\W?|off|out(.of.service)?|inactive|dis(abl|connect)ed|de.?energi.ed"


def in_service(table: Table) -> Array:
    """Return (rows,) whether each line is closed.

    Each column counts whose heading says that it is a state, or which holds open and closed.
    """
    rows = np.ones(len(table.rows), bool)
    for position, heading in enumerate(table.header):
        codes, marks = labels(table, position, may_be_empty=True)
        letters, marks = re.sub(r"[\W_]", "", heading.lower()), list(map(folded, marks))
        is_state = re.fullmatch(f"{IN_SERVICE}|{OUT_OF_SERVICE}", letters)
        if not (is_state or {"open"} <= set(marks) <= {"open", "closed", "close", ""}):
            continue
        closed, opened = (NO, YES) if re.fullmatch(OUT_OF_SERVICE, letters) else (YES, NO)
        is_closed = np.isin(marks, [m for m in marks if re.fullmatch(f"{CLOSED}|{closed}", m)])
        for k in np.flatnonzero(~is_closed):
            if not re.fullmatch(f"{OPEN}|{opened}", marks[k]):
                problem = f"{marks[k]!r} does not say if the line is in service"
                raise table.error(int(np.argmax(codes == k)), f"{problem}; write open or closed")
        rows &= is_closed[codes]
    if not rows.all():
        table.notes.append(f"Lines left out as open: {np.sum(~rows):,}.")
    return rows
