"""The update of (8) and (9), with a utility's records as the outdated model."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...feeders.errors import check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.networks.faults import faults_between
from ..base import Estimate, Method
from ..conditions import STEADY, Condition
from ..records.matching import as_estimate, on_metered_phases, records_of
from .update import ModelUpdate

RAISES = 30.0 ** np.arange(
    14
)  # of the penalty that predicts the currents best; the last changes nothing
WORSE = 1.5  # the search ends once two penalties in a row predict this much worse than the best


@dataclass
class RidgeUpdate(Method):
    """Correct the records' admittance matrix from phasors by ridge regression (Ardakanian et al.).

    It is `ModelUpdate` on the records, Kron-reduced to the meters. The ridge suits many entries
    that are slightly wrong. It takes balanced and three-phase feeders, radial or meshed.

    Parameters
    ----------
    penalty : float, default=None
        The penalty's weight lambda, for readings in volts and amperes. None chooses the one whose
        model best predicts the voltages of every fifth sample from the others.

    References
    ----------
    O. Ardakanian et al., "On Identification of Distribution Grids", IEEE Transactions on Control of
    Network Systems 6(3), 2019.
    """

    penalty: float | None = None

    norm: ClassVar[str] = "ridge"
    needs = Needs(signals="phasor", topology="records", three_phase=True, min_samples=10)
    paper = "ardakanian2019"
    assumes = STEADY | {Condition.ALL_LOADS_METERED, Condition.EXACT_VOLTAGES, Condition.ALL_ANGLES}

    def __post_init__(self) -> None:
        if self.penalty is not None:
            check_number("method.penalty", self.penalty, above=True)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Return the corrected `admittance`, the `lines` that stand out in it, and the `faults`.

        A Kron reduction has lost the lines, so the recorded ones stay if some bus has no meter.
        """
        records = records_of(prior, data)
        outdated = on_metered_phases(records, data)
        update = ModelUpdate(outdated.admittance(data.nodes), data.nodes, self.norm, self.penalty)
        estimate = (update if self.penalty else _tuned(update, data)).fit(data)
        if not set(records.buses) <= set(data.buses):
            kept = as_estimate(outdated, records, data)
            return replace(estimate, lines=kept.lines, branches=kept.branches, faults=kept.faults)
        faults = faults_between(records, estimate.network(data.source))
        faults = [f for f in faults if f.kind != "phase"] + faults_between(records, outdated)
        return replace(estimate, faults=tuple(faults))


@dataclass
class LassoUpdate(RidgeUpdate):
    """`RidgeUpdate` with the adaptive lasso, which suits a few entries that are far wrong.

    Parameters
    ----------
    penalty : float, default=None
        The penalty's weight lambda, for readings in volts and amperes. None chooses it as there.
    """

    norm = "lasso"


def _tuned(update: ModelUpdate, data: Measurements) -> ModelUpdate:
    """Return it with the penalty that best predicts held-out voltages.

    The currents are no guide: noisy voltages predict them better through a shrunken matrix.
    """
    is_held, at_source = np.arange(data.n_samples) % 5 == 0, np.array(data.buses) == data.source
    rest, held = data.rows(~is_held), data.rows(is_held)
    voltage, current = (np.diff(values, axis=0) for values in (held.phasor_v, held.current_a))

    def error(tried: ModelUpdate) -> float:
        admittance = np.asarray(tried.fit(rest).admittance)[~at_source]
        missed = admittance @ voltage.T - current.T[~at_source]
        return float(np.linalg.norm(np.linalg.lstsq(admittance[:, ~at_source], missed)[0]))

    least, errors = update.fit(rest).details["penalty"], {}
    for penalty in (least * RAISES[::-1]).tolist():  # the small ones take longest
        errors[penalty] = error(replace(update, penalty=penalty))
        if min(list(errors.values())[-2:]) > WORSE * min(errors.values()):
            break
    return replace(update, penalty=min(errors, key=errors.__getitem__))
