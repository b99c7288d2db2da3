"""Algorithm 1: the configuration and the reactances that fit LinDistFlow best."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior, Topology
from ...feeders.networks.tree import Tree
from ..base import Estimate, Method
from ..conditions import STEADY, Condition
from ..radial_regression import least_norm_solution, non_negative_solution, normal_equations


class TopologyFit(NamedTuple):
    """The fit of one candidate: (lines,) reactances in ohm, an identifiability mask, a residual."""

    topology: Topology
    x_ohm: Array
    identifiable: Array
    residual: float

    @property
    def impedances(self) -> Array:
        return self.x_ohm * (self.topology.rx_ratios + 1j)  # (13)


@dataclass
class LinDistFlow(Method):
    """Choose among candidate topologies and fit their reactances with LinDistFlow (Xu et al.).

    Without losses, the drops of squared voltage are linear in the lines' reactances, given their
    R/X ratios. The method fits these by weighted least squares for each topology in
    `Prior.topologies`, and keeps the one with the least residual. It needs voltage magnitudes, P
    and Q on a balanced radial feeder.

    Parameters
    ----------
    forgetting : float, default=1.0
        The weight of a sample relative to the next one, in (0, 1]. At 1, all weigh the same.
    source_power : bool, default=True
        Whether to share the source's power minus the metered loads equally among the unmetered
        buses. If False, those buses are taken to have no load.
    positive : bool, default=True
        Whether to constrain the chosen topology's reactances to be non-negative.

    Notes
    -----
    `fit` returns the `lines`. Its `details` are:

    - `candidate`: the index of the chosen topology in `Prior.topologies`;
    - `residuals`: each candidate's residual, in per unit of squared voltage;
    - `unidentifiable`: the lines with no flow or no meter downstream, which get 0 ohm.

    References
    ----------
    H. Xu et al., "Data-Driven Voltage Regulation in Radial Power Distribution Systems", IEEE
    Transactions on Power Systems 35(3), 2020.

    Examples
    --------
    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import LinDistFlow
    >>> scenario, method = simulate(load_feeder("ieee123"), samples=50), LinDistFlow()
    >>> data, prior = scenario.inputs(method.needs)
    >>> len(prior.topologies)
    9
    >>> estimate = method.fit(data, prior)
    >>> {line.ends for line in estimate.lines} == {line.ends for line in scenario.feeder.lines}
    True
    """

    forgetting: float = 1.0
    source_power: bool = True
    positive: bool = True

    needs = Needs(topology="candidates", min_samples=1)
    paper = "xu2020"
    assumes = STEADY | {Condition.BALANCED, Condition.ALL_LOADS_METERED}

    def __post_init__(self) -> None:
        check_number("method.forgetting", self.forgetting, 0, 1, above=True)
        if not self.source_power:
            self.needs = replace(self.needs, source_power=False)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Pick the candidate topology whose LinDistFlow fit leaves the least residual."""
        weights = self.forgetting ** np.arange(data.n_samples)[::-1]
        fits = [fit_reactances(one, data, weights, self.source_power) for one in prior.topologies]
        candidate = int(np.argmin([fit.residual for fit in fits]))  # (17)
        best = fits[candidate]
        if self.positive and best.x_ohm.min() < 0:
            best = fit_reactances(best.topology, data, weights, self.source_power, positive=True)
        tree = best.topology.tree
        return Estimate.from_tree(
            tree,
            best.impedances,
            candidate=candidate,
            residuals=[fit.residual for fit in fits],
            unidentifiable=[tree.edges[k] for k in np.flatnonzero(~best.identifiable)],
        )


def fit_reactances(
    topology: Topology,
    data: Measurements,
    weights: Array,
    source_power: bool = False,
    positive: bool = False,
) -> TopologyFit:
    """Weighted least squares (4) on one topology. The residual is in pu of squared voltage."""
    tree, ratios = topology
    source = data.voltage_v[:, [data.source_column]]
    drops = source**2 - data.along(tree, data.voltage_v, np.nan) ** 2
    metered = ~np.isnan(drops).any(axis=0)
    drops, paths = drops[:, metered], tree.paths[metered]
    active, reactive = (
        _loads(tree, data, power, source_power) @ tree.paths for power in (data.p_kw, data.q_kvar)
    )
    combined = 2 * (ratios * active + reactive)

    root = np.sqrt(weights)[:, None]
    equations = normal_equations(paths, root * combined, root * drops)  # (12)
    if positive:
        x_ohm = non_negative_solution(*equations, least_norm_solution)
    else:
        x_ohm = least_norm_solution(*equations)
    errors = ((combined * x_ohm) @ paths.T - drops) / source.mean() ** 2  # (14)
    identifiable = np.logical_and(combined.any(axis=0), paths.any(axis=0))  # Theorem 1
    residual = float(weights @ np.linalg.norm(errors, axis=1))  # (18)
    return TopologyFit(topology, x_ohm, identifiable, residual)


def _loads(tree: Tree, data: Measurements, power_kw: Array, source_power: bool) -> Array:
    """Return (samples, buses) loads in W or var.

    With `source_power`, unmetered buses share the unmetered total equally. Otherwise they get 0.
    """
    loads = 1e3 * data.along(tree, power_kw, np.nan)
    hidden, supplied = np.isnan(loads).all(axis=0), -1e3 * power_kw[:, data.source_column]
    if source_power and hidden.any():
        loads[:, hidden] = (supplied - np.nansum(loads, axis=1))[:, None] / hidden.sum()
    return np.nan_to_num(loads)
