"""The estimator's entry for the meters of a low-voltage feeder's homes."""

from dataclasses import dataclass, replace

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate
from ..homes.phases import Phasing, cluster_phases, with_phases
from ..homes.readings import Homes
from ..preparation.steps import check_meters
from .checks.confidence import confidences
from .checks.phases import Review, review
from .estimator import JointML
from .finding import Finding
from .model.hidden import shows_hidden_loads
from .model.passes import refit
from .model.unbalanced import UnbalancedFit
from .progress import report
from .search.climb import Climber, Summit
from .search.phasing import first_fit

FEW = 8  # homes, which may seem to be on one phase just because they share no neutral


@dataclass
class JointMLHomes(JointML):
    """Phases, junctions, and self and mutual impedances of a four-wire feeder, from its homes.

    With no voltage at the busbar, the lines start at the first junction that all homes share. With
    no Q, r is the one impedance that P can tell, and x is 0. With no P, it gives the phases alone.
    """

    needs = Needs(signals="homes", gaps=True, min_samples=30)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Check the meters, settle the phases on a first tree, climb, and review the phases."""
        data = check_meters(data)
        homes = Homes.of(data)
        report("sorting the homes into phases")
        if not homes.has_power:
            estimate = Estimate((), details={"clock_offsets": dict(data.corrections.clock_offsets)})
            return with_phases(estimate, homes, cluster_phases(homes))
        first, distance = first_fit(homes, bool(self.hidden_loads))
        summit = self._climbed(first, distance)
        found = Finding(summit.fit, confidences(summit, distance), summit.rounds)
        estimate = found.as_estimate(homes.buses, data.source, data.corrections, homes.nodes)
        reviewed = review(summit.fit, homes)
        estimate = with_phases(estimate, homes, _phasing(first.readings.phases, reviewed))
        return replace(
            _with_limits(estimate, homes, reviewed.strangers), rotation=first.readings.sense
        )

    def _climbed(self, fit: UnbalancedFit, distance: Array) -> Summit[UnbalancedFit]:
        """A poor first tree looks like hidden loads, so they are judged again at the summit."""
        climber = Climber(distance, self.rounds)
        summit = climber.climb(self._with_hidden_loads(fit) or fit, forks=True)
        revised = self._with_hidden_loads(summit.fit.unsettled())
        return climber.climb(revised, forks=True) if revised else summit

    def _with_hidden_loads(self, fit: UnbalancedFit) -> UnbalancedFit | None:
        """With or without them as its residuals show, unless it is so already."""
        if self.hidden_loads is not None:
            return None
        if (hidden := shows_hidden_loads(fit.readings, fit.residuals)) == fit.readings.hidden:
            return None
        readings = replace(fit.readings, hidden=hidden)
        gaps = replace(fit.gaps, readings=readings)
        return refit(replace(fit, readings=readings, gaps=gaps, memory=0.0, weights=None), 2)


def _phasing(phases: Array, reviewed: Review) -> Phasing:
    """The `phases` that were fitted. One that the review would change is as good as a guess."""
    confidence = np.where(reviewed.phases == phases, reviewed.confidence, 0).clip(1 / 3)
    if len(set(phases.tolist())) == 1 and len(phases) < FEW:
        confidence = np.minimum(confidence, 0.5)
    return Phasing(phases, confidence)


def _with_limits(estimate: Estimate, homes: Homes, strangers: Array) -> Estimate:
    """With no x where there is no Q, and no confidence in a stranger's line."""
    names, lines = sorted({homes.owners[k] for k in np.flatnonzero(strangers).tolist()}), []
    for line in estimate.lines:
        if not homes.has_reactive:
            line = replace(line, x_ohm=0.0, x_std_ohm=None)
        lines.append(replace(line, confidence=0.0) if line.to_bus in names else line)
    details = {**estimate.details, "strangers": names}
    if not homes.has_reactive:  # which disturbs the voltages just as hidden loads do
        del details["hidden_loads"]
    return replace(estimate, lines=tuple(lines), details=details)
