"""A regulator's tap positions, from the ratio of the voltages on its two sides.

That ratio is a whole number of steps, less a drop that follows the loads. Line-drop compensation
makes the taps follow the loads too, so least squares would mix the two up. But where the loads
change little, a change of the ratio can be rounded to whole steps. A fit to those samples predicts
the drop at larger changes, and so on outwards, as a phase is unwrapped.
"""

from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from .decoding import Path
from .lattice import (
    FINEST,
    LEAST_STEP,
    MOST_STEP,
    PLAUSIBLE_DROP,
    centred,
    clarity,
    fit_to_lattice,
    peak_spread,
    plausible_fit,
    snapped,
)

STANDARD_STEP = 0.00625  # of a regulator with 16 steps up and 16 down
GUESSES = STANDARD_STEP * np.array([1, 1.2, 1.45, 0.85, 2, 2.4, 1.7, 2.9, 3.6])
LEAST_CLARITY, FAIR_CLARITY, GOOD_CLARITY = 0.28, 0.45, 0.7
BY_CHANCE = 5  # over the root of the samples: the clarity that a scan can find in anything
SCANNED = np.geomspace(0.0053, MOST_STEP, 50)
COURSES, PEAKS = 6, 4
FEW_GUESSES = STANDARD_STEP * np.array([0.96, 1.45, 2.2])
ROUNDS = 4  # of decoding
LEAST_GAINS = 15, 100  # in log-likelihood: for about the standard step, and for any other


class Taps(NamedTuple):
    """(samples,) `positions` in steps about the usual one, each `step` a share of the mean ratio.

    A position is fractional where the tap moved while a mean was taken. `noise` is the standard
    deviation, in steps, with which the positions were seen.
    """

    positions: Array
    step: float
    noise: float

    @property
    def logs(self) -> Array:
        """(samples,) the logarithm of the ratio over its mean."""
        return np.log1p(self.step * (self.positions - self.positions.mean()))

    @property
    def changes(self) -> int:
        """How often the tap moved."""
        return int(np.count_nonzero(np.diff(np.round(self.positions))))


def find_taps(ratio: Array, totals: Array, loads: Array) -> Taps | None:
    """Return the taps in the (samples,) `ratio` of two voltages, or None if it has no steps.

    `loads` (samples, many) are the powers over the feeder's whole load, and `totals` a few sums
    of them that explain most of the drop.
    """
    ratio = ratio / ratio.mean()
    change, regressors = np.diff(ratio), np.hstack([totals, loads])
    rough, step = _unwrapped(change, np.diff(totals, axis=0))
    slopes = np.pad(rough, (0, loads.shape[1]))
    slopes, step = fit_to_lattice(change, np.diff(regressors, axis=0), slopes, step)
    levels = ratio - regressors @ slopes
    if clarity(levels, step) < FAIR_CLARITY:
        still = ratio - regressors @ _fit_to_still_taps(change, np.diff(regressors, axis=0))
        starts = [_scanned(levels, totals), _scanned(still, totals), (levels, step)]
        levels, step = max(starts[:2], key=lambda own: clarity(*own))
        if clarity(levels, step) < max(LEAST_CLARITY, BY_CHANCE / np.sqrt(len(levels))):
            return _under_noise([*starts, *((still, own) for own in FEW_GUESSES)], regressors)
    # The levels tell the slow part of the drop, which the changes hardly show.
    levels = centred(levels, step)
    regressors = np.column_stack([regressors - regressors.mean(axis=0), np.ones(len(ratio))])
    slopes, step = fit_to_lattice(levels, regressors, np.zeros(regressors.shape[1]), step)
    positions, noise = snapped((levels - regressors @ slopes) / step)
    return Taps(positions, step, noise)


