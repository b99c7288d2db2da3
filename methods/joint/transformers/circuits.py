"""Sorting the meters into circuits: sets of homes that clearly share low-voltage lines.

Circuits grow in rounds, in which each joins the one that it has its best link to. The first rounds
make pieces, which are on one phase. The differences within a piece have nothing of the primary
feeder in them, and so show the weaker links.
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

STRONG = 1.5  # times the least for a link
CLEARLY_NEARER = 0.7  # of the variance against any other piece


@dataclass(frozen=True, eq=False)
class Circuit:
    """Its `meters`, and whether it has the `busbar`. `one_phase` is None unless it is clear."""

    meters: Array
    one_phase: bool | None = None
    busbar: bool = False

    def of(self, homes: Homes) -> Homes:
        return homes.part(self.meters, self.busbar)


def find_pieces(changes: Changes) -> list[Array]:
    """The meters of each piece: homes on one phase that clearly lower each other's voltage."""
    labels = np.arange(len(changes.amperes))
    for cleaned in (False, True):
        labels = _grown(changes, labels, partial(lowering_links, cleaned=cleaned))[0]
    pieces = members(labels)
    if changes.lagging.any():
        series = changes.voltages, changes.active * changes.amperes, changes.lagging
        parts = ((own, split_by_reactance(*(x[:, own] for x in series))) for own in pieces)
        pieces = [own[part] for own, found in parts for part in found]
    return _with_idle_meters(changes, pieces)


def _with_idle_meters(changes: Changes, pieces: list[Array]) -> list[Array]:
    """A meter with no load has no effect to show. It joins the piece with a home whose voltage is
    clearly most like its own, once the drop of that home's own load is taken out."""
    labels, idle = labels_of(pieces), ~changes.active.any(axis=0)
    for meter in np.flatnonzero(idle) if not idle.all() else ():
        apart = changes.voltages - changes.voltages[:, [meter]]
        left = np.sum(apart**2, axis=0)
        left -= sum(np.sum(apart * own, axis=0) ** 2 for own in (changes.active, changes.reactive))
        left[idle] = np.inf
        nearest = labels[left.argmin()]
        if left.min() < CLEARLY_NEARER * left[labels != nearest].min(initial=np.inf):
            labels[meter] = nearest
    return members(np.unique(labels, return_inverse=True)[1])


def find_circuits(
    changes: Changes, labels: Array, pieces: Sequence[Array]
) -> tuple[list[Circuit], Array]:
    """The circuits, the largest first, and (meters,) whether each came by a weak link.

    Meters that have the same of the `labels` stay together, as do those of each of the `pieces`.
    """
    within = np.concatenate(pieces), np.concatenate([np.roll(own, 1) for own in pieces])
    ties = coo_array((np.ones(len(labels)), (labels[within[0]], labels[within[1]])))
    labels = connected_components(ties, directed=False)[1][labels]
    labels, shared, weak = _grown(changes, labels, partial(links_within_pieces, pieces=pieces))
    several = np.bincount(labels[[own[0] for own in pieces]]) > 1
    one_phase = np.full(len(shared), None)
    one_phase[shared > ON_ONE_PHASE] = True
    one_phase[several & (shared < -ON_ONE_PHASE / 2)] = False
    found = map(Circuit, members(labels), one_phase.tolist())
    return sorted(found, key=lambda circuit: -len(circuit.meters)), weak


def _grown(
    changes: Changes, labels: Array, links_of: Callable[[Changes, Array, Regressed], Array]
) -> tuple[Array, Array, Array]:
    """Join the circuits while any two have a link.

    Returns their labels, what each shares, and (meters,) whether each came by a weak link.
    """
    drops, weak = np.zeros_like(changes.voltages), np.zeros(len(labels), bool)
    while len(circuits := members(labels)) > 1:
        report(f"sorting the homes into circuits, of which there are {len(circuits):,} so far")
        # Each circuit's drops are needed for the others' reference, so this takes two passes.
        fitted = regressed(changes, circuits, regressed(changes, circuits, drops).drops)
        drops, links = fitted.drops, links_of(changes, labels, fitted)
        if not links.max() > 1:  # nor if one is NaN
            return labels, fitted.shared, weak
        # A weak link may come of loads that are not yet in their circuits, so it waits.
        sizes = np.bincount(labels)
        links = np.where(sizes >= sizes[:, None], links, 0)
        least = STRONG if links.max() > STRONG else 1
        weak |= ((links.max(axis=1) > least) & (links.max(axis=1) < STRONG))[labels]
        labels = joined_by_links(links, least)[labels]
    return labels, np.zeros(1), weak


def joined_by_links(links: Array, least: float) -> Array:
    """(circuits,) new labels, once each has joined its best link, if that is above `least`."""
    linked = np.flatnonzero(links.max(axis=1) > least)
    best = coo_array((np.ones(len(linked)), (linked, links.argmax(axis=1)[linked])), links.shape)
    return connected_components(best, directed=False)[1]
