"""What a method is given, as plain files."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from ...feeders.arrays import Array
from ...feeders.formats.writing import csv_text
from ...feeders.meters.measurements import Measurements, Prior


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
    }
    return {name: csv_text(table).encode() for name, table in tables.items() if len(table)}


def _matrix(values: Array) -> bytes:
    """Return CSV at full precision, with no header: numeric bus names would be read as data."""
    table = pa.table({str(k): column for k, column in enumerate(np.ascontiguousarray(values.T))})
    arrow_csv.write_csv(
        table, text := pa.BufferOutputStream(), arrow_csv.WriteOptions(include_header=False)
    )
    return text.getvalue().to_pybytes().replace(b"nan", b"NaN")
