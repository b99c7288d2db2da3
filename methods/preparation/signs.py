"""Finding the meters that read P and Q with the wrong sign.

Whatever the network, a load lowers the voltage of its own bus, by the r and x of the path to it.
A generator's negative load raises it, so a generator is not mistaken for such a meter.
"""

import numpy as np
from scipy.optimize import nnls

from ...feeders.arrays import Array
from ..series import unit_length
from .outliers import winsorised_changes

SIGNIFICANT = 6  # standard errors between the estimated r and x and the nearest positive values
MOST_METERS = 1200  # in one regression
RIDGE = 1e-6  # on loads of unit length; more where there are few samples


def supply_agreement(drops: Array, supplies: Array) -> Array:
    """Return (supplies,) the z-score of each supply's correlation with the mean voltage drop.

    `drops` is (samples, meters). `supplies` is the P that the source delivers on each phase. A
    reversed source meter gives a negative score.
    """
    changes = unit_length(winsorised_changes(np.column_stack([drops.mean(axis=1), supplies])))
    return np.sqrt(len(changes)) * changes[:, 0] @ changes[:, 1:]


def reversed_signs(drops: Array, p: Array, q: Array, supply: Array, sure: bool) -> Array:
    """Return (meters,) whether each is reversed, from (samples, meters) readings with no gaps.

    `supply` (samples,) is the source's P, or 0. It reveals the signs of loads too near the source
    to lower any voltage. Unless its own sign is `sure`, it is ignored if it contradicts most
    meters.
    """
    if p.shape[1] > MOST_METERS:  # so many span several transformers, which hardly interact
        blocks = np.array_split(np.arange(p.shape[1]), 4 * p.shape[1] // MOST_METERS)
        by_block = (reversed_signs(drops[:, k], p[:, k], q[:, k], supply, sure) for k in blocks)
        return np.concatenate(list(by_block))
    loads, drops = (winsorised_changes(np.column_stack(pair)) for pair in ((p, q), (drops, supply)))
    loads /= np.linalg.norm(loads, axis=0).clip(1e-150)
    (samples, count), meters = loads.shape, p.shape[1]
    ridge = RIDGE if samples > 1.5 * count else 0.1
    covariance = np.linalg.inv(loads.T @ loads + ridge * np.eye(count))
    found = covariance @ (loads.T @ drops)
    fitted = count - ridge * np.trace(covariance)
    noise = np.sum((drops - loads @ found) ** 2, axis=0).clip(1e-300) / max(samples - fitted, 1)

    wrong = found[:meters, -1] < -SIGNIFICANT * np.sqrt(noise[-1] * np.diag(covariance)[:meters])
    wrong &= sure or wrong.mean() <= 0.5
    for meter in np.flatnonzero((np.diag(found[:meters]) < 0) | (np.diag(found[meters:]) < 0)):
        p_and_q = [meter, meters + meter]
        whiten = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(p_and_q, p_and_q)]))
        score = whiten @ found[p_and_q, meter] / np.sqrt(noise[meter])
        from_positive, from_negative = (nnls(whiten, sign * score)[1] for sign in (1, -1))
        wrong[meter] |= from_positive > max(SIGNIFICANT, 3 * from_negative)
    return wrong
