"""Testing whether clusters of voltages are on different phases, or are only branches of one phase.

Clustering finds up to three clusters in any readings. The phases of a main share its neutral, so a
load that widens the spread of the voltages on one phase narrows the spread on another. Branches of
one phase show no such coupling.
"""

from itertools import combinations

import numpy as np
from scipy.stats import skew

from ...feeders.arrays import Array
from ...feeders.networks.branches import PHASES
from ...feeders.networks.low_voltage import UNKNOWN
from ..series import common_components, distances, unit_length
from .readings import Homes

# The correlations between clusters' spreads that show different phases: below OPPOSED for two
# clusters, and above COUPLED in magnitude for three.
OPPOSED, COUPLED = -0.18, 0.06
SIGNIFICANT = 2.5  # standard deviations
LEAST_GAP = 2.2  # the least value of `gaps_between` for clusters on different phases
LEAST_MANY = 9  # the fewest meters on a primary phase; more than a split-phase transformer has
WIDEST_CORNER = 0.25  # a triangle is about equilateral if each angle's cosine is above this
ON_RECORD = 0.7  # the share of a cluster's records that have to agree with it

Pair = tuple[int, int]


def unproven_pairs(homes: Homes, phases: Array) -> list[Pair]:
    """Return the pairs of clusters that no test shows to differ in phase, the most alike first."""
    used = np.unique(phases).tolist()
    if len(used) < 2 or len(homes.read_phases) > 1 or len(homes.buses) < len(homes.nodes):
        return []  # a meter that reads several phases shows them
    changes = np.diff(homes.voltages - homes.voltages.mean(axis=1, keepdims=True), axis=0)
    means = {phase: changes[:, phases == phase].mean(axis=1) for phase in used}
    spreads = {phase: _spread(homes.voltages, changes, phases == phase) for phase in used}
    coupling = {(a, b): float(spreads[a] @ spreads[b]) for a, b in combinations(used, 2)}
    by_chance = 1 / np.sqrt(len(changes))
    if len(used) == 3:
        values = np.array(list(coupling.values()))
        # The sign of each spread is uncertain, but the product of the three does not depend on it.
        if values.prod() < 0 and abs(values).min() > max(COUPLED, 2 * by_chance):
            return []
        if _are_primary_phases(changes, phases, np.array(list(means.values()))):
            return []
    gaps = gaps_between(changes, phases)
    recorded = {phase for phase in used if _is_on_record(homes, phases, phase)}
    unproven = [
        pair
        for pair, value in coupling.items()
        if not (value < min(OPPOSED, -3 * by_chance) and gaps[pair] > LEAST_GAP)
        and not recorded >= set(pair)
        and not (homes.has_power and _loads_oppose(homes, changes, phases, pair))
    ]
    return sorted(unproven, key=lambda pair: np.linalg.norm(means[pair[0]] - means[pair[1]]))


def _spread(voltages: Array, changes: Array, members: Array) -> Array:
    """Return (samples - 1,) the changes of the drop from a cluster's near homes to its far ones.

    This is the combination of the voltage differences within the cluster that best predicts the
    whole cluster's drop, scaled to unit norm. Loads rise in spikes, so its skewness gives its sign.
    """
    inner = changes[:, members] - changes[:, members].mean(axis=1, keepdims=True)
    fall, gram = (
        changes[:, ~members].mean(axis=1) - changes[:, members].mean(axis=1),
        inner.T @ inner,
    )
    if not gram.any():
        return np.zeros(len(changes))
    ridge = 0.1 * np.trace(gram) / len(gram) * np.eye(len(gram))
    weights = np.linalg.solve(gram + ridge, inner.T @ fall)
    return unit_length(inner @ weights) * np.sign(
        skew(voltages[:, members] @ (weights - weights.mean()))
    )


def _loads_oppose(homes: Homes, changes: Array, phases: Array, pair: Pair) -> bool:
    """Return whether the two clusters' loads have opposite effects on each cluster's spread."""
    used, loads = np.unique(phases), np.diff(homes.loads, axis=0)
    totals = loads @ (phases[:, None] == used)
    common = np.diff(common_components(np.real(homes.loads)), axis=0)
    regressors = np.hstack([np.real(totals), common])
    solver, shares, scores = np.linalg.pinv(regressors), [], []
    for phase, other in (pair, pair[::-1]):
        inner = changes[:, phases == phase] - changes[:, phases == phase].mean(
            axis=1, keepdims=True
        )
        pattern = solver[np.searchsorted(used, phase)] @ inner
        spread, weights = inner @ pattern, solver[np.searchsorted(used, other)]
        left = spread - regressors @ (solver @ spread)
        shares.append(weights @ spread / (pattern @ pattern + 1e-300))
        scores.append(weights @ spread / (np.linalg.norm(weights * left) + 1e-300))
    return bool(sum(scores) / np.sqrt(2) < -SIGNIFICANT and min(shares) < -COUPLED)


def gaps_between(changes: Array, phases: Array) -> dict[Pair, float]:
    """Return the separation of each pair of clusters.

    It is the squared distance between their nearest meters' voltage changes, over the median of
    that between nearest neighbours within a cluster.
    """
    changes = changes - changes.mean(axis=1, keepdims=True)
    apart = distances(changes.T @ changes)
    np.fill_diagonal(apart, np.inf)
    nearest = np.where(phases == phases[:, None], apart, np.inf).min(axis=1)
    usual = np.median(nearest[np.isfinite(nearest)]) if np.isfinite(nearest).any() else np.inf
    return {
        (a, b): float(apart[np.ix_(phases == a, phases == b)].min() / max(usual, 1e-300))
        for a, b in combinations(np.unique(phases).tolist(), 2)
    }


def is_equilateral(changes: Array, phases: Array) -> bool:
    """Whether there are three clusters, whose mean `changes` are about equally far apart."""
    if len(np.unique(phases)) < len(PHASES):
        return False
    means = np.column_stack([changes[:, phases == phase].mean(axis=1) for phase in PHASES])
    sides = unit_length(means - np.roll(means, 1, axis=1))
    return bool(np.min(-np.sum(sides * np.roll(sides, 1, axis=1), axis=0)) > WIDEST_CORNER)


def _are_primary_phases(changes: Array, phases: Array, means: Array) -> bool:
    """Return whether three large, equidistant clusters explain most of the meters' differences."""
    if np.bincount(phases)[1:].min() < LEAST_MANY or not is_equilateral(changes, phases):
        return False
    within = changes - means[phases - 1].T
    between = np.linalg.svd(means[phases - 1], compute_uv=False)[1]
    return bool(2 * between**2 > np.linalg.eigvalsh(within.T @ within)[-1])


def _is_on_record(homes: Homes, phases: Array, phase: int) -> bool:
    records = homes.recorded[(phases == phase) & (homes.recorded != UNKNOWN)]
    return len(records) > 0 and bool(np.mean(records == phase) >= ON_RECORD)
