"""How long meter exports take to read, against pandas, which checks nothing."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ...feeders import RelativeNoise, random_feeder, simulate
from ...feeders.arrays import Array
from ...feeders.formats.readings.meters import read_readings, readings_table
from ...feeders.formats.scratch import scratch_folder
from .ratios import Ratio, race

SIGNALS = ["voltage_v", "p_kw", "q_kvar"]


def reading_ratios(meters: int = 300, samples: int = 2880) -> Iterator[Ratio]:
    """Time reading a month of 15-minute data, in the long layout and in the wide one."""
    data = simulate(random_feeder(meters), samples, noise=RelativeNoise(1e-3)).measurements
    long = readings_table(data, 15, 0)[["timestamp", "bus", *SIGNALS]]
    wide = long.pivot(index="timestamp", columns="bus")
    wide.columns = [f"{bus} {signal}" for signal, bus in wide.columns]
    with scratch_folder() as folder:
        for name, table in {"long": long, "wide": wide.reset_index()}.items():
            table.to_csv(path := Path(folder, "readings.csv"), index=False, float_format="%.7g")
            yield race(
                f"reading a {name} export",
                "pandas.read_csv",
                lambda path=path: read_readings(path, data.source).data.voltage_v,
                partial(_voltages_by_pandas, path),
                np.sort,
            )


def _voltages_by_pandas(path: Path) -> Array:
    table = pd.read_csv(path, parse_dates=["timestamp"], dtype={"bus": str})
    if "bus" in table:
        return table.pivot(index="timestamp", columns="bus")["voltage_v"].to_numpy()
    return table.filter(like="voltage_v").to_numpy()
