"""The likely cause of a misfit, where a test can tell it."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...diagnostics import Cause
from ..checks.misfit import SIGNIFICANT, Misfit
from ..model.fit import Fit
from ..model.terms import Regressors, Terms
from ..search.moves import if_added

LEAST_SCALING = 0.2  # the least relative error in a meter's power that is reported
LEAST_PART = 0.1  # the least clock error that is reported, in samples
LEAST_SHARE = 0.25  # a cause must explain this share of the squared residual along its pattern


def likely_cause(
    fit: Fit, misfit: Misfit, meters: Sequence[str], drifts: Mapping[int, float]
) -> Cause | None:
    """Return the likely cause of the `misfit`, or None if no line is contradicted.

    `meters` are the names of the fit's loads, and `drifts` are their `drifting_clocks`.
    """
    if not len(misfit.contradicted):
        return None
    if misfit.step is not None:
        return Cause("step", size=misfit.step)
    if drifts:
        return Cause("clock")
    scale = wrong_scale(fit, misfit)
    return Cause("scale", meters[scale[0]], scale[1]) if scale else Cause("network")


def drifting_clocks(fit: Fit) -> dict[int, float]:
    """Return, by load, the fraction of a sample by which its meter's clock is ahead.

    Such a meter mixes in the previous or the next reading, which cannot be corrected. Meters with
    no clear error are left out.
    """
    readings, precision, magnitudes = fit.readings, fit.noise.precision, fit.readings.magnitudes
    centred = fit.residuals - fit.residuals.mean(axis=0)
    # The part of each residual that the other meters' residuals do not predict.
    innovation = centred @ precision[:, magnitudes] / np.diag(precision)[magnitudes]
    expected = readings.reference_levels - fit.gaps.drops[:, magnitudes] + innovation
    least, found = max(LEAST_SHARE, SIGNIFICANT**2 / len(innovation)), {}
    for lag in (1, -1):
        change, seen = (expected - np.roll(expected, lag, axis=0))[1:-1], innovation[1:-1]
        squares = np.sum(change**2, axis=0).clip(1e-300)
        parts = np.sum(change * seen, axis=0) / squares
        explains = parts**2 * squares > least * np.sum(seen**2, axis=0)
        for meter in np.flatnonzero(explains & (parts > LEAST_PART)).tolist():
            found[int(readings.meters[meter])] = lag * float(parts[meter])
    return found


def wrong_scale(fit: Fit, misfit: Misfit) -> tuple[int, float] | None:
    """Return the load whose power is wrongly scaled and its true factor, if one explains a misfit.

    A wrong current-transformer ratio does that, and affects only the lines upstream of the meter.
    """
    fit = fit.with_common_prior()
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
    return int(loads[best]), 1 + float(errors[best])
