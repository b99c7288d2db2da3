"""The exact branch-flow model, as a regression that is linear once the losses are known.

With each line's loss counted as load at its far end, the flow into a line is the sum of the loads
below it, and half the fall of |V|^2 along it is exactly r P + x Q - |z I|^2 / 2.
"""

from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from .covariance import Covariance
from .gaps import Gaps
from .junctions import UNSEEN, Junctions
from .readings import Readings

# Hidden loads change the losses in ways that no reading shows, so the model is only this exact.
HIDDEN_MISFIT = 0.01


class Evidence(NamedTuple):
    """What one channel says about any set of buses as a line, all but the loads themselves.

    `precision` (buses, buses) is of the residuals, 0 at buses with no meter, and `pull` the
    weighted residuals' product with the conjugate loads.
    """

    turn: complex
    precision: Array
    pull: Array


class Model:
    """The readings, a tree with impedances `z` in per unit, and what is known of the noise."""

    def __init__(self, readings: Readings, tree: Junctions, hidden: bool) -> None:
        self.readings, self.tree, self.hidden = readings, tree, hidden
        self.z = np.zeros(len(tree.parent), complex)
        self.noise = [Covariance(channel.drops, len(self.z)) for channel in readings.channels]
        self.gaps = Gaps(readings)
        self.losses = np.zeros_like(readings.loads)  # (samples, lines)
        self.memory = 0.0  # the residuals' correlation from one sample to the next
        centred = readings.loads - readings.loads.mean(axis=0)
        self.usual = np.exp(
            0.5j * np.angle(np.sum(centred**2))
        )  # the direction in which loads vary
        self.linearise()

    def change_tree(self, tree: Junctions, origin: Array) -> None:
        self.tree, self.z = tree, self.z[origin]
        self.losses = self.losses[:, origin]
        for noise in self.noise:
            noise.follow(origin)

    def linearise(self) -> None:
        """Take the losses at the present impedances, and set up the regression."""
        tree, readings, loads = self.tree, self.readings, self.gaps.loads
        lossless = _times(loads, tree.feeds) + self._hidden_flows(loads)
        self._sweep(lossless)
        falls, magnitudes = self._sweep(lossless)

        # What the regression leaves out comes off the drops: the terms that are not linear, and
        # the losses at junctions with no bus.
        unseen, drops = tree.bus == UNSEEN, []
        channels = zip(readings.channels, self.gaps.drops, self.sensitivities(), strict=True)
        for channel, read, sensitivity in channels:
            if channel.turn == 1:
                excess = -np.real(self.z * self.losses.conj()) / 2
            else:
                across = np.imag(falls)
                excess = np.arcsin((across / magnitudes).clip(-1, 1)) - across
            of_unseen = _drops(sensitivity[:, unseen], self.losses[:, unseen])
            drops.append(read - excess @ tree.feeds[channel.meters].T - of_unseen)
        self._raw_drops, self._raw_loads = drops, loads + self.losses[:, tree.of_bus]
        self._trends = self._common_trends(loads)
        self.loads = self._whitened(self._raw_loads)
        self.drops = [self._whitened(values) for values in drops]
        self.compact = _compacted(self.loads)

    def _sweep(self, lossless: Array) -> tuple[Array, Array]:
        """Update the losses. Returns each line's z conj(flow), and its two |V| multiplied."""
        flows = lossless + _times(self.losses, self.tree.paths)
        falls = self.z * flows.conj()
        along = np.real(falls) - np.real(self.z * self.losses.conj()) / 2
        lower = (self.readings.source_squared - 2 * along @ self.tree.paths.T).clip(0.25)
        upper = (lower + 2 * along).clip(0.25)
        self.currents = abs(flows) ** 2 / upper  # squared
        self.losses = self.z * self.currents
        return falls, np.sqrt(lower * upper)

    def _unaccounted(self, loads: Array) -> Array:
        """(samples,) the hidden loads' total or, with no reading of the supply, their trend."""
        total, metered = loads.sum(axis=1), self.readings.metered.mean()
        if self.readings.supply is not None:
            return self.readings.supply - total - self.losses.sum(axis=1)
        window = np.hanning(min(15, len(loads)))
        trend = np.convolve(total, window, "same") / np.convolve(
            np.ones(len(total)), window, "same"
        )
        return trend * max(1 / metered - 1, 1e-3)

    def _hidden_flows(self, loads: Array) -> Array:
        """The hidden loads, spread evenly. That is too rough to fit to, but will do for losses."""
        if not self.hidden:
            return np.zeros(1)
        metered = self.readings.metered
        where = np.ones(len(self.z)) if metered.all() else 1.0 * ~metered[self.tree.bus]
        return np.outer(self._unaccounted(loads), where @ self.tree.paths / where.sum())

    def _common_trends(self, loads: Array) -> Array:
        """(samples, 0 or 3) the trends in which hidden loads could pass for metered ones."""
        if not self.hidden:
            return np.zeros((len(loads), 0))
        total = self._unaccounted(loads)
        return np.column_stack([np.ones(len(loads)), np.real(total), np.imag(total)])

    def _whitened(self, series: Array, memory: float | None = None) -> Array:
        """`series` less what the sample before and the common trends predict of it."""
        memory = self.memory if memory is None else memory
        if memory:
            series, trends = (a[1:] - memory * a[:-1] for a in (series, self._trends))
        else:
            trends = self._trends
        return (
            series - trends @ (np.linalg.pinv(trends, rcond=1e-10) @ series)
            if trends.size
            else series
        )

    def sensitivities(self) -> list[Array]:
        """For each channel, (meters, junctions) complex: drop = Re(sensitivity conj(load))."""
        shared = _times(self.tree.feeds * self.z, self.tree.paths.T)
        return [channel.turn * shared[channel.meters] for channel in self.readings.channels]

    def _residuals(self, drops: list[Array], loads: Array) -> list[Array]:
        pairs = zip(drops, self.sensitivities(), strict=True)
        return [
            read - _drops(sensitivity[:, self.tree.of_bus], loads) for read, sensitivity in pairs
        ]

    def residuals(self) -> list[Array]:
        """For each channel, (samples, meters) the drops that the model does not explain."""
        return self._residuals(self.drops, self.loads)

    def evidence(self) -> list[Evidence]:
        found, size = [], self.loads.shape[1]
        residuals = self.residuals()
        for channel, noise, residual in zip(
            self.readings.channels, self.noise, residuals, strict=True
        ):
            precision, pull = np.zeros((size, size)), np.zeros((size, size), complex)
            precision[np.ix_(channel.meters, channel.meters)] = noise.precision
            pull[channel.meters] = _times(noise.precision, _times(residual.T, self.loads)).conj()
            found.append(Evidence(channel.turn, precision, pull))
        return found

    def learn_noise(self, steps: int) -> None:
        """Update the residuals' covariance and memory, and with them the filled-in readings."""
        samples = max(len(self.loads) - self._trends.shape[1] - 2 - self.gaps.used_up, 1)
        sensitivities, residuals = self.sensitivities(), self.residuals()
        for k, (channel, noise) in enumerate(zip(self.readings.channels, self.noise, strict=True)):
            turned = sensitivities[k] * np.conj(self.usual)
            patterns = np.hstack(
                [self.tree.feeds[channel.meters], np.real(turned), np.imag(turned)]
            )
            least = self.hidden * HIDDEN_MISFIT**2 * np.mean(self.drops[k] ** 2, axis=0)
            noise.learn(
                patterns, residuals[k].T @ residuals[k] / samples, int(samples), steps, least
            )

        plain = [self._whitened(r, 0.0) for r in self._residuals(self._raw_drops, self._raw_loads)]
        weighted = [r @ noise.precision for r, noise in zip(plain, self.noise, strict=True)]
        lagged = sum(np.vdot(w[1:], r[:-1]) for w, r in zip(weighted, plain, strict=True))
        memory = lagged / (sum(map(np.vdot, weighted, plain)) or 1)
        of_buses = [s[:, self.tree.of_bus] for s in sensitivities]
        self.gaps.fill(plain, of_buses, [(1 - self.memory**2) * n.precision for n in self.noise])
        if self.hidden:  # meter noise has no memory, and the mean is worth too much to filter out
            self.memory = min(float(memory), 0.98) if memory > 0.1 else 0.0


def _drops(sensitivity: Array, loads: Array) -> Array:
    """Re(conj(loads) sensitivity^T), as one real product."""
    left, right = (np.ascontiguousarray(factor).view(float) for factor in (loads, sensitivity))
    return left @ right.T


def _times(first: Array, second: Array) -> Array:
    """A real matrix times a complex one, in either order, without making both complex."""
    if np.iscomplexobj(first):
        return _times(second.T, first.T).T
    return (first @ np.ascontiguousarray(second).view(float)).view(complex)


def _compacted(loads: Array) -> Array:
    """Loads with the same Gram matrix of P and Q, and at most twice as many rows as buses."""
    if len(loads) <= 2 * loads.shape[1]:
        return loads
    parts = np.ascontiguousarray(loads).view(float)
    gram = parts.T @ parts
    gram[np.diag_indices_from(gram)] *= 1 + 1e-13
    return np.ascontiguousarray(np.linalg.cholesky(gram + 1e-30 * np.eye(len(gram))).T).view(
        complex
    )
