"""The initial low-voltage tree: join the homes that share the most resistance first."""

import numpy as np

from ....feeders.arrays import Array
from ...homes.regression import Sensitivity
from ..model.junctions import SOURCE, UNSEEN, Junctions


def joined(sensitivity: Sensitivity, places: Array, grounded: bool) -> tuple[Junctions, Array]:
    """Return the tree, and the (buses, buses) distances that it was built from.

    `places` are the meters' buses. Two groups of homes share the weighted mean over their pairs,
    and groups that share nothing attach to the source. One line may feed all the homes only if
    `grounded`, which means that the source's voltage is read.
    """
    return joined_by(*sensitivity.between_buses(places), grounded)


def joined_by(
    shared: Array, weights: Array, grounded: bool = True, conservative: bool = False
) -> tuple[Junctions, Array]:
    """As `joined`, from the (buses, buses) `shared` impedances and their `weights`.

    If `conservative`, the weights are inverse variances, and each mean is reduced by one standard
    deviation.
    """
    weights = weights.copy()
    buses, sums, distance = len(shared), shared * weights, -shared
    parent, top, open_ = [SOURCE] * buses, list(range(buses)), ~np.eye(buses, dtype=bool)
    for _ in range(buses - (1 if grounded else 2)):
        shared = np.where(open_, sums / weights - conservative / np.sqrt(weights), 0)
        if shared.max() <= 0:
            break
        kept, gone = map(int, np.unravel_index(shared.argmax(), shared.shape))
        parent[top[kept]] = parent[top[gone]] = top[kept] = len(parent)
        parent.append(SOURCE)
        for matrix in (sums, weights):
            matrix[kept] = matrix[:, kept] = matrix[kept] + matrix[gone]
        open_[gone] = open_[:, gone] = False
    bus = np.append(np.arange(buses), np.full(len(parent) - buses, UNSEEN))
    return Junctions(np.array(parent), bus), distance
