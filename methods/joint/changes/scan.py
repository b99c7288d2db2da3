"""Whether the network may have changed, and where it surely has not, from the readings alone.

The scan is quick, and errs on the side of suspicion: a model then decides what happened.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import median_filter

from ....feeders.arrays import Array
from ....feeders.meters.measurements import Measurements
from ...changes.drops import Drops
from ...changes.outages import interpolated

LEAST_SAMPLES = 48
MOST_TIMES = 200
RIDGE = 0.01  # of a regressor's usual squares, if there are as many of those as samples
# Chow's test uses so many components of the drops and of the residuals, and cuts at every BLOCK.
OF_DROPS, OF_RESIDUALS, BLOCK, LEAST_BLOCKS = 12, 40, 4, 8
CHOW_RATIO = 1.65  # of its statistic, to what that is with the signs of the samples mixed
CUT_MARGIN, STEP_MARGIN = 16, 2  # samples, by which a time of either test may be off
SLOW_COMPONENTS = 12
# For each number of samples on either side, the standard deviations that a step has to exceed.
THRESHOLDS = {4: 12.0, 12: 8.0, 32: 7.0, 96: 7.0}
LEAST_STEP = 2e-5  # in per unit; the regression's own errors can be as large
SAME_STATE = 0.25  # the distance between two periods' levels, over the step between neighbours


@dataclass(frozen=True, eq=False)
class Scan:
    data: Measurements

    def between_cuts(self) -> list[tuple[Array, "Scan"]]:
        """Return the periods within which the voltages follow the loads alike, longest first."""
        whole: list[tuple[Array, Scan]] = [(np.arange(self.data.n_samples), self)]
        if self._regression is None:
            return whole
        predicted, residuals = (np.diff(values, axis=0) for values in self._regression)
        cuts = _other_slopes(_components(predicted, OF_DROPS), _components(residuals, OF_RESIDUALS))
        if not (periods := periods_between(cuts, self.data.n_samples, CUT_MARGIN) if cuts else []):
            return whole
        (longest, scan), *others = (
            (r, Scan(self.data.rows(r))) for r in sorted(periods, key=len)[::-1]
        )
        # One regression for all the periods is poor, and may have hidden a weaker change.
        inner = [(longest[rows], part) for rows, part in scan.between_cuts()]
        return sorted([*inner, *others], key=lambda period: -len(period[0]))

    def between_steps(self) -> list[Array]:
        """Return sets of samples within which the voltages have no step that the loads lack."""
        if self._regression is None:
            return [np.arange(self.data.n_samples)]
        series, least = _slow_components(self._regression[1])
        return _alike(periods_between(_steps(series, least), len(series), STEP_MARGIN), series)

    @cached_property
    def _regression(self) -> tuple[Array, Array] | None:
        data = self.data
        has_voltages = np.isfinite(data.voltage_v[:, np.array(data.buses) != data.source]).any()
        is_enough = (
            data.n_samples >= LEAST_SAMPLES
            and has_voltages
            and np.ptp(data.load_va.real, axis=0).any()
        )
        return _regressed(data) if is_enough else None


def periods_between(times: list[int], samples: int, margin: int) -> list[Array]:
    edges = pairwise([-margin, *times, samples + margin])
    return [rows for start, stop in edges if len(rows := np.arange(start + margin, stop - margin))]


def _alike(periods: list[Array], series: Array) -> list[Array]:
    """Join the periods that have the same levels, as a capacitor may be switched daily."""
    levels = np.array([np.median(series[rows], axis=0) for rows in periods])
    apart = np.linalg.norm(levels[:, None] - levels, axis=2)
    steps = np.append(np.diag(apart, 1), np.inf)
    left, states = sorted(range(len(periods)), key=lambda k: -len(periods[k])), []
    while left:
        first = left[0]
        near = SAME_STATE * min(steps[first - 1], steps[first])
        alike = [k for k in left if k == first or apart[first, k] < near]
        states.append(np.concatenate([periods[k] for k in sorted(alike)]))
        left = [k for k in left if k not in alike]
    return states


def _regressed(data: Measurements) -> tuple[Array, Array]:
    """Return the (samples, channels) drops that the loads predict, and the residuals.

    It is fitted to the changes from sample to sample, among which a step is only one outlier.
    """
    drops = Drops.of(data)
    regressors, responses = drops.regressors(data.filled()), drops.responses(data)
    changes = np.diff(regressors, axis=0)
    gram = changes.T @ changes
    gram += (
        RIDGE * (len(gram) / len(changes)) ** 2 * np.median(np.diag(gram)) + 1e-12 * gram.trace()
    ) * np.eye(len(gram))
    to_slopes, predicted = np.linalg.solve(gram, changes.T), np.zeros(responses.shape)
    for _ in range(1 + bool(np.isnan(responses).any())):  # which then fills the gaps better
        filled = predicted + interpolated(responses - predicted)
        predicted = regressors @ (to_slopes @ np.diff(filled, axis=0))
    return predicted, interpolated(responses - predicted)


def _components(changes: Array, most: int) -> Array:
    """Return the first principal components, each with a norm of 1."""
    strengths, axes = np.linalg.eigh(changes.T @ changes)
    is_kept = (strengths > 1e-10 * strengths[-1]) & (np.arange(len(axes)) >= len(axes) - most)
    return changes @ axes[:, is_kept] / np.sqrt(strengths[is_kept])


def _other_slopes(flows: Array, residuals: Array) -> list[int]:
    """Return where the `residuals` start to follow the `flows` otherwise, by Chow's test.

    A tie or a home's phase need not move any mean, but does that. The statistic is the largest
    singular value of the difference between the mean products on the two sides.
    """
    if not (flows.size and residuals.size):
        return []
    sizes = np.linalg.norm(flows, axis=1) * np.linalg.norm(residuals, axis=1)
    weights = 1 / np.maximum(sizes, np.median(sizes) + 1e-30)  # so that no peak dominates
    size = BLOCK * max(len(flows) // 2000, 1)
    count, time = len(flows) // size, np.arange(len(flows))

    def summed(signs: Array) -> Array:
        left, right = (
            values[: count * size].reshape(count, size, -1)
            for values in (flows * (weights * signs)[:, None], residuals)
        )
        products = left.swapaxes(1, 2) @ right
        return np.concatenate([0 * products[:1], np.cumsum(products, axis=0)])

    plain, *mixed = map(summed, (time**0, (-1) ** (time // 2), (-1) ** ((time + 1) // 2)))
    cuts, spans = list[int](), [(0, count)]
    while spans and len(cuts) < MOST_TIMES:
        start, stop = spans.pop()
        if stop - start >= 2 * LEAST_BLOCKS:
            found = _contrasts(plain[start : stop + 1])
            by_chance = np.mean([_contrasts(sums[start : stop + 1]) for sums in mixed], axis=0)
            if (is_clear := found > CHOW_RATIO * by_chance).any():
                cut = start + LEAST_BLOCKS + int((found * is_clear).argmax())
                cuts.append(size * cut + 1)
                spans += pairwise((start, cut, stop))
    return sorted(cuts)


def _contrasts(sums: Array) -> Array:
    """Return the statistic at each cut, from the cumulative `sums` of the products."""
    inner = np.arange(LEAST_BLOCKS, len(sums) - LEAST_BLOCKS)
    share = (inner / (len(sums) - 1))[:, None, None]
    excess = sums[inner] - sums[0] - share * (sums[-1] - sums[0])
    squares = excess @ excess.swapaxes(1, 2) / (share * (1 - share))
    return np.sqrt(np.linalg.eigvalsh(squares)[:, -1].clip(1e-300))


def _slow_components(residuals: Array) -> tuple[Array, Array]:
    """Return the combinations that last longest, and what `LEAST_STEP` amounts to in each."""
    centred, changes = residuals - residuals.mean(axis=0), np.diff(residuals, axis=0)
    quick, slow = changes.T @ changes / len(changes), centred.T @ centred / len(centred)
    floor, count = 0.05 * np.median(np.linalg.eigvalsh(quick)) + LEAST_STEP**2 / 100, len(quick)
    wanted = max(count - SLOW_COMPONENTS, 0), count - 1
    axes = eigh(slow, quick + floor * np.eye(count), subset_by_index=wanted)[1]
    series = median_filter(centred @ axes, (3, 1), mode="mirror")
    return series, LEAST_STEP * np.linalg.norm(axes, axis=0)


def _steps(series: Array, least: Array) -> list[int]:
    """Return the times at which the means on either side differ far more than they mostly do."""
    sums, times = np.vstack([0 * series[:1], np.cumsum(series, axis=0)]), list[int]()
    for width, threshold in THRESHOLDS.items():
        if len(series) < 6 * width:
            break
        steps = abs(sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) / width
        is_open = np.ones(len(steps), bool)
        for time in times:
            is_open[max(time - 2 * width, 0) : time + 1] = False
        while is_open.sum() > 2 * width and len(times) < MOST_TIMES:
            usual = np.maximum(1.48 * np.median(steps[is_open], axis=0), least / threshold)
            sizes = np.where(is_open, (steps / usual).max(axis=1), 0)
            if sizes.max() < threshold:
                break
            times.append((best := int(sizes.argmax())) + width)
            is_open[max(best - width, 0) : best + width + 1] = False
    return sorted(times)
