"""The exact branch-flow model, which is linear once each line's loss and excess are known.

Powers are kept as P - jQ. With its loss counted as load at its far end, a line's `fall` is then
z flow + excess: half the fall of |V|^2 as its real part, and the fall of the angle as the other.
"""

from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from .network import Network, times

LEAST_SQUARED = 0.25  # a model that is still far off is not allowed a |V|^2 below this
MOST_LOSS = 0.25  # nor a loss above this share of a line's flow


class Nonlinear(NamedTuple):
    """(samples, lines) the squared `currents`, the `losses`, and the `excess` of each fall."""

    currents: Array
    losses: Array
    excess: Array

    @classmethod
    def none(cls, samples: int, lines: int) -> "Nonlinear":
        return cls(*(np.zeros((samples, lines), kind, "F") for kind in (float, complex, complex)))

    def of_lines(self, lines: Array) -> "Nonlinear":
        return Nonlinear(*(values[:, lines] for values in self))


class Flows(NamedTuple):
    """(samples, ...) what is `drawn` at each junction, with its losses; the flows in the `lines`;
    and the `drops` from the source to each junction."""

    drawn: Array
    lines: Array
    drops: Array


def linear_flows(network: Network, demand: Array, nonlinear: Nonlinear) -> Flows:
    """The flows under the (samples, junctions) `demand`, with the nonlinear terms held."""
    junctions = demand.shape[1]
    drawn = demand + nonlinear.losses[:, :junctions]
    for tie in range(junctions, len(network.z)):
        drawn[:, network.ends[tie, 1]] += nonlinear.losses[:, tie]
    lines = network.carried(drawn)
    if len(network.ties):  # the falls around each loop have to sum to zero
        circling = (network.z * lines + nonlinear.excess) @ network.circulation
        lines = lines + times(circling, network.loops.T)
    return Flows(drawn, lines, network.along_paths(network.z * lines + nonlinear.excess))


def nonlinear_terms(
    network: Network, flows: Flows, source_squared: Array, angles: bool
) -> Nonlinear:
    """The terms that follow from `flows`. The angles' excess is left out unless it is needed."""
    squared = np.hstack([source_squared - 2 * np.real(flows.drops), source_squared])
    upper = squared[:, network.ends[:, 0]].clip(LEAST_SQUARED)  # the source's is last
    size, carried = abs(network.z), abs(flows.lines)
    currents = carried * np.minimum(carried / upper, MOST_LOSS / size.clip(1e-300))
    excess = (-(size**2) / 2 * currents).astype(complex)
    if angles or len(network.ties):
        lower = squared[:, network.ends[:, 1]].clip(LEAST_SQUARED)
        across = np.imag(network.z * flows.lines)
        excess.imag = np.arcsin((across / np.sqrt(upper * lower)).clip(-1, 1)) - across
    return Nonlinear(currents, network.z.conj() * currents, excess)
