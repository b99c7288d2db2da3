"""All the readings as one table, with a row for each moment and a column for each series."""

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements

NOISE_QUANTILE = 0.15  # of the table's eigenvalues; a third or more of them are only noise


def side_by_side(data: Measurements) -> Array:
    """Return the (samples, signals x columns) table. The voltages come first, and are squared.

    Squared voltages are nearly linear in the loads.
    """
    return np.hstack(list((data.signals | {"voltage_v": data.voltage_v**2}).values()))


def by_signal(table: Array, data: Measurements) -> dict[str, Array]:
    """Split a `table` laid out as by `side_by_side(data)` into its signals."""
    return dict(zip(data.signals, np.hsplit(table, len(data.signals)), strict=True))


def is_varying(table: Array) -> Array:
    """Return (series,) whether each was read and ever changes, in a table with no gaps."""
    return np.ptp(table, axis=0) > 1e-9 * abs(table).max(axis=0)


def inverse_scatter(table: Array) -> Array:
    """The inverse of `table.T @ table`, with a ridge at the level of the noise."""
    strengths, axes = np.linalg.eigh(table.T @ table)
    noise = np.quantile(strengths[-min(len(table) - 1, len(strengths)) :], NOISE_QUANTILE)
    return axes / (strengths.clip(0) + max(noise, 1e-11 * strengths[-1])) @ axes.T
