"""The two lassos, tuned on the truth as in the authors' scripts, and on the data alone.

No user has the truth. It is used here alone, to be fair to the paper, and is never ranked.
"""

import numpy as np

from ....feeders import Measurements, Prior
from ....feeders.arrays import Array
from ....methods import AdaptiveLasso, Lasso
from ....methods.ardakanian.programs import Partitioned
from ...reproduction.added_methods import Fitter
from .circuits import circuit_of
from .settings import Settings

METHODS = ("lasso", "adaptive lasso")
TRUTH, DATA = "truth", "data"
ZERO_SIEMENS = 0.01  # the authors' scripts drop the entries below this


def scored_nodes(name: str, data: Measurements) -> Array:
    """The columns of Y22 in the readings of that circuit."""
    return np.sort([data.nodes.index(node) for node in circuit_of(name).scored])


def y22_tuned_on(
    tuning: str, settings: Settings, data: Measurements, true: Array, scored: Array
) -> dict[str, Array]:
    """Return each method's Y22. Tuning on the `TRUTH` picks the estimate nearest to `true`."""
    program, block = Partitioned(data.phasor_v, data.current_a, scored), np.ix_(scored, scored)

    def y22(method: Lasso) -> Array:
        found = program.admittance(method.solve(program).matrix)[block]
        return np.where(abs(found) < ZERO_SIEMENS, 0, found)

    steps, tried = settings.iterations, ([Lasso()], [AdaptiveLasso()])
    if tuning == TRUTH:
        for penalty in settings.penalties:
            tried[0].append(Lasso(penalty, iterations=steps))
            tried[1].extend(
                AdaptiveLasso(penalty, iterations=steps, gamma=g) for g in settings.gammas
            )
    return {
        name: min(map(y22, methods), key=lambda found: np.linalg.norm(found - true[block]))
        for name, methods in zip(METHODS, tried, strict=True)
    }


def y22_of_added(fitter: Fitter, data: Measurements, scored: Array) -> Array | None:
    """An added method gets the readings alone, and never the truth."""
    estimate, nodes = fitter.fit(data, Prior()), [data.nodes[k] for k in scored]
    if estimate is None:
        return None
    if estimate.admittance is None or not set(nodes) <= set(estimate.nodes):
        return fitter.decline("its estimate has no admittance matrix among the nodes")
    order = [estimate.nodes.index(node) for node in nodes]
    return estimate.admittance[np.ix_(order, order)]


def given_y11(data: Measurements, true: Array, scored: Array) -> Array:
    """Y22 by (14), with the true block of the other nodes, which the readings do not determine."""
    program = Partitioned(data.phasor_v, data.current_a, scored)
    others = program.order[: program.cut]
    return program.target + program.basis.T @ true[np.ix_(others, others)] @ program.basis
