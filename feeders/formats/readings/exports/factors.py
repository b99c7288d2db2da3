"""Columns that change what other columns mean: multipliers, ratios, directions and generation."""

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from ....arrays import Array
from ....errors import InputError
from ...tables.table import Table
from ...tables.text import folded
from ...tables.values import labels
from .channels import DIRECTIONS, EXPORT, FACTORS
from .series import Origin, Series
from .vocabulary import Vocabulary


def write_as_numbers(table: Table, position: int) -> None:
    """Rewrite the factors in a column, such as `200/5`, `x40` and `Export`, as plain numbers."""

    def plain(text: str) -> str:
        if ratio := re.fullmatch(r"(\d+) ?[av]? ?[/:] ?([1-9]\d*) ?[av]?", text):
            return f"{int(ratio[1]) / int(ratio[2]) * 1e9:.0f}e-9"  # with no decimal mark
        return str(DIRECTIONS.get(text, text.strip("x* ")))

    codes, texts = labels(table, position, may_be_empty=True)
    rewritten = pa.array([plain(folded(text)) for text in texts], pa.string())
    table.columns[position] = pa.chunked_array([rewritten.take(codes)])


def with_factors_applied(
    found: list[Series], vocabulary: Vocabulary, origin: Origin
) -> list[Series]:
    """Apply the directions, and the factors that the user has confirmed. Ask about the others."""
    factors: dict[str, dict[str, list[Series]]] = defaultdict(lambda: defaultdict(list))
    for series in (s for s in found if s.channel.quantity in FACTORS and len(s.values)):
        kind = series.channel.quantity
        series = series.with_values(10.0**series.values) if kind == "exponent" else series
        if (other := series.values[series.values != 1]).size:
            if kind != "direction" and not series.channel.usual:
                raise InputError(
                    f"{origin.rows.name}: {series.label!r} gives {series.bus} a factor of "
                    f"{other[0]:g}, which its readings may or may not include. If they do, "
                    f"{vocabulary.remedy(series.label, 'ignore')}; if not, "
                    f"{vocabulary.remedy(series.label, kind)}"
                )
            factors[series.bus][series.label].append(series)
            origin.note(f"The readings were multiplied as {series.label!r} says.")
    found = [series for series in found if series.channel.quantity not in FACTORS]
    return [_multiplied(series, list(factors[series.bus].values())) for series in found]


def _multiplied(series: Series, factors: list[list[Series]]) -> Series:
    for parts in factors:
        kind, channel = parts[0].channel.quantity, series.channel
        if channel.quantity in FACTORS[kind].quantities and not (
            kind == "direction" and channel.direction
        ):
            values = abs(series.values) if kind == "direction" else series.values
            series = series.with_values(values * _latest(parts, series))
    return series


def _latest(factor: list[Series], series: Series) -> Array:
    """Return the factor in each reading's own row or, if it has rows of its own, at its time."""
    in_its_rows = any(np.isin(series.positions, part.positions).any() for part in factor)
    key = "positions" if in_its_rows else "seconds"
    given, values = (np.concatenate([getattr(s, name) for s in factor]) for name in (key, "values"))
    order = np.argsort(given)
    return values[order][(np.searchsorted(given[order], getattr(series, key), "right") - 1).clip(0)]


def without_generation(found: list[Series], vocabulary: Vocabulary, origin: Origin) -> list[Series]:
    """Drop the generation of homes that export. Of the others, ask whether the load is net."""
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
