"""Finding garbled readings: values that stand out, and that the other meters contradict."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ..ridge import Ridge
from .gaps import with_gaps_filled
from .table import by_signal, inverse_scatter, is_varying, side_by_side

FAR, NEAR = 3.3, 2.5  # in robust standard deviations
NEIGHBOURS = 4
LEAST_SAMPLES = 30
GARBLING = 2e-3  # with this share of wild voltages, every reading is suspect
SIGNIFICANT = 6  # standard errors by which the other readings must contradict an unusual one
TOWERING = 10  # robust standard deviations, from which a load would bend a regression to suit it


def without_outliers(data: Measurements) -> Measurements:
    """Return `data` with gaps in place of its outliers.

    A value that stands out is checked against the other readings of its moment. It is kept unless
    they contradict it. Where many are wild, each of those is kept only if they bear it out.
    """
    if data.n_samples < LEAST_SAMPLES:
        return data
    (tame, garbling), unusual = without_wild_values(data), unusual_loads(data)
    read, trusted = side_by_side(data), side_by_side(with_gaps_filled(tame))
    wild = np.isnan(side_by_side(tame)) & ~np.isnan(read)
    suspect = np.hstack([unusual.get(k, far_from_usual(v)) for k, v in data.signals.items()])
    away = np.array(data.buses) != data.source
    loads = np.hstack([away & (name in unusual) for name in data.signals])

    whole = np.where(np.isnan(read), trusted, read)
    errors, deviations = _errors(whole, trusted, loads)
    halfway = abs(read - np.median(trusted, axis=0)) / 2
    borne_out = abs(errors) + 2 * deviations < halfway
    contradicted = abs(errors) > np.maximum(halfway, SIGNIFICANT * deviations)
    outliers = (suspect | wild) & contradicted | garbling & wild & ~borne_out
    return _without(data, by_signal(outliers | _false_spikes(whole, trusted, loads), data))


def _false_spikes(read: Array, trusted: Array, loads: Array) -> Array:
    """The towering powers of which the other readings show nothing.

    The regression leaves their moments out. It has to know a load's effect well from the rest.
    """
    towering = (abs(_standardised(read)) > TOWERING) & loads
    rest = trusted[~towering.any(axis=1)]
    if not towering.any() or len(rest) < max(LEAST_SAMPLES, 2 * loads.sum()):
        return np.zeros(read.shape, bool)
    errors, deviations = _errors(read, rest, loads)
    excess = read - np.median(rest, axis=0)
    known = len(rest) * rest.var(axis=0) > SIGNIFICANT**2 * np.sum(~loads) * deviations**2
    return towering & known & (abs(errors - excess) < abs(excess) / 4)


def _errors(read: Array, trusted: Array, loads: Array) -> tuple[Array, Array]:
    """How far off each value in `read` is if it alone is wrong, and (series,) the standard error.

    The voltages and the source's power are regressed on the `loads`, in the `trusted` table. An
    error in one series then leaves its own pattern in the residuals of that moment.
    """
    errors, deviations = np.zeros(read.shape), np.full(read.shape[1], np.inf)
    varying = is_varying(trusted)
    causes, effects = varying & loads, varying & ~loads
    if not (causes.any() and effects.any()):
        return errors, deviations
    mean, scale = trusted.mean(axis=0), np.where(varying, trusted.std(axis=0), 1)
    read, trusted = (((table - mean) / scale)[:, varying] for table in (read, trusted))
    causes, effects = causes[varying], effects[varying]
    patterns = np.eye(len(causes))[:, effects]
    patterns[causes] = -Ridge.fit(trusted[:, causes], trusted[:, effects]).slopes
    weighted = patterns @ inverse_scatter(trusted @ patterns) * len(trusted)
    information = np.sum(weighted * patterns, axis=1).clip(1e-300)
    errors[:, varying] = scale[varying] * (read @ patterns @ weighted.T) / information
    deviations[varying] = scale[varying] / np.sqrt(information)
    return errors, deviations


def without_wild_values(data: Measurements) -> tuple[Measurements, bool]:
    """Return `data` less the values that are wild on their face, and whether there are many."""
    order = np.argsort(data.nodes)  # so that the order of the columns decides nothing

    def unshared(strictly: bool) -> dict[str, Array]:
        return {
            name: far_from_neighbours(values[:, order], strictly)[:, np.argsort(order)]
            for name, values in data.signals.items()
            if name not in unusual
        }

    unusual = unusual_loads(data)
    excused = unusual["p_kw"] | unusual["q_kvar"]  # a bus's own load can swing its voltage alone
    wild = {name: where & ~excused for name, where in unshared(strictly=True).items()}
    garbling = bool(wild["voltage_v"].mean() > GARBLING)
    if garbling:  # such meters get no benefit of the doubt, and they garble loads too
        wild = unshared(strictly=False) | unusual
    return _without(data, wild), garbling


def unusual_loads(data: Measurements) -> dict[str, Array]:
    """Where P and where Q are `far_from_usual`."""
    p, q = np.hsplit(far_from_usual(np.hstack([data.p_kw, data.q_kvar])), 2)
    return {"p_kw": p, "q_kvar": q}


def _without(data: Measurements, places: Mapping[str, Array]) -> Measurements:
    signals = data.signals
    return replace(data, **{k: np.where(where, np.nan, signals[k]) for k, where in places.items()})


def far_from_usual(values: Array) -> Array:
    """Values that are unusual, even for a time at which all meters read high or low."""
    scores = _standardised(values)
    varying = np.nan_to_num(scores[:, ~np.isnan(scores).all(axis=0)])
    if not varying.size:
        return np.zeros(values.shape, bool)
    return abs(scores - np.median(varying, axis=1, keepdims=True)) > FAR


def far_from_neighbours(values: Array, strictly: bool) -> Array:
    """Values that the most similar buses do not share, as they would a true swing of voltage.

    `strictly`, a value has to be unusual too, and shared by none of them rather than by few.
    """
    if len(values) < LEAST_SAMPLES or values.shape[1] < 3:
        return np.zeros(values.shape, bool)
    scores = _standardised(values)
    tame = np.nan_to_num(scores).clip(-NEAR, NEAR)
    likeness = tame.T @ tame
    np.fill_diagonal(likeness, -np.inf)
    neighbours = np.argsort(-likeness, axis=1)[:, : min(NEIGHBOURS, values.shape[1] - 1)]
    sample, bus = np.nonzero(abs(scores) > (FAR if strictly else 0))
    gaps = abs(scores[sample, bus, None] - scores[sample[:, None], neighbours[bus]])
    wild = np.zeros(values.shape, bool)
    far, near = (gaps > NEAR).sum(axis=1), (gaps <= NEAR).sum(axis=1)
    wild[sample, bus] = (far > 1) & (near == 0 if strictly else far > 2 * near)
    return wild


def tamed_changes(values: Array) -> Array:
    """From sample to sample, held to `FAR` robust deviations so that no few of them decide."""
    changes = np.diff(values, axis=0)
    limit = FAR * np.quantile(abs(changes), 0.9, axis=0) / 1.645
    return changes.clip(-limit, limit)


def _standardised(values: Array) -> Array:
    """Robust z-scores by column; NaN where there is no reading, or the column never varies."""
    scores, read = np.full(values.shape, np.nan), ~np.isnan(values).all(axis=0)
    quantile = np.nanquantile if np.isnan(values[:, read]).any() else np.quantile
    low, middle, high = quantile(values[:, read], [0.05, 0.5, 0.95], axis=0)
    spread = np.where(high - low > 1e-9 * abs(middle), (high - low) / 3.29, np.nan)
    scores[:, read] = (values[:, read] - middle) / spread
    return scores
