"""The estimator on a feeder with several phases or with regulators."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.branches import Branch
from ...feeders.networks.network import Network
from ..base import Estimate
from ..homes.phases import EVEN
from ..preparation.regulators import Regulation
from ..preparation.steps import CorrectedReadings, Corrections
from .finding import Finding
from .meters.nodes import NodeReadings
from .model.junctions import UNSEEN, Junctions
from .model.passes import converge, refit
from .model.polyphase import PolyphaseFit
from .progress import report
from .referring import with_branches
from .search.local_search import LocalSearch
from .search.sharing import USUAL_ANGLE, first_fit, rejoined
from .uncertainty.confidence import confidences
from .unloaded import unloaded_secondaries, with_secondaries

HIDDEN_SHARE = 0.015  # excess source current, over the metered current, that implies hidden loads


class FittedBuses(NamedTuple):
    """The `readings` of the `buses` that take part in the fit.

    `aside` maps each unloaded secondary bus, which is left out, to its upstream bus.
    """

    readings: NodeReadings
    buses: list[str]
    aside: dict[str, str]

    @classmethod
    def of(cls, held: Measurements, regulation: Regulation, hidden: bool) -> "FittedBuses":
        buses = sorted(set(held.buses) - {held.source})
        readings = NodeReadings.of_nodes(held, buses, regulation, hidden)
        aside = {buses[bus]: buses[upper] for bus, upper in unloaded_secondaries(readings).items()}
        if aside:
            kept = np.flatnonzero(~np.isin(held.buses, list(aside)))
            buses = [bus for bus in buses if bus not in aside]
            regulation = replace(regulation, zones=regulation.zones[kept])
            readings = NodeReadings.of_nodes(held.columns(kept), buses, regulation, hidden)
        return cls(readings, buses, aside)

    def estimate(self, found: Finding, held: Measurements, corrections: Corrections) -> Estimate:
        assert isinstance(found.fit, PolyphaseFit)
        names = [*self.buses, *self.aside]
        estimate = found.as_estimate(names, held.source, corrections, self.readings.nodes)
        estimate = with_branches(estimate, replace(found.fit, network=found.network), held)
        return with_secondaries(estimate, self.aside, held)


def fit_polyphase(
    held: CorrectedReadings, regulation: Regulation, hidden: bool | None, rounds: int
) -> Estimate:
    """Estimate the network from the `held` readings, in which the taps are held at their means.

    `hidden` is whether some loads have no meter. If None, it is inferred from the source's power
    or, if that is not read, from the residuals.
    """
    fitted = FittedBuses.of(held, regulation, bool(hidden))
    found = _find(fitted.readings, hidden is None, rounds)
    estimate = fitted.estimate(found, held, held.corrections)
    if held.phases is None:
        return estimate
    admittance = estimate.network(held.source, is_balanced=False).admittance(held.nodes)
    return replace(estimate, admittance=admittance, nodes=held.nodes)


def with_branches_refitted(estimate: Estimate, data: Measurements) -> Estimate:
    """Refit every impedance to `data` alone, keeping the tree, the ratios and the shunts."""
    regulation = Regulation.of(data)
    held = regulation.held(data)
    fitted = FittedBuses.of(held, regulation, bool(estimate.diagnostics.hidden_loads))
    readings = fitted.readings if estimate.rotation > 0 else fitted.readings.mirrored()
    lines = [line for line in estimate.lines if line.to_bus not in fitted.aside]
    path_ohm = np.median(abs(Network.of(data.source, lines).path_impedances(fitted.buses)))
    start = PolyphaseFit.start(
        readings, Junctions.of_lines(lines, fitted.buses), path_ohm * np.exp(1j * USUAL_ANGLE)
    )
    found = Finding(converge(refit(start, 3)), None)
    by_end = dict(
        zip(
            (line.to_bus for line in lines),
            fitted.estimate(found, held, Corrections()).branches,
            strict=False,
        )
    )

    def refitted(one: Branch) -> Branch:
        match = by_end.get(one.to_bus, one)
        upstream = np.outer(match.ratios, match.ratios) ** (match.ratio_at_end - one.ratio_at_end)
        return replace(one, ohm=match.ohm * upstream)

    return replace(estimate, branches=tuple(map(refitted, estimate.branches)))


def _find(readings: NodeReadings, may_hide: bool, rounds: int) -> Finding:
    report("building a first tree")
    first, distance = first_fit(readings)

    def optimised(start: PolyphaseFit, distance: Array) -> Finding:
        optimum = LocalSearch(distance, rounds).optimise(start, forks=True)
        return Finding(optimum.fit, confidences(optimum, distance), optimum.rounds)

    def searched(start: PolyphaseFit) -> Finding:
        found = optimised(start, distance)
        if not (found.contradictions and isinstance(found.fit, PolyphaseFit)):
            return found
        report("the readings contradict the tree; starting again")  # it may be a local optimum
        findings = found, optimised(*rejoined(found.fit))
        return max(findings, key=lambda finding: finding.fit.with_common_prior().evidence)

    return with_or_without_hidden_loads(first, searched, may_hide)


def with_or_without_hidden_loads(
    first: PolyphaseFit, find: Callable[[PolyphaseFit], Finding], may_hide: bool
) -> Finding:
    """`find` a network from the `first` fit, with hidden loads if the readings show them."""
    readings, excess = first.readings, _excess_supply(first)
    found = find(_with_hidden_loads(first) if may_hide and excess > HIDDEN_SHARE else first)
    could_hide = may_hide and (readings.supply is None or excess < -HIDDEN_SHARE)  # hidden PV
    if could_hide and found.may_lack_loads:
        other = find(_with_hidden_loads(first))
        if 2 * other.contradictions <= found.contradictions:
            return _with_forks_doubted(other, found.misfit.contradicted)
    return found


def _with_forks_doubted(found: Finding, meters: Array) -> Finding:
    """Cap at 1/2 the confidence of lines at forks above `meters`, which only hidden loads explain.

    A meter that reads twice its true power, and branches off half way along its line, fits as well.
    """
    readings, network = found.fit.readings, found.fit.network
    above = network.sets[readings.places[readings.meters[meters]]].any(axis=0)
    at_fork = np.isin(network.ends, np.flatnonzero(network.tree.bus == UNSEEN)).any(axis=1)
    assert found.confidence is not None
    return replace(found, confidence=found.confidence.clip(max=np.where(above & at_fork, EVEN, 1)))


def _excess_supply(fit: PolyphaseFit) -> float:
    """Return the source's active current beyond the metered current, as a share of the latter."""
    if fit.readings.supply is None:
        return 0.0
    active = np.real(fit.unmetered / fit.source).mean(axis=0).sum()
    return float(active / abs(fit.currents).mean(axis=0).sum())


def _with_hidden_loads(fit: PolyphaseFit) -> PolyphaseFit:
    readings = replace(fit.readings, hidden=True)
    return refit(replace(fit, readings=readings, gaps=replace(fit.gaps, readings=readings)), 2)
