"""The first guess of a low-voltage tree: join the homes that share the most resistance."""

import numpy as np

from ....feeders.arrays import Array
from ...homes.regression import Sensitivity
from ..model.junctions import SOURCE, UNSEEN, Junctions


def joined(sensitivity: Sensitivity, places: Array, grounded: bool) -> tuple[Junctions, Array]:
    """The tree, and the (buses, buses) distances behind it. `places` are the meters' buses.

    What two groups of homes share is the weighted mean over their pairs. Those that share nothing
    hang from the source. Unless its voltage is read, and so they are `grounded`, no line feeds all.
    """
    return joined_by(*sensitivity.between_buses(places), grounded)


def joined_by(
    shared: Array, weights: Array, grounded: bool = True, wary: bool = False
) -> tuple[Junctions, Array]:
    """The same from what each two buses have `shared`, with the `weights` of that.

    If `wary`, those are inverse variances, and each mean counts as one deviation less than it is.
    """
    weights = weights.copy()
    buses, sums, distance = len(shared), shared * weights, -shared
    parent, top, open_ = [SOURCE] * buses, list(range(buses)), ~np.eye(buses, dtype=bool)
    for _ in range(buses - (1 if grounded else 2)):
        shared = np.where(open_, sums / weights - wary / np.sqrt(weights), 0)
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
