"""Correcting an outdated admittance matrix from new phasors: (8) and (9)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import check_choice, check_number
from ...feeders.meters.measurements import Measurements
from ..base import Estimate
from ..symmetric import SymmetricRegression, estimate_from_admittance
from .lasso import AdaptiveLasso
from .programs import Direct


@dataclass
class ModelUpdate:
    """Correct an outdated admittance matrix from new phasor readings (Ardakanian et al.).

    It finds a small correction that makes the model agree with the readings. This is not a
    `Method`, since it starts from a model and its `fit` takes no prior.

    Parameters
    ----------
    admittance : ndarray of shape (nodes, nodes)
        The outdated complex admittance matrix, in siemens.
    nodes : sequence of str
        The names of the matrix's rows and columns.
    norm : {"ridge", "lasso"}, default="ridge"
        The penalty on the correction: `ridge` if many entries are slightly wrong, `lasso` if a few
        are far wrong.
    penalty : float, default=None
        The penalty's weight lambda, for readings in volts and amperes. None chooses it on held-out
        samples for `ridge`, and by AIC for `lasso`.

    References
    ----------
    O. Ardakanian et al., "On Identification of Distribution Grids", IEEE Transactions on Control of
    Network Systems 6(3), 2019.
    """

    admittance: Array
    nodes: Sequence[str]
    norm: str = "ridge"
    penalty: float | None = None

    def __post_init__(self) -> None:
        check_choice("norm", self.norm, ("ridge", "lasso"))
        if self.penalty is not None:
            check_number("penalty", self.penalty, above=True)

    def fit(self, data: Measurements) -> Estimate:
        """Return the corrected model. Whatever the readings do not determine stays as it was.

        Parameters
        ----------
        data : Measurements
            Phasor readings that cover exactly the model's `nodes`.

        Returns
        -------
        Estimate
            The corrected `admittance`, in the order of `data.nodes`, and the `lines` that stand out
            in it. `details` holds the `penalty` used.
        """
        outdated, voltage = data.aligned(self.admittance, self.nodes), data.phasor_v
        unexplained = data.current_a - voltage @ outdated
        if self.norm == "lasso":
            lasso = AdaptiveLasso(penalty=self.penalty, gamma=1)
            penalty, _, correction = lasso.solve(Direct(voltage, unexplained))
        else:
            penalty = self.penalty or _held_out_penalty(voltage, unexplained)
            correction = SymmetricRegression(voltage, unexplained).proximal(0 * outdated, penalty)
        return estimate_from_admittance(data, outdated + correction, self.norm, penalty=penalty)


def _held_out_penalty(voltage: Array, unexplained: Array) -> float:
    """The ridge weight that best predicts every fifth sample from the others."""
    held = np.arange(len(voltage)) % 5 == 0
    regression = SymmetricRegression(voltage[~held], unexplained[~held])

    def error(penalty: float) -> float:
        correction = regression.proximal(0 * regression.pull, penalty)
        return float(np.linalg.norm(voltage[held] @ correction - unexplained[held]))

    return float(min(np.linalg.norm(voltage) ** 2 * np.logspace(-20, 0, 21), key=error))
