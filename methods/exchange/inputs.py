"""What a method is given, as plain files."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from ...feeders.arrays import Array
from ...feeders.formats.circuits.lines import lines_table
from ...feeders.formats.circuits.nodes import matrices_table, matrix_table
from ...feeders.formats.writing import csv_text
from ...feeders.meters.measurements import Measurements, Prior
from ...feeders.networks.network import Network
from ..records.matching import line_of


def reading_files(data: Measurements) -> dict[str, bytes]:
    """Return, by file name, meters.csv with a row for each meter and a matrix for each signal."""
    meters = {"bus": data.buses, "is_source": [int(bus == data.source) for bus in data.buses]}
    if data.phases is not None:
        meters |= {"phase": data.phases, "node": data.nodes}
    if data.transformers is not None:
        meters["transformer"] = data.transformers
    matrices = {f"{name}.csv": _matrix(values) for name, values in data.signals.items()}
    return {"meters.csv": csv_text(pd.DataFrame(meters)).encode()} | matrices


def prior_files(prior: Prior) -> dict[str, bytes]:
    """Return, by file name, a table for each part of the `prior` that is not empty."""
    lines = [
        (number, *edge, ratio)
        for number, (tree, ratios) in enumerate(prior.topologies, 1)
        for edge, ratio in zip(tree.edges, ratios, strict=True)
    ]
    tables = {
        "topologies.csv": pd.DataFrame(
            lines, columns=["topology", "from_bus", "to_bus", "rx_ratio"]
        ),
        "rx_library.csv": pd.DataFrame({"rx_ratio": prior.rx_library}),
        "accuracy.csv": pd.DataFrame(prior.accuracy._asdict() if prior.accuracy else {}),
        "switches.csv": pd.DataFrame(prior.switches, columns=["from_bus", "to_bus"]),
        "quiet.csv": pd.DataFrame(
            {"quiet_samples": [prior.quiet_samples] * bool(prior.quiet_samples)}
        ),
    }
    tables |= _record_tables(prior.records) if prior.records else {}
    return {name: csv_text(table).encode() for name, table in tables.items() if len(table)}


def _record_tables(records: Network) -> dict[str, pd.DataFrame]:
    """A three-phase line's ohms are referred to the source's level, as an estimate's files are."""
    ties = replace(records, branches=(*records.branches, *records.open_branches))
    branches = ties.referred().branches if not records.is_balanced else ties.branches
    lines = lines_table([line_of(branch, records) for branch in branches])
    lines["closed"] = [1] * len(records.branches) + [0] * len(records.open_branches)
    homes = [(bus, phase) for bus, phases in records.customers.items() for phase in phases]
    tables = {
        "records.csv": lines,
        "record_phases.csv": pd.DataFrame(homes, columns=["bus", "phase"]),
    }
    if records.is_balanced or homes:
        return tables
    equipment = [
        (branch.from_bus, branch.to_bus, phase, ratio, siemens)
        for branch in records.branches
        for phase, ratio, siemens in zip(
            branch.phases, branch.ratios, branch.capacitors_s, strict=True
        )
        if ratio != 1 or siemens
    ]
    columns = ["from_bus", "to_bus", "phase", "ratio", "capacitor_s"]
    return tables | {
        "record_matrices.csv": matrices_table(branches),
        "record_equipment.csv": pd.DataFrame(equipment, columns=columns),
        "record_admittance.csv": matrix_table(records.admittance(), records.nodes, ("g_s", "b_s")),
    }


def _matrix(values: Array) -> bytes:
    """Return CSV at full precision, with no header: numeric bus names would be read as data."""
    table = pa.table({str(k): column for k, column in enumerate(np.ascontiguousarray(values.T))})
    arrow_csv.write_csv(
        table, text := pa.BufferOutputStream(), arrow_csv.WriteOptions(include_header=False)
    )
    return text.getvalue().to_pybytes().replace(b"nan", b"NaN")
