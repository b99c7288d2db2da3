"""The estimator's entry for the meters of a low-voltage feeder's homes."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate
from ..homes.phases import Phasing, cluster_phases, with_phases
from ..homes.readings import Homes
from ..preparation.steps import Corrections, check_meters
from .checks.phases import review
from .estimator import JointML
from .finding import Finding
from .model.hidden import shows_hidden_loads
from .model.instants import weighted_by_steadiness
from .model.passes import refit
from .model.unbalanced import UnbalancedFit
from .progress import in_parallel, report
from .search.local_search import LocalOptimum, LocalSearch
from .search.phasing import first_fit
from .transformers.assembly import Part, assembled
from .transformers.grouping import group_by_transformer
from .transformers.heads import Head
from .uncertainty.averaging import averaged_over_restarts


@dataclass
class JointMLHomes(JointML):
    """Transformers, phases, junctions, and self and mutual impedances, from homes' meters.

    With one transformer and no voltage at its busbar, the lines start at the first junction that
    all homes share. With no Q, r is the one impedance that P can tell, and x is 0. With no P, it
    gives the phases alone. Within joblib's `parallel_config`, many transformers are fitted at once.
    """

    needs = Needs(signals="homes", gaps=True, min_samples=30)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Check the meters, group them by transformer, fit each group, and join the results."""
        data = check_meters(data)
        homes = Homes.of(data).without_steady_loads()
        if not homes.has_power:
            report("sorting the homes into phases")
            estimate = Estimate((), details={"clock_offsets": dict(data.corrections.clock_offsets)})
            return with_phases(estimate, homes, cluster_phases(homes))
        grouping = group_by_transformer(homes)
        groups = grouping.groups
        members = [group.of(grouping.homes) for group in groups]
        arguments = [(own, group.one_phase) for own, group in zip(members, groups, strict=True)]
        work = partial(self._of_one, source=data.source, corrections=data.corrections)
        found = in_parallel(work, arguments, "fitting transformer", len(homes.nodes))
        if not any(estimate.lines for estimate, _ in found):
            raise NotApplicableError(found[0][0].details["reason"])
        parts = [
            Part(group, own, *result)
            for group, own, result in zip(groups, members, found, strict=True)
        ]
        return assembled(parts, grouping, data.source)

    def _of_one(
        self, homes: Homes, one_phase: bool | None, source: str, corrections: Corrections
    ) -> tuple[Estimate, Head]:
        """Settle one transformer's phases on a first tree, optimise, and review the phases."""
        try:
            first, distance, most = first_fit(homes, bool(self.hidden_loads), one_phase)
        except NotApplicableError as error:
            return Estimate((), details={"reason": str(error)}), Head.at_meters(homes)
        # What a load does between two means would pass for a hidden load.
        fixed = replace(self, hidden_loads=bool(self.hidden_loads)) if homes.sampled else self
        local_search = LocalSearch(distance, self.rounds)
        optimum, confidence = averaged_over_restarts(
            fixed._optimised(first, local_search), homes, local_search
        )
        is_guessed = homes.sampled and not optimum.fit.readings.hidden
        regression = weighted_by_steadiness(optimum.fit) if is_guessed else None
        found = Finding(optimum.fit, confidence, optimum.rounds, regression=regression)
        estimate = found.as_estimate(homes.buses, source, corrections, homes.nodes)
        phasing = _phasing(first.readings.phases, review(optimum.fit, homes), most)
        estimate = replace(with_phases(estimate, homes, phasing), rotation=first.readings.sense)
        estimate = estimate if homes.has_reactive else _without_reactance(estimate)
        return estimate, Head.of_fit(optimum.fit, homes)

    def _optimised(
        self, fit: UnbalancedFit, local_search: LocalSearch
    ) -> LocalOptimum[UnbalancedFit]:
        """A poor first tree looks like hidden loads, so they are judged again at the optimum."""
        optimum = local_search.optimise(self._with_hidden_loads(fit) or fit, forks=True)
        revised = self._with_hidden_loads(optimum.fit.unsettled())
        return local_search.optimise(revised, forks=True) if revised else optimum

    def _with_hidden_loads(self, fit: UnbalancedFit) -> UnbalancedFit | None:
        """With or without them as its residuals show, unless it is so already."""
        if self.hidden_loads is not None:
            return None
        if (hidden := shows_hidden_loads(fit.readings, fit.residuals)) == fit.readings.hidden:
            return None
        readings = replace(fit.readings, hidden=hidden)
        gaps = replace(fit.gaps, readings=readings)
        return refit(replace(fit, readings=readings, gaps=gaps, memory=0.0, weights=None), 2)


def _phasing(phases: Array, reviewed: Phasing, most: Array) -> Phasing:
    """Return the fitted phases with their confidence, which is 1/3 where the review disagrees.

    `most` (meters,) is the confidence that the number of phases allows.
    """
    confidence = np.where(reviewed.phases == phases, reviewed.confidence, 0).clip(1 / 3)
    return Phasing(phases, np.minimum(confidence, most))


def _without_reactance(estimate: Estimate) -> Estimate:
    """For readings with no Q, which disturbs the voltages just as hidden loads do."""
    lines = tuple(replace(line, x_ohm=0.0, x_std_ohm=None) for line in estimate.lines)
    details = {key: value for key, value in estimate.details.items() if key != "hidden_loads"}
    return replace(estimate, lines=lines, details=details)
