"""The odds that two circuits are on one transformer, so that none lies between their heads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.low_voltage import PHASES
from ...series import distances, unit_length
from .heads import NOISY, Head, Parting, Way, parting
from .signature import TRANSFORMER_OHM, Signatures

ALL_PAIRS, NEIGHBOURS = 10, 3  # up to so many circuits are all compared; else each with so many
REACTIVE = np.array([-0.6, 1, 0, 0])  # of a way: the reactance beyond that of a thick cable
GOOD_PART, SEVERAL = 0.25, 6
FEW = 2  # homes, which may be all that have a meter on their transformer

# In log odds that two circuits are on one transformer:
AT_THE_BUSBAR = 3.0  # the prior, if one is the busbar that was given
BY_RECORDS = 2.5  # for records that agree, and against those that differ
BOTH_SPLIT_PHASE = -3.5  # as the loads of their homes would have linked them
SHARED_WINDING = 3.0  # the prior, for split-phase circuits that share a transformer's resistance
UNEXPLAINED = -2.0  # for a few homes whose voltage the other circuit's is far from explaining
MAY_BE_PHASES = -1.0  # the least for two that may be on different phases, and so share no winding
MOST_EVIDENCE = 12.0  # from the impedances


@dataclass(frozen=True, eq=False)
class Comparisons:
    """The `heads` of all circuits, and what lies between each and those that may be near it.

    `swings` are the changes that many loads share, and `reactive` is whether Q is read.
    """

    heads: Sequence[Head]
    swings: Array
    reactive: bool

    @cached_property
    def signatures(self) -> Signatures:
        return Signatures.of(self.heads, self.reactive)

    @cached_property
    def partings(self) -> dict[tuple[int, int], Parting]:
        heads = self.heads
        return {(a, b): parting(heads[a], heads[b], self.swings) for a, b in _near_pairs(heads)}

    def log_odds(self, records: Sequence[str]) -> Array:
        """(circuits, circuits) that two are on one transformer. `records` has each one's."""
        odds = np.full((len(self.heads), len(self.heads)), -np.inf)
        for (a, b), found in self.partings.items():
            pair = self.heads[a], self.heads[b]
            phases = [int(head.phases.sum()) for head in pair]
            three_phase = max(phases) > 1 or not self._are_split_phase
            agreement = (1 if records[a] == records[b] else -1) * bool(records[a] and records[b])
            prior = self._prior(pair, three_phase) + BY_RECORDS * agreement
            if not three_phase and self._share_a_winding(a, b):
                prior = SHARED_WINDING
            if self._is_unexplained(pair, found):
                prior = min(prior, 0) + UNEXPLAINED
            apart = sum(self.signatures.split(way, three_phase).log_odds for way in found.ways)
            together = prior - np.clip(apart, -MOST_EVIDENCE, MOST_EVIDENCE)
            if three_phase and self.reactive:
                together = self._by_third_parties(a, b, float(together))
            if three_phase and sum(phases) <= len(PHASES) and all(head.homes for head in pair):
                together = max(together, min(prior, MAY_BE_PHASES))
            odds[a, b] = odds[b, a] = together
        return odds

    @cached_property
    def _of_several(self) -> list[Head]:
        return [head for head in self.heads if head.homes > 1]

    @cached_property
    def _are_split_phase(self) -> bool:
        """Whether more circuits have one phase than a transformer has phases, and nearly all do."""
        single = sum(head.phases.sum() == 1 for head in self._of_several)
        return bool(single > len(PHASES) and single >= 0.75 * len(self._of_several))

    @cached_property
    def _usual_noise(self) -> float:
        noises = [head.noise for head in self._of_several if np.isfinite(head.noise)]
        return float(np.median(noises or np.inf))

    def _prior(self, pair: tuple[Head, Head], three_phase: bool) -> float:
        """The more circuits there are, the less likely are two given ones to be together."""
        least = min(head.homes for head in pair)
        if not least:
            return AT_THE_BUSBAR
        partners = 6 if least == 1 and three_phase else 3  # a lone home is seldom on its own there
        prior = float(np.log(partners / max(len(self._of_several), 1)))
        return prior + (BOTH_SPLIT_PHASE if least > 1 and not three_phase else 0)

    @cached_property
    def _ways(self) -> list[dict[int, Way]]:
        """To each head, from where it parts from each of the others."""
        ways: list[dict[int, Way]] = [{} for _ in self.heads]
        for (a, b), found in self.partings.items():
            ways[a][b], ways[b][a] = found.ways
        return ways

    @cached_property
    def _beyond(self) -> list[dict[int, tuple[float, float]]]:
        """For each head and each other, the least and the most of a transformer's reactance that
        they share beyond what the first shares with its farthest partner."""
        found = []
        for ways in self._ways:
            excess = {k: REACTIVE @ way.ohm for k, way in ways.items()}
            errors = {k: 2 * np.sqrt(REACTIVE @ w.covariance @ REACTIVE) for k, w in ways.items()}
            far = max(excess, key=lambda k: excess[k] - errors[k])
            spreads = {k: float(np.hypot(errors[k], errors[far])) for k in ways}
            gaps = {k: float(excess[far] - excess[k]) for k in ways}
            found.append({k: (gaps[k] - spreads[k], gaps[k] + spreads[k]) for k in ways})
        return found

    def _by_third_parties(self, a: int, b: int, together: float) -> float:
        """Correct the log odds by how the two heads' ways differ from their ways to the others.

        A head of few homes can be misplaced by as much as a large transformer's impedance. That
        cancels between two ways to the same head.
        """
        least, most = np.transpose([self._beyond[a][b], self._beyond[b][a]])
        if least.min() > TRANSFORMER_OHM[0]:
            return max(together, SHARED_WINDING)
        if most.min() < TRANSFORMER_OHM[0] and self._shows_a_shared_winding:
            return min(together, -SHARED_WINDING)
        return together

    @cached_property
    def _shows_a_shared_winding(self) -> bool:
        """Whether some three-phase circuit shares a transformer with one other and not with all."""
        return any(
            least > TRANSFORMER_OHM[0] and self._beyond[other][k][0] > TRANSFORMER_OHM[0]
            for k, head in enumerate(self.heads)
            if head.phases.all()
            for other, (least, _) in self._beyond[k].items()
        )

    @cached_property
    def _shared_ohm(self) -> Array:
        """(circuits, circuits) the resistance that two surely share, beyond what each shares with
        most of the others. It is 0 for a circuit that is compared with too few."""
        later = np.zeros((len(self.heads), len(self.heads)))
        for k, ways in enumerate(self._ways):
            for other, way in ways.items() if len(ways) >= NEIGHBOURS else ():
                usual = np.median([rest.ohm[0] for rest in ways.values() if rest is not way])
                later[k, other] = usual - way.ohm[0] - 2 * np.sqrt(way.covariance[0, 0])
        return np.minimum(later, later.T)

    def _share_a_winding(self, a: int, b: int) -> bool:
        """Whether they share more than the primary feeder would make them.

        That is a good part of their whole ways, or several times what most circuits share with
        their nearest neighbour.
        """
        whole = min(self._ways[a][b].ohm[0], self._ways[b][a].ohm[0])
        least = min(GOOD_PART * whole, SEVERAL * self._of_the_primary)
        return bool(self._shared_ohm[a, b] > max(TRANSFORMER_OHM[0], least))

    @cached_property
    def _of_the_primary(self) -> float:
        return float(np.median(self._shared_ohm.max(axis=1)))

    def _is_unexplained(self, pair: tuple[Head, Head], found: Parting) -> bool:
        noise = np.nan_to_num(max(pair, key=lambda head: head.homes).noise, nan=self._usual_noise)
        if not all(head.homes for head in pair):
            noise = max(noise, self._least_from_the_busbar(found))
        return bool(found.noise > NOISY * noise and any(0 < head.homes <= FEW for head in pair))

    def _least_from_the_busbar(self, found: Parting) -> float:
        """The least that is unexplained on any other way from the busbar.

        Where circuits share a main, each one's loads disturb the way to the others.
        """
        noises = [
            other.noise
            for (a, b), other in self.partings.items()
            if other is not found and not (self.heads[a].homes and self.heads[b].homes)
        ]
        return min(noises, default=0.0)


