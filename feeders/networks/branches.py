"""Branches: an impedance matrix on some phases, an ideal regulator or transformer, and shunts."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..arrays import Array
from .lines import Line

PHASES = (1, 2, 3)
LEAST_SHARE = 1e-7  # share of the largest impedance added to keep a switch's admittance finite
USUAL_MUTUAL = 0.4  # typical ratio of mutual to self impedance on an overhead line
MAX_REGULATOR_RATIO = 1.3  # a voltage ratio above this is a transformer's, not a regulator's
UNEARTHED = 100  # a winding with more mutual over positive-sequence impedance has no earth
SWEEPS = 20  # iterations of the backward/forward sweep
Node = tuple[str, int]  # a bus and a phase


@dataclass(frozen=True, eq=False)
class Branch:
    """A line on some `phases` (1 to 3). Each array has an entry for each of them.

    ohm: (phases, phases) the series impedances.
    ratios: the mean ratio of an ideal regulator or transformer on the line, or 1. It is at the
        line's start, unless `ratio_at_end`.
    tap_ratios: (samples, phases) that ratio through time, if it moves.
    capacitors_s, charging_s: the susceptances to ground at `to_bus`.
    """

    from_bus: str
    to_bus: str
    phases: tuple[int, ...]
    ohm: Array
    ratios: Array
    ratio_at_end: bool
    tap_ratios: Array | None
    capacitors_s: Array
    charging_s: Array

    @classmethod
    def of(cls, line: Line, phases: tuple[int, ...] = (1,)) -> "Branch":
        """Return the line with its self impedance on each phase, and its mutual one between."""
        diagonal, ones, zeros = _constants(len(phases))
        ohm = np.where(diagonal, line.impedance, line.mutual)
        return cls(line.from_bus, line.to_bus, phases, ohm, ones, False, None, zeros, zeros)

    @property
    def ends(self) -> frozenset[str]:
        return frozenset((self.from_bus, self.to_bus))

    @property
    def has_ratio(self) -> bool:
        return bool((self.ratios != 1).any()) or self.tap_ratios is not None

    @property
    def is_transformer(self) -> bool:
        """Whether the ratio is beyond a regulator's range, so that the voltage level changes."""
        return bool((abs(np.log(self.ratios)) > np.log(MAX_REGULATOR_RATIO)).any())

    @property
    def self_ohm(self) -> complex:
        """The mean of the phases' self impedances."""
        return complex(self.ohm.trace()) / len(self.phases)

    @property
    def mutual_ohm(self) -> complex:
        """The mean of the impedances between two phases, or 0 if it has only one."""
        between = self.ohm[~_constants(len(self.phases))[0]]
        return complex(between.sum()) / max(len(between), 1)

    @property
    def is_transposed(self) -> bool:
        """Whether the self impedances are all the same, and the mutual ones too."""
        diagonal = _constants(len(self.phases))[0]
        return all(
            np.allclose(self.ohm[part], self.ohm[part][:1], 1e-9, 0)
            for part in (diagonal, ~diagonal)
        )

    @property
    def positive_sequence_ohm(self) -> complex:
        return self.self_ohm - self.mutual_ohm

    def earthed(self) -> "Branch":
        """Return it without the boundless mutual impedance that an unearthed winding has."""
        if abs(self.mutual_ohm) < UNEARTHED * abs(self.positive_sequence_ohm) or not self.has_ratio:
            return self
        return replace(self, ohm=self.positive_sequence_ohm * np.eye(len(self.phases)))

    def turned(self) -> "Branch":
        """Return it from `to_bus` to `from_bus`. Its shunts go along to the new far end."""
        return replace(
            self,
            from_bus=self.to_bus,
            to_bus=self.from_bus,
            ratios=1 / self.ratios,
            ratio_at_end=self.has_ratio and not self.ratio_at_end,
            tap_ratios=None if self.tap_ratios is None else 1 / self.tap_ratios,
        )

    def on(self, phases: Sequence[int]) -> "Branch":
        """Return it on other `phases`. A phase that it gains is like the mean of those it has."""
        rows = np.array([self.phases.index(p) if p in self.phases else -1 for p in phases])
        mutual = self.mutual_ohm if len(self.phases) > 1 else USUAL_MUTUAL * self.self_ohm
        usual, has = np.where(_constants(len(rows))[0], self.self_ohm, mutual), rows >= 0
        taps = self.tap_ratios
        return replace(
            self,
            phases=tuple(phases),
            ohm=np.where(np.outer(has, has), self.ohm[np.ix_(rows, rows)], usual),
            ratios=np.where(has, self.ratios[rows], self.ratios.mean()),
            tap_ratios=None if taps is None else np.where(has, taps[:, rows], self.ratios.mean()),
            capacitors_s=has * self.capacitors_s[rows],
            charging_s=has * self.charging_s[rows],
        )

    def at(self, sample: int) -> "Branch":
        """Return the branch with the tap ratios of one sample in place of their means."""
        return self if self.tap_ratios is None else replace(self, ratios=self.tap_ratios[sample])


