"""Sorting meters into phases by the correlation of their voltages' changes.

Voltages on one phase move together, and on a shared neutral those on different phases move apart.
Groups of meters, each already sorted into phases, are joined two at a time: always the two for
which one way of matching their phases is most clearly the best.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from ...feeders.arrays import Array
from ...feeders.networks.branches import PHASES, rotations
from ...feeders.networks.low_voltage import UNKNOWN
from ..base import Estimate
from ..series import VARIANCE_INFLATION, unit_length
from .readings import Homes
from .separation import unproven_pairs

ROTATIONS = rotations(np.array(PHASES))
# The six permutations of three phases: three cyclic shifts, then three with the sequence reversed.
PHASE_PERMUTATIONS = np.array([[1, 2, 3], [2, 3, 1], [3, 1, 2], [1, 3, 2], [2, 1, 3], [3, 2, 1]])
LEAST_SHARE = 0.08  # a plausible result has this share of the single-phase homes on each phase
EVEN = 0.5  # the confidence of a finding that is as likely wrong as right
# Up to FEW meters are assumed to be on one phase unless shown otherwise. Each half of the period
# needs LEAST_SAMPLES samples to be clustered by itself.
FEW, LEAST_SAMPLES = 10, 50


class Phasing(NamedTuple):
    """(meters,) each meter's phase, and the probability that it is right."""

    phases: Array
    confidence: Array


def with_phases(estimate: Estimate, homes: Homes, phasing: Phasing) -> Estimate:
    phases, confidence = (
        dict(zip(homes.nodes, by_meter.tolist(), strict=True)) for by_meter in phasing
    )
    return replace(estimate, phases=phases, phase_confidence=confidence)


def cluster_phases(homes: Homes) -> Phasing:
    """Cluster the meters into phases by their voltages.

    Clusters that are not shown to be on different phases get a confidence of at most 1/2. If no two
    are shown to differ and there are few meters, all are put on one phase.
    """
    phases, confidence = stable_phases(homes)
    unproven, used = unproven_pairs(homes, phases), len(set(phases.tolist()))
    confidence = np.where(np.isin(phases, unproven), np.minimum(confidence, EVEN), confidence)
    if len(phases) <= FEW and unproven and len(unproven) == used * (used - 1) // 2:
        phases = numbered_as_recorded(np.full(len(phases), [*homes.read_phases, 1][0]), homes)
    return Phasing(phases, confidence)


def stable_phases(homes: Homes) -> Phasing:
    """Cluster the meters into phases, and lower the confidence where the result is not stable.

    A meter gets at most 1/2 if an alternative clustering, or either half of the period, puts it on
    another phase. The more such meters there are, the lower the confidence of the others.
    """
    first, *others = clusterings(homes)
    phases, confidence = first
    if len(homes.voltages) >= 2 * LEAST_SAMPLES:
        middle = len(homes.voltages) // 2
        others += [
            clusterings(homes.rows(half))[0] for half in (slice(middle), slice(middle, None))
        ]
    for other in others:
        agreeing = max(
            (renaming[other.phases - 1] == phases for renaming in PHASE_PERMUTATIONS), key=sum
        )
        confidence = np.minimum(confidence, np.where(agreeing, agreeing.mean() ** 0.5, EVEN))
    return Phasing(phases, confidence)


def clusterings(homes: Homes) -> list[Phasing]:
    """Return one or two alternative clusterings, the likelier first.

    Loads that rise together lower every phase, so that all homes seem to be on one. Regressing out
    the homes' mean voltage corrects that, but can mislead where there are several mains. The phases
    of a three-phase meter start as one group.
    """
    alone = np.bincount(homes.places)[homes.places] == 1
    groups = [np.flatnonzero(homes.places == bus) for bus in range(len(homes.buses))]

    def clustered(weights: Array) -> Phasing:
        changes, busbar = _differential_changes(homes, weights)
        phases, confidence = matched(changes, groups, np.where(alone, 1, homes.recorded), busbar)
        return Phasing(numbered_as_recorded(phases, homes), confidence)

    plain = clustered(np.zeros(len(alone)))
    counts = np.bincount(plain.phases[alone], minlength=4)
    if counts[1:].min() >= LEAST_SHARE * alone.sum():
        return [plain, clustered(1 / np.bincount(plain.phases)[plain.phases])]
    rough = clustered(np.ones(len(alone))).phases
    return [clustered(1 / np.bincount(rough)[rough])]


def numbered_as_recorded(phases: Array, homes: Homes) -> Array:
    """Renumber the `phases` that the busbar's readings do not fix, to agree with most records."""
    used = [phase for phase in PHASES if phase not in homes.read_phases]
    if len(used) < 2 or not (homes.recorded != UNKNOWN).any():
        return phases
    counts = np.array([[np.sum((phases == a) & (homes.recorded == b)) for b in used] for a in used])
    names = np.array([UNKNOWN, *PHASES])
    names[used] = np.array(used)[linear_sum_assignment(-counts)[1]]
    return names[phases]


