"""What lines are like, learned from the data.

A line's impedance is its `size` along a direction in the r-x plane, plus a `deviation` across it.
The direction is the line's own if its R/X ratio is known, and then it has no deviation; otherwise
all lines share one. Sizes are positive and scatter about a mean, and deviations about zero.

A mutual impedance is a share of the self one that all lines have, plus an `offset` about zero.
In a full matrix, the phases' self and mutual impedances differ from their means, about zero too.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from ..meters.readings import Readings
from .junctions import Junctions
from .network import Network

PRIOR_LINES = 3  # the weight of the usual scatters below, in well-measured lines
USUAL_SCATTER, USUAL_DEVIATION = 0.7, 0.25  # of sizes, over their mean; and of directions, in rad
USUAL_OFFSET = 0.1  # of mutual impedances, over the sizes
USUAL_UNEQUAL = 0.05  # and of the differences between the phases


class Normal(NamedTuple):
    """Independent normal laws, for every size and then every deviation."""

    mean: Array
    precision: Array


@dataclass(frozen=True, eq=False)
class LinePrior:
    """`along` is the unit direction, one for all lines or one each, and `free` allows deviations.

    `mutual` is that share, on an unbalanced feeder. The other fields are means and scatters;
    `unequal` is there if the lines have full matrices.
    """

    along: Array
    free: bool
    mean: float
    scatter: float
    deviation: float = USUAL_DEVIATION
    mutual: complex | None = None
    offset: float = USUAL_OFFSET
    unequal: float | None = None

    @classmethod
    def rough(cls, readings: Readings, tree: Junctions, ratios: Array | None) -> "LinePrior":
        """As if every line were the same size, and r were x where the ratio is unknown."""
        along = np.exp(1j * np.arctan2(1, np.ones(1) if ratios is None else ratios))
        loads, drops = readings.loads, readings.drops[:, readings.magnitudes]
        falls = np.real(along * ((loads - loads.mean(axis=0)) @ tree.feeds))
        unit = falls @ tree.feeds[readings.meters[readings.magnitudes]].T
        mean = float(np.linalg.norm(drops - drops.mean(axis=0)) / (np.linalg.norm(unit) or 1))
        return cls(along, ratios is None, mean, 3 * mean)

    @property
    def typical_size(self) -> float:
        return float(np.hypot(self.mean, self.scatter))

    @property
    def per_line(self) -> int:
        """How many parameters each line has."""
        if not self.free:
            return 1
        if self.mutual is None:
            return 2
        return 4 if self.unequal is None else 12

    def parameters(self, network: Network) -> Array:
        """Every size, every deviation if they are free, then any offsets' real and imaginary parts."""
        kinds = [network.z]
        if self.mutual is not None and network.mutual is not None:
            kinds.append(network.mutual - self.mutual * network.z)
        if network.unequal is not None:
            kinds += list(network.unequal.T)
        parts = [part(kind * self.along.conj()) for kind in kinds for part in (np.real, np.imag)]
        return np.concatenate(parts[: self.per_line])

    def coefficients(self, parameters: Array) -> Array:
        """(kinds, lines) size + j deviation, and any offset."""
        parts = parameters.reshape(self.per_line, -1)
        return parts[::2] + 1j * parts[1::2] if self.free else parts.astype(complex)

    def moved(self, network: Network, change: Array) -> Network:
        """After a `change` of the coefficients."""
        of_z, *of_offset = self.along * change
        if self.mutual is None or network.mutual is None:
            return replace(network, z=network.z + of_z)
        mutual = network.mutual + self.mutual * of_z + of_offset[0]
        unequal = None if network.unequal is None else network.unequal + np.transpose(of_offset[1:])
        return replace(network, z=network.z + of_z, mutual=mutual, unequal=unequal)

    def normal(self, lines: int, sizes: Array | None = None) -> Normal:
        """Deviations and offsets are in proportion to `sizes`, or to the typical size."""
        scale = np.full(lines, self.typical_size if sizes is None else sizes)
        spreads = [np.full(lines, self.scatter), self.deviation * scale, *[self.offset * scale] * 2]
        spreads += [(self.unequal or 0) * scale] * 8
        mean = np.pad(np.full(lines, self.mean), (0, (self.per_line - 1) * lines))
        return Normal(mean, np.concatenate(spreads[: self.per_line]) ** -2.0)

    def learned(self, used: Normal, found: Array, covariance: Array) -> "LinePrior":
        """One step of empirical Bayes, from the posterior `found` under the law that was `used`."""
        lines = len(found) // self.per_line
        away, sizes = found - used.mean, found[:lines].clip(0)
        measured = (1 - used.precision * np.diag(covariance)).clip(0, 1)

        def shift(direction: Array) -> float:
            pull = used.precision * direction
            return float(pull @ away / (pull @ direction - pull @ covariance @ pull + 1))

        def spread(part: slice, now: float, usual: float) -> float:
            squares = now**2 * np.sum(used.precision[part] * away[part] ** 2)
            weight = measured[part].sum() + PRIOR_LINES
            return float(np.sqrt((squares + PRIOR_LINES * usual**2) / weight))

        mean = self.mean * (1 + float(np.clip(shift(used.mean), -0.7, 2)))
        scatter = spread(slice(lines), self.scatter, USUAL_SCATTER * mean)
        if not self.free:
            return replace(self, mean=mean, scatter=scatter)
        # Turning the direction, or changing the mutual share, moves each line by its size.
        turn, *of_mutual = (shift(np.kron(unit, sizes)) for unit in np.eye(self.per_line)[1:4])
        along = np.exp(1j * np.clip(np.angle(self.along) + np.clip(turn, -0.3, 0.3), 0.05, 1.52))
        deviation = min(spread(slice(lines, 2 * lines), self.deviation, USUAL_DEVIATION), 0.6)
        learned = replace(self, along=along, mean=mean, scatter=scatter, deviation=deviation)
        if self.mutual is None:
            return learned
        mutual = self.mutual + complex(*np.clip(of_mutual, -0.1, 0.1))
        mutual = complex(np.clip(mutual.real, 0, 0.8), np.clip(mutual.imag, -0.4, 0.4))
        offset = min(spread(slice(2 * lines, 4 * lines), self.offset, USUAL_OFFSET), 0.3)
        unequal = self.unequal and min(
            spread(slice(4 * lines, None), self.unequal, USUAL_UNEQUAL), 0.15
        )
        return replace(learned, mutual=mutual, offset=offset, unequal=unequal)
