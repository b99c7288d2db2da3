"""What is known of a low-voltage feeder: the meters of its homes, and the records on them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..networks.low_voltage import UNKNOWN
from .measurements import Measurements

POWERS = {"pq": ("p_kw", "q_kvar"), "p": ("p_kw",), "none": ()}


def as_homes_read(data: Measurements, busbar: bool, powers: str) -> Measurements:
    """With no angles, no power at the source, and only such `powers` and `busbar` as are read."""
    at_source = np.array(data.buses) == data.source
    unread = {name: at_source | (name not in POWERS[powers]) for name in POWERS["pq"]}
    unread["voltage_v"] = at_source & (not busbar)
    signals = {name: np.where(gone, np.nan, data.signals[name]) for name, gone in unread.items()}
    return replace(data, angle_deg=None, **signals)


def as_recorded(data: Measurements, known: float, wrong: float, rng: Generator) -> Measurements:
    """With the phases of a share of the customers `known`, and a share of those `wrong`.

    A three-phase meter always numbers its phases, but may have them rotated.
    """
    assert data.phases is not None
    counts = Counter(data.buses)
    customers = sorted(counts.keys() - {data.source})
    recorded = rng.permutation(customers)[: round(known * len(customers))].tolist()
    turns = {bus: int(rng.integers(1, 3)) for bus in recorded[: round(wrong * len(recorded))]}
    phases = tuple(
        (phase - 1 + turns.get(bus, 0)) % 3 + 1 if counts[bus] > 1 or bus in recorded else UNKNOWN
        for bus, phase in zip(data.buses, data.phases, strict=True)
    )
    return replace(data, phases=phases)


def with_transformers_recorded(
    data: Measurements, true: Mapping[str, str], known: float, wrong: float, rng: Generator
) -> Measurements:
    """Record the `true` transformers of a `known` share of the homes, a share of them `wrong`.

    A wrong record names one of the other transformers, if there is another.
    """
    customers, names = sorted(set(data.buses) - {data.source}), sorted(set(true.values()))
    recorded = rng.permutation(customers)[: round(known * len(customers))].tolist()
    records = {bus: true[bus] for bus in recorded}
    for bus in recorded[: round(wrong * len(recorded))] if len(names) > 1 else ():
        records[bus] = str(rng.choice([name for name in names if name != true[bus]]))
    if not records:
        return data
    return replace(data, transformers=tuple(records.get(bus, "") for bus in data.buses))
