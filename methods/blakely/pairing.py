"""Finding and correcting errors in the records of homes' transformers (Blakely and Reno, 2021)."""

from dataclasses import dataclass
from itertools import product, starmap
from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError, check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from ..conditions import STEADY, Condition
from ..homes.baselines import with_power
from ..homes.readings import Homes
from ..series import unit_length


class Thresholds(NamedTuple):
    """The limits within which two homes count as being on one transformer.

    correlation: the least correlation of their voltages' changes.
    reactance: the upper limit on the reactance between them from their regression, in ohm.
    misfit: the most by which its mean squared residual may exceed the best pair's, in V^2.
    """

    correlation: float
    reactance: float
    misfit: float


class Pairs(NamedTuple):
    """(homes, homes) the three statistics that `Thresholds` limits, for each pair of homes."""

    correlation: Array
    reactance: Array
    misfit: Array


PUBLISHED = Thresholds(0.7, 0.046, 0.02)
# The grid of thresholds to try. Correlations are given as quantiles among the pairs of homes that
# are recorded on the same transformer.
QUANTILES, REACTANCES, MISFITS = (
    (0.0, 0.01, 0.03, 0.06, 0.12, 0.25),
    (0.046, 0.03, 0.015),
    (0.02, 0.1, 0.3),
)
# The share of records made wrong on purpose, and the number of such trials.
PLANTED, COPIES = 0.05, 8


@dataclass
class TransformerPairing(Method):
    """Find and correct errors in the records of which transformer feeds each home.

    This is Blakely and Reno's method. A home is flagged if its voltage correlates poorly with the
    others on its recorded transformer. Pairwise regressions of voltage differences on currents then
    show which homes it belongs with. The method needs the homes' voltages, P and Q, and records
    that name at least two transformers.

    Parameters
    ----------
    correlation : float, default=None
        The least correlation of voltage changes between two homes on one transformer. The authors
        use 0.7.
    reactance : float, default=None
        The upper limit on the regressed reactance between two homes on one transformer, in ohm. The
        authors use 0.046.
    misfit : float, default=None
        The most by which the mean squared residual of that regression may exceed the best pair's,
        in square volts. The authors use 0.02.
    window : int, default=384
        The number of samples in a window. The correlation is the median over the windows.

    Notes
    -----
    A threshold that is None is tuned: errors are added to copies of the records, and the value that
    best undoes them is chosen. `fit` returns `transformers` and no lines. `details` holds the three
    thresholds used.

    References
    ----------
    L. Blakely and M. J. Reno, "Identification and Correction of Errors in Pairing AMI Meters and
    Transformers", IEEE Power and Energy Conference at Illinois, 2021.

    Examples
    --------
    >>> from gridid.feeders import Sensors, random_neighbourhood, simulate
    >>> from gridid.methods import TransformerPairing
    >>> feeder = random_neighbourhood(transformers=4, split_phase=True)
    >>> records = Sensors(busbar=False, known_transformers=1.0)
    >>> scenario, method = simulate(feeder, samples=200, sensors=records), TransformerPairing()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> len(set(estimate.transformers.values()))
    4
    """

    correlation: float | None = None
    reactance: float | None = None
    misfit: float | None = None
    window: int = 384

    needs = Needs(signals="homes", min_samples=10)
    paper = "blakely2021"
    assumes = STEADY | {Condition.BALANCED}

    def __post_init__(self) -> None:
        check_count("method.window", self.window, 3)
        for name in Thresholds._fields:
            check_number(f"method.{name}", getattr(self, name) or 0)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Return each home's transformer. A home with no record is treated as flagged."""
        homes = with_power(Homes.of(data))
        if not homes.has_reactive:
            raise NotApplicableError("the method needs the homes' Q")
        if len(set(homes.transformers) - {""}) < 2:
            raise NotApplicableError("the method needs records that name at least two transformers")
        homes = homes.part(np.unique(homes.places, return_index=True)[1])  # one phase of each
        records = np.array(homes.transformers)
        pairs = Pairs(median_correlations(homes.voltages, self.window), *regressions(homes))
        given = {
            key: setting
            for key in Thresholds._fields
            if (setting := getattr(self, key)) is not None
        }
        start = PUBLISHED if len(given) == len(PUBLISHED) else _from_records(pairs, records)
        thresholds = start._replace(**given)
        names = corrected(records, pairs, thresholds)
        transformers = dict(zip(homes.owners, names, strict=True))
        return Estimate((), details=thresholds._asdict(), transformers=transformers)


def median_correlations(voltages: Array, window: int) -> Array:
    """Return the (homes, homes) correlations of the voltages' changes, as medians over windows."""
    changes = np.diff(voltages, axis=0)
    window = min(window, len(changes))
    starts = range(0, len(changes) - window + 1, window)
    parts = (unit_length(changes[start : start + window]) for start in starts)
    return np.median([part.T @ part for part in parts], axis=0)


def regressions(homes: Homes) -> tuple[Array, Array]:
    """Regress each pair's voltage difference on the real and imaginary parts of both currents.

    Return two (homes, homes) arrays: the sum of the two reactances, and the mean squared residual
    minus the best pair's.
    """
    currents, count = homes.loads / homes.voltages, len(homes.nodes)
    series = np.hstack([currents.real, -currents.imag, homes.voltages])
    covariance = np.cov(series.T, bias=True)
    reactance, misfit = np.zeros((2, count, count))
    for home in range(count - 1):
        others = np.arange(home + 1, count)
        first_homes = np.full(len(others), home)
        at = np.column_stack([first_homes, first_homes + count, others, others + count])
        first, second = first_homes + 2 * count, others + 2 * count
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
    """Return the `records`, with a new transformer name for each group of homes that is moved.

    A home is flagged if it correlates with no more than half of the homes on its recorded
    transformer. It is then grouped with the homes that are near it by reactance. If none of those
    is recorded elsewhere, it is grouped instead with the few that it does correlate with, if any.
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
    """Return the thresholds that best undo errors added on purpose to copies of the records.

    Only homes whose record agrees with that of their best-fitting partner are scored. Otherwise,
    correcting a record that was wrong from the start would count as a mistake.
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
        names = (corrected(records, pairs, thresholds) for records in planted)
        labels = (np.unique(transformers, return_inverse=True)[1] for transformers in names)
        linked = np.array([(label[:, None] == label) & known for label in labels])
        return np.sum(linked & together) / np.sum(linked | together)

    of_pairs = np.quantile(pairs.correlation[together], QUANTILES).tolist()
    tried = product([PUBLISHED.correlation, *of_pairs], REACTANCES, MISFITS)
    return max(starmap(Thresholds, tried), key=agreement)
