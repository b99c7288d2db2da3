"""Sorting the meters into circuits: sets of homes that clearly share low-voltage lines.

Circuits grow in rounds, in which each joins the circuit that it is most strongly linked to. The
first rounds make pieces: sets of linked homes on one phase. The primary feeder cancels out of the
voltage differences within a piece, so these reveal the weaker links.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ....feeders.arrays import Array
from ...homes.readings import Homes
from ..progress import report
from .changes import Changes
from .links import (
    ON_ONE_PHASE,
    Regressed,
    labels_of,
    links_within_pieces,
    lowering_links,
    members,
    regressed,
)
from .reactances import split_by_reactance

STRONG = 1.5  # stronger links are joined first, as a link near 1 may be gone in the next round
CLEARLY_NEARER = 0.7  # a ratio of variances; nearer 1, an idle meter may be on either of two pieces


@dataclass(frozen=True, eq=False)
class Circuit:
    """A circuit's `meters`, and whether it includes the `busbar`.

    `one_phase` is whether all its homes are on one phase, or None if that is unclear.
    """

    meters: Array
    one_phase: bool | None = None
    busbar: bool = False

    def of(self, homes: Homes) -> Homes:
        return homes.part(self.meters, self.busbar)


def find_pieces(changes: Changes) -> list[Array]:
    """Return each piece's meters: homes on one phase that clearly lower each other's voltage."""
    labels = np.arange(len(changes.amperes))
    for cleaned in (False, True):
        labels = _grown(changes, labels, partial(lowering_links, cleaned=cleaned))[0]
    pieces = members(labels)
    if changes.lagging.any():
        series = changes.voltages, changes.active * changes.amperes, changes.lagging
        parts = ((piece, split_by_reactance(*(x[:, piece] for x in series))) for piece in pieces)
        pieces = [piece[part] for piece, found in parts for part in found]
    return _with_idle_meters(changes, pieces)


def _with_idle_meters(changes: Changes, pieces: list[Array]) -> list[Array]:
    """Return the `pieces` with the unloaded meters assigned, which no link can place.

    Each joins the piece of the home whose voltage is clearly most like its own, after removing the
    drop due to that home's own load.
    """
    labels, idle = labels_of(pieces), ~changes.active.any(axis=0)
    for meter in np.flatnonzero(idle) if not idle.all() else ():
        apart = changes.voltages - changes.voltages[:, [meter]]
        left = np.sum(apart**2, axis=0)
        currents = changes.active, changes.reactive
        left -= sum(np.sum(apart * part, axis=0) ** 2 for part in currents)
        left[idle] = np.inf
        nearest = labels[left.argmin()]
        if left.min() < CLEARLY_NEARER * left[labels != nearest].min(initial=np.inf):
            labels[meter] = nearest
    return members(np.unique(labels, return_inverse=True)[1])


def find_circuits(changes: Changes, labels: Array, pieces: Sequence[Array]) -> list[Circuit]:
    """Return the circuits, largest first.

    Meters with the same label stay together, as do the meters of each of the `pieces`.
    """
    within = np.concatenate(pieces), np.concatenate([np.roll(piece, 1) for piece in pieces])
    ties = coo_array((np.ones(len(labels)), (labels[within[0]], labels[within[1]])))
    labels = connected_components(ties, directed=False)[1][labels]
    labels, shared = _grown(changes, labels, partial(links_within_pieces, pieces=pieces))
    several = np.bincount(labels[[piece[0] for piece in pieces]]) > 1
    one_phase = np.full(len(shared), None)
    one_phase[shared > ON_ONE_PHASE] = True
    one_phase[several & (shared < -ON_ONE_PHASE / 2)] = False
    found = map(Circuit, members(labels), one_phase.tolist())
    return sorted(found, key=lambda circuit: -len(circuit.meters))


def _grown(
    changes: Changes, labels: Array, links_of: Callable[[Changes, Array, Regressed], Array]
) -> tuple[Array, Array]:
    """Join the circuits while any two have a link.

    Returns the meters' new labels, and each circuit's `Regressed.shared`.
    """
    drops = np.zeros_like(changes.voltages)
    while len(circuits := members(labels)) > 1:
        report(f"sorting the homes into circuits, of which there are {len(circuits):,} so far")
        # Each circuit's drops are needed for the others' reference, so this takes two passes.
        fitted = regressed(changes, circuits, regressed(changes, circuits, drops).drops)
        drops, links = fitted.drops, links_of(changes, labels, fitted)
        if not links.max() > 1:  # also true if a link is NaN
            return labels, fitted.shared
        # A weak link may be due to loads not yet in their circuits, so strong links go first.
        labels = joined_by_links(links, STRONG if links.max() > STRONG else 1)[labels]
    return labels, np.zeros(1)


def joined_by_links(links: Array, least: float) -> Array:
    """Return (circuits,) new labels, after each joins its best link if that is above `least`."""
    linked = np.flatnonzero(links.max(axis=1) > least)
    best = coo_array((np.ones(len(linked)), (linked, links.argmax(axis=1)[linked])), links.shape)
    return connected_components(best, directed=False)[1]
