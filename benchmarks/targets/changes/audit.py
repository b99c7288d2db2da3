"""An estimate's changes and equipment, counted against the truth."""

import numpy as np

from ....feeders import Change, Feeder, Households, Scenario
from ....feeders.networks.powerflow import solve
from ....feeders.scenario import Streams
from ....methods import Estimate
from ....methods.base import SURE
from ...scoring.changes import paired, with_changes
from ...scoring.comparison import Comparison

IN_TIME, FIRST = 2, 8  # samples: of error in an event's time, and those in which it has to show
COUNTS = ["visible", "found", "with the right lines", "false", "sure", "sure and right"]


def counts(estimate: Estimate, scenario: Scenario, loads: Households) -> dict[str, int]:
    """Return the `COUNTS`. The first three are of events, and the last two of statements."""
    times = sorted({change.sample for change in scenario.changes})
    reported = {change.sample: change.sample for change in estimate.changes}
    partners = paired(reported, times, is_online=False)
    visible = {time for time in times if _is_visible(time, scenario, loads)}
    found = visible & {true for time, true in partners.items() if abs(time - true) <= IN_TIME}
    wrong = {change.sample for change in set(scenario.changes) - _right(estimate.changes, scenario)}
    sure = [change for change in estimate.changes if (change.confidence or 0) >= SURE]
    unplaced = [change for change in sure if not change.buses]
    equipment = _equipment(estimate, scenario)
    right = len(_right(sure, scenario)) + sum(change.sample in partners for change in unplaced)
    numbers = len(visible), len(found), len(found - wrong), len(reported) - len(partners)
    return dict(zip(COUNTS, (*numbers, len(sure + equipment), right + sum(equipment)), strict=True))


def _right(changes: list[Change] | tuple[Change, ...], scenario: Scenario) -> set[object]:
    places = with_changes(Comparison(), changes, scenario, is_online=False).changed
    assert places
    return set(places.found & places.true)


def _is_visible(time: int, scenario: Scenario, loads: Households) -> bool:
    """Whether the event moves some meter's voltage by more than its noise, under the same loads."""
    assert scenario.history
    before, after = (scenario.history.period_of(sample) for sample in (time - 1, time))
    if before.dead or after.dead:
        return not (before.dead | after.dead).isdisjoint(scenario.measurements.buses)
    first, streams = scenario.history.periods[0].feeder, Streams.of(scenario.seed)
    demand, volts = loads.demand(first, time + FIRST, streams.loads)[time:], []
    for feeder in (before.feeder, after.feeder):
        points = loads.points(feeder if feeder.has_homes else first)
        volts.append(abs(solve(feeder, points, demand).voltage_v))
    columns = [scenario.states.nodes.index(node) for node in scenario.true_nodes]
    moved = np.sqrt(np.mean((volts[1] - volts[0]) ** 2, axis=0))[columns]
    return bool((moved > scenario.accuracy.voltage_v).any())


def _equipment(estimate: Estimate, scenario: Scenario) -> list[bool]:
    """Return whether each sure fixed capacitor exists, and each regulator and loop."""
    feeder, fits = scenario.feeder, estimate.diagnostics.capacitors
    banks = {branch.to_bus for branch in scenario.network.branches if branch.capacitors_s.any()}
    banks |= feeder.capacitors.keys() if isinstance(feeder, Feeder) else set()
    stated = [
        bus in banks for bus, f in fits.items() if f.state == "fixed" and f.confidence >= SURE
    ]
    stated += [feeder.has_moving_taps for b in estimate.branches if b.tap_ratios is not None]
    is_sure = all((line.confidence or 0) >= SURE for line in estimate.lines)
    return stated + [not feeder.is_radial] * (is_sure and estimate.diagnostics.loops > 0)
