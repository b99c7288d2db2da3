"""The joint maximum-likelihood estimator for the smart meters of a low-voltage feeder."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate
from ..conditions import Condition
from ..diagnostics import Diagnostics
from ..homes.phases import Phasing, cluster_phases, with_phases
from ..homes.readings import Homes
from ..preparation.outliers import without_gross_outliers, without_outliers
from ..preparation.steps import CorrectedReadings, Corrections, check_meters
from .checks.phases import review
from .estimator import JointML
from .finding import Finding, with_details
from .model.hidden import shows_hidden_loads
from .model.homes import HomesFit
from .model.instants import weighted_by_steadiness
from .model.passes import refit
from .progress import in_parallel, report
from .search.local_search import LocalOptimum, LocalSearch
from .search.phasing import first_fit
from .transformers.assembly import FittedTransformer, assembled
from .transformers.grouping import group_by_transformer
from .transformers.heads import Head
from .uncertainty.averaging import averaged_over_restarts


@dataclass
class JointMLHomes(JointML):
    """`JointML` for the smart meters of the homes on a four-wire low-voltage network.

    It groups the homes by transformer, and finds each meter's phase, the junctions of the lines,
    and their self and mutual impedances. The phases need not be on record.

    Parameters
    ----------
    hidden_loads : bool or None, default=None
        Whether some homes have no meter. With None, this is inferred from the residuals, except
        that none are assumed if the voltages are instantaneous samples rather than means.
    rounds : int, default=40
        The most rounds of local changes to the topology in one search. At least 1.

    Notes
    -----
    With fewer signals, the estimate says less:

    - With one transformer and no voltage at its busbar, the lines start at the first junction that
      all homes share.
    - With no Q, `r_ohm` is the effective resistance r + x Q/P, and `x_ohm` is 0.
    - With no P, the estimate has the phases alone, and no lines.

    Its `diagnostics` and `details` are as for `JointML`. They also list in `foreign_meters`
    the homes that got no line, as no other home seems to share their transformer.

    From 250 meters, the transformers are fitted in parallel if joblib's `parallel_config` allows.

    Examples
    --------
    >>> from gridid.feeders import random_low_voltage, simulate
    >>> from gridid.methods import JointMLHomes
    >>> scenario = simulate(random_low_voltage(homes=12, seed=0), samples=200)
    >>> method = JointMLHomes()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> sorted(set(estimate.phases.values()))
    [1, 2, 3]
    >>> len(estimate.transformers), len(set(estimate.transformers.values()))
    (12, 1)
    """

    needs = Needs(signals="homes", gaps=True, min_samples=30, missing_powers=True)
    assumes = JointML.assumes | {Condition.NO_OUTLIERS_AT_HOMES}

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Check the meters, group them by transformer, fit each group, and join the results.

        Parameters
        ----------
        data : Measurements
            The homes' readings, which may have gaps, and may lack Q, P and the busbar's voltage.
        prior : Prior
            Unused.

        Returns
        -------
        Estimate
            The lines with their self and mutual impedances in ohm, each meter's entry in `phases`,
            and each home's in `transformers`, all with confidences.

        Raises
        ------
        NotApplicableError
            If the readings have powers, but no transformer's homes can be fitted.
        """
        data, homes = checked_homes(data)
        if not homes.has_power:
            report("sorting the homes into phases")
            clocks = Diagnostics(clock_offsets=dict(data.corrections.clock_offsets))
            phasing = cluster_phases(homes)
            return with_details(with_phases(Estimate((), diagnostics=clocks), homes, phasing))
        grouping = group_by_transformer(homes)
        groups = grouping.groups
        members = [group.of(grouping.homes) for group in groups]
        arguments = list(zip(members, (group.one_phase for group in groups), strict=True))
        work = partial(self._fit_transformer, source=data.source, corrections=data.corrections)
        found = in_parallel(work, arguments, "fitting transformer", len(homes.nodes))
        if not any(estimate.lines for estimate, _ in found):
            raise NotApplicableError(found[0][0].details["reason"])
        transformers = [
            FittedTransformer(group, served, *result)
            for group, served, result in zip(groups, members, found, strict=True)
        ]
        return with_details(assembled(transformers, grouping, data.source))

    def _fit_transformer(
        self, homes: Homes, one_phase: bool | None, source: str, corrections: Corrections
    ) -> tuple[Estimate, Head]:
        """Fit one transformer's homes: assign phases, optimise the tree, and review the phases."""
        try:
            first, distance, most = first_fit(homes, bool(self.hidden_loads), one_phase)
        except NotApplicableError as error:
            return Estimate((), details={"reason": str(error)}), Head.at_meters(homes)
        # With instantaneous voltages, a load's change within an interval looks like a hidden load.
        fixed = replace(self, hidden_loads=bool(self.hidden_loads)) if homes.sampled else self
        local_search = LocalSearch(distance, self.rounds)
        optimum, confidence = averaged_over_restarts(
            fixed._optimised(first, local_search), homes, local_search
        )
        is_guessed = homes.sampled and not optimum.fit.readings.hidden
        regression = weighted_by_steadiness(optimum.fit) if is_guessed else None
        found = Finding(optimum.fit, confidence, optimum.rounds, regression=regression)
        estimate = found.as_estimate(homes.buses, source, corrections, homes.nodes)
        phasing = reviewed_phasing(first.readings.phases, review(optimum.fit, homes), most)
        estimate = replace(with_phases(estimate, homes, phasing), rotation=first.readings.sense)
        estimate = estimate if homes.has_reactive else _without_reactance(estimate)
        return estimate, Head.of_fit(optimum.fit, homes)

    def _optimised(self, fit: HomesFit, local_search: LocalSearch) -> LocalOptimum[HomesFit]:
        """Optimise the tree, testing for hidden loads before and after.

        The second test is needed because a poor first tree looks like hidden loads.
        """
        optimum = local_search.optimise(self._with_hidden_loads(fit) or fit, forks=True)
        revised = self._with_hidden_loads(optimum.fit.with_common_prior())
        return local_search.optimise(revised, forks=True) if revised else optimum

    def _with_hidden_loads(self, fit: HomesFit) -> HomesFit | None:
        return with_hidden_loads(fit) if self.hidden_loads is None else None


