"""Multi-phase branches: an impedance matrix, an ideal regulator or transformer, and shunts."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .balanced import kron_reduce

LEAST_SHARE = 1e-7  # share of the largest impedance added to keep a switch's admittance finite
USUAL_MUTUAL = 0.4  # typical ratio of mutual to self impedance on an overhead line
MAX_REGULATOR_RATIO = 1.3  # a voltage ratio above this is a transformer's, not a regulator's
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

    @property
    def is_transformer(self) -> bool:
        """Whether the ratio is beyond a regulator's range, so that the voltage level changes."""
        return bool((abs(np.log(self.ratios)) > np.log(MAX_REGULATOR_RATIO)).any())

    @property
    def positive_sequence_ohm(self) -> complex:
        """The mean self impedance less the mean mutual one."""
        return complex(np.sum(sequence_weights(np.ones(len(self.phases), bool)) * self.ohm))

    def at(self, sample: int) -> "Branch":
        """Return the branch with the tap ratios of one sample in place of their means."""
        return self if self.tap_ratios is None else replace(self, ratios=self.tap_ratios[sample])

    def nodes_at(self, bus: str) -> list[str]:
        return [f"{bus}.{phase}" for phase in self.phases]


def sequence_weights(present: Array) -> Array:
    """Return weights W such that `sum(W * Z)` is the positive-sequence impedance of a matrix Z.

    `present` is a boolean mask of the phases that the line has.
    """
    count, own = present.sum(), np.eye(len(present))
    return np.outer(present, present) * (own / count - (1 - own) / max(count * (count - 1), 1))


def open_delta_ratios(ratios: Array) -> Array:
    """Convert an open-delta regulator's line-to-neutral ratios to its line-to-line ratios."""
    return 1 / (0.5 + np.sqrt((1 / ratios**2 - 0.25).clip(0) / 3))


def admittance_among(branches: Sequence[Branch], nodes: Sequence[str]) -> Array:
    """Return the admittance matrix of `nodes` in siemens, at the branches' mean ratios.

    All other nodes are eliminated by Kron reduction.
    """
    ends = [
        (*branch.nodes_at(branch.from_bus), *branch.nodes_at(branch.to_bus)) for branch in branches
    ]
    position = {
        node: k for k, node in enumerate(dict.fromkeys([*nodes, *(n for own in ends for n in own)]))
    }
    least = LEAST_SHARE * max(abs(branch.ohm).max() for branch in branches)
    matrix = np.zeros((len(position), len(position)), complex)
    for branch, own in zip(branches, ends, strict=True):
        unit, at = np.eye(len(branch.phases)), [position[node] for node in own]
        across = (
            [unit, -unit / branch.ratios] if branch.ratio_at_end else [unit * branch.ratios, -unit]
        )
        series = np.linalg.inv(branch.ohm + least * unit)
        matrix[np.ix_(at, at)] += np.hstack(across).T @ series @ np.hstack(across)
        matrix[at[len(unit) :], at[len(unit) :]] += 1j * (branch.capacitors_s + branch.charging_s)
    return kron_reduce(matrix, range(len(nodes)))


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
