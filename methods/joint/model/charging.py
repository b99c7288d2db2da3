"""Estimating line charging and unmetered capacitors from the fixed errors of a balanced fit.

A shunt draws a nearly constant current, so a fit without it mistakes its drops for the meters'
gains and angle offsets. True meter errors are independent, whereas capacitive currents leave one
pattern across both magnitudes and angles.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import softmax

from ....feeders.arrays import Array
from ..meters.readings import Readings
from .balanced import BalancedFit

EXPLAINED = 0.95  # the share of the fixed errors' squares that shunts have to explain
SIGNIFICANT = 3  # some fixed error must exceed this many standard deviations of one reading
LEAST_METERS, MOST_CAPACITORS = 5, 4
LEAST_SIZE, SUPPLY_ERROR = 0.03, 0.01  # of a capacitor and of the source's Q, over the mean load
LEAST_GAIN = 2e-5  # the model's own errors are about as large
ODDS_AGAINST, OVERCONFIDENCE = 5, 1.5  # in log odds, against a capacitor; what divides those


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


class Capacitors(NamedTuple):
    """(buses,) the susceptance of each in per unit, and the probability of its place."""

    sizes: Array
    chances: Array


def capacitors_of(fit: BalancedFit) -> Capacitors | None:
    """Return the few capacitors that explain the fixed errors better than gains or charging do.

    Unless the source's reactive power shows them, a rise that all meters share does not count, as
    the source's own gain would make that too.
    """
    readings, network = fit.readings, fit.network
    size, squared = abs(readings.loads.sum(axis=1)).mean(), squared_voltages(readings).mean(axis=0)
    if readings.hidden or len(readings.magnitudes) < LEAST_METERS:
        return None
    lacking = None if readings.supply is None else float(np.imag(fit.hidden_total()).mean())
    if lacking is not None and lacking < LEAST_SIZE * size:
        return None
    rises = np.imag(fit.sensitivity(network)) * squared
    errors = fit.gains.errors * readings.levels.mean(axis=0)
    shared = readings.channels / np.linalg.norm(readings.channels, axis=0)
    rises, errors = (values - shared @ (shared.T @ values) for values in (rises, errors))
    lengths = abs(network.z[network.tree.of_bus])
    places = np.column_stack(
        [np.eye(len(lengths)), lengths / lengths.sum()]
    )  # the last is charging

    def fitted(chosen: list[int]) -> tuple[float, Array]:
        """Return the log-likelihood, with the gains' variance unknown, and the sizes."""
        patterns, totals = rises @ places[:, chosen], squared @ places[:, chosen]
        sizes = nnls(patterns, errors)[0] if chosen else np.zeros(0)
        if lacking is not None and chosen:
            weight = np.std(errors - patterns @ sizes) / (SUPPLY_ERROR * size) + 1e-12
            sizes = nnls(
                np.vstack([patterns, weight * totals]), np.append(errors, weight * lacking)
            )[0]
        left = np.sum((errors - patterns @ sizes) ** 2) + len(errors) * LEAST_GAIN**2
        missed = 0 if lacking is None else (lacking - totals @ sizes) / (SUPPLY_ERROR * size)
        return -(len(errors) - 2) / 2 * np.log(left) - 3 * np.log1p(missed**2 / 5), sizes

    chosen, chances, (best, sizes) = list[int](), list[float](), fitted([])
    while len(chosen) < MOST_CAPACITORS:
        tried = [fitted([*chosen, place]) for place in range(len(places.T))]
        scores = (
            np.array([score for score, _ in tried]) - best - np.log(len(lengths)) - ODDS_AGAINST
        )
        scores[-1] += np.log(len(lengths))
        if scores[place := int(scores.argmax())] < 0:
            break
        chances.append(float(softmax(np.append(scores, 0) / OVERCONFIDENCE)[place]))
        chosen, (best, sizes) = [*chosen, place], tried[place]
    found = Capacitors(*np.zeros((2, len(places.T))))
    found.sizes[chosen], found.chances[chosen] = sizes * (sizes > LEAST_SIZE * size), chances
    return Capacitors(found.sizes[:-1], found.chances[:-1]) if found.sizes[:-1].any() else None
