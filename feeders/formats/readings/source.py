"""Finding the source bus among the metered buses."""

import difflib
from collections.abc import Mapping, Sequence
from unicodedata import normalize

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..tables.text import folded

LOW_VOLTAGE = 1000  # volts


def named_source(source: str, buses: Sequence[str], table: str) -> str:
    """The bus that the user means, whatever its case or spacing."""
    source = normalize("NFC", source)
    alike = [bus for bus in buses if folded(bus) == folded(source)]
    if source in buses or len(alike) == 1:
        return source if source in buses else alike[0]
    close = difflib.get_close_matches(source, buses, n=3, cutoff=0.3) or buses[:5]
    raise InputError(
        f"the source bus {source!r} is in no row of {table}; name one that is, such as "
        f"{', '.join(map(repr, close))}"
    )


def evident_source(buses: Sequence[str], signals: Mapping[str, Array]) -> str | None:
    """Return the bus whose power follows the others' total, else the only one with no power.

    `buses` names the columns of the (times, columns) `signals`. None means that it is unclear.
    """
    names, column_of = np.unique(buses, return_inverse=True)
    of_bus, voltage = column_of[:, None] == np.arange(len(names)), signals["voltage_v"]
    read = np.isfinite(signals["p_kw"]).any(axis=0) @ of_bus
    if len(names) < 3 or not read.any():
        return None
    power = np.nan_to_num(signals["p_kw"]) @ of_bus
    largest = int(power.std(axis=0).argmax())
    rest = np.delete(power, largest, axis=1).sum(axis=1)
    if _follows(power[:, largest], rest):
        return str(names[largest])
    # A single-phase low-voltage meter that reads no power could just as well be a home's.
    high = np.fmax.reduce(voltage[:1000], axis=0) > LOW_VOLTAGE
    unloaded = np.flatnonzero(~read & ((of_bus.sum(axis=0) == 3) | (high @ of_bus)))
    if len(unloaded) == 1 and (high.any() or _has_no_load(of_bus[:, unloaded[0]], signals)):
        return str(names[unloaded[0]])
    return None


def _has_no_load(its_own: Array, signals: Mapping[str, Array]) -> bool:
    """Whether the other readings explain these columns' voltages, as an unread load forbids."""
    columns = np.argsort(~its_own, kind="stable")[:50]
    read = np.hstack([signals[name][:2000, columns] for name in ("voltage_v", "p_kw")])
    steps = np.nan_to_num(np.diff(read, axis=0))
    if len(steps) < 2 * steps.shape[1]:
        return True
    left = 1 / np.diag(np.linalg.inv(steps.T @ steps + 1e-9 * np.eye(steps.shape[1])))
    own, others = np.split(left[: len(columns)], [its_own.sum()])
    return bool(own.mean() < 1.3 * np.median(others))


def _follows(power: Array, total: Array) -> bool:
    """Whether `power` follows the `total` at all its levels; a home with PV does only by day."""
    changes, by_level = np.diff([power, total]), np.argsort(power[1:] + power[:-1])
    thirds = np.array_split(by_level, 3) if len(power) >= 30 else []
    at_all_levels = all(abs(correlation(*changes[:, third])) > 0.4 for third in thirds)
    is_large = power.std() > 0.9 * total.std()
    return at_all_levels and is_large and abs(correlation(power, total, least=2)) > 0.8


def correlation(first: Array, second: Array, least: int = 10) -> float:
    """Return the correlation, or 0 if a series is constant or has fewer values than `least`."""
    if len(first) < least or not (first.std() > 1e-9 * abs(first).max() and second.std() > 0):
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])
