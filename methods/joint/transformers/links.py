"""How clearly the loads of one circuit move the voltages of another.

A load moves the voltages of its own circuit by a good part of what it does to its own. Through the
primary feeder it moves other transformers' too, but by a hundredth of that or so. Each circuit's
voltages are regressed on its own loads, and two circuits have a link if the loads of each explain
what is left of the other's. A link's strength is above 1 where it is clear.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.low_voltage import PHASES
from ...series import unit_length
from .changes import Changes, tamed_series

SIGNIFICANT, RETURNED = 6.0, 4.5  # standard deviations of an effect, and of the one in return
# The least effect of a load on another home, as a share of that on its own: against other circuits,
# which the primary feeder adds to, and against the home's piece, which it does not.
LOWERING, UNEVEN = 0.15, 0.03
LOCALLY, LEAST_MANY = 0.06, 40  # the first, among so many circuits that the primary's drops show
RAISING, LEAST_OTHERS = 0.06, 4  # on another phase, among enough circuits to be a reference
FEW = 6  # meters, in a circuit whose loads link it in that way
THROUGH_NEUTRAL = 0.05  # and that of a piece's loads on another piece, as a share of its own loads'
ON_ONE_PHASE = 0.05  # the least that nearly all homes of a circuit on one phase share
MOST_UPSTREAM, LEAST_SHARING = 20, 6  # series that are the primary's, and circuits that share each
RIDGE = 1e-3  # on currents of unit length
CHUNK = 500  # meters at a time, to bound the memory


class Regressed(NamedTuple):
    """(samples - 1, meters) the `drops` that each circuit's own loads explain, and the `residuals`.

    `own_ohm` (meters,) is the effect of each one's load on its own voltage. `shared` (circuits,) is
    that on nearly every other home of the circuit, as a share of it.
    """

    drops: Array
    residuals: Array
    own_ohm: Array
    shared: Array


def members(labels: Array) -> list[Array]:
    """The positions that have each of the `labels`, which count from 0."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def labels_of(groups: Sequence[Array]) -> Array:
    """The number of the group that each position is in, which undoes `members`."""
    labels = np.empty(sum(map(len, groups)), int)
    for label, own in enumerate(groups):
        labels[own] = label
    return labels


def regressed(changes: Changes, circuits: list[Array], drops: Array) -> Regressed:
    """Regress each circuit's voltages, against the others' mean, on its own currents.

    The mean is taken with the earlier `drops` added back, so that it is of the primary feeder.
    """
    shared = []
    undropped = changes.voltages + drops
    total, meters = undropped.sum(axis=1), undropped.shape[1]
    drops, residuals, own_ohm = np.empty_like(drops), np.empty_like(drops), np.empty(meters)
    for own in circuits:
        others = (total - undropped[:, own].sum(axis=1)) / (meters - len(own))
        read = others[:, None] - changes.voltages[:, own]
        currents = np.hstack([changes.active[:, own], changes.reactive[:, own]])
        gram = currents.T @ currents + RIDGE * np.eye(2 * len(own))
        slopes = np.linalg.solve(gram, currents.T @ read)
        drops[:, own] = currents @ slopes
        residuals[:, own], own_ohm[own] = (
            read - drops[:, own],
            np.diag(slopes) / changes.amperes[own],
        )
        loaded = np.flatnonzero(slopes[: len(own)].any(axis=1))
        shared.append(_least_shared(slopes[np.ix_(loaded, loaded)], changes.amperes[own[loaded]]))
    usual = np.median(own_ohm[changes.active.any(axis=0)])
    own_ohm = own_ohm.clip(max(usual / 2, 1e-9), max(4 * usual, 1e-9))
    return Regressed(drops, residuals, own_ohm, np.array(shared))


def _least_shared(slopes: Array, amperes: Array) -> float:
    """A low quantile of two homes' effects on each other, over the usual effect on a home's own.

    `slopes` (currents, voltages) are for currents of unit length, whose true length is `amperes`.
    """
    weighted, weights = slopes * amperes[:, None], amperes[:, None] ** 2
    ohm = (weighted + weighted.T) / (weights + weights.T).clip(1e-300)
    between = ohm[np.triu_indices(len(ohm), 1)]
    if not len(between) or (own := np.median(np.diag(ohm))) <= 0:
        return 0.0
    return float(np.quantile(between, 0.1) / own)


def lowering_links(changes: Changes, labels: Array, fitted: Regressed, cleaned: bool) -> Array:
    """(circuits, circuits) above 1 where the loads of each clearly lower the other's voltages.

    Once there are circuits, the residuals can be `cleaned` of what many of them share.
    """
    circuits, residuals = members(labels), fitted.residuals
    least = LOCALLY if cleaned and len(circuits) >= LEAST_MANY else LOWERING
    residuals = _without_upstream(residuals, circuits) if cleaned else residuals
    clear, seen = _strengths(changes, circuits, residuals, fitted.own_ohm, lambda s: s / least)
    return _mutual(clear, seen)


