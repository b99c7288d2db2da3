"""Imputing lost readings and outliers from the other meters' readings at the same time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....feeders.arrays import Array
from ..meters.readings import Readings

OUTLIER_SIGMAS = 6  # the standard deviations by which other readings must contradict a suspect one
MATERIAL = 0.2  # an outlier's error must also exceed this share of its signal's size
BATCH = 4_000_000  # matrix entries solved at a time


@dataclass(frozen=True, eq=False)
class Gaps:
    """The readings with each lost one at its expected value, given the model.

    `lost` and `shift` have the columns of `Readings.lost`. `shift` is how far each lost value has
    moved from its interpolated one.
    """

    readings: Readings
    lost: Array
    shift: Array

    @classmethod
    def interpolated(cls, readings: Readings) -> "Gaps":
        return cls(readings, readings.lost, np.zeros(readings.lost.shape))

    @cached_property
    def loads(self) -> Array:
        p, q = np.hsplit(self.shift[:, : 2 * self.readings.loads.shape[1]], 2)
        return self.readings.loads + p + 1j * q

    @cached_property
    def drops(self) -> Array:
        meters, sources = np.hsplit(
            self.shift[:, 2 * self.readings.loads.shape[1] :], [len(self.readings.meters)]
        )
        return self.readings.drops + meters + sources @ self.readings.channels.T

    @property
    def used_samples(self) -> float:
        """The degrees of freedom that imputation has used up, in samples."""
        loads, voltages = np.hsplit(self.lost, [2 * self.readings.loads.shape[1]])
        return float(voltages.sum() + loads.sum() / 2) / len(self.readings.meters)

    def filled(
        self, residuals: Array, sensitivity: Array, precision: Array, reject_outliers: bool
    ) -> "Gaps":
        """Impute again, from the residuals and the (meters, buses) `sensitivity` to the loads.

        With `reject_outliers`, a suspect reading that the others contradict is treated as lost too.
        """
        readings = self.readings
        if not (self.lost.any() or (reject_outliers and readings.suspect.any())):
            return self
        of_loads = -np.real(sensitivity), np.imag(sensitivity)
        effects = np.hstack([*of_loads, np.eye(len(readings.meters)), readings.channels])
        weighted = precision @ effects
        lost = (
            self.lost | self._outliers(residuals, effects, weighted)
            if reject_outliers
            else self.lost
        )
        if not lost.any():
            return self

        normal, variances = effects.T @ weighted, readings.variances
        slopes = residuals @ weighted + self.shift / variances
        counts, shift = lost.sum(axis=1), self.shift.copy()
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for rows in np.array_split(alike, 1 + len(alike) * count**2 // BATCH):
                which = np.nonzero(lost[rows])[1].reshape(len(rows), count)
                matrices = normal[which[:, :, None], which[:, None]] * (1 + 1e-12 * np.eye(count))
                matrices += np.eye(count) / variances[which][:, None]
                steps = np.linalg.solve(matrices, slopes[rows[:, None], which][:, :, None])
                shift[rows[:, None], which] -= steps[:, :, 0]
        return replace(self, lost=lost, shift=shift)

    def _outliers(self, residuals: Array, effects: Array, weighted: Array) -> Array:
        """Mark in each sample the suspect reading that the others contradict most, if any."""
        suspect = self.readings.suspect & ~self.lost
        rows, outliers = np.flatnonzero(suspect.any(axis=1)), np.zeros_like(suspect)
        spread = np.sqrt(np.sum(effects * weighted, axis=0).clip(1e-300))
        z_scores = abs(residuals[rows] @ weighted) / spread
        material = z_scores / spread > MATERIAL * np.sqrt(self.readings.variances)
        z_scores = np.where(suspect[rows] & material, z_scores, 0)
        outliers[rows, z_scores.argmax(axis=1)] = z_scores.max(axis=1) > OUTLIER_SIGMAS
        return outliers
