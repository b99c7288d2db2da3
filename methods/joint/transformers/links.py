"""Links between circuits: how clearly the loads of one move the voltages of another.

A load moves the other voltages of its circuit by a good part of its effect on its own voltage.
Through the primary feeder it moves those of other transformers too, but about a hundredth as much.
Each circuit's voltages are regressed on its own loads, and two circuits are linked if the loads of
each explain the other's residuals. A clear link has a strength above 1.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.branches import PHASES
from ...series import unit_length
from .changes import Changes, winsorised_series

SIGNIFICANT = 6.0  # the least z-score of an effect; high, as every pair of meters is tested
SIGNIFICANT_REVERSE = 4.5  # that of its reverse; lower, as it has only to confirm the effect

# The least effect of a load on another home's voltage, as a share of that on its own voltage:
LOWERING = 0.15  # measured against other circuits, so it has to exceed the primary feeder's drop
LOCALLY = 0.06  # the same, but lower once the primary feeder's drops have been removed
UNEVEN = 0.03  # measured against the home's piece, in which the primary feeder cancels
RAISING = 0.06  # a rise on another phase, which passes through the neutral alone and so is small

LEAST_MANY = 40  # circuits for `LOCALLY`; fewer show too little of the primary feeder's drops
LEAST_OTHERS = 4  # circuits for `RAISING`; with fewer, a load moves the reference itself
FEW = 6  # the most meters whose loads may link by `RAISING`; more would move the reference
THROUGH_NEUTRAL = 0.05  # of one piece on another; in months, far less than that is significant
ON_ONE_PHASE = 0.05  # the least `Regressed.shared` on one phase; across phases it is negative
MOST_UPSTREAM = 20  # the most components removed as the primary's, since each takes some signal
LEAST_SHARING = 6  # circuits that share such a component; fewer may be one transformer's
RIDGE = 1e-3  # keeps the regressions solvable where a load is idle or two are alike
CHUNK = 500  # meters at a time, to bound the memory


class Regressed(NamedTuple):
    """The regression of each circuit's voltages on its own loads.

    `drops` (samples - 1, meters) is the explained part, and `residuals` the rest. `self_ohm`
    (meters,) is the effect of each meter's load on its own voltage. `shared` (circuits,) is a low
    quantile of a load's effect on the circuit's other homes, as a share of that on its own.
    """

    drops: Array
    residuals: Array
    self_ohm: Array
    shared: Array


def members(labels: Array) -> list[Array]:
    """Return the indices that have each label. The `labels` count from 0."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def labels_of(groups: Sequence[Array]) -> Array:
    """Return the number of the group that each index is in. This is the inverse of `members`."""
    labels = np.empty(sum(map(len, groups)), int)
    for label, group in enumerate(groups):
        labels[group] = label
    return labels


def regressed(changes: Changes, circuits: list[Array], drops: Array) -> Regressed:
    """Regress each circuit's voltages, relative to the other meters' mean, on its own currents.

    The earlier `drops` are added back before taking the mean, so that it tracks the primary feeder.
    """
    shared = []
    reference_levels = changes.voltages + drops
    total, meters = reference_levels.sum(axis=1), reference_levels.shape[1]
    drops, residuals, self_ohm = np.empty_like(drops), np.empty_like(drops), np.empty(meters)
    for circuit in circuits:
        others = (total - reference_levels[:, circuit].sum(axis=1)) / (meters - len(circuit))
        read = others[:, None] - changes.voltages[:, circuit]
        currents = np.hstack([changes.active[:, circuit], changes.reactive[:, circuit]])
        gram = currents.T @ currents + RIDGE * np.eye(2 * len(circuit))
        slopes = np.linalg.solve(gram, currents.T @ read)
        drops[:, circuit] = currents @ slopes
        residuals[:, circuit] = read - drops[:, circuit]
        self_ohm[circuit] = np.diag(slopes) / changes.amperes[circuit]
        loaded = np.flatnonzero(slopes[: len(circuit)].any(axis=1))
        amperes = changes.amperes[circuit[loaded]]
        shared.append(_least_shared(slopes[np.ix_(loaded, loaded)], amperes))
    usual = np.median(self_ohm[changes.active.any(axis=0)])
    # A home whose own effect is near 0 would make any other effect on it seem large.
    self_ohm = self_ohm.clip(max(usual / 2, 1e-9))
    return Regressed(drops, residuals, self_ohm, np.array(shared))


def _least_shared(slopes: Array, amperes: Array) -> float:
    """Return a low quantile of the homes' mutual effects, over the median effect on a home itself.

    `slopes` (currents, voltages) are for currents scaled to unit norm from a norm of `amperes`.
    """
    weighted, weights = slopes * amperes[:, None], amperes[:, None] ** 2
    ohm = (weighted + weighted.T) / (weights + weights.T).clip(1e-300)
    between = ohm[np.triu_indices(len(ohm), 1)]
    if not len(between) or (on_itself := np.median(np.diag(ohm))) <= 0:
        return 0.0
    return float(np.quantile(between, 0.1) / on_itself)


def lowering_links(changes: Changes, labels: Array, fitted: Regressed, cleaned: bool) -> Array:
    """Return (circuits, circuits) strengths, above 1 where each clearly lowers the other's voltage.

    If `cleaned`, the components that many circuits share are first removed from the residuals.
    """
    circuits, residuals = members(labels), fitted.residuals
    least = LOCALLY if cleaned and len(circuits) >= LEAST_MANY else LOWERING
    residuals = _without_upstream(residuals, circuits) if cleaned else residuals
    clear, seen = _strengths(changes, circuits, residuals, fitted.self_ohm, lambda s: s / least)
    return _mutual(clear, seen)