def links_within_pieces(
    changes: Changes, labels: Array, fitted: Regressed, pieces: Sequence[Array]
) -> Array:
    """The same where the loads of one move the other's voltages against their piece's mean."""
    circuits, residuals, own_ohm = members(labels), fitted.residuals, fitted.own_ohm
    inner = np.zeros_like(residuals)
    for own in pieces:
        inner[:, own] = residuals[:, own] - residuals[:, own].mean(axis=1, keepdims=True)
    clear, seen = _strengths(changes, circuits, inner, own_ohm, lambda share: abs(share) / UNEVEN)
    if clear.max() > 1:
        outer = _without_upstream(residuals, circuits)
        seen = np.maximum(seen, _strengths(changes, circuits, outer, own_ohm, abs)[1])
    links = _mutual(clear, seen)
    links = links if links.max() > 1 else _through_the_neutral(changes, labels, pieces, fitted)
    if links.max() > 1 or fitted.shared.min() > -ON_ONE_PHASE / 2 or len(circuits) < LEAST_OTHERS:
        return links
    # Some circuits have a neutral, then. That of a few homes shows only in the line they all share.
    outer = _without_upstream(residuals, circuits)
    clear, seen = _strengths(changes, circuits, outer, own_ohm, lambda share: -share / RAISING)
    return _mutual(clear * (np.bincount(labels) <= FEW), seen)  # more move the reference itself


def _strengths(
    changes: Changes,
    circuits: list[Array],
    residuals: Array,
    own_ohm: Array,
    size: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """(circuits, circuits) above 1 where any load of the second has a clear effect on any residual
    of the first, and where it has any at all. A clear one's share has a `size` above 1."""
    order = np.concatenate(circuits)
    starts = np.cumsum([0, *map(len, circuits[:-1])])
    clear, seen = np.zeros((2, len(order), len(circuits)), np.float32)
    for start in range(0, len(order), CHUNK):
        rows = slice(start, start + CHUNK)
        ohm, score = _effects(changes, residuals[:, order[rows]])
        share = ohm / np.sqrt(own_ohm[order[rows], None] * own_ohm)
        strength = np.minimum(score / SIGNIFICANT, size(share))
        for best, values in ((clear, strength), (seen, score / RETURNED)):
            best[rows] = np.maximum.reduceat(values[:, order], starts, 1)
    clear, seen = (np.maximum.reduceat(values, starts) for values in (clear, seen))
    np.fill_diagonal(clear, 0)
    return clear, seen


def _mutual(clear: Array, seen: Array) -> Array:
    """A link is an effect that is clear one way, and seen the other way too."""
    links = np.minimum(clear, seen.T)
    return np.maximum(links, links.T)


def _without_upstream(residuals: Array, circuits: list[Array]) -> Array:
    """Less what many circuits' means share: the primary's unbalance, and the drops along it."""
    means = unit_length(np.column_stack([residuals[:, own].mean(axis=1) for own in circuits]))
    count = np.clip(len(circuits) // 8, len(PHASES), MOST_UPSTREAM)
    axes = np.linalg.eigh(means.T @ means)[1][:, -count:]
    upstream = np.linalg.qr(means @ axes[:, 1 / np.sum(axes**4, axis=0) >= LEAST_SHARING])[0]
    return residuals - upstream @ (upstream.T @ residuals)


def _through_the_neutral(
    changes: Changes, labels: Array, pieces: Sequence[Array], fitted: Regressed
) -> Array:
    """The same from whole pieces, where single loads are too weak to show.

    The loads of a piece lower its far homes against its near ones. Those of another phase on the
    same main raise them, by about a quarter as much.
    """
    spread = np.array([_spread(changes, own, fitted) for own in pieces])
    total, *tamed = (
        np.array([part[:, own] @ changes.amperes[own] for own in pieces])
        for part in (changes.active, *changes.tamed)
    )
    shares = spread @ total.T / np.sum(total**2, axis=1).clip(1e-300)
    squares = sum((tamed_series(spread.T).T @ unit_length(part.T)) ** 2 for part in tamed)
    scores = np.sqrt(spread.shape[1] * squares) * (abs(shares) > THROUGH_NEUTRAL)
    links, of_pieces = np.zeros([labels.max() + 1] * 2), labels[[own[0] for own in pieces]]
    np.maximum.at(links, np.ix_(of_pieces, of_pieces), np.hypot(scores, scores.T) / SIGNIFICANT)
    np.fill_diagonal(links, 0)
    return links


def _spread(changes: Changes, piece: Array, fitted: Regressed) -> Array:
    """(samples - 1,) the amperes along a piece's main that its residuals look like.

    How deep a home lies is told from the effect of the others' loads, which its service is not in.
    """
    if len(piece := piece[changes.active[:, piece].any(axis=0)]) < 2:
        return np.zeros(len(fitted.drops))
    currents = changes.active[:, piece] * changes.amperes[piece]
    ohm = np.linalg.lstsq(currents, fitted.drops[:, piece])[0]
    ohm = (ohm + ohm.T) / 2
    np.fill_diagonal(ohm, -np.inf)
    np.fill_diagonal(ohm, ohm.max(axis=1))
    depths = ohm.mean(axis=1) - ohm.mean()
    inner = fitted.residuals[:, piece] - fitted.residuals[:, piece].mean(axis=1, keepdims=True)
    gram = inner.T @ inner
    weights = np.linalg.solve(gram + (RIDGE * np.trace(gram) + 1e-300) * np.eye(len(gram)), depths)
    return inner @ weights / (depths @ weights) if depths @ weights > 0 else 0 * inner[:, 0]


def _effects(changes: Changes, residuals: Array) -> tuple[Array, Array]:
    """(residuals, meters) each load's effect in ohm, and its score in standard deviations."""
    tame = tamed_series(residuals).T.astype(np.float32)
    squares = sum((tame @ currents) ** 2 for currents in changes.tamed)
    return residuals.T @ changes.active / changes.amperes, np.sqrt(len(residuals) * squares)
