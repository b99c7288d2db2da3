"""Which columns of a file of load profiles are homes."""

import re
from collections.abc import Mapping

import numpy as np

from ...arrays import Array
from ..tables.units import lowered, unit_in

NO_HOME = {
    "it numbers the rows": r"(row|record|sample|step|interval|period)?\W?(id|index|no|nr|n|number)?"
    r"|unnamed\W+\d+",
    "it is a part of the date": r"year|month|week|weekday|dow|day\Wof\W(week|year|month)|dst"
    r"|(is\W)?(weekend|holiday)|season|(utc\W)?offset",
    "it is a total": r"(.*\W)?(total|sum|aggregate|average|avg|mean|min|max)(\W(?!.*\d).*)?",
    "it is no active power": r"(.*\W)?(q|reactive|apparent|voltage|current|pf|factor|frequency|hz"
    r"|temp|temperature|deg|humidity|irradiance|wind|price|cost|tariff|flag|status|quality)(\W.*)?",
}


def not_by_heading(heading: str) -> str | None:
    """Return why a column with this heading is not a home's load, or None if it may be one."""
    unit = unit_in(heading)
    if unit and unit.base not in ("w", "wh", "pu") and lowered(heading).strip() != "v":
        return "it is no active power"
    text = " ".join(lowered(heading).replace("_", " ").split())
    return next((why for why, words in NO_HOME.items() if re.fullmatch(words, text)), None)


def homes_among(values: Mapping[int, Array], headings: Mapping[int, str]) -> dict[int, str | None]:
    """Return for each column why its values are not a home's load, or None if they are."""
    kw = {k: np.nan_to_num(column) * kilowatts(headings[k], 1) for k, column in values.items()}
    found = {k: _not_by_values(column) for k, column in values.items()}
    homes = [k for k, why in found.items() if not why]
    everything = sum(kw[k] for k in homes)
    for k in homes if len(homes) > 2 else ():
        if kw[k].any() and abs(2 * kw[k] - everything).max() <= 0.01 * abs(kw[k]).max():
            found[k] = "it is the sum of the others"
    return found


def kilowatts(heading: str, hours: float) -> float:
    """Return the factor from a heading's unit to kW, 1 if none. Energy is spread over `hours`."""
    unit = unit_in(heading)
    if not unit or unit.base not in ("w", "wh"):
        return 1.0
    return unit.size / 1e3 / (hours if unit.base == "wh" else 1)


def _not_by_values(values: Array) -> str | None:
    read = values[~np.isnan(values)]
    if not len(read):
        return "it is empty"
    steps = np.diff(read)
    if len(steps) > 5 and (steps >= 0).all() and np.mean(steps > 0) > 0.9:
        return "it only ever rises, as a count or a register does"
    return None