def links_within_pieces(
    changes: Changes, labels: Array, fitted: Regressed, pieces: Sequence[Array]
) -> Array:
    """As `lowering_links`, but with each voltage taken relative to the mean of its piece."""
    circuits, residuals, self_ohm = members(labels), fitted.residuals, fitted.self_ohm
    inner = np.zeros_like(residuals)
    for piece in pieces:
        inner[:, piece] = residuals[:, piece] - residuals[:, piece].mean(axis=1, keepdims=True)
    clear, seen = _strengths(changes, circuits, inner, self_ohm, lambda share: abs(share) / UNEVEN)
    if clear.max() > 1:
        outer = _without_upstream(residuals, circuits)
        seen = np.maximum(seen, _strengths(changes, circuits, outer, self_ohm, abs)[1])
    links = _mutual(clear, seen)
    links = links if links.max() > 1 else _through_the_neutral(changes, labels, pieces, fitted)
    if links.max() > 1 or fitted.shared.min() > -ON_ONE_PHASE / 2 or len(circuits) < LEAST_OTHERS:
        return links
    # Some circuits have a neutral. In one of few homes, it shows only in the line they all share.
    outer = _without_upstream(residuals, circuits)
    clear, seen = _strengths(changes, circuits, outer, self_ohm, lambda share: -share / RAISING)
    return _mutual(clear * (np.bincount(labels) <= FEW), seen)


def _strengths(
    changes: Changes,
    circuits: list[Array],
    residuals: Array,
    self_ohm: Array,
    size: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """Return two (circuits, circuits) strengths of the column's loads on the row's residuals.

    The first is above 1 where some effect is significant and its relative `size` is above 1. The
    second is above 1 where some effect is detectable at all.
    """
    order = np.concatenate(circuits)
    starts = np.cumsum([0, *map(len, circuits[:-1])])
    clear, seen = np.zeros((2, len(order), len(circuits)), np.float32)
    for start in range(0, len(order), CHUNK):
        rows = slice(start, start + CHUNK)
        ohm, score = _effects(changes, residuals[:, order[rows]])
        share = ohm / np.sqrt(self_ohm[order[rows], None] * self_ohm)
        strength = np.minimum(score / SIGNIFICANT, size(share))
        for best, values in ((clear, strength), (seen, score / SIGNIFICANT_REVERSE)):
            best[rows] = np.maximum.reduceat(values[:, order], starts, 1)
    clear, seen = (np.maximum.reduceat(values, starts) for values in (clear, seen))
    np.fill_diagonal(clear, 0)
    return clear, seen


def _mutual(clear: Array, seen: Array) -> Array:
    """Return the links: effects that are `clear` in one direction, and `seen` in the other."""
    links = np.minimum(clear, seen.T)
    return np.maximum(links, links.T)


def _without_upstream(residuals: Array, circuits: list[Array]) -> Array:
    """Remove what many circuits' mean residuals share: the primary's unbalance and its drops."""
    means = np.column_stack([residuals[:, circuit].mean(axis=1) for circuit in circuits])
    means = unit_length(means)
    count = np.clip(len(circuits) // 8, len(PHASES), MOST_UPSTREAM)
    axes = np.linalg.eigh(means.T @ means)[1][:, -count:]
    upstream = np.linalg.qr(means @ axes[:, 1 / np.sum(axes**4, axis=0) >= LEAST_SHARING])[0]
    return residuals - upstream @ (upstream.T @ residuals)


def _through_the_neutral(
    changes: Changes, labels: Array, pieces: Sequence[Array], fitted: Regressed
) -> Array:
    """Return link strengths from the total loads of pieces, where single loads are too weak.

    The loads of a piece lower its far homes' voltages relative to its near ones'. Loads on another
    phase of the same main raise them, by about a quarter as much.
    """
    on_main = np.array([_main_current(changes, piece, fitted) for piece in pieces])
    totals = (
        np.array([part[:, piece] @ changes.amperes[piece] for piece in pieces])
        for part in changes.winsorised
    )
    squares = sum((winsorised_series(on_main.T).T @ unit_length(part.T)) ** 2 for part in totals)
    total = np.array([changes.active[:, piece] @ changes.amperes[piece] for piece in pieces])
    shares = on_main @ total.T / np.sum(total**2, axis=1).clip(1e-300)
    scores = np.sqrt(on_main.shape[1] * squares) * (abs(shares) > THROUGH_NEUTRAL)
    links, of_pieces = np.zeros([labels.max() + 1] * 2), labels[[piece[0] for piece in pieces]]
    np.maximum.at(links, np.ix_(of_pieces, of_pieces), np.hypot(scores, scores.T) / SIGNIFICANT)
    np.fill_diagonal(links, 0)
    return links


def _main_current(changes: Changes, piece: Array, fitted: Regressed) -> Array:
    """Return the (samples - 1,) current along a piece's main that would explain its residuals.

    A home's depth along the main is estimated from the effect of the other homes' loads, which
    excludes its own service line.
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
    """Return (residuals, meters) each load's effect in ohms, and the z-score of that effect."""
    clipped = winsorised_series(residuals).T.astype(np.float32)
    squares = sum((clipped @ currents) ** 2 for currents in changes.winsorised)
    return residuals.T @ changes.active / changes.amperes, np.sqrt(len(residuals) * squares)