def matched(changes: Array, groups: Sequence[Array], phases: Array, busbar: Array) -> Phasing:
    """Permute the `phases` within each of the `groups` of meters, so that all groups agree.

    `changes` (samples - 1, meters) are the voltages' changes without their common mode. `busbar`
    (samples - 1, 3) is the same for the busbar, or NaN. The busbar's phase numbers are kept.
    """
    phases, confidence, members = phases.copy(), np.ones(len(phases)), list(groups)
    read, signals = np.isfinite(busbar[0]), [_signal(changes, phases, group) for group in groups]
    anchor, single = None, [len(set(phases[group])) == 1 for group in groups]
    if read.any():
        anchor = len(members)
        single.append(read.sum() == 1)
        members.append(np.zeros(0, int))
        signals.append(np.nan_to_num(busbar) @ ROTATIONS)
    pairs = _Pairs(signals, single)
    for _ in range(len(members) - 1):
        kept, joined = sorted(pairs.clearest(), key=lambda k: (k != anchor, -len(members[k])))
        scores = pairs.scores(kept)[:, joined]
        best = int(scores.argmax())
        odds = np.where(
            np.isfinite(scores), scores.clip(0) ** 2 * len(changes) / VARIANCE_INFLATION, -np.inf
        )
        phases[members[joined]] = PHASE_PERMUTATIONS[best][phases[members[joined]] - 1]
        if not (pairs.single[kept] and pairs.single[joined] and best):  # else either name will do
            confidence[members[joined]] *= softmax(odds)[best]
        both = members[kept] = np.append(members[kept], members[joined])
        signal = unit_length(_signal(changes, phases, both))
        if kept == anchor:  # the busbar sees every main, so it keeps half the weight
            signal = signal + unit_length(signals[kept])
        used = {*phases[both], *(np.array(PHASES)[read] if kept == anchor else ())}
        pairs.join(kept, joined, signal, single=len(used) == 1)
    return Phasing(phases, confidence)


def _signal(changes: Array, phases: Array, group: Array) -> Array:
    """Return a group's (samples,) space vector: the sum of its phases' rotated mean changes.

    Whatever is common to all three phases cancels.
    """
    phase_index = phases[group] - 1
    return changes[:, group] @ (ROTATIONS[phase_index] / np.bincount(phase_index)[phase_index])


class _Pairs:
    """How clearly each pair of groups matches. `single` marks the groups with only one phase."""

    def __init__(self, signals: Sequence[Array], single: Sequence[bool]) -> None:
        self.signals, self.single = (
            np.array([unit_length(signal) for signal in signals]),
            np.array(single),
        )
        self.left = np.ones(len(single), bool)
        self.margins = np.array([self._margins(group) for group in range(len(single))])

    def scores(self, group: int) -> Array:
        """Return (permutations, groups) the correlation of `group` with each group, permuted."""
        of_group = self.signals[group]
        plain, mirrored = self.signals @ of_group.conj(), (self.signals @ of_group).conj()
        scores = np.real(np.vstack([np.outer(ROTATIONS, plain), np.outer(ROTATIONS, mirrored)]))
        scores[3:, self.single | self.single[group]] = -np.inf  # one phase has no sequence
        return scores

    def _margins(self, group: int) -> Array:
        second, best = np.sort(self.scores(group), axis=0)[-2:]
        others = self.left & (np.arange(len(best)) != group)
        return np.where(others, best - second, -np.inf)

    def clearest(self) -> list[int]:
        return [int(k) for k in np.unravel_index(self.margins.argmax(), self.margins.shape)]

    def join(self, kept: int, joined: int, signal: Array, single: bool) -> None:
        self.signals[kept], self.single[kept], self.left[joined] = (
            unit_length(signal),
            single,
            False,
        )
        self.margins[joined] = self.margins[:, joined] = -np.inf
        self.margins[kept] = self.margins[:, kept] = self._margins(kept)


def _differential_changes(homes: Homes, weights: Array) -> tuple[Array, Array]:
    """Return the homes' and the busbar's voltage changes, without their common mode.

    All phases share the source's voltage, and the drop from loads that rise together. That drop is
    estimated by the homes' mean with these `weights`.
    """
    changes, busbar = np.diff(homes.voltages, axis=0), np.diff(homes.busbar, axis=0)
    common = _minimum_variance_mean(np.hstack([changes, busbar]))
    shared = np.column_stack([common, changes @ weights])
    changes -= shared @ np.linalg.lstsq(shared, changes)[0]
    return changes, busbar - common[:, None]


def _minimum_variance_mean(changes: Array) -> Array:
    """Return the meters' weighted mean of least variance, in which the feeder's drops cancel."""
    changes = changes[:, np.isfinite(changes[0])]
    apart = changes - changes.mean(axis=1, keepdims=True)
    gram = apart.T @ apart
    ridge = np.trace(gram) / len(changes) / 10 + 1e-300
    weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), apart.T @ changes.mean(axis=1))
    return changes.mean(axis=1) - apart @ weights
