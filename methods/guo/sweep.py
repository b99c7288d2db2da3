"""The two stages together, and the bottom-up sweep (Algorithm 2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError, check_choice, check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.networks.tree import Tree
from ..base import Estimate, Method
from ..conditions import ALL_BUSES_INJECT, STEADY, Condition
from ..convex import solver_name
from ..graphs import as_tree, heaviest_tree
from .branch import Branch, BranchFit, fit_with_cvxpy, fit_with_medians
from .laplacian import anomalies, path_lengths, weighted_laplacian


@dataclass
class LaplacianSweep(Method):
    """Estimate a radial feeder from smart-meter data and a library of R/X ratios (Guo et al.).

    The first stage regresses a weighted Laplacian matrix, and finds the lines among its entries by
    clustering. The second sweeps from the leaves to the source. It fits each line's r and x to the
    branch-flow equation by least absolute deviations, with an R/X ratio from `Prior.rx_library`.
    The method needs voltage magnitudes, P and Q on a balanced feeder.

    Parameters
    ----------
    radius : float, default=0.1
        DBSCAN's neighbourhood radius, on rows of the Laplacian that are scaled to [0, 1].
    neighbours : int, default=2
        The fewest points within `radius`, itself included, that make a point a core point.
    solver : {"fast", "cvxpy"}, default="fast"
        `fast` uses weighted medians. `cvxpy` solves the paper's semidefinite program.
    inverse : bool, default=True
        Whether to also try trees from the Laplacian's inverse, which are more robust to noise.

    Notes
    -----
    `fit` returns the `lines`. `details` holds `mismatch`, the L1 norm of the residuals of the
    branch-flow equation over all lines and samples, in per unit of squared voltage.

    References
    ----------
    Y. Guo, Y. Yuan and Z. Wang, "Distribution Grid Modeling Using Smart Meter Data", IEEE
    Transactions on Power Systems, 2022.

    Examples
    --------
    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import LaplacianSweep
    >>> scenario, method = simulate(load_feeder("ieee8"), samples=200), LaplacianSweep()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> {line.ends for line in estimate.lines} == {line.ends for line in scenario.feeder.lines}
    True
    """

    radius: float = 0.1
    neighbours: int = 2
    solver: str = "fast"
    inverse: bool = True

    needs = Needs(rx_library=True, source_power=False, min_samples=3)
    paper = "guo2022"
    assumes = STEADY | ALL_BUSES_INJECT | {Condition.BALANCED, Condition.RADIAL}

    def __post_init__(self) -> None:
        check_number("method.radius", self.radius, above=True)
        check_count("method.neighbours", self.neighbours, 1)
        check_choice("solver", self.solver, ("fast", "cvxpy"))

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Choose the candidate tree that fits best, then fit its lines from the leaves up."""
        if not prior.rx_library:
            raise NotApplicableError("the method needs a library of R/X ratios, and none is given")
        fit = fit_with_medians if self.solver == "fast" else fit_with_cvxpy
        trees = self.topologies(data, float(np.median(prior.rx_library)))
        tree = min(trees, key=lambda tree: _rough_mismatch(tree, data, prior.rx_library))
        found = sweep(tree, data, lambda branch: fit(branch, prior.rx_library))
        solver = solver_name(self.solver, "weighted-median")
        return Estimate.from_tree(tree, found.impedances, solver, mismatch=found.mismatch)

    def topologies(self, data: Measurements, ratio: float = 1.0) -> list[Tree]:
        """Return the candidate trees of the first stage, since clustering need not give a tree.

        Each is a maximum spanning tree. The first prefers the pairs that clustering flags from both
        ends, and ranks pairs by the weaker of their two Laplacian entries. The second ranks them by
        the mean of those entries, and the third by a symmetric fit. With `inverse`, two more
        minimise the estimated impedance between the buses.

        Parameters
        ----------
        data : Measurements
            The readings.
        ratio : float, default=1.0
            A typical R/X ratio of the lines, used only with `inverse`.

        Returns
        -------
        list of Tree
            Up to five distinct trees.
        """
        laplacian = weighted_laplacian(data)
        flagged = anomalies(laplacian, self.radius, self.neighbours)
        entries = -np.stack([laplacian, laplacian.T]) / (2.1 * abs(laplacian).max() or 1)
        weaker, mean, source = entries.min(axis=0), entries.mean(axis=0), data.source_column
        mean[source] = mean[:, source] = weaker[source]  # the source's sums accumulate errors
        symmetric = weighted_laplacian(data, symmetric=True)
        scales = np.sqrt(abs(np.diag(symmetric))).clip(1e-150)
        orders = [
            np.where(flagged & flagged.T, 1 + weaker, weaker),
            mean,
            -symmetric / scales / scales[:, None],
        ]
        if self.inverse:
            orders += [-lengths for lengths in path_lengths(data, ratio)]
        trees = [as_tree(data.buses, data.source, heaviest_tree(order)) for order in orders]
        return list(dict.fromkeys(trees))


def _rough_mismatch(tree: Tree, data: Measurements, library: Sequence[float]) -> float:
    """The L1 norm of (12) with no losses, after least squares with each line's best ratio."""
    source = data.voltage_v[:, [data.source_column]]
    drops = tree.across(data.along(tree, data.voltage_v, np.nan) ** 2, source**2)
    p, q = (np.nan_to_num(data.along(tree, s, 0)) @ tree.paths for s in (data.p_kw, data.q_kvar))
    pairs = (p, drops), (q, drops), (p, p), (p, q), (q, q)
    pd, qd, pp, pq, qq = (np.einsum("tl,tl->l", *pair) for pair in pairs)
    ratios = np.array(library)[:, None]
    pull, size = (ratios * pd + qd).clip(0), (ratios**2 * pp + 2 * ratios * pq + qq).clip(1e-300)
    best, lines = (pull**2 / size).argmax(axis=0), np.arange(len(tree.buses))
    return float(abs(drops - (pull / size)[best, lines] * (ratios[best, 0] * p + q)).sum())


class Sweep(NamedTuple):
    """A tree, its (lines,) complex ohm, and the L1 mismatch of (12) over all lines, in pu."""

    tree: Tree
    impedances: Array
    mismatch: float


def sweep(tree: Tree, data: Measurements, fit: Callable[[Branch], BranchFit]) -> Sweep:
    """Fit each line from the leaves up, passing its flow and its loss on to its parent."""
    base = data.voltage_v.mean()
    squared = dict(zip(data.buses, data.voltage_v.T**2 / base**2, strict=True))
    flows = dict(zip(data.buses, data.load_va.T / base**2, strict=True))
    impedances, mismatch = np.zeros(len(tree.buses), complex), 0.0
    for line, (parent, bus) in reversed(list(enumerate(tree.edges))):
        flow = flows[bus]
        loss = abs(flow) ** 2 / squared[bus]
        size = abs(flow).mean()  # solvers want numbers near 1, and scaling (12) changes nothing
        if size > 0:
            terms = (squared[parent] - squared[bus], 2 * flow.real, 2 * flow.imag, loss)
            found = fit(Branch(*(term / size for term in terms)))  # (18)
            impedances[line] = complex(found.r, found.x)
            mismatch += float(size * found.objective)
        flows[parent] += flow + impedances[line] * loss  # (1a), (1b)
    return Sweep(tree, impedances, mismatch)