@cache
def _constants(phases: int) -> tuple[Array, Array, Array]:
    """Return the mask of a matrix's diagonal, and the ones and zeros that plain lines share."""
    arrays = np.eye(phases, dtype=bool), np.ones(phases), np.zeros(phases)
    for array in arrays:
        array.flags.writeable = False
    return arrays


def letters(phases: Sequence[int]) -> str:
    return "".join("abc"[phase - 1] for phase in phases)


def shifted(phases: Sequence[int], steps: int) -> tuple[int, ...]:
    """Return the phases that follow these by so many `steps`."""
    return tuple(int((phase - 1 + steps) % len(PHASES) + 1) for phase in phases)


def rotations(phases: Array, sense: int = 1) -> Array:
    """The unit phasor of each phase. With a `sense` of -1, phase 2 leads phase 1."""
    return np.exp(-2j * np.pi / 3 * sense * (phases - 1))


def sequence_weights(present: Array) -> Array:
    """Return weights W such that `sum(W * Z)` is the positive-sequence impedance of a matrix Z.

    `present` is a boolean mask of the phases that the line has.
    """
    count, unit = present.sum(), np.eye(len(present))
    return np.outer(present, present) * (unit / count - (1 - unit) / max(count * (count - 1), 1))


def open_delta_ratios(ratios: Array) -> Array:
    """Convert an open-delta regulator's line-to-neutral ratios to its line-to-line ratios."""
    return 1 / (0.5 + np.sqrt((1 / ratios**2 - 0.25).clip(0) / 3))


def primitive_admittances(branches: Sequence[Branch], least_ohm: float) -> Array:
    """Return the admittance matrices of branches with n phases each, (branches, 2n, 2n) siemens.

    The nodes of `from_bus` come first. `least_ohm` is added to every self impedance.
    """
    unit = np.eye(len(branches[0].phases))
    series = np.linalg.inv(np.array([branch.ohm for branch in branches]) + least_ohm * unit)
    ratios = np.array([branch.ratios for branch in branches])
    at_end = np.array([[branch.ratio_at_end] for branch in branches])
    turns = np.hstack([np.where(at_end, 1, ratios), np.where(at_end, -1 / ratios, -1)])
    matrices = turns[:, :, None] * np.tile(series, (2, 2)) * turns[:, None, :]
    shunts = np.array([branch.capacitors_s + branch.charging_s for branch in branches])
    matrices[:, len(unit) :, len(unit) :] += 1j * shunts[:, :, None] * unit
    return matrices


def sweep_power_flow(
    branches: Sequence[Branch], source_v: Mapping[Node, Array], load_va: Mapping[Node, Array]
) -> dict[Node, Array]:
    """Return each node's voltages from a backward/forward sweep. Arrays are complex, (samples,).

    `branches` must be ordered from the source outwards. A branch with `tap_ratios` uses their last
    `samples` rows.
    """
    samples = len(next(iter(source_v.values())))
    ratios = [
        branch.ratios[None] if branch.tap_ratios is None else branch.tap_ratios[-samples:]
        for branch in branches
    ]
    volts, flows = dict(source_v), [np.zeros((samples, len(branch.phases))) for branch in branches]
    for _ in range(SWEEPS):
        for branch, ratio, flow in zip(branches, ratios, flows, strict=True):
            upper = np.column_stack([volts[branch.from_bus, phase] for phase in branch.phases])
            drops = (
                (flow * ratio @ branch.ohm) * ratio if branch.ratio_at_end else flow @ branch.ohm
            )
            volts |= {
                (branch.to_bus, p): v
                for p, v in zip(branch.phases, (upper * ratio - drops).T, strict=True)
            }
        drawn = defaultdict(
            float, {node: np.conj(va / volts[node]) for node, va in load_va.items()}
        )
        for k, branch in reversed(list(enumerate(branches))):
            nodes, shunts = (
                [(branch.to_bus, phase) for phase in branch.phases],
                branch.capacitors_s + branch.charging_s,
            )
            flows[k] = np.column_stack(
                [drawn[at] + 1j * b * volts[at] for at, b in zip(nodes, shunts, strict=True)]
            )
            for phase, current in zip(branch.phases, (flows[k] * ratios[k]).T, strict=True):
                drawn[branch.from_bus, phase] = drawn[branch.from_bus, phase] + current
    return volts
