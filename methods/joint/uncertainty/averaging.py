"""Averaging over rival trees of a low-voltage feeder, which no single move leads to.

Where the mains have little impedance, quite different trees explain the readings about equally
well. For example, one main that serves the phases in turn can look like a spur on each phase. So if
any fork is in doubt, the search restarts from the initial trees of several blocks of the samples.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ....feeders.arrays import Array
from ...base import SURE
from ...homes.readings import Homes
from ...homes.regression import Sensitivity
from ..checks.blocks import line_keys
from ..model.homes import HomesFit
from ..model.junctions import UNSEEN
from ..model.passes import refit
from ..progress import report
from ..search.joining import joined
from ..search.local_search import LocalOptimum, LocalSearch
from .confidence import confidences

LEAST_METERS, MOST_METERS = 6, 40  # fewer have no distant rivals, and more would take too long
TEMPERING = 5  # the learned variances inflate differences of log evidence by about this factor
BLOCKS = ((0, 0.5), (0.5, 1), (0.25, 0.75))  # start and end, as shares of the samples


def averaged_over_restarts(
    optimum: LocalOptimum[HomesFit], homes: Homes, local_search: LocalSearch
) -> tuple[LocalOptimum[HomesFit], Array]:
    """Return the best tree found, and its (lines,) confidences averaged over all trees found.

    Each tree is weighted by its tempered evidence.
    """
    found = {optimum.fit.network.shape: (optimum, confidences(optimum, local_search.distance))}
    forks = optimum.fit.network.tree.bus == UNSEEN
    in_doubt = (next(iter(found.values()))[1][forks] < SURE).any()
    for start, end in (
        BLOCKS if in_doubt and LEAST_METERS <= len(homes.nodes) <= MOST_METERS else ()
    ):
        report("some forks are in doubt; trying other trees")
        block = slice(round(start * len(homes.voltages)), round(end * len(homes.voltages)))
        rival = local_search.optimise(_restarted(optimum.fit, homes.rows(block)), forks=True)
        if rival.fit.network.shape not in found:
            found[rival.fit.network.shape] = rival, confidences(rival, local_search.distance)
    weights = softmax([candidate.fit.evidence / TEMPERING for candidate, _ in found.values()])
    best = list(found.values())[int(weights.argmax())][0]
    stated = [
        dict(zip(line_keys(candidate.fit.network, False), sure, strict=True))
        for candidate, sure in found.values()
    ]
    lines = line_keys(best.fit.network, by_ends=False)
    by_tree = np.array([[by_line.get(line, 0) for by_line in stated] for line in lines])
    return best, by_tree @ weights


def _restarted(fit: HomesFit, homes: Homes) -> HomesFit:
    """Return a fit to all the samples, on the initial tree of the block of samples in `homes`."""
    readings = fit.readings
    tree, _ = joined(Sensitivity.of(homes, readings.phases), homes.places, bool(homes.read_phases))
    resistances = np.real(np.diag(fit.sensitivity(fit.network)))
    path_ohm = complex(readings.ohm * np.median(resistances) * fit.prior.along[0])
    return refit(replace(HomesFit.start(readings, tree, path_ohm), gaps=fit.gaps), 3)
