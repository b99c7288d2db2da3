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

STANDARD_STEP = 0.00625  # of a regulator with 16 steps up and 16 down
GUESSES = STANDARD_STEP * np.array([1, 1.2, 1.45, 0.85, 2, 2.4, 1.7, 2.9, 3.6])
LEAST_STEP, MOST_STEP = 0.0048, 0.028
LEAST_CLARITY, FAIR_CLARITY, GOOD_CLARITY = 0.28, 0.45, 0.7
NEAR, FEW = 0.15, 20  # steps, and samples
PLAUSIBLE_DROP = 0.1  # per unit of the feeder's whole load: the prior spread of each slope
SCANNED = np.geomspace(0.0053, MOST_STEP, 50)
COURSES, PEAKS = 6, 4
FEW_GUESSES = STANDARD_STEP * np.array([0.96, 1.45, 2.2])
ROUNDS = 4  # of decoding
LEAST_GAINS = 15, 100  # in log-likelihood: for about the standard step, and for any other
FINEST = 5e-5  # no drop is expected to be fitted better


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
    slopes, step = _fit_to_lattice(change, np.diff(regressors, axis=0), slopes, step)
    levels = ratio - regressors @ slopes
    if _clarity(levels, step) < FAIR_CLARITY:
        still = ratio - regressors @ _fit_to_still_taps(change, np.diff(regressors, axis=0))
        starts = [_scanned(levels, totals), _scanned(still, totals), (levels, step)]
        levels, step = max(starts[:2], key=lambda own: _clarity(*own))
        if _clarity(levels, step) < LEAST_CLARITY:
            return _under_noise([*starts, *((still, own) for own in FEW_GUESSES)], regressors)
    # The levels tell the slow part of the drop, which the changes hardly show.
    levels = _centred(levels, step)
    regressors = np.column_stack([regressors - regressors.mean(axis=0), np.ones(len(ratio))])
    slopes, step = _fit_to_lattice(levels, regressors, np.zeros(regressors.shape[1]), step)
    positions, noise = snapped((levels - regressors @ slopes) / step)
    return Taps(positions, step, noise)


def snapped(positions: Array) -> tuple[Array, float]:
    """Round those that noise alone keeps from being whole, and return that noise as well."""
    whole = np.round(positions)
    noise = _spread(positions - whole)
    # A tap seldom moves and comes straight back, so noise is the likelier cause of a near miss.
    before = np.append(whole[0], whole[:-1])
    is_slip = (before == np.append(whole[1:], whole[-1])) & (
        abs(positions - before) < 0.5 + 5 * noise**2
    )
    whole = np.where(is_slip, before, whole)
    return np.where(abs(positions - whole) < 4 * noise, whole, positions), noise


def _spread(off: Array) -> float:
    """The standard deviation of the peak about 0, even if most values lie outside it."""
    spread = float(np.quantile(abs(off), 0.15) / 0.19) + 1e-9
    for _ in range(5):
        spread = 1.03 * float(np.sqrt(np.mean(off[abs(off) < 2.8 * spread] ** 2))) + 1e-9
    return spread


def _unwrapped(change: Array, totals: Array) -> tuple[Array, float]:
    """Rough slopes and the step, from whichever first guess of the step leaves the best lattice."""
    stages, best = _stages(totals), (-np.inf, np.zeros(totals.shape[1]), STANDARD_STEP)
    for step in GUESSES:
        slopes = np.zeros(totals.shape[1])
        for rows in stages:
            slopes, step = _fit_to_lattice(change[rows], totals[rows], slopes, step, 2, step / 8)
        slopes, step = _fit_to_lattice(change, totals, slopes, step)
        levels = np.cumsum(change - totals @ slopes)
        best = max(best, (_clarity(levels, step), slopes, step), key=lambda own: own[0])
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
        slopes = _ridge(regressors, change, (abs(left) < 2.5 * spread) / spread**2)
        left = change - regressors @ slopes
    return slopes


def _under_noise(starts: list[tuple[Array, float]], regressors: Array) -> Taps | None:
    """From the best of some first levels and steps, if that is far likelier than no taps at all."""
    paths = [Path.start(_centred(*own), own[1]).decoded().refitted(regressors) for own in starts]
    paths.sort(key=lambda path: path.cost)
    none = Path.start(starts[-1][0] - starts[-1][0].mean(), STANDARD_STEP)
    for _ in range(ROUNDS):
        paths = [path.decoded().refitted(regressors) for path in paths[:2]]
        none = none.refitted(regressors)
    best = min(paths, key=lambda path: path.cost)
    least = LEAST_GAINS[int(abs(best.step / STANDARD_STEP - 1) > 0.2)]
    if best.cost > none.cost - least or not LEAST_STEP <= best.step <= MOST_STEP:
        return None
    noise = _spread(best.noise / best.step)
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
            own = _centred(own, step)
            off, whole = np.sin(2 * np.pi * own / step) / np.pi, np.round(own / step)
            *slopes, change = np.linalg.lstsq(np.column_stack([courses, whole]), step * off)[0]
            own, step = own - courses @ slopes, float(np.clip(step + change, LEAST_STEP, MOST_STEP))
        found.append((own, step))
    return max(found, key=lambda own: _clarity(*own))


def _clarity(levels: Array, step: float) -> float:
    """How clearly the `levels` other than the usual one lie on a lattice of that `step`.

    It is the share of them that are near a whole step, beyond the share that chance puts there.
    """
    positions = _centred(levels, step) / step
    off = abs(positions - np.round(positions))[abs(positions) > 0.5]
    near, beside = (np.count_nonzero(off // NEAR == band) for band in (0, 1))
    return (near - beside) / (len(off) + FEW)


def _centred(levels: Array, step: float) -> Array:
    """The `levels` about the usual one, which is where they are densest on the lattice."""
    turns = np.exp(2j * np.pi * np.outer(levels / step, [1, 2, 3])).mean(axis=0)
    shifts = np.arange(100) / 100
    density = np.real(np.exp(-2j * np.pi * np.outer(shifts, [1, 2, 3])) @ (turns * [3, 2, 1]))
    levels = levels - step * shifts[density.argmax()]
    whole, counts = np.unique(np.round(levels / step), return_counts=True)
    return levels - step * whole[counts.argmax()]


def _fit_to_lattice(
    values: Array,
    regressors: Array,
    slopes: Array,
    step: float,
    rounds: int = 6,
    least: float = FINEST,
) -> tuple[Array, float]:
    """Slopes and a step such that most of the `values` are left a whole number of steps."""
    for _ in range(rounds):
        left = values - regressors @ slopes
        steps = np.round(left / step)
        off = left - step * steps
        spread = max(_spread(off), least)
        weights = 1 / (spread + off**2 / (9 * spread)) ** 2
        *found, change = _ridge(
            np.column_stack([regressors, steps * step]), values - step * steps, weights
        )
        slopes, step = np.array(found), float(np.clip(step * (1 + change), LEAST_STEP, MOST_STEP))
    return slopes, step


def _ridge(regressors: Array, values: Array, weights: Array) -> Array:
    """Weighted least squares, with slopes no larger than a feeder can have."""
    weighted = regressors.T * weights
    normal = weighted @ regressors + np.eye(len(weighted)) / PLAUSIBLE_DROP**2
    return np.linalg.solve(normal, weighted @ values)
