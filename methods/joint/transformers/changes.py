"""The changes of voltages and currents, in the forms in which loads' effects are looked for."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, uniform_filter1d

from ....feeders.arrays import Array
from ...homes.readings import Homes
from ...series import common_swings, unit_length

IDLE = 0.02  # of the larger loads' changes
MOST_FOR_SWINGS = 1000  # meters


class Changes(NamedTuple):
    """(samples - 1, meters) from one sample to the next, less the `swings` that many loads share.

    `active` and `reactive` are the currents' two parts at unit length, the second at right angles
    to the first. `amperes` (meters,) is the length of the first. `lagging` is the second part,
    whole and in amperes. A load that hardly varies is left out. `tamed` has both parts in the form
    in which their effects are tested.
    """

    voltages: Array
    active: Array
    reactive: Array
    amperes: Array
    lagging: Array
    tamed: tuple[Array, Array]
    swings: Array

    @classmethod
    def of(cls, homes: Homes) -> "Changes":
        currents, swings = steady_currents(homes), swings_of(homes)
        voltages, active, lagging = (
            np.diff(values, axis=0) for values in (homes.voltages, currents.real, -currents.imag)
        )
        for changes in (voltages, active, lagging):
            changes -= swings @ (swings.T @ changes)
        amperes = np.linalg.norm(active, axis=0)
        idle = amperes <= IDLE * np.quantile(amperes, 0.75)
        amperes = np.where(idle, amperes.max() or 1, amperes)
        active, lagging = np.where(idle, 0, active / amperes), np.where(idle, 0, lagging)
        reactive = lagging - active * np.sum(active * lagging, axis=0)
        reactive /= np.maximum(np.linalg.norm(reactive, axis=0), 0.01 * amperes)
        tamed = _evened(np.where(_in_the_sun(homes), 0, active)), _evened(reactive)
        return cls(voltages, active, reactive, amperes, lagging, tamed, swings)


def steady_currents(homes: Homes) -> Array:
    """(samples, meters) at each meter's mean voltage.

    The true current of a steady load mirrors its voltage, and would seem to explain everyone's.
    """
    return homes.loads / homes.voltages.mean(axis=0)


def swings_of(homes: Homes) -> Array:
    """(samples - 1, few) orthonormal changes that many homes' loads have in common."""
    some = np.real(homes.loads[:, :: 1 + len(homes.nodes) // MOST_FOR_SWINGS])
    return np.linalg.qr(np.diff(common_swings(some), axis=0))[0]


def _in_the_sun(homes: Homes) -> Array:
    """(samples - 1, meters) true for the homes that export, around the times when they do.

    One cloud then moves the loads and voltages of all transformers, which proves no link.
    """
    exports = np.real(homes.loads) <= 0
    generates = (exports.mean(axis=0) > 0.02) & (exports.mean(axis=0) < 0.6)
    sunny = exports[1:, generates].sum(axis=1) > 0.15 * generates.sum()
    return np.outer(binary_dilation(sunny, iterations=2), generates)


def _evened(changes: Array) -> Array:
    """Tamed, and with less weight at the times of day when all loads and voltages change much."""
    tame = tamed_series(changes)
    activity = uniform_filter1d(np.mean(tame**2, axis=1), 5)
    weights = 1 / np.sqrt(activity + 0.5 * activity.mean() + 1e-300)
    return unit_length(tame * weights[:, None]).astype(np.float32)


def tamed_series(changes: Array) -> Array:
    """At unit length, with spikes cut so that two which coincide by chance prove nothing."""
    changes = unit_length(changes)
    limit = np.maximum(2 * np.quantile(abs(changes), 0.9, axis=0), 1 / np.sqrt(len(changes)))
    return unit_length(changes.clip(-limit, limit))
