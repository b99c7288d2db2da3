"""Choosing among given topologies, of which there may be just one."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from ....feeders.arrays import Array
from ....feeders.meters.measurements import Topology
from ..meters.readings import Readings
from ..model.balanced import BalancedFit
from ..model.junctions import SOURCE, Junctions
from ..model.passes import converge, refit
from ..progress import report

PASSES = 4  # before the candidates are first compared
CLOSE = 200  # candidates within this log evidence of the best are fitted to convergence
TEMPERING = 2  # the learned variances inflate the log odds by about this factor


def likeliest(
    readings: Readings, buses: Sequence[str], topologies: Sequence[Topology]
) -> tuple[BalancedFit, Array | None]:
    """Return the converged fit of the best topology, and each of its lines' probability.

    The probabilities are None if only one topology was given.
    """
    if len(topologies) == 1:
        return converge(_start(readings, buses, topologies[0])), None
    fits: list[BalancedFit] = []
    for count, topology in enumerate(topologies, start=1):
        report(f"trying topology {count} of {len(topologies)}")
        fits.append(refit(_start(readings, buses, topology), PASSES))
        enough = max(fit.evidence for fit in fits) - CLOSE
        fits = [fit for fit in fits if fit.evidence > enough]
    fits = [converge(fit) for fit in fits]
    weights = softmax(np.array([fit.evidence for fit in fits]) / TEMPERING)
    best = fits[int(weights.argmax())]
    has_line = [[line in fit.network.pairs for fit in fits] for line in best.network.pairs]
    return best, (np.array(has_line) @ weights).clip(0, 1)


def _start(readings: Readings, buses: Sequence[str], topology: Topology) -> BalancedFit:
    tree, position = topology.tree, {bus: k for k, bus in enumerate(buses)}
    order = np.argsort([position[bus] for bus in tree.buses])
    parent = np.array([position.get(bus, SOURCE) for bus in tree.parents])[order]
    ratios = topology.rx_ratios[order] if np.isfinite(topology.rx_ratios).all() else None
    return BalancedFit.start(readings, Junctions(parent, np.arange(len(buses))), ratios)
