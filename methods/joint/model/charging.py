"""Estimating line charging and unmetered capacitors from the fixed errors of a phasor fit.

A shunt draws a nearly constant current, so a fit without it mistakes its drops for the meters'
gains and angle offsets. True meter errors are independent, whereas capacitive currents leave one
pattern across both magnitudes and angles.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ....feeders.arrays import Array
from ..meters.readings import Readings
from .balanced import BalancedFit

EXPLAINED = 0.95  # the share of the fixed errors' squares that shunts have to explain
SIGNIFICANT = 3  # some fixed error must exceed this many standard deviations of one reading


def shunts_of(fit: BalancedFit) -> Array | None:
    """(buses,) the susceptances in per unit that explain the fixed errors; None if none do."""
    readings, errors = fit.readings, fit.gains.errors
    if not readings.has_angles or readings.hidden:
        return None
    if not (abs(errors) > SIGNIFICANT * np.sqrt(np.diag(fit.noise.matrix))).any():
        return None
    rises = np.imag(fit.sensitivity(fit.network)) * squared_voltages(readings).mean(axis=0)
    shunts, left = nnls(rises, errors * readings.levels.mean(axis=0), maxiter=50 * len(errors))
    return shunts if left**2 < (1 - EXPLAINED) * errors @ errors else None


def with_shunts(readings: Readings, shunts: Array) -> Readings:
    """Return the readings with the reactive power of the `shunts` added to the loads."""
    return replace(readings, loads=readings.loads + 1j * shunts * squared_voltages(readings))


def squared_voltages(readings: Readings) -> Array:
    """(samples, buses) |V|^2, or the source's where it is not read."""
    squared = np.repeat(readings.source_squared, readings.loads.shape[1], axis=1)
    squared[:, readings.meters[readings.magnitudes]] = readings.levels[:, readings.magnitudes]
    return squared
