"""Filling in lost and garbled readings from what the other meters saw at the same time."""

import numpy as np
from scipy.linalg import block_diag

from ...feeders.arrays import Array
from .readings import Readings

GARBLED = 6  # standard deviations by which the other readings must contradict a suspect one
MATERIAL = 0.2  # and the share of its signal's size by which it must seem to be off
BATCH = 4_000_000  # matrix entries solved at a time


class Gaps:
    """The readings with each lost one at its expected value, given the model.

    The unknowns of a sample are its lost loads (every P, then every Q), then each channel's lost
    meters and source. `shift` holds how far each has moved from its interpolated value.
    """

    def __init__(self, readings: Readings) -> None:
        self.readings = readings
        self.loads, self.drops = readings.loads, [channel.drops for channel in readings.channels]
        self.lost = np.hstack([readings.lost, *(channel.lost for channel in readings.channels)])
        self.suspect = np.full(self.lost.shape, readings.garbles)
        loads = self.suspect[:, : readings.suspect.shape[1]]
        loads[:] = (loads | readings.suspect) & np.tile(readings.metered, 2)
        self.calls = 0  # early on, a surprise is more likely the fault of the model
        self.shift = np.zeros(self.lost.shape)
        spreads = [np.real(self.loads).var(axis=0), np.imag(self.loads).var(axis=0)]
        spreads += [np.full(drops.shape[1] + 1, np.mean(drops**2)) for drops in self.drops]
        self.variance = np.concatenate(spreads) + 1e-30

    @property
    def used_up(self) -> float:
        """The samples' worth of residuals that filling in has fitted away."""
        meters = sum(drops.shape[1] for drops in self.drops)
        voltages, loads = (
            self.lost[:, self.readings.lost.shape[1] :].sum(),
            self.readings.lost.sum(),
        )
        return float(voltages + loads / 2) / meters

    def fill(
        self, residuals: list[Array], sensitivities: list[Array], precisions: list[Array]
    ) -> None:
        """Update from each channel's residuals, (meters, buses) sensitivities and precision."""
        of_loads = np.vstack([np.hstack([np.real(s), np.imag(s)]) for s in sensitivities])
        of_meters = block_diag(
            *(np.column_stack([np.eye(len(s)), np.ones(len(s))]) for s in sensitivities)
        )
        effects = np.hstack([-of_loads, np.asarray(of_meters)])  # on the residuals
        weighted = np.asarray(block_diag(*precisions)) @ effects
        residual = np.hstack(residuals)
        self.calls += 1
        if self.calls > 3:
            self._reject_garbled(residual, effects, weighted)
        if not self.lost.any():
            return

        normal = effects.T @ weighted
        slopes = residual @ weighted + self.shift / self.variance
        counts = self.lost.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for rows in np.array_split(alike, 1 + len(alike) * count**2 // BATCH):
                which = np.nonzero(self.lost[rows])[1].reshape(len(rows), count)
                matrices = normal[which[:, :, None], which[:, None]] * (1 + 1e-12 * np.eye(count))
                matrices += np.eye(count) / self.variance[which][:, None]
                steps = np.linalg.solve(matrices, slopes[rows[:, None], which][:, :, None])
                self.shift[rows[:, None], which] -= steps[:, :, 0]

        sizes = [self.loads.shape[1]] * 2 + [drops.shape[1] + 1 for drops in self.drops]
        p, q, *meters = np.split(self.shift, np.cumsum(sizes)[:-1], axis=1)
        self.loads = self.readings.loads + p + 1j * q
        channels = zip(self.readings.channels, meters, strict=True)
        self.drops = [channel.drops + moved[:, :-1] + moved[:, -1:] for channel, moved in channels]

    def _reject_garbled(self, residual: Array, effects: Array, weighted: Array) -> None:
        """In each sample, give up the suspect reading that the others contradict most, if any."""
        rows = np.flatnonzero(self.suspect.any(axis=1))
        spread = np.sqrt(np.sum(effects * weighted, axis=0).clip(1e-300))
        surprise = abs(residual[rows] @ weighted) / spread * (self.suspect & ~self.lost)[rows]
        surprise *= surprise / spread > MATERIAL * np.sqrt(self.variance)
        garbled = surprise.max(axis=1) > GARBLED
        self.lost[rows[garbled], surprise[garbled].argmax(axis=1)] = True
