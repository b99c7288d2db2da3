"""Matching the meters to the buses of the user's records."""

from collections import Counter
from collections.abc import Iterable, Mapping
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
    """The readings under the names of the `records`' buses, and sentences on how they got those.

    `loads` has the file's load at each bus that was added for a meter of that load's name.
    """

    data: Measurements
    records: Network
    notes: list[str]
    loads: dict[str, str]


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
    loads, table = _by_spelling(file.loads), _by_spelling(places)
    buses = {key: file.loads[load].bus for key, load in loads.items()} | _by_spelling(file.buses)
    listed = {meter: places.get(_found(table, meter) or "", meter) for meter in data.buses}
    at = {
        meter: bus
        for meter, name in listed.items()
        if (bus := name if name in file.buses else _found(buses, name))
    }
    if not (others := {bus for meter, bus in at.items() if meter != data.source}):
        remedy = (
            "check the table of --meters"
            if places
            else "give a table of meter and bus with --meters"
        )
        raise InputError(
            f"no meter is named like a bus of {file.path}: the readings have "
            f"{some(data.buses, 3)}, and it has {some(sorted(file.buses), 3)}; {remedy}"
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
    own = {
        meter: load
        for meter in at
        if (load := _found(loads, listed[meter]) or _found(loads, meter))
        if file.loads[load].bus == at[meter]
    }
    phases = {meter: file.loads[load].phases for meter, load in own.items()}
    records, names = _with_services(records, at, phases, data, of_homes)
    if added := [names[meter] for meter in at if names[meter] != at[meter]]:
        notes.append(f"Meters that get a line of their own from their bus: {some(added, LISTED)}.")
    names[data.source] = source
    data = replace(data, buses=tuple(names[meter] for meter in data.buses), source=source)
    if of_homes:
        records = replace(
            records, customers=dict.fromkeys(set(data.buses) - {source}, ()) | {**records.customers}
        )
        data = replace(data, phases=recorded_phases(records, data))
    added = {names[meter]: load for meter, load in own.items() if names[meter] != at[meter]}
    return Matched(data, records, notes, added)


def _by_spelling(names: Iterable[str]) -> dict[str, str]:
    """Return the names by their folded forms, and with no leading zeros where only one has that.

    A spreadsheet drops those zeros.
    """
    exact = {folded(name): name for name in sorted(names)}
    counts = Counter(key.lstrip("0") for key in exact)
    return {k.lstrip("0"): name for k, name in exact.items() if counts[k.lstrip("0")] == 1} | exact


def _found(by_spelling: Mapping[str, str], name: str) -> str | None:
    key = folded(name)
    return by_spelling.get(key) or (by_spelling.get(key.lstrip("0")) if key.isdigit() else None)


def _with_services(
    records: Network,
    at: Mapping[str, str],
    of_loads: Mapping[str, tuple[int, ...]],
    data: Measurements,
    of_homes: bool,
) -> tuple[Network, dict[str, str]]:
    """Return the records with a bus for each meter, and the name of each meter's bus.

    A meter hangs from its bus by a line of its own if it shares that with others, or if it is a
    home's and the bus is on a main. It then keeps its name. If that holds for most homes, the
    records have no service lines, and so it holds at the ends of the mains too. `of_loads` are the
    recorded phases of the meters that are named like a load.
    """
    shared = Counter([*at.values(), records.source])
    on_main = {branch.from_bus for branch in records.branches if of_homes}
    apart = {meter for meter, bus in at.items() if shared[bus] > 1 or bus in on_main}
    apart = set(at) if of_homes and 2 * len(apart) > len(at) else apart
    names, services, customers = dict(at), [], dict(records.customers)
    in_use, phases = {*records.buses, *at}, metered_phases(data)
    for meter, bus in at.items():
        if meter not in apart or (folded(meter) == folded(bus) and bus != records.source):
            continue
        names[meter] = next(fresh_names(f"{meter}_", in_use)) if meter in records.buses else meter
        on = PHASES if of_homes else tuple(sorted(phases.get(meter, [1])))
        services.append(Branch.of(Line(bus, names[meter], 0, 0), on))
        if of_homes and len(recorded := of_loads.get(meter) or customers.get(bus, ())) == 1:
            customers[names[meter]] = recorded
    left = set(at.values()) - set(names.values())
    homes = {bus: on for bus, on in customers.items() if bus not in left}
    return replace(records, branches=(*records.branches, *services), customers=homes), names
