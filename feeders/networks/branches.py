"""Lines with an impedance matrix, and with the regulators, transformers and shunts on them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .balanced import kron_reduce

LEAST_SHARE = 1e-7  # of the largest impedance, which keeps a switch's admittance finite
USUAL_MUTUAL = 0.4  # of the self impedance, on an overhead line
ANOTHER_LEVEL = 1.3  # a ratio that no regulator has
SWEEPS = 20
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
        """Whether it leads to another voltage level."""
        return bool((abs(np.log(self.ratios)) > np.log(ANOTHER_LEVEL)).any())

    @property
    def positive_sequence_ohm(self) -> complex:
        """The mean self impedance less the mean mutual one."""
        return complex(np.sum(sequence_weights(np.ones(len(self.phases), bool)) * self.ohm))

    def at(self, sample: int) -> "Branch":
        """With the ratios of that sample in place of their means."""
        return self if self.tap_ratios is None else replace(self, ratios=self.tap_ratios[sample])

    def nodes_at(self, bus: str) -> list[str]:
        return [f"{bus}.{phase}" for phase in self.phases]


def sequence_weights(present: Array) -> Array:
    """The weights of a matrix's entries in its positive sequence, if these phases are `present`."""
    count, own = present.sum(), np.eye(len(present))
    return np.outer(present, present) * (own / count - (1 - own) / max(count * (count - 1), 1))


def between_phases(ratios: Array) -> Array:
    """The ratios of an open-delta regulator's units, from those that they give to neutral."""
    return 1 / (0.5 + np.sqrt((1 / ratios**2 - 0.25).clip(0) / 3))


def admittance_among(branches: Sequence[Branch], nodes: Sequence[str]) -> Array:
    """(nodes, nodes) complex siemens at the mean ratios. Other nodes are Kron-reduced."""
    ends = [(*one.nodes_at(one.from_bus), *one.nodes_at(one.to_bus)) for one in branches]
    position = {
        node: k for k, node in enumerate(dict.fromkeys([*nodes, *(n for own in ends for n in own)]))
    }
    least = LEAST_SHARE * max(abs(one.ohm).max() for one in branches)
    matrix = np.zeros((len(position), len(position)), complex)
    for one, own in zip(branches, ends, strict=True):
        unit, at = np.eye(len(one.phases)), [position[node] for node in own]
        across = [unit, -unit / one.ratios] if one.ratio_at_end else [unit * one.ratios, -unit]
        series = np.linalg.inv(one.ohm + least * unit)
        matrix[np.ix_(at, at)] += np.hstack(across).T @ series @ np.hstack(across)
        matrix[at[len(unit) :], at[len(unit) :]] += 1j * (one.capacitors_s + one.charging_s)
    return kron_reduce(matrix, range(len(nodes)))


def voltages_of(
    branches: Sequence[Branch], source_v: Mapping[Node, Array], load_va: Mapping[Node, Array]
) -> dict[Node, Array]:
    """Solve a power flow for each sample, by sweeps. Each array is (samples,) and complex.

    The `branches` run from the source outwards, and are at the last of their `tap_ratios`.
    """
    samples = len(next(iter(source_v.values())))
    ratios = [
        one.ratios[None] if one.tap_ratios is None else one.tap_ratios[-samples:]
        for one in branches
    ]
    volts, flows = dict(source_v), [np.zeros((samples, len(one.phases))) for one in branches]
    for _ in range(SWEEPS):
        for one, ratio, flow in zip(branches, ratios, flows, strict=True):
            upper = np.column_stack([volts[one.from_bus, phase] for phase in one.phases])
            falls = (flow * ratio @ one.ohm) * ratio if one.ratio_at_end else flow @ one.ohm
            volts |= {
                (one.to_bus, p): v
                for p, v in zip(one.phases, (upper * ratio - falls).T, strict=True)
            }
        drawn = defaultdict(
            float, {node: np.conj(va / volts[node]) for node, va in load_va.items()}
        )
        for k, one in reversed(list(enumerate(branches))):
            nodes, shunts = (
                [(one.to_bus, phase) for phase in one.phases],
                one.capacitors_s + one.charging_s,
            )
            flows[k] = np.column_stack(
                [drawn[at] + 1j * b * volts[at] for at, b in zip(nodes, shunts, strict=True)]
            )
            for phase, current in zip(one.phases, (flows[k] * ratios[k]).T, strict=True):
                drawn[one.from_bus, phase] = drawn[one.from_bus, phase] + current
    return volts
