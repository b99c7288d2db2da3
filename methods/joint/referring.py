"""Converting a fit referred to the source's side into branches at their own voltage levels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...feeders.meters.measurements import Measurements
from ...feeders.networks.branches import Branch
from ...feeders.networks.lines import Line
from ..base import Estimate
from ..preparation.lattice import LEAST_STEP
from .model.polyphase import PolyphaseFit


def with_branches(estimate: Estimate, fit: PolyphaseFit, data: Measurements) -> Estimate:
    """Return the `estimate` with the branches of the `fit`. Both have the same lines."""
    branches, levels = _branches(estimate.lines, fit, sorted(set(data.phases or [1])))
    lines = tuple(map(_as_line, estimate.lines, branches, levels))
    unresolved = fit.unresolved().tolist()
    lines = tuple(_unknown(line) if k in unresolved else line for k, line in enumerate(lines))
    estimate = replace(estimate, lines=lines, branches=branches, rotation=fit.readings.rotation)
    return estimate.with_diagnostics(
        voltage_gains=_gains(fit),
        unresolved=[lines[k].to_bus for k in unresolved],
        switches=[lines[k].to_bus for k in fit.switches().tolist()],
        three_wires=fit.readings.has_three_wires,
    )


def _branches(
    lines: Sequence[Line], fit: PolyphaseFit, phases: list[int]
) -> tuple[tuple[Branch, ...], list[float]]:
    """Return each line's branch, and the voltage level of its impedance over the source's."""
    network, means, zones, ohm = fit.network, fit.means, fit.zones, fit.readings.ohm
    at_ends, present = np.exp(network.paths @ means.ratios), zones.phases
    tap_logs = np.zeros((len(zones.logs), *present.shape))
    tap_logs[:, zones.entered > 0] = zones.across
    branches, levels = [], []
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
            tap_ratios=ratios * np.exp(tap_logs[:, k, on])
            if np.ptp(tap_logs[:, k]) > LEAST_STEP
            else None,
            capacitors_s=means.capacitors[k, on] / ohm / at_bus**2,
            charging_s=means.charging[k, on] / ohm / at_bus**2,
        )
        branches.append(branch)
        levels.append(float(level.mean()))
    return tuple(branches), levels


def _as_line(line: Line, branch: Branch, level: float) -> Line:
    """Return `line` with the `branch`'s positive-sequence impedance.

    The standard deviations are referred to a voltage of `level` times the source's.
    """
    ohm = branch.positive_sequence_ohm
    r_std, x_std = (level**2 * (std or 0) for std in (line.r_std_ohm, line.x_std_ohm))
    return Line(
        line.from_bus,
        line.to_bus,
        max(ohm.real, 0),
        max(ohm.imag, 0),
        r_std,
        x_std,
        line.confidence,
    )


def _unknown(line: Line) -> Line:
    """Return `line` with standard deviations at least as large as its impedance."""
    size = max(abs(line.impedance), line.r_std_ohm or 0, line.x_std_ohm or 0)
    return replace(line, r_std_ohm=size, x_std_ohm=size)


def _gains(fit: PolyphaseFit) -> dict[str, float]:
    """Return each meter's gain error: the part of its mean voltage that the model leaves over."""
    readings = fit.readings
    loads, errors = readings.meters[readings.magnitudes], fit.gains.errors[readings.magnitudes]
    ratios = fit.at_loads(fit.network.paths @ fit.means.ratios)[loads]
    gains = np.expm1(readings.scales - np.log1p(-errors) - ratios)
    return {readings.nodes[load]: float(gain) for load, gain in zip(loads, gains, strict=True)}
