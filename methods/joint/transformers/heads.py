"""The head of a circuit, which is the first junction that all its homes share, and the way to it.

Two heads' voltages differ by the drops on the two ways from where their supplies part. Whatever
lies upstream of that cancels. So a regression on the two circuits' currents gives the impedance of
each way, with no voltage of any source.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.low_voltage import PHASES, rotations
from ...homes.phases import RENAMINGS
from ...homes.readings import Homes
from ...series import BLUR
from ..model.junctions import UNSEEN
from ..model.unbalanced import USUAL_MUTUAL, UnbalancedFit
from .changes import steady_currents

NOISY = 12  # times the typical meter's noise, for a voltage to count as unexplained
WIDEST_OHM = 1.0  # the prior deviation, which only matters for what the readings cannot show


@dataclass(frozen=True, eq=False)
class Head:
    """(samples, 3) the `voltages` there, NaN on a phase with no meter, and the `currents` beyond.

    A current is complex amperes against its own phase's voltage. `sense` is that in which the
    phases rotate. `angles` are those of the circuit's well-measured lines, `mutual` is its mains'
    mutual impedance over their self impedance. `noises` (meters,) are the variances of what its
    model leaves of each meter's changes, and `clarity` is what it explains over what it leaves.
    """

    voltages: Array
    currents: Array
    homes: int
    sense: int = 1
    angles: Array = field(default_factory=lambda: np.zeros(0))
    mutual: complex = USUAL_MUTUAL
    noises: Array = field(default_factory=lambda: np.zeros(0))
    clarity: float = 0.0

    @classmethod
    def of_fit(cls, fit: UnbalancedFit, homes: Homes) -> Self:
        """Each meter's voltage plus its modelled drop is the head's, as that meter sees it."""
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
            currents=steady_currents(homes) @ on_phase,
            homes=len(homes.buses),
            sense=readings.sense,
            angles=np.angle(network.z[np.real(network.z) > 6 * spreads]),
            mutual=complex(fed @ network.mutual / (fed @ network.z)) if has_mains else USUAL_MUTUAL,
            noises=noises,
            clarity=float(apart.sum() / (noises.sum() or np.inf)),
        )

    @classmethod
    def at_meters(cls, homes: Homes) -> Self:
        """For homes with no model. Their meters are on one phase, unless they are one home's."""
        several = len(homes.buses) == 1 < len(homes.nodes)
        on_phase = (homes.recorded if several else np.ones_like(homes.recorded))[:, None] == PHASES
        with np.errstate(invalid="ignore"):
            voltages = homes.voltages @ on_phase / on_phase.sum(axis=0)
        return cls(voltages, steady_currents(homes) @ on_phase, len(homes.buses))

    @classmethod
    def of_busbar(cls, homes: Homes) -> Self:
        return cls(homes.busbar, np.zeros(homes.busbar.shape, complex), homes=0)

    @property
    def noise(self) -> float:
        """That of the typical meter; NaN if there is no model."""
        return float(np.median(self.noises)) if len(self.noises) else np.nan

    @property
    def phases(self) -> Array:
        """(3,) whether each is in use."""
        return np.isfinite(self.voltages[0])

    def regressors(self, phase: int) -> Array:
        """(samples, 4) the drop on a phase, counted from 0, per ohm of each part of a `Way`."""
        turns = rotations(np.array(PHASES), self.sense)
        own = self.currents[:, phase]
        others = self.currents @ turns / turns[phase] - own
        return np.column_stack([own.real, -own.imag, others.real, -others.imag])


class Way(NamedTuple):
    """`ohm` (4,) is r, x, and the mutual r and x. `covariance` is of those."""

    ohm: Array
    covariance: Array


class Parting(NamedTuple):
    """The `ways` to two heads, and the variance of the changes that they leave unexplained."""

    ways: tuple[Way, Way]
    noise: float


def parting(first: Head, second: Head, swings: Array) -> Parting:
    """Of the ways to match the two heads' phases, take the one that leaves least unexplained.

    `swings` (samples - 1, few) are orthonormal changes that unmetered loads may share with them.
    """
    changes = [_changes(head, swings) for head in (first, second)]
    matches = {
        tuple((a, b) for a, b in enumerate(renaming) if a in changes[0] and b in changes[1])
        for renaming in (RENAMINGS - 1).tolist()
    }
    fits = (
        _fitted(np.vstack([np.hstack([changes[0][a], -changes[1][b]]) for a, b in match]))
        for match in sorted(matches)
        if match
    )
    return min(fits, key=lambda fit: fit.noise)


def _changes(head: Head, swings: Array) -> dict[int, Array]:
    """By phase in use, (samples - 1, 5) the changes of the regressors and then of the voltage."""
    found = {}
    for phase in np.flatnonzero(head.phases).tolist():
        changes = np.diff(
            np.column_stack([head.regressors(phase), head.voltages[:, phase]]), axis=0
        )
        found[phase] = changes - swings @ (swings.T @ changes)
    return found


def _fitted(columns: Array) -> Parting:
    """`columns` are the first head's changes, and then the second's with their signs reversed."""
    fall = -columns[:, 4] - columns[:, 9]
    regressors = np.delete(columns, [4, 9], axis=1)
    gram, products = regressors.T @ regressors, regressors.T @ fall
    left = fall @ fall - products @ np.linalg.lstsq(gram, products, rcond=1e-10)[0]
    noise = max(left, 1e-12 * fall @ fall, 1e-30) / max(len(fall) - 8, 1)
    floor = 1e-10 * np.trace(gram) / (BLUR * noise)
    covariance = np.linalg.inv(gram / (BLUR * noise) + max(WIDEST_OHM**-2, floor) * np.eye(8))
    ohm = covariance @ products / (BLUR * noise)
    return Parting(
        (Way(ohm[:4], covariance[:4, :4]), Way(ohm[4:], covariance[4:, 4:])), float(noise)
    )
