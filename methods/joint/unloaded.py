"""Three-phase meters behind a transformer that has no load.

Their readings say nothing about any line, and an unearthed winding removes their zero sequence,
which the model cannot represent. So these buses are left out of the fit, and each is then attached
to the bus with the most similar voltages.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.branches import MAX_REGULATOR_RATIO, PHASES, Branch
from ...feeders.networks.lines import Line
from ..base import Estimate
from ..homes.phases import EVEN
from ..series import distances
from .meters.nodes import NodeReadings


def unloaded_secondaries(readings: NodeReadings) -> dict[int, int]:
    """Map each unloaded secondary bus to the bus of its zone with the closest voltage changes.

    Voltages are averaged over the three phases for this comparison.
    """
    magnitudes, buses = readings.magnitudes, np.arange(len(readings.of_buses))
    at_bus = readings.places[readings.meters[magnitudes], None] == buses
    means = np.diff(readings.drops[:, magnitudes], axis=0) @ at_bus
    zones = readings.regulation.zones[readings.meters[magnitudes]] @ at_bus
    is_whole = at_bus.sum(axis=0) == len(PHASES)
    is_such = ~np.isin(buses, readings.places[~_at_an_unloaded_level(readings)])
    allowed = is_whole & ~is_such & (zones == zones[:, None])
    apart = np.where(allowed, distances(means.T @ means), np.inf)
    found = np.flatnonzero(is_such & is_whole & allowed.any(axis=1)).tolist()
    return {bus: int(apart[bus].argmin()) for bus in found}


def _at_an_unloaded_level(readings: NodeReadings) -> Array:
    """(loads,) whether each node is behind a transformer, at a level with no load in its zone.

    An unloaded bus at the same level as a load does not count, as it may feed that load.
    """
    meters, zones = readings.meters[readings.magnitudes], readings.regulation.zones
    alike = abs(readings.scales[:, None] - readings.scales) < np.log(MAX_REGULATOR_RATIO)
    loaded = (alike & (zones[meters][:, None] == zones[meters])) @ ~readings.is_idle[meters]
    return readings.at_another_level & ~np.isin(np.arange(len(zones)), meters[loaded])


def with_secondaries(estimate: Estimate, uppers: Mapping[str, str], data: Measurements) -> Estimate:
    """Add an ideal transformer to each bus in `uppers`, from the upstream bus that it maps to."""

    def volts(bus: str) -> float:
        return float(np.nanmean(data.voltage_v[:, np.array(data.buses) == bus]))

    lines = [Line(upper, bus, 0.0, 0.0, confidence=EVEN) for bus, upper in uppers.items()]
    branches = [
        Branch(
            upper, bus, PHASES, np.zeros((3, 3), complex), np.full(3, volts(bus) / volts(upper)),
            ratio_at_end=True, tap_ratios=None, capacitors_s=np.zeros(3), charging_s=np.zeros(3),
        )
        for bus, upper in uppers.items()
    ]  # fmt: skip
    return replace(
        estimate, lines=(*estimate.lines, *lines), branches=(*estimate.branches, *branches)
    )
