"""The readings of homes' meters, in the form that the estimator uses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.networks.branches import rotations
from ...homes.readings import Homes
from ...preparation.outliers import far_from_usual
from .readings import Readings


@dataclass(frozen=True, eq=False, kw_only=True)
class HomeReadings(Readings):
    """Readings with one meter per load and one channel per phase in use. Drops are of |V|.

    phases: (meters,) each meter's phase.
    sense: the phase rotation, -1 if phase 2 leads phase 1.
    references: (samples, meters) the busbar's voltage on the meter's phase or, if that is not read,
        the mean voltage of the homes on that phase.
    """

    phases: Array
    sense: int
    references: Array

    @classmethod
    def of_homes(cls, homes: Homes, phases: Array, sense: int, hidden: bool) -> Self:
        volts, size = homes.voltages.mean(), np.sqrt(np.mean(abs(homes.loads) ** 2))
        if not size > 0:
            raise NotApplicableError("the readings show no load")
        used = np.unique(phases)
        channels = (phases[:, None] == used).astype(float)
        references = homes.references(phases) / volts
        lost = np.hstack([homes.lost, homes.busbar_lost[:, used - 1]])
        suspect = np.zeros(lost.shape, bool)
        powers = np.hstack([np.real(homes.loads), np.imag(homes.loads)])
        suspect[:, : powers.shape[1]] = far_from_usual(powers) & (not homes.sampled)
        return cls(
            meters=np.arange(len(phases)),
            places=homes.places,
            channels=channels,
            unread=~np.isin(used, homes.read_phases),
            drops=references - homes.voltages / volts,
            source_squared=np.ones((len(references), 1)),
            loads=homes.loads / size,
            metered=np.count_nonzero(homes.loads, axis=0) > 0,
            supply=None,
            lost=lost,
            suspect=suspect,
            ohm=float(volts**2 / size),
            hidden=hidden,
            phases=phases,
            sense=sense,
            references=references,
        )

    @property
    def has_angles(self) -> bool:
        return False

    @cached_property
    def magnitudes(self) -> Array:
        return self.meters

    @cached_property
    def levels(self) -> Array:
        return self.references - self.drops

    @property
    def reference_levels(self) -> Array:
        return self.references

    @cached_property
    def unit_phasors(self) -> Array:
        """(meters,) the unit phasor of each meter's phase."""
        return rotations(self.phases, self.sense)

    def unit_phasor_of(self, phase: int) -> complex:
        return complex(rotations(np.array(phase), self.sense))
