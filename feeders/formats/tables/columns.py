"""Which column is which, and in what unit, from the names in a header."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ...errors import InputError
from .table import Table


@dataclass(frozen=True)
class Quantity:
    """A column's space-separated `names`, and each unit's factor to gridid's (NaN if refused)."""

    names: str
    units: Mapping[str, float] = field(default_factory=dict)


class Column(NamedTuple):
    position: int
    factor: float


@dataclass(frozen=True)
class Layout:
    """The `quantities` that a kind of table may hold, by their usual column name."""

    quantities: Mapping[str, Quantity]
    required: Sequence[str]

    @cached_property
    def _spellings(self) -> dict[str, tuple[str, float]]:
        spellings = {}
        for key, quantity in self.quantities.items():
            units = quantity.units or {"": 1.0}
            for name in (*quantity.names.split(), ""):
                spellings |= {name + j + u: (key, f) for u, f in units.items() for j in ("", "in")}
        return {text: meaning for text, meaning in spellings.items() if text not in ("", "in")}

    def meaning(self, heading: str) -> tuple[str, float] | None:
        """The quantity and the unit's factor, whatever the case, spacing and punctuation."""
        text = unicodedata.normalize("NFKC", heading).casefold().replace("°", "deg")
        found = self._spellings.get(re.sub(r"[\W_]", "", text))
        bare = self._spellings.get(re.sub(r"[(\[].*|[\W_]", "", text))
        if found or not bare:
            return found
        # Something in brackets: an unknown unit of a quantity, or a remark on a name or a time.
        return (bare[0], math.nan) if self.quantities[bare[0]].units else bare

    def header_score(self, cells: Sequence[str]) -> int:
        return len({found[0] for cell in cells if (found := self.meaning(cell))})

    def locate(self, table: Table) -> dict[str, Column]:
        """Find each quantity's column. Refuse a duplicate, an unclear unit or a missing column."""
        located: dict[str, Column] = {}
        for position, heading in enumerate(table.header):
            if not (found := self.meaning(heading)):
                continue
            key, factor = found
            if key in located:
                first = table.header[located[key].position]
                raise InputError(
                    f"{table.name}: both '{first}' and '{heading}' look like {key}; keep one"
                )
            if math.isnan(factor):
                units = ", ".join(
                    u for u, f in self.quantities[key].units.items() if not math.isnan(f)
                )
                raise InputError(
                    f"{table.name}: the column '{heading}' needs one of these units in its name: "
                    f"{units}; for example {key}"
                )
            located[key] = Column(position, factor)
        if absent := [key for key in self.required if key not in located]:
            seen = ", ".join(heading.strip() for heading in table.header)[:120] or "none"
            raise InputError(
                f"{table.name} has no column {absent[0]} (its columns: {seen!r}); "
                f"it needs {', '.join(self.required)}"
            )
        return located


def _units(bad: str = "", **factors: float) -> dict[str, float]:
    return factors | dict.fromkeys(["", *bad.split()], math.nan)


TIMESTAMP = Quantity("timestamp time datetime timestamputc timeutc datetimeutc readingtime")
DATE = Quantity("date day")
HOUR, MINUTE, SECOND = (Quantity(f"{unit} {unit}s") for unit in ("hour", "minute", "second"))
VOLTAGE = Quantity(
    "voltage v u vm volt voltagemagnitude", _units("pu", v=1, volt=1, volts=1, kv=1e3)
)
ACTIVE = Quantity(
    "p power activepower realpower",
    _units("wh kwh mwh pu", w=1e-3, watt=1e-3, watts=1e-3, kw=1, mw=1e3),
)
REACTIVE = Quantity("q reactivepower", _units("varh kvarh mvarh pu", var=1e-3, kvar=1, mvar=1e3))
ANGLE = Quantity(
    "angle va theta voltageangle phaseangle", _units(deg=1, degree=1, degrees=1, rad=180 / math.pi)
)
OHM = _units("pu", ohm=1, ohms=1, ω=1, mohm=1e-3, mω=1e-3)
