"""The prior on a tree from the meters' phases and regulator zones, before any impedance is fitted.

With the taps held at their means, both sides of a regulator read alike. Only this prior tells them
apart.
"""

from collections.abc import Sequence

import numpy as np

from ....feeders.arrays import Array
from ..meters.nodes import NodeReadings
from .junctions import NEW, SOURCE, Junctions, Move

DECISIVE, SLIGHT = 25.0, 2.5  # log odds against an impossible layout, and an unusual one


def log_prior_odds(
    readings: NodeReadings, tree: Junctions, moves: Sequence[Move], sets: Array
) -> Array:
    """(moves,) the log prior odds of each move. Its column of `sets` is what its line feeds."""
    upper, line, upper_bus, lower_bus = ends = np.array([move[:4] for move in moves]).T
    now = np.append(_layout_penalty(readings, tree.bus, tree.feeds), 0)  # last, of no line
    above = _layout_penalty(readings, upper_bus, tree.feeds[:, upper])
    odds = _layout_penalty(readings, lower_bus, sets) - now[line] + above - now[upper]

    below, beside = np.zeros((2, len(moves), len(tree.parent)))
    for k, move in enumerate(moves):
        beside[k, tree.below[move.upper] + (tree.below[move.line] if move.line != NEW else [])] = 1
        below[k, list(move.branches or ())] = 1
    beside -= below + (line[:, None] == np.arange(len(tree.parent)))
    for member in _members(readings):
        odds += DECISIVE * _more_overlaps(member, tree, ends, sets, below, beside)
    return -odds


def _layout_penalty(readings: NodeReadings, buses: Array, sets: Array) -> Array:
    """(lines,) the log odds against each line whose bus feeds a phase that it has no meter on.

    If unloaded phases are metered, the meters show every phase of a bus, so this is ruled out.
    Otherwise a phase may just be unread. But if the bus's own phases end there, a fork with two
    laterals gives the same readings, and is more common. It is also ruled out that a bus behind a
    transformer feeds buses at the source's voltage level.
    """
    metered, fed = readings.of_buses[buses], sets.T @ readings.of_buses
    passes_on = (buses >= 0) & ((fed > 0) & ~metered).any(axis=1)
    is_low = np.bincount(readings.places, readings.at_another_level) > 0
    steps_up = (buses >= 0) & is_low[buses] & (sets.T @ ~is_low > 0)
    if readings.is_idle.any():
        return DECISIVE * (passes_on | steps_up)
    return DECISIVE * steps_up + SLIGHT * (passes_on & ~((fed > 1) & metered).any(axis=1))


def _members(readings: NodeReadings) -> list[Array]:
    """Return for each phase a (buses, zones) matrix with 1 at each bus's zone."""
    zones, members = readings.regulation.zones, []
    for on_phase in readings.on_phases.T > 0:
        present = np.unique(np.append(0, zones[on_phase]))
        members.append(np.zeros((len(readings.of_buses), len(present))))
        members[-1][readings.places[on_phase]] = zones[on_phase, None] == present
    return members


def _more_overlaps(
    member: Array, tree: Junctions, ends: Array, sets: Array, below: Array, beside: Array
) -> Array:
    """(moves,) the increase in the number of zones of one phase that overlap at a junction.

    A junction lies in its bus's zone, and in any zone of which one of its lines feeds only a part.
    `below` and `beside` (moves, lines) mark the children and siblings of a move's line after it.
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
