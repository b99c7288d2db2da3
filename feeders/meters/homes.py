"""Smart-meter readings on low-voltage feeders, and the records of phases and transformers."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..networks.low_voltage import UNKNOWN
from .measurements import Measurements

POWERS = {"pq": ("p_kw", "q_kvar"), "p": ("p_kw",), "none": ()}


def as_smart_meter_readings(data: Measurements, busbar: bool, powers: str) -> Measurements:
    """Keep only the signals that smart meters report.

    Angles and the source's power are dropped. `powers` says which of the homes' P and Q are kept,
    and `busbar` whether the source's voltage is.
    """
    at_source = np.array(data.buses) == data.source
    unread = {name: at_source | (name not in POWERS[powers]) for name in POWERS["pq"]}
    unread["voltage_v"] = at_source & (not busbar)
    signals = {name: np.where(gone, np.nan, data.signals[name]) for name, gone in unread.items()}
    return replace(data, angle_deg=None, **signals)


def with_phases_recorded(
    data: Measurements, known: float, wrong: float, rng: Generator
) -> Measurements:
    """Replace the true phases by the utility's records.

    A share `known` of the customers have a record, and a share `wrong` of the records are wrong. A
    three-phase meter always numbers its phases, but a wrong record rotates them.
    """
    assert data.phases is not None
    counts = Counter(data.buses)
    customers = sorted(counts.keys() - {data.source})
    recorded = rng.permutation(customers)[: round(known * len(customers))].tolist()
    shifts = {bus: int(rng.integers(1, 3)) for bus in recorded[: round(wrong * len(recorded))]}
    phases = tuple(
        (phase - 1 + shifts.get(bus, 0)) % 3 + 1 if counts[bus] > 1 or bus in recorded else UNKNOWN
        for bus, phase in zip(data.buses, data.phases, strict=True)
    )
    return replace(data, phases=phases)


def with_transformers_recorded(
    data: Measurements, true: Mapping[str, str], known: float, wrong: float, rng: Generator
) -> Measurements:
    """Add the utility's records of each home's transformer. `true` maps home to transformer.

    A share `known` of the homes have a record. A share `wrong` of the records name another
    transformer, if there is one.
    """
    customers, names = sorted(set(data.buses) - {data.source}), sorted(set(true.values()))
    recorded = rng.permutation(customers)[: round(known * len(customers))].tolist()
    records = {bus: true[bus] for bus in recorded}
    for bus in recorded[: round(wrong * len(recorded))] if len(names) > 1 else ():
        records[bus] = str(rng.choice([name for name in names if name != true[bus]]))
    if not records:
        return data
    return replace(data, transformers=tuple(records.get(bus, "") for bus in data.buses))
