"""Algorithm 1 for both r and x, with a utility's records as the nominal values."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...feeders.meters.measurements import Measurements, Prior, Topology
from ...feeders.networks.faults import faults_between
from ...feeders.networks.lines import impedances_along
from ...feeders.networks.tree import Tree
from ..base import Estimate
from ..conditions import Condition
from ..records.matching import radial, records_of
from .estimators import AlternatingMin


@dataclass
class AlternatingMinRecords(AlternatingMin):
    """`AlternatingMin` on the recorded topology, for r and x, shrunk towards the recorded values.

    This is the prior of nominal values that Lin and Zhu describe after their (6). The connections
    stay as recorded. It takes the settings of `AlternatingMin`, other than `both`, `nominal_x_ohm`
    and `typical`.

    Parameters
    ----------
    alpha : float, default=None
        The ridge weight. None chooses it by cross-validation.
    folds : int, default=5
        The number of cross-validation folds.
    penalty : float, default=None
        The group lasso's weight lambda. None chooses it by cross-validation.
    tolerance : float, default=1e-3
        The relative change of the line parameters at which the alternation stops.
    iterations : int, default=30
        The most rounds of alternation.
    solver : {"fast", "cvxpy"}, default="fast"
        `fast` is batched ADMM. `cvxpy` makes one conic solve per sample.
    source_power : bool, default=True
        Whether to use the source's power as a reading of the unmetered loads' total.
    positive : bool, default=True
        Whether to constrain r and x to be non-negative.
    """

    both: bool = field(default=True, init=False, repr=False)
    nominal_x_ohm: None = field(default=None, init=False, repr=False)  # pyright: ignore[reportIncompatibleVariableOverride]
    typical: bool = field(default=False, init=False, repr=False)

    needs = replace(AlternatingMin.needs, topology="records")
    assumes = AlternatingMin.assumes | {Condition.RADIAL}

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Return the recorded lines with fitted impedances, and as `faults` those far off."""
        records = radial(records_of(prior, data))
        tree = Tree.from_edges(data.source, records.edges)
        ohm = impedances_along(tree, records.lines)
        x_ohm = np.maximum(np.imag(ohm), 1e-9 * abs(ohm).max())
        settings = {name: getattr(self, name) for name in AlternatingMin.__dataclass_fields__}
        nominal = AlternatingMin(**settings | {"nominal_x_ohm": x_ohm.tolist()})
        estimate = nominal.fit(data, Prior((Topology(tree, np.real(ohm) / x_ohm),)))
        return replace(
            estimate, faults=tuple(faults_between(records, estimate.network(data.source)))
        )
