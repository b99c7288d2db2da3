"""The ratios and shunts of a feeder, which only its mean voltages show."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.branches import MAX_REGULATOR_RATIO


@dataclass(frozen=True, eq=False)
class Means:
    """The fitted ratios and shunts. All are (lines, phases), referred to the source's side.

    ratios: the logarithm of the mean ratio of a regulator or transformer on that line, or 0.
    capacitors, charging: the susceptance at the line's far end.
    """

    ratios: Array
    capacitors: Array
    charging: Array

    @classmethod
    def none(cls, lines: int, phases: int) -> Self:
        return cls(*np.zeros((3, lines, phases)))

    @property
    def shunts(self) -> Array:
        return self.capacitors + self.charging

    @property
    def is_transformer(self) -> Array:
        """(lines,) whether each line's ratio leads to another voltage level."""
        return (abs(self.ratios) > np.log(MAX_REGULATOR_RATIO)).any(axis=1)

    def of_lines(self, origin: Array) -> "Means":
        """Return the values for a changed tree. A new line has no ratio and no shunt."""
        first = np.isin(np.arange(len(origin)), np.unique(origin, return_index=True)[1])[:, None]
        return Means(
            *(first * values[origin] for values in (self.ratios, self.capacitors, self.charging))
        )
