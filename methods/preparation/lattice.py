"""Fitting values that lie on a lattice: whole multiples of a step, plus a regression and noise."""

import numpy as np

from ...feeders.arrays import Array

LEAST_STEP, MOST_STEP = 0.0048, 0.028  # the range of a tap's step, per unit
NEAR = 0.15  # a level within this many steps of a whole step is on the lattice
FEW = 20  # added to the count of samples, so that a few cannot give a high score
PLAUSIBLE_DROP = 0.1  # per unit of the feeder's whole load: the prior spread of each slope
FINEST = 5e-5  # a floor on the residuals' standard deviation, per unit


def lattice_score(levels: Array, step: float) -> float:
    """Return how clearly the `levels` lie on a lattice of that `step`, ignoring the modal level.

    The score is the share that are near a whole step, beyond the share expected by chance.
    """
    on_lattice, others = _counts(levels, step)
    return on_lattice / (others + FEW)


def _counts(levels: Array, step: float) -> tuple[int, int]:
    """Count the `levels` off the modal one: those on the lattice beyond chance, and all of them."""
    positions = centred(levels, step) / step
    off = abs(positions - np.round(positions))[abs(positions) > 0.5]
    near, beside = (np.count_nonzero(off // NEAR == band) for band in (0, 1))
    return int(near - beside), len(off)


def centred(levels: Array, step: float) -> Array:
    """Shift the `levels` so that the lattice point at which they are densest is 0."""
    harmonics = np.exp(2j * np.pi * np.outer(levels / step, [1, 2, 3])).mean(axis=0)
    shifts = np.arange(100) / 100
    density = np.real(np.exp(-2j * np.pi * np.outer(shifts, [1, 2, 3])) @ (harmonics * [3, 2, 1]))
    levels = levels - step * shifts[density.argmax()]
    whole, counts = np.unique(np.round(levels / step), return_counts=True)
    return levels - step * whole[counts.argmax()]


def fit_to_lattice(
    values: Array,
    regressors: Array,
    slopes: Array,
    step: float,
    rounds: int = 6,
    least: float = FINEST,
) -> tuple[Array, float]:
    """Return slopes and a step such that most residuals of the `values` are whole steps."""
    for _ in range(rounds):
        left = values - regressors @ slopes
        steps = np.round(left / step)
        off = left - step * steps
        spread = max(peak_spread(off), least)
        weights = 1 / (spread + off**2 / (9 * spread)) ** 2
        *found, change = plausible_fit(
            np.column_stack([regressors, steps * step]), values - step * steps, weights
        )
        slopes, step = np.array(found), float(np.clip(step * (1 + change), LEAST_STEP, MOST_STEP))
    return slopes, step


def plausible_fit(regressors: Array, values: Array, weights: Array) -> Array:
    """Return weighted least-squares slopes, with a ridge that keeps them plausible for a feeder."""
    weighted = regressors.T * weights
    normal = weighted @ regressors + np.eye(len(weighted)) / PLAUSIBLE_DROP**2
    return np.linalg.solve(normal, weighted @ values)


def snapped(positions: Array) -> tuple[Array, float]:
    """Round the `positions` that are whole to within the noise, and return that noise as well."""
    whole = np.round(positions)
    noise = peak_spread(positions - whole)
    # A tap seldom moves and comes straight back, so noise is the likelier cause of a near miss.
    before = np.append(whole[0], whole[:-1])
    is_slip = (before == np.append(whole[1:], whole[-1])) & (
        abs(positions - before) < 0.5 + 5 * noise**2
    )
    whole = np.where(is_slip, before, whole)
    return np.where(abs(positions - whole) < 4 * noise, whole, positions), noise


def peak_spread(off: Array) -> float:
    """Return the standard deviation of the peak about 0, even if most values lie outside it."""
    spread = float(np.quantile(abs(off), 0.15) / 0.19) + 1e-9
    for _ in range(5):
        spread = 1.03 * float(np.sqrt(np.mean(off[abs(off) < 2.8 * spread] ** 2))) + 1e-9
    return spread


def step_of(ratios: Array) -> float:
    """Return the step of a regulator's `ratios`: the largest whose lattice fits nearly best."""
    steps = np.geomspace(LEAST_STEP, MOST_STEP, 400)
    levels = ratios - np.median(ratios)
    scores = np.array([_counts(levels, step)[0] for step in steps])
    step = steps[scores >= 0.9 * scores.max()].max() if scores.max() > 0 else LEAST_STEP
    for _ in range(3):
        levels = centred(levels, step)
        whole = np.round(levels / step)
        near = abs(levels / step - whole) < 2 * NEAR
        step = np.polyfit(whole[near], levels[near], 1)[0] if np.ptp(whole[near]) else step
    return float(step)
