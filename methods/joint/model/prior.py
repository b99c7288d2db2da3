"""The prior on the line impedances, learned from the data by empirical Bayes.

A line's impedance is its `size` along a direction in the r-x plane, plus a `deviation` at right
angles to it. If the R/X ratios are known, each line has its own direction and no deviation.
Otherwise all lines share a common R/X angle. Sizes are positive and scatter about a mean, and
deviations scatter about zero.

A mutual impedance is a common share of the self impedance, plus an `offset` with zero mean. In a
full matrix, each phase's self and mutual impedances also scatter about the line's means.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....feeders.arrays import Array
from ..meters.readings import Readings
from .junctions import Junctions
from .network import ACROSS, UNEQUAL, PerUnitNetwork
from .truncated import before_truncation

PRIOR_LINES = 3  # the weight of the default standard deviations below, in well-measured lines
# Of the sizes, over their mean; and of the R/X angles, in rad.
USUAL_SCATTER, USUAL_DEVIATION = 0.7, 0.25
USUAL_OFFSET = 0.1  # of the mutual impedances' offsets, over the sizes
USUAL_UNEQUAL = 0.05  # of the differences between the phases, over the sizes


class Normal(NamedTuple):
    """A normal prior on `LinePrior.parameters`. A `precision` vector is a diagonal."""

    mean: Array
    precision: Array

    @property
    def matrix(self) -> Array:
        """The precision as a matrix."""
        return np.diag(self.precision) if self.precision.ndim == 1 else self.precision


@dataclass(frozen=True, eq=False)
class LinePrior:
    """The hyperparameters of the prior on the lines.

    along: the unit direction in the r-x plane, one for all lines or one for each.
    free: whether lines may deviate from that direction.
    mean, scatter: the mean and standard deviation of the sizes, in per unit.
    mutual: the common ratio of mutual to self impedance, on a feeder with several phases.
    deviation, offset, unequal: standard deviations relative to the size. `unequal` is None unless
        the lines have full matrices.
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
        """Return an initial prior, as if all lines had one size, and r = x if `ratios` is None."""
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

    @property
    def kinds(self) -> Array:
        """(6, 3, 3) the matrix that each coefficient of a line with a full matrix multiplies."""
        return np.array([np.eye(3) + (self.mutual or 0) * ACROSS, ACROSS, *UNEQUAL])

    def parameters(self, network: PerUnitNetwork) -> Array:
        """Return all sizes, then any deviations, then any offsets' real and imaginary parts."""
        kinds = [network.z]
        if self.mutual is not None and network.mutual is not None:
            kinds.append(network.mutual - self.mutual * network.z)
        if network.unequal is not None:
            kinds += list(network.unequal.T)
        parts = [part(kind * self.along.conj()) for kind in kinds for part in (np.real, np.imag)]
        return np.concatenate(parts[: self.per_line])

    def coefficients(self, parameters: Array) -> Array:
        """(kinds, lines) the `parameters` as complex numbers: size + j deviation, then offsets."""
        parts = parameters.reshape(self.per_line, -1)
        return parts[::2] + 1j * parts[1::2] if self.free else parts.astype(complex)

    def moved(self, network: PerUnitNetwork, change: Array) -> PerUnitNetwork:
        """Return the `network` after a `change` of the coefficients."""
        of_z, *of_offset = self.along * change
        if self.mutual is None or network.mutual is None:
            return replace(network, z=network.z + of_z)
        mutual = network.mutual + self.mutual * of_z + of_offset[0]
        unequal = None if network.unequal is None else network.unequal + np.transpose(of_offset[1:])
        return replace(network, z=network.z + of_z, mutual=mutual, unequal=unequal)

    def normal(self, lines: int, sizes: Array | None = None) -> Normal:
        """Return the normal prior. Deviations and offsets scale with `sizes`, or a typical size."""
        scale = np.full(lines, self.typical_size if sizes is None else sizes)
        spreads = [np.full(lines, self.scatter), self.deviation * scale, *[self.offset * scale] * 2]
        spreads += [(self.unequal or 0) * scale] * 8
        mean = np.pad(np.full(lines, self.mean), (0, (self.per_line - 1) * lines))
        return Normal(mean, np.concatenate(spreads[: self.per_line]) ** -2.0)

    def recorded_ratios(self, lines: int) -> tuple[Array, Array]:
        """(lines,) whether each is on record as a regulator, and whether as a transformer."""
        return np.zeros(lines, bool), np.zeros(lines, bool)

    def before_truncation(self, sizes: Array) -> Normal:
        """Return the normal prior that has this one's moments once its sizes are kept positive."""
        mean, precision = self.normal(len(sizes), sizes)
        mean[: len(sizes)], spread = before_truncation(self.mean, self.scatter)
        precision[: len(sizes)] = spread**-2.0
        return Normal(mean, precision)

    def learned(self, used: Normal, found: Array, covariance: Array) -> "LinePrior":
        """Take one empirical Bayes step, from the posterior mean `found` under the prior `used`."""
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
        # Rotating the direction, or changing the mutual share, moves each line by its size.
        rotation, *of_mutual = (shift(np.kron(unit, sizes)) for unit in np.eye(self.per_line)[1:4])
        along = np.exp(
            1j * np.clip(np.angle(self.along) + np.clip(rotation, -0.3, 0.3), 0.05, 1.52)
        )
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
