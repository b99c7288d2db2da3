"""The voltages that an estimated model predicts for loads it has never seen."""

import numpy as np

from ...feeders.arrays import Array
from ...feeders.networks.powerflow import States


def power_flow(impedance: Array, unloaded_v: Array, load_va: Array) -> Array:
    """Return (samples, nodes) voltage phasors by fixed-point iteration; 0 where it diverges."""
    unloaded_v = np.broadcast_to(unloaded_v, load_va.shape)
    voltage, step = unloaded_v.astype(complex), np.zeros(len(load_va))
    unconverged, scale = np.arange(len(load_va)), abs(unloaded_v).max()
    with np.errstate(all="ignore"):
        for _ in range(200):
            before = voltage[unconverged]
            voltage[unconverged] = after = (
                unloaded_v[unconverged] - np.conj(load_va[unconverged] / before) @ impedance
            )
            step[unconverged] = abs(after - before).max(axis=1) / scale
            if not len(unconverged := unconverged[step[unconverged] > 1e-13]):
                break
    return np.where((step < 1e-8)[:, None], voltage, 0)


def voltage_error(impedance: Array, held_out: States, metered: list[int]) -> float | None:
    """Return the error of the predicted |V| at the metered buses, relative to the true drop.

    `impedance` is the model's matrix over the nodes of `held_out`, whose first node is the source.
    """
    source_v = held_out.voltage_v[:, :1]
    predicted = power_flow(impedance, source_v, 1e3 * held_out.power_kva)
    return _share_of_drop(predicted[:, metered], held_out.voltage_v[:, metered], source_v)


def _share_of_drop(predicted: Array, actual: Array, source: Array) -> float | None:
    drop = np.linalg.norm(abs(source) - abs(actual))
    return float(np.linalg.norm(abs(predicted) - abs(actual)) / drop) if drop else None
