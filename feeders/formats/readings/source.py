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
    follows = (
        abs(np.cov(power[:, largest], rest)[0, 1]) > 0.8 * power[:, largest].std() * rest.std()
    )
    if follows and power[:, largest].std() > 0.9 * rest.std():
        return str(names[largest])
    # A single-phase low-voltage meter that reads no power could just as well be a home's.
    high = np.fmax.reduce(voltage[:1000], axis=0) > LOW_VOLTAGE
    unloaded = np.flatnonzero(~read & ((of_bus.sum(axis=0) == 3) | (high @ of_bus)))
    return str(names[unloaded[0]]) if len(unloaded) == 1 else None
