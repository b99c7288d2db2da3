"""A circuit's head, which is the first junction that all its homes share, and the path to it.

Two heads' voltages differ by the drops on the two paths from the point where their supplies
separate. Everything upstream of that point cancels. So a regression on the two circuits' currents
gives the impedance of each path, with no need for a source voltage.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.branches import PHASES, rotations
from ...homes.phases import PHASE_PERMUTATIONS
from ...homes.readings import Homes
from ...series import VARIANCE_INFLATION
from ..model.homes import FOUR_WIRE_MUTUAL, HomesFit
from ..model.junctions import UNSEEN

NOISY = 12  # times the typical variance; a voltage that errs more has a cause outside the model
WIDEST_OHM = 1.0  # the prior standard deviation, which matters only for unobservable impedances


@dataclass(frozen=True, eq=False)
class Head:
    """The first junction that all the homes of a circuit share.

    voltages: (samples, 3) there, NaN on a phase with no meter.
    currents: (samples, 3) into the circuit, in complex amperes against each phase's own voltage.
    homes: the number of homes, which is 0 for a busbar alone.
    sense: the phase rotation, 1 or -1.
    angles: the impedance angles of the circuit's well-measured lines.
    mutual: its mains' mutual impedance over their self impedance.
    noises: (meters,) the residual variance of each meter's voltage changes.
    signal_to_noise: the variance of those changes within a phase, over the residual variance.
    is_busbar: whether this is the busbar, whose voltage is read.
    """

    voltages: Array
    currents: Array
    homes: int
    sense: int = 1
    angles: Array = field(default_factory=lambda: np.zeros(0))
    mutual: complex = FOUR_WIRE_MUTUAL
    noises: Array = field(default_factory=lambda: np.zeros(0))
    signal_to_noise: float = 0.0
    is_busbar: bool = False

    @classmethod
    def of_fit(cls, fit: HomesFit, homes: Homes) -> Self:
        """Estimate the head's voltage as a weighted mean of each voltage plus its modelled drop."""
        readings, network, volts = fit.readings, fit.network, homes.voltages.mean()
        assert network.mutual is not None
        seen = volts * fit.at_source()
        noise = np.var(np.diff(seen - np.median(seen, axis=1, keepdims=True), axis=0), axis=0)
        on_phase = readings.phases[:, None] == PHASES
        weights = on_phase / (noise + np.median(noise) + 1e-30)[:, None]
        with np.errstate(invalid="ignore"):
            voltages = seen @ weights / weights.sum(axis=0)
        spreads = np.sqrt(np.diag(fit.posterior.covariance)[len(network.z) :][: len(network.z)])
        fed = network.tree.feeds.sum(axis=0) * (network.tree.bus == UNSEEN)
        has_mains = len(set(readings.phases.tolist())) > 1 and fed.any()
        noises = np.var(np.diff(seen - voltages[:, readings.phases - 1], axis=0), axis=0)
        apart = np.diff(homes.voltages - homes.references(readings.phases), axis=0).var(axis=0)
        return cls(
            voltages=np.where(np.isnan(homes.busbar), voltages, homes.busbar),
            currents=homes.steady_currents @ on_phase,
            homes=len(homes.buses),
            sense=readings.sense,
            angles=np.angle(network.z[np.real(network.z) > 6 * spreads]),
            mutual=complex(fed @ network.mutual / (fed @ network.z))
            if has_mains
            else FOUR_WIRE_MUTUAL,
            noises=noises,
            signal_to_noise=float(apart.sum() / (noises.sum() or np.inf)),
            is_busbar=bool(homes.read_phases),
        )

    @classmethod
    def at_meters(cls, homes: Homes) -> Self:
        """Take the meters' mean voltage as the head's, for homes with no fitted model.

        The meters are taken to be on one phase, unless they all belong to one home.
        """
        several = len(homes.buses) == 1 < len(homes.nodes)
        on_phase = (homes.recorded if several else np.ones_like(homes.recorded))[:, None] == PHASES
        with np.errstate(invalid="ignore"):
            voltages = homes.voltages @ on_phase / on_phase.sum(axis=0)
        return cls(voltages, homes.steady_currents @ on_phase, len(homes.buses))

    @classmethod
    def of_busbar(cls, homes: Homes) -> Self:
        return cls(homes.busbar, np.zeros(homes.busbar.shape, complex), homes=0, is_busbar=True)

    @property
    def noise(self) -> float:
        """The median of `noises`, or NaN if there is no model."""
        return float(np.median(self.noises)) if len(self.noises) else np.nan

    @property
    def phases(self) -> Array:
        """(3,) whether each phase is in use."""
        return np.isfinite(self.voltages[0])

    def regressors(self, phase: int) -> Array:
        """Return the (samples, 4) drop on a `phase` (from 0) per ohm of each `SupplyPath.ohm`."""
        phasors = rotations(np.array(PHASES), self.sense)
        on_phase = self.currents[:, phase]
        others = self.currents @ phasors / phasors[phase] - on_phase
        return np.column_stack([on_phase.real, -on_phase.imag, others.real, -others.imag])


