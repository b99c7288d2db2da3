"""Columns that change what other columns mean: multipliers, ratios, directions and generation."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from ....arrays import Array
from ....errors import InputError
from ...tables.table import Table
from ...tables.text import folded
from ...tables.values import labels
from .channels import DIRECTIONS, EXPORT, FACTORS, IMPORT, NET
from .series import Origin, Series
from .vocabulary import Vocabulary

# Green Button writes the directions as 1 and 19.
SIGNS = DIRECTIONS | {"i": 1, "d": 1, "+": 1, "1": 1, "e": -1, "r": -1, "-": -1, "-1": -1, "19": -1}


def write_as_numbers(table: Table, position: int, kind: str) -> None:
    """Rewrite the factors in a column, such as `200/5`, `x40` and `Export`, as plain numbers."""
    codes, texts = labels(table, position, may_be_empty=True)
    plain = [folded(text).strip("x* ") for text in texts]
    for k, text in enumerate(plain):
        if kind == "direction" and text:
            if (word := folded(texts[k])) not in SIGNS:
                problem = f"the direction {texts[k]!r} is unclear; write import or export"
                raise table.error(int(np.argmax(codes == k)), problem)
            plain[k] = str(SIGNS[word])
        elif ratio := re.fullmatch(r"(\d+) ?[av]? ?[/:] ?([1-9]\d*) ?[av]?", text):
            plain[k] = f"{int(ratio[1]) / int(ratio[2]) * 1e9:.0f}e-9"  # with no decimal mark
    table.columns[position] = pa.chunked_array([pa.array(plain, pa.string()).take(codes)])


def with_factors_applied(
    found: list[Series], vocabulary: Vocabulary, origin: Origin
) -> list[Series]:
    """Apply the directions, and the factors that the user has confirmed. Ask about the others."""
    factors: dict[str, dict[str, list[Series]]] = defaultdict(lambda: defaultdict(list))
    found = list(map(_with_factor_resolved, found))
    for series in (s for s in found if s.channel.quantity in FACTORS and len(s.values)):
        kind, other = series.channel.quantity, series.values[series.values != 1]
        if len(other) and kind != "direction" and not series.channel.usual:
            included, lacking = (vocabulary.remedy(series.label, to) for to in ("ignore", kind))
            raise InputError(
                f"{origin.rows.name}: {series.label!r} gives {series.bus} a factor of {other[0]:g}"
                f", which its readings may or may not include. If they do, {included}; if not, "
                f"{lacking}"
            )
        factors[series.bus][series.label].append(series)
    readings = (series for series in found if series.channel.quantity not in FACTORS)
    return [part for one in readings for part in _multiplied(one, factors[one.bus].values())]


def _with_factor_resolved(series: Series) -> Series:
    """Raise ten to an exponent, and take a bare `Factor` of 1 or more for no power factor."""
    if folded(series.label) == "factor" and series.values.min(initial=1) >= 1:
        return series.with_values(
            series.values, quantity=series.channel.quantity.replace("factor", "multiplier")
        )
    is_exponent = series.channel.quantity == "exponent"
    return series.with_values(10.0**series.values) if is_exponent else series


def _multiplied(series: Series, factors: Iterable[list[Series]]) -> list[Series]:
    """Return the series times its factors; or two series, if a time has a row in each direction."""
    signs = None
    for parts in factors:
        if series.channel.quantity not in FACTORS[kind := parts[0].channel.quantity].quantities:
            continue
        if kind != "direction":
            series = series.with_values(series.values * _latest(parts, series))
        elif series.channel.direction != EXPORT:
            signs = _latest(parts, series)
    if signs is None or signs.min(initial=1) > 0:
        return [series]
    if np.isin(series.seconds[signs < 0], series.seconds[signs > 0]).mean() > 0.5:
        ways = ((way, series.subset(signs == way)) for way in (IMPORT, EXPORT))
        return [part.with_values(part.values, direction=way) for way, part in ways]
    return [series.with_values(signs * abs(series.values), direction=NET)]


def _latest(factor: list[Series], series: Series) -> Array:
    """Return the factor in each reading's own row or, if it has rows of its own, at its time."""
    in_its_rows = any(np.isin(series.positions, part.positions).any() for part in factor)
    key = "positions" if in_its_rows else "seconds"
    given, values = (np.concatenate([getattr(s, name) for s in factor]) for name in (key, "values"))
    order = np.argsort(given)
    return values[order][(np.searchsorted(given[order], getattr(series, key), "right") - 1).clip(0)]


def without_generation(found: list[Series], vocabulary: Vocabulary, origin: Origin) -> list[Series]:
    """Drop the generation of homes that export. Of the others, ask whether the load is net."""
    if vocabulary.of_loads:  # a load model adds its own PV
        return [series for series in found if series.channel.direction != EXPORT]
    active = [series for series in found if series.channel.quantity == "active"]
    net = {s.bus for s in active if s.channel.direction == EXPORT or (s.values < 0).any()}
    for series in (s for s in found if s.channel.quantity == "generation"):
        if series.values.any() and series.bus not in net:
            export = "export_kwh" if series.channel.energy else "export_kw"
            gross, drawn = (vocabulary.remedy(series.label, to) for to in (export, "ignore"))
            raise InputError(
                f"{origin.rows.name}: {series.bus} generates in {series.label!r}, and never "
                f"exports. If that comes off its consumption, {gross}; if it has already, {drawn}"
            )
    return [series for series in found if series.channel.quantity != "generation"]
