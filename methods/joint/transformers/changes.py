"""Sample-to-sample changes of voltages and currents, prepared for finding links between homes."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, uniform_filter1d

from ....feeders.arrays import Array
from ...homes.readings import Homes
from ...series import unit_length

IDLE = 0.02  # of the loads' upper quartile; the effect of smaller changes is lost in the noise


class Changes(NamedTuple):
    """(samples - 1, meters) changes between samples, less the `common` components of the loads.

    `active` and `reactive` are the two parts of each current at unit norm, the second made
    orthogonal to the first. `amperes` (meters,) is the original norm of the active part. `lagging`
    is the whole reactive part, in amperes. A load that hardly varies is set to 0. `winsorised` has
    both parts with spikes clipped, for tests of significance.
    """

    voltages: Array
    active: Array
    reactive: Array
    amperes: Array
    lagging: Array
    winsorised: tuple[Array, Array]
    common: Array

    @classmethod
    def of(cls, homes: Homes) -> "Changes":
        currents, common = homes.steady_currents, homes.common_load_changes
        voltages, active, lagging = (
            np.diff(values, axis=0) for values in (homes.voltages, currents.real, -currents.imag)
        )
        for changes in (voltages, active, lagging):
            changes -= common @ (common.T @ changes)
        amperes = np.linalg.norm(active, axis=0)
        idle = amperes <= IDLE * np.quantile(amperes, 0.75)
        amperes = np.where(idle, amperes.max() or 1, amperes)
        active, lagging = np.where(idle, 0, active / amperes), np.where(idle, 0, lagging)
        reactive = lagging - active * np.sum(active * lagging, axis=0)
        reactive /= np.maximum(np.linalg.norm(reactive, axis=0), 0.01 * amperes)
        winsorised = _reweighted(np.where(_exporting(homes), 0, active)), _reweighted(reactive)
        return cls(voltages, active, reactive, amperes, lagging, winsorised, common)


def _exporting(homes: Homes) -> Array:
    """Return (samples - 1, meters) a mask of the homes with PV, around the times of export.

    One cloud then moves the loads and voltages of all transformers, which is no evidence of a link.
    """
    exports = np.real(homes.loads) <= 0
    generates = (exports.mean(axis=0) > 0.02) & (exports.mean(axis=0) < 0.6)
    sunny = exports[1:, generates].sum(axis=1) > 0.15 * generates.sum()
    return np.outer(binary_dilation(sunny, iterations=2), generates)


def _reweighted(changes: Array) -> Array:
    """Winsorise the `changes`, and give less weight to the times when all of them are large."""
    clipped = winsorised_series(changes)
    activity = uniform_filter1d(np.mean(clipped**2, axis=1), 5)
    weights = 1 / np.sqrt(activity + 0.5 * activity.mean() + 1e-300)
    return unit_length(clipped * weights[:, None]).astype(np.float32)


def winsorised_series(changes: Array) -> Array:
    """Scale to unit norm and clip spikes, so that two which coincide by chance prove nothing."""
    changes = unit_length(changes)
    limit = np.maximum(2 * np.quantile(abs(changes), 0.9, axis=0), 1 / np.sqrt(len(changes)))
    return unit_length(changes.clip(-limit, limit))
