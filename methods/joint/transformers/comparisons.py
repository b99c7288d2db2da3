"""The odds that two circuits are on one transformer, so that none lies between their heads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.branches import PHASES
from ...series import distances, unit_length
from .heads import NOISY, Head, PathPair, SupplyPath, fit_paths
from .signature import TRANSFORMER_OHM, Signatures

ALL_PAIRS = 10  # with up to this many circuits, comparing every pair is cheap and misses none
NEIGHBOURS = 3  # with more, each is compared with this many of the nearest, to keep the cost linear
REACTIVE = np.array([-0.6, 1, 0, 0])  # times a path's `ohm`: its reactance beyond a thick cable's
SHARE_OF_PATH = 0.25  # the primary feeder seldom makes up this much of a path's resistance
TIMES_THE_PRIMARY = 6  # a large transformer is less of the path, but still dwarfs the primary
FEW = 2  # this few homes may be the only metered ones on their transformer

# In log odds that two circuits are on one transformer:
AT_THE_BUSBAR = 3.0  # the prior if one is the busbar, as it is read for the homes that it feeds
BY_RECORDS = 2.5  # for records that agree, and against those that differ: about 1 in 12 is wrong
BOTH_SPLIT_PHASE = -3.5  # two split-phase circuits on one transformer would already be linked
SHARED_WINDING = 3.0  # for circuits that share more impedance than the primary feeder explains
UNEXPLAINED = -2.0  # for a few homes whose voltage follows loads that the other circuit lacks
MAY_BE_PHASES = -1.0  # the floor for what may be different phases, whose paths share no winding


@dataclass(frozen=True, eq=False)
class Comparisons:
    """The `heads` of all circuits, and the impedances between the pairs that may be near.

    `common` are the components that many loads' changes share, and `reactive` is whether Q is read.
    """

    heads: Sequence[Head]
    common: Array
    reactive: bool

    @cached_property
    def signatures(self) -> Signatures:
        return Signatures.of(self.heads, self.reactive)

    @cached_property
    def path_pairs(self) -> dict[tuple[int, int], PathPair]:
        heads = self.heads
        return {(a, b): fit_paths(heads[a], heads[b], self.common) for a, b in _near_pairs(heads)}

    def log_odds(self, records: Sequence[str]) -> Array:
        """Return the (circuits, circuits) log odds that two circuits are on one transformer.

        `records` has each circuit's transformer on record, or an empty string.
        """
        odds = np.full((len(self.heads), len(self.heads)), -np.inf)
        for a, b in self.path_pairs:
            agreement = (1 if records[a] == records[b] else -1) * bool(records[a] and records[b])
            odds[a, b] = odds[b, a] = self._of_pair(a, b, agreement)
        return odds

    def _of_pair(self, a: int, b: int, agreement: int) -> float:
        """Return the prior log odds, less the evidence of a transformer on either path.

        `agreement` is 1 if the circuits' records agree, -1 if they differ, and 0 if one has none.
        """
        pair, found = (self.heads[a], self.heads[b]), self.path_pairs[a, b]
        phases = [int(head.phases.sum()) for head in pair]
        three_phase = max(phases) > 1 or not self._are_split_phase
        prior = self._prior(pair, three_phase) + BY_RECORDS * agreement
        if not three_phase and self._share_resistance(a, b):
            prior = SHARED_WINDING
        if self._is_unexplained(pair, found):
            prior = min(prior, 0) + UNEXPLAINED
        # A wrong match of phases puts the busbar's own transformer on the path to it.
        paths = (path for head, path in zip(pair, found.paths, strict=True) if not head.is_busbar)
        apart = sum(self.signatures.split(path, three_phase).log_odds for path in paths)
        if three_phase and self.reactive and self._share_reactance(a, b):
            return max(prior - apart, SHARED_WINDING)
        if three_phase and sum(phases) <= len(PHASES) and all(head.homes for head in pair):
            return max(prior - apart, min(prior, MAY_BE_PHASES))
        return prior - apart

    @cached_property
    def _of_several(self) -> list[Head]:
        return [head for head in self.heads if head.homes > 1]

    @cached_property
    def _are_split_phase(self) -> bool:
        """Whether over three circuits of several homes have one phase, and most of them do."""
        single = sum(head.phases.sum() == 1 for head in self._of_several)
        return bool(single > len(PHASES) and single >= 0.75 * len(self._of_several))

    @cached_property
    def _usual_noise(self) -> float:
        noises = [head.noise for head in self._of_several if np.isfinite(head.noise)]
        return float(np.median(noises or np.inf))

    def _prior(self, pair: tuple[Head, Head], three_phase: bool) -> float:
        """Return the prior log odds of one transformer, which fall with the number of circuits."""
        if any(head.is_busbar for head in pair):
            return AT_THE_BUSBAR
        least = min(head.homes for head in pair)
        partners = 6 if least == 1 and three_phase else 3  # it would seldom feed just one home
        prior = float(np.log(partners / max(len(self._of_several), 1)))
        return prior + (BOTH_SPLIT_PHASE if least > 1 and not three_phase else 0)

    @cached_property
    def _paths(self) -> list[dict[int, SupplyPath]]:
        """`[a][b]` is the path to head a, from where its supply separates from that of head b."""
        paths: list[dict[int, SupplyPath]] = [{} for _ in self.heads]
        for (a, b), found in self.path_pairs.items():
            paths[a][b], paths[b][a] = found.paths
        return paths

    @cached_property
    def _shared_reactance(self) -> list[dict[int, float]]:
        """`[a][b]` is a lower bound on the transformer reactance that a and b share.

        It is measured beyond what head a shares with its farthest partner.
        """
        found = []
        for paths in self._paths:
            excess = {k: REACTIVE @ path.ohm for k, path in paths.items()}
            errors = {k: 2 * np.sqrt(REACTIVE @ w.covariance @ REACTIVE) for k, w in paths.items()}
            far = max(excess, key=lambda k: excess[k] - errors[k])
            spreads = {k: np.hypot(errors[k], errors[far]) for k in paths}
            found.append({k: float(excess[far] - excess[k] - spreads[k]) for k in paths})
        return found

    def _share_reactance(self, a: int, b: int) -> bool:
        """Return whether two circuits share a transformer's reactance that others do not.

        A head of few homes can be misplaced by as much as a large transformer's impedance. That
        error cancels between two paths to the same head.
        """
        shared = min(self._shared_reactance[a][b], self._shared_reactance[b][a])
        return bool(shared > TRANSFORMER_OHM[0])

    @cached_property
    def _shared_resistance(self) -> Array:
        """(circuits, circuits) a lower bound on the resistance that two circuits share.

        It is measured beyond what each shares with most other circuits, and is 0 for a circuit that
        is compared with too few.
        """
        later = np.zeros((len(self.heads), len(self.heads)))
        for k, paths in enumerate(self._paths):
            for other, path in paths.items() if len(paths) >= NEIGHBOURS else ():
                usual = np.median([rest.ohm[0] for rest in paths.values() if rest is not path])
                later[k, other] = usual - path.ohm[0] - 2 * np.sqrt(path.covariance[0, 0])
        return np.minimum(later, later.T)

    def _share_resistance(self, a: int, b: int) -> bool:
        """Return whether two circuits share more resistance than the primary feeder explains.

        What most circuits share with their nearest neighbour is taken to be the primary's.
        """
        whole = min(self._paths[a][b].ohm[0], self._paths[b][a].ohm[0])
        least = min(SHARE_OF_PATH * whole, TIMES_THE_PRIMARY * self._of_the_primary)
        return bool(self._shared_resistance[a, b] > max(TRANSFORMER_OHM[0], least))

    @cached_property
    def _of_the_primary(self) -> float:
        return float(np.median(self._shared_resistance.max(axis=1)))

    def _is_unexplained(self, pair: tuple[Head, Head], found: PathPair) -> bool:
        noise = np.nan_to_num(max(pair, key=lambda head: head.homes).noise, nan=self._usual_noise)
        if not all(head.homes for head in pair):
            noise = max(noise, self._least_from_the_busbar(found))
        return bool(found.noise > NOISY * noise and any(0 < head.homes <= FEW for head in pair))

    def _least_from_the_busbar(self, found: PathPair) -> float:
        """Return the least residual variance of any other comparison with the busbar.

        Where circuits share a main, the loads of each disturb the paths to the others.
        """
        noises = [
            other.noise
            for (a, b), other in self.path_pairs.items()
            if other is not found and not (self.heads[a].homes and self.heads[b].homes)
        ]
        return min(noises, default=0.0)


def _near_pairs(heads: Sequence[Head]) -> list[tuple[int, int]]:
    """Pair each circuit with its likeliest neighbours, the largest circuits, and any busbar."""
    every = range(len(heads))
    if len(heads) <= ALL_PAIRS:
        return [(a, b) for b in every for a in range(b)]
    largest = sorted(every, key=lambda k: -heads[k].homes)[:NEIGHBOURS]
    always = [
        k for k in every if heads[k].is_busbar or (k in largest and heads[k].phases.sum() > 1)
    ]
    pairs = {(a, b) for a in every for b in always}
    owners = np.repeat(every, [head.phases.sum() for head in heads])
    for scores in _nearness(heads):
        scores[owners[:, None] == owners] = -np.inf
        nearest = owners[np.argsort(-scores)[:, :NEIGHBOURS]].tolist()
        pairs |= {(a, b) for a, row in zip(owners.tolist(), nearest, strict=True) for b in row}
    return sorted({(min(a, b), max(a, b)) for a, b in pairs if a != b})


def _nearness(heads: Sequence[Head]) -> tuple[Array, Array]:
    """Return two measures of nearness between all the phases of all the heads.

    They are how alike the two voltages are, and how much each one's load lowers the other's
    voltage.
    """
    voltages = np.diff(np.hstack([head.voltages[:, head.phases] for head in heads]), axis=0)
    currents = np.diff(np.hstack([head.currents[:, head.phases] for head in heads]), axis=0)
    active, reactive = unit_length(np.real(currents)), unit_length(-np.imag(currents))
    voltages -= voltages.mean(axis=1, keepdims=True)
    for part in (active, reactive):
        voltages -= part * np.sum(part * voltages, axis=0)
    gram = voltages.T @ voltages
    upstream = np.linalg.eigh(gram)[1][:, -min(len(heads) // 10, 20) :]
    lowered = -unit_length(voltages - voltages @ upstream @ upstream.T).T @ (active + reactive)
    return -distances(gram), lowered + lowered.T
