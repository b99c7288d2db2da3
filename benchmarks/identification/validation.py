"""How well a model predicts voltages that it was not fitted to."""

from typing import NamedTuple

import numpy as np

from ...feeders.errors import NotApplicableError
from ...feeders.meters.measurements import Measurements
from ...methods import Estimate
from .kinds import Kind
from .support import MOST_VOLTAGE_ERROR

HELD_OUT = 0.2  # the share of the samples, at the end


class Validation(NamedTuple):
    """The voltage `error` as a share of the drop, and whether the readings were `held_out`."""

    error: float
    held_out: bool


def validate(estimate: Estimate, data: Measurements, kind: Kind) -> Validation:
    """Return the voltage error, on the later samples, of a trial fit to the earlier ones.

    If the trial fit fails or is poor, and `estimate` does much better on those samples, its error
    is returned instead. That is allowed only if it has too few lines to have overfitted the noise.
    """
    cut = round((1 - HELD_OUT) * data.n_samples)
    later = data.rows(slice(cut, None))
    try:
        error = kind.voltage_error(kind.trial(estimate, data.rows(slice(cut))), later)
    except NotApplicableError:
        error = np.inf
    if error > MOST_VOLTAGE_ERROR and len(estimate.lines) < 2 * len(data.buses):
        seen_error = kind.voltage_error(estimate, later)
        if seen_error < error / 2:
            return Validation(seen_error, held_out=False)
    return Validation(error, held_out=True)