def _unwrapped(change: Array, totals: Array) -> tuple[Array, float]:
    """Rough slopes and the step, from whichever first guess of the step leaves the best lattice."""
    stages, best = _stages(totals), (-np.inf, np.zeros(totals.shape[1]), STANDARD_STEP)
    for step in GUESSES:
        slopes = np.zeros(totals.shape[1])
        for rows in stages:
            slopes, step = fit_to_lattice(change[rows], totals[rows], slopes, step, 2, step / 8)
        slopes, step = fit_to_lattice(change, totals, slopes, step)
        levels = np.cumsum(change - totals @ slopes)
        best = max(best, (clarity(levels, step), slopes, step), key=lambda own: own[0])
        if best[0] > GOOD_CLARITY:
            break
    return best[1:]


def _stages(totals: Array) -> list[Array]:
    """Growing sets of samples, each with those whose drop the set before it predicts best."""
    stages, normal = [], np.eye(totals.shape[1]) / PLAUSIBLE_DROP**2
    for count in np.geomspace(8, len(totals), 14).astype(int):
        variances = np.sum(totals * np.linalg.solve(normal, totals.T).T, axis=1)
        rows = np.argsort(variances)[:count]
        normal = totals[rows].T @ totals[rows] / (STANDARD_STEP / 8) ** 2
        normal += np.eye(len(normal)) / PLAUSIBLE_DROP**2
        stages.append(rows)
    return stages


def _fit_to_still_taps(change: Array, regressors: Array) -> Array:
    """The slopes of most of the changes, which are right if a tap seldom moves."""
    left, slopes = change, np.zeros(regressors.shape[1])
    for _ in range(12):
        spread = max(1.48 * float(np.median(abs(left))), FINEST)
        slopes = plausible_fit(regressors, change, (abs(left) < 2.5 * spread) / spread**2)
        left = change - regressors @ slopes
    return slopes


def _under_noise(starts: list[tuple[Array, float]], regressors: Array) -> Taps | None:
    """From the best of some first levels and steps, if that is far likelier than no taps at all."""
    paths = [Path.start(centred(*own), own[1]).decoded().refitted(regressors) for own in starts]
    paths.sort(key=lambda path: path.cost)
    none = Path.start(starts[-1][0] - starts[-1][0].mean(), STANDARD_STEP)
    for _ in range(ROUNDS):
        paths = [path.decoded().refitted(regressors) for path in paths[:2]]
        none = none.refitted(regressors)
    best = min(paths, key=lambda path: path.cost)
    least = LEAST_GAINS[int(abs(best.step / STANDARD_STEP - 1) > 0.2)]
    if best.cost > none.cost - least or not LEAST_STEP <= best.step <= MOST_STEP:
        return None
    noise = peak_spread(best.noise / best.step)
    is_whole = abs(best.noise) < 4 * noise * best.step
    return Taps(np.where(is_whole, best.positions, best.levels / best.step), best.step, noise)


def _scanned(levels: Array, totals: Array) -> tuple[Array, float]:
    """The `levels` less what the totals' main courses left in them, and the step.

    Where the changes cannot be rounded, as they are of means or noisy, the lattice still
    shows in the levels' characteristic function, whose peak is sought on a grid and then climbed.
    """
    courses = np.linalg.svd(totals - totals.mean(axis=0), full_matrices=False)[0][:, :COURSES]
    courses, levels = courses * np.sqrt(len(levels)), levels - levels.mean()
    shifts = STANDARD_STEP * np.linspace(-2, 2, 21)
    turns = np.exp(
        -2j * np.pi * (levels - shifts[:, None] * courses[:, 0]) / SCANNED[:, None, None]
    )
    strength = abs(turns.mean(axis=2))
    revival = strength - np.minimum.accumulate(strength[::-1])[::-1]  # beyond that of longer steps
    found = []
    for best in np.argsort(-revival, axis=None)[:PEAKS]:
        at, shift = np.unravel_index(best, revival.shape)
        own, step = levels - shifts[shift] * courses[:, 0], float(SCANNED[at])
        for _ in range(20):
            own = centred(own, step)
            off, whole = np.sin(2 * np.pi * own / step) / np.pi, np.round(own / step)
            *slopes, change = np.linalg.lstsq(np.column_stack([courses, whole]), step * off)[0]
            own, step = own - courses @ slopes, float(np.clip(step + change, LEAST_STEP, MOST_STEP))
        found.append((own, step))
    return max(found, key=lambda own: clarity(*own))
