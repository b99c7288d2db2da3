"""Detecting error codes among a channel's readings."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from ....arrays import Array
from .channels import IMPORT
from .series import Origin, Series

# Saturated counters, such as 9999 and 65535. They match wherever the decimal point falls.
FULL = np.array(
    [10.0**digits - 1 for digits in range(3, 11)]
    + [2.0**bits - less for bits in (15, 16, 23, 24, 31, 32) for less in (0, 1, 2)]
)
LEADING = np.sort(FULL / 10 ** np.floor(np.log10(FULL)))
CODE = "an error code"
LONE_VOLTAGE = 1.04  # a top voltage over this multiple of the next highest is an error code
RARE = 0.2  # out-of-range values are error codes only if their share is below this


def without_codes(series: Series, invalid: Collection[str], origin: Origin) -> Series:
    """Return `series` without error codes. `invalid` lists the user's own, as written."""
    values, size = series.values, series.channel.size
    if len(values) < 2:
        return series
    codes = _full_counters(values) | _out_of_range(series)
    if series.channel.quantity != "factor" and not np.ptp(values) and _looks_full(values[0]):
        codes[:] = True
    for text in invalid:
        with suppress(ValueError):
            codes |= np.isclose(values, float(text) * size, rtol=1e-9, atol=0)
    return origin.without(series, codes, CODE)


def _full_counters(values: Array) -> Array:
    """Mark values such as 9999 or 65535 that lie far from all the other values."""
    codes = np.zeros(len(values), bool)
    for _ in range(3):  # a code is the highest or the lowest value, once the others are gone
        rest = values[~codes] if codes.any() else values
        ends = [end for end in (rest.min(), rest.max()) if _looks_full(end)] if len(rest) else []
        others = rest[~np.isin(rest, ends)] if ends else rest[:0]
        if not len(others):
            break
        reach = np.ptp(np.quantile(others, [0.02, 0.98])) + 0.1 * abs(np.median(others))
        low, high = np.quantile(others, [0.02, 0.98])
        if not (apart := [end for end in ends if not low - 2 * reach <= end <= high + 2 * reach]):
            break
        codes |= np.isin(values, apart)
    return codes


def _looks_full(value: float) -> bool:
    if not value:
        return False
    leading = abs(value) / 10 ** np.floor(np.log10(abs(value)))
    return bool((abs(leading - LEADING) < 1e-9).any())


def _out_of_range(series: Series) -> Array:
    """Mark power factors over 1, an isolated high voltage, or one negative integer in an import."""
    values, channel = series.values, series.channel
    odd = np.zeros(len(values), bool)
    if channel.quantity == "factor":
        odd = abs(values) > (100.1 if np.median(abs(values)) > 1.5 else 1.001)
    elif channel.quantity == "voltage" and len(values) > 30:
        odd = values == values.max()
        odd &= values.max() > LONE_VOLTAGE * values.max(where=~odd, initial=0)
    elif channel.direction == IMPORT and values.min() < 0:
        negative = values[values < 0]
        if np.ptp(negative) == 0 and -negative[0] > np.median(abs(values)) and negative[0] % 1 == 0:
            odd = values < 0
    return odd if odd.mean() < RARE else np.zeros(len(values), bool)
