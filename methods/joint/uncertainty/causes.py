"""The likely cause of a misfit, where a test can tell it."""

from typing import NamedTuple

import numpy as np

from ..checks.misfit import SIGNIFICANT, Misfit
from ..model.fit import Fit
from ..model.terms import Regressors, Terms
from ..search.moves import if_added

LEAST_SCALING = 0.2  # the error in a meter's power, for it to be named
LEAST_PART = 0.1  # and that in its clock, in samples
LEAST_SHARE = 0.25  # of the squared residual along some pattern, that a cause has to explain


class Cause(NamedTuple):
    """`kind` is `step` at the sample `size`; `clock`; `scale`, for a `load` whose true power is
    very roughly `size` times its reading; or else `network`."""

    kind: str
    load: int | None = None
    size: float | None = None


def likely_cause(fit: Fit, misfit: Misfit) -> Cause | None:
    """None unless the residuals contradict the model."""
    if not len(misfit.contradicted):
        return None
    if misfit.step is not None:
        return Cause("step", size=misfit.step)
    if drifting_clocks(fit):
        return Cause("clock")
    return _scale(fit.unsettled(), misfit) or Cause("network")


def drifting_clocks(fit: Fit) -> dict[int, float]:
    """The loads whose meter's clock is ahead by a part of a sample, which cannot be undone.

    Such a meter mixes in the reading before, or the one after.
    """
    readings, precision, own = fit.readings, fit.noise.precision, fit.readings.magnitudes
    centred = fit.residuals - fit.residuals.mean(axis=0)
    surprise = centred @ precision[:, own] / np.diag(precision)[own]  # given the other meters
    expected = readings.undropped - fit.gaps.drops[:, own] + surprise
    least, found = max(LEAST_SHARE, SIGNIFICANT**2 / len(surprise)), {}
    for lag in (1, -1):
        change, seen = (expected - np.roll(expected, lag, axis=0))[1:-1], surprise[1:-1]
        squares = np.sum(change**2, axis=0).clip(1e-300)
        parts = np.sum(change * seen, axis=0) / squares
        explains = parts**2 * squares > least * np.sum(seen**2, axis=0)
        for meter in np.flatnonzero(explains & (parts > LEAST_PART)).tolist():
            found[int(readings.meters[meter])] = lag * float(parts[meter])
    return found


def _scale(fit: Fit, misfit: Misfit) -> Cause | None:
    """A wrong transformer ratio scales one meter's power, and upsets only the lines above it."""
    readings, loads = fit.readings, np.flatnonzero(fit.readings.metered)
    terms = Terms(fit.sensitivity(fit.network)[:, loads], fit.compact[1].series[:, loads])
    matrix, vector, _ = if_added(fit, Regressors.of(terms))
    errors = vector[:, 0] / matrix[:, 0, 0].clip(1e-300)
    explained = np.where(abs(errors) > LEAST_SCALING, errors * vector[:, 0], 0)
    best = int(explained.argmax())
    its_path = fit.network.sets[readings.places[loads[best]]]
    on_its_path = misfit.spans[misfit.contradicted] @ its_path > 0
    if explained[best] < 2 * LEAST_SHARE * len(readings.drops) or on_its_path.mean() <= 0.5:
        return None
    return Cause("scale", int(loads[best]), 1 + float(errors[best]))