def _near_pairs(heads: Sequence[Head]) -> list[tuple[int, int]]:
    """Each circuit with those likeliest to be near it, with the largest, and with any busbar."""
    every = range(len(heads))
    if len(heads) <= ALL_PAIRS:
        return [(a, b) for b in every for a in range(b)]
    largest = sorted(every, key=lambda k: -heads[k].homes)[:NEIGHBOURS]
    always = [
        k for k in every if not heads[k].homes or (k in largest and heads[k].phases.sum() > 1)
    ]
    pairs = {(a, b) for a in every for b in always}
    owners = np.repeat(every, [head.phases.sum() for head in heads])
    for scores in _nearness(heads):
        scores[owners[:, None] == owners] = -np.inf
        nearest = owners[np.argsort(-scores)[:, :NEIGHBOURS]].tolist()
        pairs |= {(a, b) for a, own in zip(owners.tolist(), nearest, strict=True) for b in own}
    return sorted({(min(a, b), max(a, b)) for a, b in pairs if a != b})


def _nearness(heads: Sequence[Head]) -> tuple[Array, Array]:
    """Between each two phases of any heads: how alike their voltages are, and how much their loads
    lower each other's."""
    voltages = np.diff(np.hstack([head.voltages[:, head.phases] for head in heads]), axis=0)
    currents = np.diff(np.hstack([head.currents[:, head.phases] for head in heads]), axis=0)
    active, reactive = unit_length(np.real(currents)), unit_length(-np.imag(currents))
    voltages -= voltages.mean(axis=1, keepdims=True)
    for own in (active, reactive):
        voltages -= own * np.sum(own * voltages, axis=0)
    gram = voltages.T @ voltages
    upstream = np.linalg.eigh(gram)[1][:, -min(len(heads) // 10, 20) :]
    lowered = -unit_length(voltages - voltages @ upstream @ upstream.T).T @ (active + reactive)
    return -distances(gram), lowered + lowered.T
