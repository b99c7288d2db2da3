"""Values that are whole numbers of one step, but for noise and for what regressors explain."""

import numpy as np

from ...feeders.arrays import Array

LEAST_STEP, MOST_STEP = 0.0048, 0.028
NEAR, FEW = 0.15, 20  # steps, and samples
PLAUSIBLE_DROP = 0.1  # per unit of the feeder's whole load: the prior spread of each slope
FINEST = 5e-5  # no drop is expected to be fitted better


def clarity(levels: Array, step: float) -> float:
    """How clearly the `levels` other than the usual one lie on a lattice of that `step`.

    It is the share of them that are near a whole step, beyond the share that chance puts there.
    """
    on_lattice, others = _counts(levels, step)
    return on_lattice / (others + FEW)


def _counts(levels: Array, step: float) -> tuple[int, int]:
    """Of the `levels` other than the usual one: those on the lattice beyond chance, and all."""
    positions = centred(levels, step) / step
    off = abs(positions - np.round(positions))[abs(positions) > 0.5]
    near, beside = (np.count_nonzero(off // NEAR == band) for band in (0, 1))
    return near - beside, len(off)


def centred(levels: Array, step: float) -> Array:
    """The `levels` about the usual one, which is where they are densest on the lattice."""
    turns = np.exp(2j * np.pi * np.outer(levels / step, [1, 2, 3])).mean(axis=0)
    shifts = np.arange(100) / 100
    density = np.real(np.exp(-2j * np.pi * np.outer(shifts, [1, 2, 3])) @ (turns * [3, 2, 1]))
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
    """Slopes and a step such that most of the `values` are left a whole number of steps."""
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
    """Weighted least squares, with slopes no larger than a feeder can have."""
    weighted = regressors.T * weights
    normal = weighted @ regressors + np.eye(len(weighted)) / PLAUSIBLE_DROP**2
    return np.linalg.solve(normal, weighted @ values)


def snapped(positions: Array) -> tuple[Array, float]:
    """Round those that noise alone keeps from being whole, and return that noise as well."""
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
    """The standard deviation of the peak about 0, even if most values lie outside it."""
    spread = float(np.quantile(abs(off), 0.15) / 0.19) + 1e-9
    for _ in range(5):
        spread = 1.03 * float(np.sqrt(np.mean(off[abs(off) < 2.8 * spread] ** 2))) + 1e-9
    return spread


def step_of(ratios: Array) -> float:
    """The step of a regulator's `ratios`: the largest whose lattice holds about the most."""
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
