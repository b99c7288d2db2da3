"""Finding invalid values, such as those that a meter writes when it has no reading."""

from dataclasses import replace

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements

LEAST_RUN = 8  # samples
BY_CHANCE = 1e-9  # the probability below which a run of equal voltages is not put down to rounding


def without_invalid(data: Measurements) -> Measurements:
    """Return `data` with gaps for infinities, voltages of 0 or less, and a stuck meter's repeats.

    A node that never has a voltage is dead, and keeps its zeros.
    """
    finite = {name: np.where(np.isfinite(v), v, np.nan) for name, v in data.signals.items()}
    voltages = finite["voltage_v"]
    voltages[(voltages <= 0) & (voltages > 0).any(axis=0)] = np.nan
    stuck = _stuck(voltages) & (np.array(data.buses) != data.source)  # a source may be regulated
    for values in finite.values():
        values[1:][stuck[1:] & (values[1:] == values[:-1]) & (values[1:] != 0)] = np.nan
    return replace(data, **finite)


def _stuck(voltages: Array) -> Array:
    """Return a (samples, meters) mask of the voltages that are stuck.

    A stuck voltage repeats for far longer than is usual for its meter, while most others move.
    """
    repeats, stuck = voltages[1:] == voltages[:-1], np.zeros(voltages.shape, bool)
    for meter in np.flatnonzero(repeats.sum(axis=0) >= LEAST_RUN):
        repeated = repeats[:, meter]
        edges = np.flatnonzero(np.diff(repeated, prepend=False, append=False))
        runs = [(a, b) for a, b in edges.reshape(-1, 2) if b - a >= LEAST_RUN]
        for start, end in runs:
            length = end - start
            usually = (repeated.sum() - length + 1) / (len(repeated) - length + 2)
            if usually**length < BY_CHANCE and repeats[start:end].mean() < 0.5:
                stuck[start + 1 : end + 1, meter] = True
    return stuck