class SupplyPath(NamedTuple):
    """The impedance of the path to a head: `ohm` (4,) is r, x, mutual r and mutual x.

    `covariance` is (4, 4).
    """

    ohm: Array
    covariance: Array


class PathPair(NamedTuple):
    """The `paths` to two heads, and the residual variance of their voltage difference's changes."""

    paths: tuple[SupplyPath, SupplyPath]
    noise: float


def fit_paths(first: Head, second: Head, common: Array) -> PathPair:
    """Fit the paths to two heads, under the matching of their phases that fits best.

    `common` (samples - 1, few) are orthonormal components that unmetered loads may share with the
    metered ones. They are projected out.
    """
    changes = [_changes(head, common) for head in (first, second)]
    matches = {
        tuple((a, b) for a, b in enumerate(renaming) if a in changes[0] and b in changes[1])
        for renaming in (PHASE_PERMUTATIONS - 1).tolist()
    }
    fits = (
        _fitted(np.vstack([np.hstack([changes[0][a], -changes[1][b]]) for a, b in match]))
        for match in sorted(matches)
        if match
    )
    return min(fits, key=lambda fit: fit.noise)


def _changes(head: Head, common: Array) -> dict[int, Array]:
    """Return, by phase in use, (samples - 1, 5) the changes of the regressors and the voltage."""
    found = {}
    for phase in np.flatnonzero(head.phases).tolist():
        changes = np.diff(
            np.column_stack([head.regressors(phase), head.voltages[:, phase]]), axis=0
        )
        found[phase] = changes - common @ (common.T @ changes)
    return found


def _fitted(columns: Array) -> PathPair:
    """Fit both paths. `columns` are the first head's changes, then the second's negated."""
    difference = -columns[:, 4] - columns[:, 9]
    regressors = np.delete(columns, [4, 9], axis=1)
    gram, products = regressors.T @ regressors, regressors.T @ difference
    left = difference @ difference - products @ np.linalg.lstsq(gram, products, rcond=1e-10)[0]
    noise = max(left, 1e-12 * difference @ difference, 1e-30) / max(len(difference) - 8, 1)
    floor = 1e-10 * np.trace(gram) / (VARIANCE_INFLATION * noise)
    covariance = np.linalg.inv(
        gram / (VARIANCE_INFLATION * noise) + max(WIDEST_OHM**-2, floor) * np.eye(8)
    )
    ohm = covariance @ products / (VARIANCE_INFLATION * noise)
    return PathPair(
        (SupplyPath(ohm[:4], covariance[:4, :4]), SupplyPath(ohm[4:], covariance[4:, 4:])),
        float(noise),
    )
