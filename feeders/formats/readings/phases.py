"""Deciding whether per-phase readings need an unbalanced model, or can be averaged."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ...networks.branches import PHASES
from ...networks.low_voltage import UNKNOWN
from .exports.powers import mean_of
from .exports.series import Origin, Series
from .source import LOW_VOLTAGE

TO_THREE_PHASES = {"voltage": np.sqrt(3), "active": 3, "reactive": 3}
ALIKE = 0.1  # how much the phases' powers may differ, as a share of how much they vary


def names_phases(phases: tuple[int, ...] | None) -> bool:
    """Whether the readings are labelled with at least two different phases."""
    return len(set(phases or ()) - {UNKNOWN}) > 1


def averaged_if_balanced(found: list[Series], origin: Origin, by_phase: bool) -> list[Series]:
    """Average each bus's phases if all buses have three, and their powers are nearly equal.

    Above 1 kV, unequal phases are averaged too, unless `by_phase` is set.
    """
    signals = defaultdict(list)
    for series in found:
        signals[series.bus, series.channel.quantity].append(series)
    if not all(map(_is_three_phase, signals.values())):
        return _without_own_terminals(found, origin)
    voltages = np.concatenate([s.values[:100] for s in found if s.channel.quantity == "voltage"])
    powers = [phases for (_, quantity), phases in signals.items() if quantity == "active"]
    must_do = not by_phase and np.median(voltages) > LOW_VOLTAGE
    if not (must_do or (powers and all(map(_are_alike, powers)))):
        return found
    origin.note("Every meter has three phases. A balanced model is fitted to their means.")
    merged = (
        min(phases, key=lambda s: s.channel.phase) if quantity == "angle" else mean_of(phases)
        for (_, quantity), phases in signals.items()
    )
    # Above 1 kV, the models are in line volts and three-phase power.
    factors = TO_THREE_PHASES if np.median(voltages) > LOW_VOLTAGE else {}
    return [
        series.with_values(
            factors.get(series.channel.quantity, 1) * series.values, phase=UNKNOWN
        ).without_gaps()
        for series in merged
    ]


def _is_three_phase(phases: list[Series]) -> bool:
    """Whether the series cover all three phases, mostly at the same times."""
    if sorted(series.channel.phase for series in phases) != list(PHASES):
        return False
    together = mean_of(phases).without_gaps()
    return len(together.values) > 0.5 * max(len(series.values) for series in phases)


def _are_alike(phases: list[Series]) -> bool:
    mean = mean_of(phases).without_gaps()
    apart = max(np.std(series.at(mean.seconds) - mean.values) for series in phases)
    return bool(apart <= ALIKE * mean.values.std())


def _without_own_terminals(found: list[Series], origin: Origin) -> list[Series]:
    """Mark phases as unknown if all single-phase meters report on L1.

    L1 is then the meter's own terminal, and not the feeder's phase 1.
    """
    phases = defaultdict(set)
    for series in found:
        phases[series.bus].add(series.channel.phase)
    single = {bus for bus, numbers in phases.items() if len(numbers) == 1}
    by_heading = "phase" not in origin.roles
    if not by_heading or len(single) < 3 or any(phases[bus] != {1} for bus in single):
        return found
    origin.note("All single-phase meters read on L1, so their phases are taken as unknown.")
    return [
        replace(series, channel=replace(series.channel, phase=UNKNOWN))
        if series.bus in single
        else series
        for series in found
    ]
