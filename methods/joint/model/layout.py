"""What the meters' phases and zones say of a tree, before any impedance is fitted.

With the taps held, the two sides of a regulator read alike, and only this tells them apart.
"""

from collections.abc import Sequence

import numpy as np

from ....feeders.arrays import Array
from ..meters.nodes import NodeReadings
from .junctions import NEW, SOURCE, Junctions, Move

DECISIVE, SLIGHT = 25.0, 3.0  # log odds


def prior_gains(
    readings: NodeReadings, tree: Junctions, moves: Sequence[Move], sets: Array
) -> Array:
    """(moves,) the log prior odds of each, whose line would feed its column of the `sets`."""
    ends = np.array([move[:4] for move in moves]).T
    upper, line, upper_bus, lower_bus = ends
    now = np.append(
        _lack_phases(readings, tree.bus, tree.feeds), 0
    )  # last, a line that is not there
    above = _lack_phases(readings, upper_bus, tree.feeds[:, upper])
    of_phases = _lack_phases(readings, lower_bus, sets) - now[line] + above - now[upper]
    # Meters that read idle phases show all that a bus has. Others may leave some unread.
    odds = (DECISIVE if readings.is_idle.any() else SLIGHT) * of_phases

    below, beside = np.zeros((2, len(moves), len(tree.parent)))
    for k, move in enumerate(moves):
        beside[k, tree.below[move.upper] + (tree.below[move.line] if move.line != NEW else [])] = 1
        below[k, list(move.branches or ())] = 1
    beside -= below + (line[:, None] == np.arange(len(tree.parent)))
    for member in _members(readings):
        odds += DECISIVE * _more_overlaps(member, tree, ends, sets, below, beside)
    return -odds


def _lack_phases(readings: NodeReadings, buses: Array, sets: Array) -> Array:
    """(lines,) 1 where one feeds a phase on which the bus at its end has no meter."""
    lacks = (sets.T @ readings.of_buses > 0) & ~readings.of_buses[buses]
    return ((buses >= 0) & lacks.any(axis=1)).astype(int)


def _members(readings: NodeReadings) -> list[Array]:
    """For each phase, (buses, zones) 1 at each bus's. A voltage level counts as a zone too."""
    zones, members = readings.regulation.zones + readings.at_another_level / 2, []
    for on_phase in readings.on_phases.T > 0:
        present = np.unique(np.append(0, zones[on_phase]))
        members.append(np.zeros((len(readings.of_buses), len(present))))
        members[-1][readings.places[on_phase]] = zones[on_phase, None] == present
    return members


def _more_overlaps(
    member: Array, tree: Junctions, ends: Array, sets: Array, below: Array, beside: Array
) -> Array:
    """(moves,) how many more zones of one phase would lie in the same junction as another.

    A junction lies in its bus's zone, and in any that one of its lines feeds only a part of. After
    a move, its line has the branches `below` it, and those `beside` it; both are (moves, lines).
    """
    (upper, line, upper_bus, lower_bus), source = ends, np.eye(1, member.shape[1])

    def parted(feeds: Array) -> Array:
        fed = feeds.T @ member
        return (fed > 0) & (fed < member.sum(axis=0) + source)

    def of_bus(buses: Array) -> Array:
        return member[buses] * (buses >= 0)[:, None]

    def overlaps(lies_in: Array) -> Array:
        return (np.count_nonzero(lies_in, axis=1) - 1).clip(0)

    old, new = parted(tree.feeds), parted(sets)
    incoming = np.vstack([old, source])
    leaving = (np.append(np.arange(len(old)), SOURCE)[:, None] == tree.parent) @ old
    now = overlaps(np.vstack([of_bus(tree.bus), source]) + incoming + leaving)
    after = overlaps(of_bus(upper_bus) + incoming[upper] + new + beside @ old)
    after += overlaps(of_bus(lower_bus) + new + below @ old)
    return after - now[upper] - now[line] * (line != NEW)
