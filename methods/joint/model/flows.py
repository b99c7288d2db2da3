"""The exact branch-flow model, which is linear once each line's loss and excess are known.

Powers are kept as P - jQ, and a line's loss counts as load at its far end. A `fall` is the voltage
drop along one line, z flow + excess, where the `excess` is its nonlinear part. Its real part is
half the decrease of |V|^2, and its imaginary part the decrease of the angle. A `drop` is the sum of
the falls from the source.
"""

from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from .network import PerUnitNetwork, times

LEAST_SQUARED = 0.25  # the floor on |V|^2 in per unit, for a model that is still far off
MOST_LOSS = 0.25  # the cap on a line's loss, as a share of its flow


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
    """The solution of the linear power flow.

    drawn: (samples, junctions) the load at each junction, with the losses assigned to it.
    lines: (samples, lines) the flow in each line.
    drops: (samples, junctions) the drop from the source.
    """

    drawn: Array
    lines: Array
    drops: Array


def linear_flows(network: PerUnitNetwork, demand: Array, nonlinear: Nonlinear) -> Flows:
    """Return the flows for the (samples, junctions) `demand`, with the nonlinear terms fixed."""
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
    network: PerUnitNetwork, flows: Flows, source_squared: Array, angles: bool
) -> Nonlinear:
    """Return the nonlinear terms at `flows`. Only `angles` or loops need the angles' excess."""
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
