"""Finding and correcting errors in the records of homes' transformers (Blakely and Reno, 2021)."""

from dataclasses import dataclass
from itertools import product, starmap
from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError, check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from ..homes.baselines import with_power
from ..homes.readings import Homes
from ..series import unit_length


class Thresholds(NamedTuple):
    """Two homes on one transformer have at least this `correlation`. Their regression shows less
    `reactance` in ohm, and leaves at most `misfit` square volts more than the best pair's."""

    correlation: float
    reactance: float
    misfit: float


class Pairs(NamedTuple):
    """(homes, homes) those three figures for each two homes."""

    correlation: Array
    reactance: Array
    misfit: Array


PUBLISHED = Thresholds(0.7, 0.046, 0.02)
# The thresholds that are tried: those of correlation as quantiles of the recorded pairs' own.
QUANTILES, REACTANCES, MISFITS = (
    (0.0, 0.01, 0.03, 0.06, 0.12, 0.25),
    (0.046, 0.03, 0.015),
    (0.02, 0.1, 0.3),
)
PLANTED, COPIES = 0.05, 8  # the share of the records that are spoiled, in each of so many copies


@dataclass
class TransformerPairing(Method):
    """Each home's transformer: correlations flag wrong records, and regressions correct them.

    correlation, reactance, misfit: the thresholds. One that is None is chosen so that it best
        undoes errors planted in the records. The authors' are 0.7, 0.046 ohm and 0.02 V^2.
    window: the samples in each of the windows over which the median correlation is taken.
    """

    correlation: float | None = None
    reactance: float | None = None
    misfit: float | None = None
    window: int = 384

    needs = Needs(signals="homes", min_samples=10)

    def __post_init__(self) -> None:
        check_count("method.window", self.window, 3)
        for name in Thresholds._fields:
            check_number(f"method.{name}", getattr(self, name) or 0)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """A home with no record starts out as flagged, and on a transformer of its own."""
        homes = with_power(Homes.of(data))
        if not homes.has_reactive:
            raise NotApplicableError("the method needs the homes' Q")
        if len(set(homes.transformers) - {""}) < 2:
            raise NotApplicableError("the method corrects records, and needs several transformers'")
        homes = homes.part(np.unique(homes.places, return_index=True)[1])  # one phase of each
        records = np.array(homes.transformers)
        pairs = Pairs(median_correlations(homes.voltages, self.window), *regressions(homes))
        given = {key: own for key in Thresholds._fields if (own := getattr(self, key)) is not None}
        start = PUBLISHED if len(given) == len(PUBLISHED) else _from_records(pairs, records)
        thresholds = start._replace(**given)
        names = corrected(records, pairs, thresholds)
        transformers = dict(zip(homes.owners, names, strict=True))
        return Estimate((), details=thresholds._asdict(), transformers=transformers)


def median_correlations(voltages: Array, window: int) -> Array:
    """Of the voltages' changes, over the windows."""
    changes = np.diff(voltages, axis=0)
    window = min(window, len(changes))
    starts = range(0, len(changes) - window + 1, window)
    parts = (unit_length(changes[start : start + window]) for start in starts)
    return np.median([part.T @ part for part in parts], axis=0)


def regressions(homes: Homes) -> tuple[Array, Array]:
    """Regress the difference of each two voltages on the two parts of both homes' currents.

    Returns the sum of the two reactances, and the mean squared residual less the best pair's.
    """
    currents, count = homes.loads / homes.voltages, len(homes.nodes)
    series = np.hstack([currents.real, -currents.imag, homes.voltages])
    covariance = np.cov(series.T, bias=True)
    reactance, misfit = np.zeros((2, count, count))
    for home in range(count - 1):
        others = np.arange(home + 1, count)
        own = np.full(len(others), home)
        at = np.column_stack([own, own + count, others, others + count])
        first, second = own + 2 * count, others + 2 * count
        products = covariance[at, first[:, None]] - covariance[at, second[:, None]]
        slopes = np.einsum(
            "kij,kj->ki", np.linalg.pinv(covariance[at[:, :, None], at[:, None]]), products
        )
        spread = (
            covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
        )
        reactance[home, others] = slopes[:, 3] - slopes[:, 1]
        misfit[home, others] = spread - np.sum(slopes * products, axis=1)
    misfit = np.triu(misfit - misfit[np.triu_indices(count, 1)].min(), 1)
    return reactance + reactance.T, misfit + misfit.T


def corrected(records: Array, pairs: Pairs, thresholds: Thresholds) -> list[str]:
    """The `records`, with a new name for each set of homes that is moved.

    A home is looked at if it correlates with no more than half of those on its record. It goes with
    the homes that are near it by reactance or, if no other transformer's is, with those few.
    """
    near, names = _near(pairs, thresholds), records.astype(object)
    moved = np.zeros(len(records), bool)
    for home in np.argsort(records, kind="stable").tolist():
        listed = (records == records[home]) & (records != "")
        alike = listed & (pairs.correlation[home] >= thresholds.correlation)
        if moved[home] or (listed.any() and 2 * alike.sum() > listed.sum()):
            continue
        group = near[home] if alike.sum() <= 1 or (near[home] & ~listed).any() else alike
        names[group], moved[group] = f"new{home}", True
    return [str(name) for name in names]


def _near(pairs: Pairs, thresholds: Thresholds) -> Array:
    is_near = (pairs.reactance >= 0) & (pairs.reactance < thresholds.reactance)
    return is_near & (pairs.misfit <= thresholds.misfit)


def _from_records(pairs: Pairs, records: Array) -> Thresholds:
    """The thresholds that best undo further errors, which are planted in copies of the records.

    Only homes whose record is borne out by their best regression count. Otherwise to correct a
    record that was wrong from the start would count as a mistake.
    """
    others = ~np.eye(len(records), dtype=bool)
    trusted = (records != "") & (
        records[np.where(others, pairs.misfit, np.inf).argmin(1)] == records
    )
    known, same = np.outer(trusted, trusted) & others, (records[:, None] == records) & others
    if not trusted.any() or not (together := same & known).any():
        return PUBLISHED
    rng = np.random.default_rng(0)
    planted = [
        np.where(rng.random(len(records)) < PLANTED, rng.permutation(records), records)
        for _ in range(COPIES)
    ]

    def agreement(thresholds: Thresholds) -> float:
        names = (corrected(own, pairs, thresholds) for own in planted)
        labels = (np.unique(own, return_inverse=True)[1] for own in names)
        linked = np.array([(own[:, None] == own) & known for own in labels])
        return np.sum(linked & together) / np.sum(linked | together)

    of_pairs = np.quantile(pairs.correlation[together], QUANTILES).tolist()
    tried = product([PUBLISHED.correlation, *of_pairs], REACTANCES, MISFITS)
    return max(starmap(Thresholds, tried), key=agreement)
