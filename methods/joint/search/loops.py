"""Closing and opening loops.

A tie of impedance z between buses a and b takes u u^T / (z + z_ab) off the impedance matrix Z,
where u = Z (e_a - e_b) and z_ab is the impedance between them so far. That is one more regressor.
"""

from dataclasses import replace

import numpy as np

from ....feeders.arrays import Array
from ...series import distances
from ..model.balanced import BalancedFit
from ..model.fit import AnyFit, Fit
from ..model.junctions import SOURCE, UNSEEN
from ..model.terms import Regressors, Terms
from .moves import if_added, log_evidence, marginals

# The prior of the regressor's coefficient, which is 1 for a tie of the typical impedance.
TIE_MEAN, TIE_PRECISION = np.array([1.0, 0.0]), np.diag([2.0, 10.0])
LONGEST = 30  # the most that a tie's impedance may be, in typical lines
AS_GOOD_AS_OPEN = 300  # a line of over this many times the median impedance counts as open


def tie_cost(fit: Fit) -> float:
    """Return the log prior odds against a tie between two given buses."""
    return 2 * float(np.log(len(fit.network.tree.of_bus) + 1)) + 3


def with_best_tie(fit: BalancedFit, pairs: int) -> tuple[float, BalancedFit]:
    """Return the log posterior odds of the best tie to add, and the fit with that tie.

    `pairs` is the number of pairs of buses that are scored in full.
    """
    network, typical = fit.network, fit.prior.along[0] * fit.prior.mean
    buses = network.tree.of_bus
    to_loads = np.pad(network.tree_impedance[:, buses], ((0, len(network.ties)), (0, 1)))
    at_buses = fit.compact[1].summed(to_loads)  # the source's, which is 0, comes last
    starts, ends = _likely_pairs(fit, at_buses, pairs)
    impedance = np.pad(network.impedance[:, buses], (0, 1))
    between = impedance[starts, starts] + impedance[ends, ends] - 2 * impedance[starts, ends]
    patterns, series = (values[:, starts] - values[:, ends] for values in at_buses)
    matrix, vector, _ = if_added(fit, Regressors.of(Terms(patterns, -series / (typical + between))))

    prior_vector = TIE_PRECISION @ TIE_MEAN
    matrix, vector = matrix + TIE_PRECISION, vector + prior_vector
    gains = log_evidence(matrix, vector) - log_evidence(TIE_PRECISION[None], prior_vector[None])
    coefficients = np.linalg.solve(matrix, vector[:, :, None])[:, :, 0] @ [1, 1j]
    sizes = np.real(((typical + between) / coefficients - between) / typical)
    gains = np.where((sizes < LONGEST) & np.isfinite(gains), gains, -np.inf)
    best = int(gains.argmax())
    start, end = (SOURCE if bus == len(buses) else int(bus) for bus in (starts[best], ends[best]))
    tied = network.with_tie(start, end, typical * max(sizes[best], 0.3))
    origin = np.append(np.arange(len(network.z)), tied.ends[-1, 1])
    return float(gains[best]) - tie_cost(fit), fit.on(tied, origin)


def _likely_pairs(fit: BalancedFit, at_buses: Terms, most: int) -> tuple[Array, Array]:
    """Return the unjoined pairs of buses whose tie would explain most, with nothing refitted."""
    likelihood, network = fit.compact[0], fit.network
    patterns, series = at_buses.patterns, at_buses.series[:-1]
    weighted = likelihood.precision @ patterns
    gradient = distances((likelihood.residuals[:-1] @ weighted).T @ series)
    size = abs(distances(patterns.conj().T @ weighted) * distances(series.conj().T @ series))
    scores = np.triu(abs(gradient) ** 2 / size.clip(1e-300) + 1, 1)
    joined = network.bus_ends[(network.bus_ends != UNSEEN).all(axis=1)]
    scores[joined[:, 0], joined[:, 1]] = scores[joined[:, 1], joined[:, 0]] = 0
    likeliest = np.argsort(-scores, axis=None)[: min(most, max(np.count_nonzero(scores), 1))]
    starts, ends = np.unravel_index(likeliest, scores.shape)
    return starts, ends


def rerouted(fit: AnyFit) -> AnyFit:
    """Return the same network with new ties: in each loop, the line nearest the source."""
    if not len(fit.network.ties):
        return fit
    network, origin = fit.network, np.arange(len(fit.network.z))
    junctions = len(network.tree.parent)
    for _ in network.ties:  # the first tie is swapped into the tree, and its successor comes last
        free = (network.loops[:, 0] != 0) & (network.bus_ends != UNSEEN).all(axis=1)
        free &= (origin < junctions) & (np.arange(len(free)) < junctions)
        line = junctions
        if free.any():
            depth = network.paths.sum(axis=1)
            line = int(np.flatnonzero(free)[depth[free[:junctions]].argmin()])
        without, kept = network.without(line)
        start, end = network.bus_ends[line].tolist()
        network = without.with_tie(start, end, complex(network.z[line]))
        origin = origin[np.append(kept, line)]
    return fit.on(network, origin).relinearised()


def opening_gains(fit: Fit) -> Array:
    """Return (lines,) the log posterior odds of opening each line; -inf outside the loops.

    In the linearised model, opening a line is equivalent to adding 1 / y to its impedance, where y
    is the admittance that a source in series with the line would see.
    """
    network, prior = fit.network, fit.prior
    indices, line_precision, _ = marginals(fit)
    admittance = -np.sum(network.circulation * network.loops, axis=1)
    in_loop = network.loops.any(axis=1)
    stepped = replace(network, z=network.z + 1 / np.where(in_loop, admittance, 1))
    as_open = prior.parameters(stepped)[indices]
    mean, precision = (values[indices] for values in fit.normal_prior)
    from_posterior, from_prior = as_open - fit.posterior.mean[indices], as_open - mean
    # The posterior density there over the prior's is the Bayes factor (Savage and Dickey).
    twice = (
        np.sum(precision * from_prior**2 - np.log(precision), axis=1)
        + np.linalg.slogdet(line_precision)[1]
    )
    twice -= np.einsum("li,lij,lj->l", from_posterior, line_precision, from_posterior)
    gains = twice / 2 + tie_cost(fit)
    gains[abs(network.z) > AS_GOOD_AS_OPEN * np.median(abs(network.z))] = np.inf
    return np.where(in_loop, gains, -np.inf)
