"""The voltages that an estimated model predicts for loads it has never seen."""

import numpy as np

from ...feeders.arrays import Array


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
