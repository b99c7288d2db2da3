"""Lines with an impedance matrix, and with the regulators, transformers and shunts on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .balanced import kron_reduce

LEAST_SHARE = 1e-7  # of the largest impedance, which keeps a switch's admittance finite
USUAL_MUTUAL = 0.4  # of the self impedance, on an overhead line
ANOTHER_LEVEL = 1.3  # a ratio that no regulator has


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

    def nodes_at(self, bus: str) -> list[str]:
        return [f"{bus}.{phase}" for phase in self.phases]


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
