"""A regulator's tap positions, from the ratio of the voltages on its two sides.

That ratio is a whole number of steps, less a drop that follows the loads. Line-drop compensation
makes the taps follow the loads too, so least squares would confuse the two. But where the loads
change little, a change of the ratio can be rounded to whole steps. A fit to those samples predicts
the drop at larger changes, and so on outwards, as in phase unwrapping.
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
    fit_to_lattice,
    lattice_score,
    peak_spread,
    plausible_fit,
    snapped,
)

STANDARD_STEP = 0.00625  # of a regulator with 16 steps up and 16 down
GUESSES = STANDARD_STEP * np.array([1, 1.2, 1.45, 0.85, 2, 2.4, 1.7, 2.9, 3.6])
LEAST_SCORE, FAIR_SCORE, GOOD_SCORE = 0.28, 0.45, 0.7  # thresholds of `lattice_score`
BY_CHANCE = 5  # over the root of the sample count: the score that a scan can reach on pure noise
SCANNED = np.geomspace(0.0053, MOST_STEP, 50)  # the steps that a scan tries
COMPONENTS, PEAKS = 6, 4  # the principal components that a scan uses, and the peaks that it refines
FEW_GUESSES = STANDARD_STEP * np.array([0.96, 1.45, 2.2])
ROUNDS = 4  # of Viterbi decoding
LEAST_GAINS = 15, 100  # in log-likelihood: for about the standard step, and for any other


class Taps(NamedTuple):
    """A regulator's (samples,) tap `positions`, in steps from the modal position.

    `step` is a share of the mean ratio. A position is fractional where the tap moved within an
    averaging interval. `noise` is the standard deviation of the observed positions, in steps.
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
    if lattice_score(levels, step) < FAIR_SCORE:
        still = ratio - regressors @ _fit_to_still_taps(change, np.diff(regressors, axis=0))
        starts = [_scanned(levels, totals), _scanned(still, totals), (levels, step)]
        levels, step = max(starts[:2], key=lambda start: lattice_score(*start))
        if lattice_score(levels, step) < max(LEAST_SCORE, BY_CHANCE / np.sqrt(len(levels))):
            return _under_noise([*starts, *((still, guess) for guess in FEW_GUESSES)], regressors)
    # The levels determine the slow part of the drop, which the changes hardly show.
    levels = centred(levels, step)
    regressors = np.column_stack([regressors - regressors.mean(axis=0), np.ones(len(ratio))])
    slopes, step = fit_to_lattice(levels, regressors, np.zeros(regressors.shape[1]), step)
    positions, noise = snapped((levels - regressors @ slopes) / step)
    return Taps(positions, step, noise)


def _unwrapped(change: Array, totals: Array) -> tuple[Array, float]:
    """Return rough slopes and the step, from the initial step that gives the best lattice."""
    stages, best = _stages(totals), (-np.inf, np.zeros(totals.shape[1]), STANDARD_STEP)
    for step in GUESSES:
        slopes = np.zeros(totals.shape[1])
        for rows in stages:
            slopes, step = fit_to_lattice(change[rows], totals[rows], slopes, step, 2, step / 8)
        slopes, step = fit_to_lattice(change, totals, slopes, step)
        levels = np.cumsum(change - totals @ slopes)
        best = max(best, (lattice_score(levels, step), slopes, step), key=lambda fit: fit[0])
        if best[0] > GOOD_SCORE:
            break
    return best[1:]


def _stages(totals: Array) -> list[Array]:
    """Return growing sets of samples, each of those whose drop the previous set predicts best."""
    stages, normal = [], np.eye(totals.shape[1]) / PLAUSIBLE_DROP**2
    for count in np.geomspace(8, len(totals), 14).astype(int):
        variances = np.sum(totals * np.linalg.solve(normal, totals.T).T, axis=1)
        rows = np.argsort(variances)[:count]
        normal = totals[rows].T @ totals[rows] / (STANDARD_STEP / 8) ** 2
        normal += np.eye(len(normal)) / PLAUSIBLE_DROP**2
        stages.append(rows)
    return stages


def _fit_to_still_taps(change: Array, regressors: Array) -> Array:
    """Return robust slopes that fit most of the changes, which are right if a tap seldom moves."""
    left, slopes = change, np.zeros(regressors.shape[1])
    for _ in range(12):
        spread = max(1.48 * float(np.median(abs(left))), FINEST)
        slopes = plausible_fit(regressors, change, (abs(left) < 2.5 * spread) / spread**2)
        left = change - regressors @ slopes
    return slopes


def _under_noise(starts: list[tuple[Array, float]], regressors: Array) -> Taps | None:
    """Decode the taps with a hidden Markov model, from the best of the `starts` (levels, step).

    Returns None unless the result is far likelier than a tap that never moves.
    """
    first_paths = (Path.start(centred(levels, step), step) for levels, step in starts)
    paths = [path.decoded().refitted(regressors) for path in first_paths]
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
    """Return the `levels` less the drop along the totals' principal components, and the step.

    Changes of averaged or noisy readings cannot be rounded. The lattice still shows as a peak of
    the levels' characteristic function, which is found on a grid and then refined.
    """
    components = np.linalg.svd(totals - totals.mean(axis=0), full_matrices=False)[0][:, :COMPONENTS]
    components, levels = components * np.sqrt(len(levels)), levels - levels.mean()
    shifts = STANDARD_STEP * np.linspace(-2, 2, 21)
    phasors = np.exp(
        -2j * np.pi * (levels - shifts[:, None] * components[:, 0]) / SCANNED[:, None, None]
    )
    strength = abs(phasors.mean(axis=2))
    # A peak's height above the lowest strength at any longer step.
    prominence = strength - np.minimum.accumulate(strength[::-1])[::-1]
    found = []
    for best in np.argsort(-prominence, axis=None)[:PEAKS]:
        at, shift = np.unravel_index(best, prominence.shape)
        shifted, step = levels - shifts[shift] * components[:, 0], float(SCANNED[at])
        for _ in range(20):
            shifted = centred(shifted, step)
            off, whole = np.sin(2 * np.pi * shifted / step) / np.pi, np.round(shifted / step)
            *slopes, change = np.linalg.lstsq(np.column_stack([components, whole]), step * off)[0]
            shifted, step = (
                shifted - components @ slopes,
                float(np.clip(step + change, LEAST_STEP, MOST_STEP)),
            )
        found.append((shifted, step))
    return max(found, key=lambda candidate: lattice_score(*candidate))
