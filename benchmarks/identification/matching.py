"""Matching the meters to the buses of the user's records."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...feeders.errors import InputError, some
from ...feeders.formats.circuits.opendss.as_is import UnusableCircuitError
from ...feeders.formats.circuits.records import RecordsFile
from ...feeders.formats.tables.columns import Layout, Quantity
from ...feeders.formats.tables.files import Source, read_table
from ...feeders.formats.tables.rows import drop_non_data
from ...feeders.formats.tables.text import folded
from ...feeders.formats.tables.values import labels
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.branches import PHASES, Branch
from ...feeders.networks.lines import Line
from ...feeders.networks.network import Network
from ...methods.joint.finding import fresh_names
from ...methods.records.matching import metered_phases, recorded_phases
from .result import LISTED

PLACES = Layout(
    {
        "meter": Quantity("meter meterid metername id serial"),
        "bus": Quantity("bus busid busname node nodeid"),
    },
    ["meter", "bus"],
)


class Matched(NamedTuple):
    """The readings under the names of the `records`' buses, and sentences on how they got those."""

    data: Measurements
    records: Network
    notes: list[str]


def read_places(source: Source, encoding: str | None) -> dict[str, str]:
    """Read a table of `meter` and `bus`. A meter with no bus is left out."""
    table = read_table(source, PLACES.header_score, encoding)
    at = {key: column.position for key, column in PLACES.locate(table).items()}
    drop_non_data(table, list(at.values()), [at["meter"]])
    meters, buses = (
        [names[k] for k in codes]
        for codes, names in (labels(table, at[key], key == "bus") for key in ("meter", "bus"))
    )
    places: dict[str, str] = {}
    for k, (meter, bus) in enumerate(zip(meters, buses, strict=True)):
        if bus and folded(places.setdefault(folded(meter), bus)) != folded(bus):
            raise table.error(k, f"the meter {meter} is listed at two buses; keep one")
    return places


def matched(
    data: Measurements, file: RecordsFile, places: Mapping[str, str], of_homes: bool
) -> Matched:
    """Match by the table of `places`, or else by the name of a bus or of a load, in any case."""
    buses = {folded(load): bus for load, bus in file.loads.items()}
    buses |= {folded(bus): bus for bus in sorted(file.buses)}

    def bus_of(meter: str) -> str | None:
        name = places.get(folded(meter), meter)
        return name if name in file.buses else buses.get(folded(name))

    at = {meter: bus for meter in data.buses if (bus := bus_of(meter))}
    if not (others := {bus for meter, bus in at.items() if meter != data.source}):
        raise InputError(
            f"no meter is named like a bus of {file.path}: the readings have "
            f"{some(data.buses, 3)}, and it has {some(sorted(file.buses), 3)}; give a table of "
            "meter and bus with --meters"
        )
    source, notes = at.get(data.source) or file.head_of(others), []
    if data.source not in at and np.isfinite(data.voltage_v[:, data.source_column]).any():
        notes.append(f"The source {data.source} is taken to be the records' bus {source}.")
    build = file.of_homes if of_homes else file.by_phase if data.phases else file.as_balanced
    try:
        records = build(source)
    except UnusableCircuitError as error:
        raise InputError(f"{error}; correct that, or leave out --records") from error
    below = {bus for b in (*records.branches, *records.open_branches) for bus in b.ends}
    at = {meter: bus for meter, bus in at.items() if bus in below and meter != data.source}
    if not at:
        raise InputError(f"in {file.path}, {source} supplies none of the meters; check --source")
    if strays := [meter for meter in data.buses if meter not in at and meter != data.source]:
        notes.append(
            f"Meters that match no bus below {source} in the records, and are left out "
            f"({len(set(strays)):,}): {some(strays, LISTED)}."
        )
    data = data.columns([k for k, meter in enumerate(data.buses) if meter not in strays])
    records, names = _with_services(records, at, data, of_homes)
    if added := [names[meter] for meter in at if names[meter] != at[meter]]:
        notes.append(f"Meters that get a line of their own from their bus: {some(added, LISTED)}.")
    names[data.source] = source
    data = replace(data, buses=tuple(names[meter] for meter in data.buses), source=source)
    if of_homes:
        records = replace(
            records, customers=dict.fromkeys(set(data.buses) - {source}, ()) | {**records.customers}
        )
        data = replace(data, phases=recorded_phases(records, data))
    return Matched(data, records, notes)


def _with_services(
    records: Network, at: Mapping[str, str], data: Measurements, of_homes: bool
) -> tuple[Network, dict[str, str]]:
    """Return the records with a bus for each meter, and the name of each meter's bus.

    A meter hangs from its bus by a line of its own if it shares that with others, or if it is a
    home's and the bus is on a main. It then keeps its name.
    """
    shared, on_main = (
        Counter([*at.values(), records.source]),
        {b.from_bus for b in records.branches},
    )
    names, services, customers = {}, [], dict(records.customers)
    in_use, phases = {*records.buses, *at}, metered_phases(data)
    for meter, bus in at.items():
        is_own = folded(meter) == folded(bus) and bus != records.source
        if is_own or not (shared[bus] > 1 or (of_homes and bus in on_main)):
            names[meter] = bus
            continue
        names[meter] = (
            meter if meter not in records.buses else next(fresh_names(f"{meter}_", in_use))
        )
        on = PHASES if of_homes else tuple(sorted(phases.get(meter, [1])))
        services.append(Branch.of(Line(bus, names[meter], 0, 0), on))
        if len(customers.get(bus, ())) == 1:
            customers[names[meter]] = customers[bus]
    homes = {
        bus: on for bus, on in customers.items() if bus in names.values() or bus not in at.values()
    }
    return replace(records, branches=(*records.branches, *services), customers=homes), names