def checked_homes(data: Measurements) -> tuple[CorrectedReadings, Homes]:
    data = check_meters(data)
    if without_gross_outliers(data)[1]:  # a few do little harm, and look like a home's peaks
        data = replace(data, **without_outliers(data).signals)
    return data, Homes.of(data).without_steady_loads()


def with_hidden_loads(fit: HomesFit) -> HomesFit | None:
    """Refit with or without hidden loads, as the residuals show. None if nothing changes."""
    if (hidden := shows_hidden_loads(fit.readings, fit.residuals)) == fit.readings.hidden:
        return None
    readings = replace(fit.readings, hidden=hidden)
    gaps = replace(fit.gaps, readings=readings)
    return refit(replace(fit, readings=readings, gaps=gaps, memory=0.0, weights=None), 2)


def reviewed_phasing(phases: Array, reviewed: Phasing, most: Array) -> Phasing:
    """Return the fitted phases with their confidence, which is 1/3 where the review disagrees.

    `most` (meters,) caps the confidence, since the number of phases may itself be uncertain.
    """
    confidence = np.where(reviewed.phases == phases, reviewed.confidence, 0).clip(1 / 3)
    return Phasing(phases, np.minimum(confidence, most))


def _without_reactance(estimate: Estimate) -> Estimate:
    """Set x to 0 for readings with no Q.

    The `hidden_loads` detail is dropped, as unmeasured Q disturbs the voltages in the same way.
    """
    lines = tuple(replace(line, x_ohm=0.0, x_std_ohm=None) for line in estimate.lines)
    return replace(estimate.with_diagnostics(hidden_loads=None), lines=lines)
