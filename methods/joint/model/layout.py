"""What the meters' phases and zones say of a tree, before any impedance is fitted.

With the taps held, the two sides of a regulator read alike, and only this tells them apart. Lines
are given by the (lines,) `buses` that they end at, and the (buses, lines) `sets` that they feed.
"""

import numpy as np

from ....feeders.arrays import Array
from ..meters.nodes import NodeReadings

DECISIVE = 25.0  # log odds


def log_odds(readings: NodeReadings, buses: Array, sets: Array) -> Array:
    """(lines,) against one that lies in two zones or beyond its phases; for one that enters a zone.

    A line lies in the zone of its bus, and in any zone that it feeds only a part of.
    """
    against, is_whole, enters = _lack_phases(readings, buses, sets).astype(int), True, False
    for member in _members(readings):
        fed, sizes = sets.T @ member, member.sum(axis=0)
        in_part = (fed > 0) & (fed < sizes)
        is_whole &= ~in_part.any(axis=1)
        enters |= fed[:, 1:].any(axis=1) & (fed[:, 0] == 0)
        in_part[:, 0] = fed[:, 0] > 0  # it never feeds the source
        against += np.sum(in_part | (member[buses] * (buses >= 0)[:, None] > 0), axis=1) > 1
    return DECISIVE * ((is_whole & enters) - against)


def _lack_phases(readings: NodeReadings, buses: Array, sets: Array) -> Array:
    """Whether each feeds a phase that its bus lacks. Only meters that read idle phases tell."""
    lacks = (sets.T @ readings.of_buses > 0) & ~readings.of_buses[buses]
    return (buses >= 0) & lacks.any(axis=1) & readings.is_idle.any()


def _members(readings: NodeReadings) -> list[Array]:
    """For each phase, (buses, zones) 1 at each bus's. A voltage level counts as a zone too."""
    zones, members = readings.regulation.zones + readings.at_another_level / 2, []
    for on_phase in readings.on_phases.T > 0:
        present = np.unique(np.append(0, zones[on_phase]))
        members.append(np.zeros((len(readings.of_buses), len(present))))
        members[-1][readings.places[on_phase]] = zones[on_phase, None] == present
    return members
