"""The voltages at the head of a feeder whose loads are all connected between phases.

The loads' currents sum to zero, which determines the angles between the phases. A weak source moves
those angles, and so does an open-delta regulator, which has two units, each between two phases.
"""

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.branches import open_delta_ratios

MOST_ROTATION = 0.1  # the largest rotation of a phase in one step, in rad


def balancing_rotations(totals: Array) -> Array:
    """(samples, 3) unit phasors: the least rotations that make the phase currents sum to 0."""
    effects = np.stack([-np.imag(totals), np.real(totals)], axis=1)
    left = np.stack([np.real(totals), np.imag(totals)], axis=1).sum(axis=2, keepdims=True)
    angles = -(np.linalg.pinv(effects, rcond=1e-2) @ left)[:, :, 0]
    return np.exp(1j * angles.clip(-MOST_ROTATION, MOST_ROTATION))


def behind_open_delta(read: Array, ratios: Array, common: int, head: Array | None) -> Array:
    """(samples, 3) the phasors behind an open-delta regulator, divided by its `ratios`.

    `read` are the phasors before it. Each unit scales the voltage against the `common` phase, so
    the voltage to neutral has its nominal ratio only while the phases are balanced. If no angles
    were read, `head` supplies the angles behind the regulator.
    """
    if head is None:
        return (read[:, [common]] + open_delta_ratios(ratios) * (read - read[:, [common]])) / ratios
    angles, share = np.angle(head / head[:, [common]]), 1 - 1 / open_delta_ratios(ratios)
    across = share * abs(read[:, [common]])
    sizes = np.sqrt(abs(read) ** 2 - (across * np.sin(angles)) ** 2) - across * np.cos(angles)
    return sizes / (1 - share) / ratios * np.exp(1j * (angles + np.angle(read[:, [common]])))
