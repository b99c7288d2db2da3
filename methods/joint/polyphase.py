"""The estimator on a feeder with several phases or with regulators, and its result in ohm."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...feeders.meters.measurements import Measurements
from ...feeders.networks.balanced import Line
from ...feeders.networks.branches import Branch, admittance_among
from ..base import Estimate
from ..preparation.regulators import Regulation
from ..preparation.steps import CorrectedReadings
from .checks.confidence import confidences
from .finding import Finding
from .meters.nodes import NodeReadings
from .model.passes import refit
from .model.polyphase import PolyphaseFit
from .search.climb import Climber
from .search.sharing import first_fit
from .unloaded import unloaded_secondaries, with_secondaries

HIDDEN_SHARE = 0.015  # of the metered current, that the source may supply beyond it


def fit_polyphase(
    held: CorrectedReadings, regulation: Regulation, hidden: bool | None, rounds: int
) -> Estimate:
    """Estimate the network from readings whose taps are `held` at their means.

    `hidden` is whether some loads have no meter. If it is None, the source's power tells or,
    without that, the residuals.
    """
    buses = sorted(set(held.buses) - {held.source})
    readings = NodeReadings.of_nodes(held, buses, regulation, bool(hidden))
    aside = {buses[bus]: buses[upper] for bus, upper in unloaded_secondaries(readings).items()}
    if aside:
        kept, buses = (
            np.flatnonzero(~np.isin(held.buses, list(aside))),
            sorted(set(buses) - set(aside)),
        )
        regulation = replace(regulation, zones=regulation.zones[kept])
        readings = NodeReadings.of_nodes(held.columns(kept), buses, regulation, bool(hidden))
    found = _find(readings, hidden is None, rounds)
    assert isinstance(found.fit, PolyphaseFit)
    estimate = found.as_estimate([*buses, *aside], held.source, held.corrections, readings.nodes)
    estimate = _with_branches(estimate, replace(found.fit, network=found.network), held)
    estimate = with_secondaries(estimate, aside, held)
    if held.phases is None:
        return estimate
    return replace(
        estimate, admittance=admittance_among(estimate.branches, held.nodes), nodes=held.nodes
    )


def _find(readings: NodeReadings, may_hide: bool, rounds: int) -> Finding:
    first, distance = first_fit(readings)
    if may_hide and _supplies_more(first):
        first = _with_hidden_loads(first)

    def climbed(start: PolyphaseFit) -> Finding:
        summit = Climber(distance, rounds).climb(start, forks=True)
        return Finding(summit.fit, confidences(summit, distance), summit.rounds)

    found = climbed(first)
    if may_hide and readings.supply is None and found.contradictions:
        other = climbed(_with_hidden_loads(first))
        found = min(found, other, key=lambda finding: finding.contradictions)
    return found


def _supplies_more(fit: PolyphaseFit) -> bool:
    if fit.readings.supply is None:
        return False
    active = np.real(fit.unmetered / fit.source).mean(axis=0).sum()
    return bool(abs(active) > HIDDEN_SHARE * abs(fit.currents).mean(axis=0).sum())


def _with_hidden_loads(fit: PolyphaseFit) -> PolyphaseFit:
    readings = replace(fit.readings, hidden=True)
    return refit(replace(fit, readings=readings, gaps=replace(fit.gaps, readings=readings)), 2)


def _with_branches(estimate: Estimate, fit: PolyphaseFit, data: Measurements) -> Estimate:
    """Refer each line back from the source's side to its own voltage level."""
    branches = _branches(estimate.lines, fit, sorted(set(data.phases or [1])))
    lines = tuple(map(_as_line, estimate.lines, branches))
    details = {**estimate.details, "voltage_gains": _gains(fit)}
    return replace(estimate, lines=lines, branches=branches, details=details)


def _branches(lines: Sequence[Line], fit: PolyphaseFit, phases: list[int]) -> tuple[Branch, ...]:
    network, means, zones, ohm = fit.network, fit.means, fit.zones, fit.readings.ohm
    at_ends, present = np.exp(network.paths @ means.ratios), fit.phases
    swings = np.zeros((len(zones.logs), *present.shape))
    swings[:, zones.entered > 0] = zones.across
    branches = []
    for k, (line, matrix) in enumerate(zip(lines, fit.matrices(network), strict=True)):
        on, entered = present[k], zones.entered[k][zones.entered[k] > 0]
        at_end = bool(means.is_transformer[k] or (zones.places[entered] > 0.5).any())
        ratios, at_bus = np.exp(means.ratios[k, on]), at_ends[k, on]
        level = at_bus / ratios if at_end else at_bus
        branch = Branch(
            from_bus=line.from_bus,
            to_bus=line.to_bus,
            phases=tuple(np.array(phases)[on].tolist()),
            ohm=ohm * matrix[np.ix_(on, on)] * np.outer(level, level),
            ratios=ratios,
            ratio_at_end=at_end,
            tap_ratios=ratios * np.exp(swings[:, k, on]) if len(entered) else None,
            capacitors_s=means.capacitors[k, on] / ohm / at_bus**2,
            charging_s=means.charging[k, on] / ohm / at_bus**2,
        )
        branches.append(branch)
    return tuple(branches)


def _as_line(line: Line, branch: Branch) -> Line:
    """With the means of the `branch`'s self and mutual impedances."""
    count, own = len(branch.phases), np.trace(branch.ohm) / len(branch.phases)
    line = replace(line, r_ohm=max(float(own.real), 0.0), x_ohm=max(float(own.imag), 0.0))
    if count == 1:
        return replace(line, r_mutual_ohm=None, x_mutual_ohm=None)
    return line.with_mutual((branch.ohm.sum() - count * own) / (count * (count - 1)))


def _gains(fit: PolyphaseFit) -> dict[str, float]:
    """What the model leaves of each meter's mean voltage."""
    readings = fit.readings
    loads, errors = readings.meters[readings.magnitudes], fit.gains.errors[readings.magnitudes]
    ratios = fit.at_loads(fit.network.paths @ fit.means.ratios)[loads]
    gains = np.expm1(readings.scales - np.log1p(-errors) - ratios)
    return {readings.nodes[load]: float(gain) for load, gain in zip(loads, gains, strict=True)}
