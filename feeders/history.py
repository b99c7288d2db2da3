"""A feeder's periods between its changes, and the power flow through them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .loads.base import LoadModel
from .meters.measurements import Measurements
from .networks.branches import Branch
from .networks.catalog import AnyFeeder
from .networks.changes import Change
from .networks.powerflow import States, solve
from .networks.three_phase import ThreePhaseFeeder


class Period(NamedTuple):
    """The `feeder` from the sample `start` on. Its `dead` buses are cut off, and draw no load."""

    start: int
    feeder: AnyFeeder
    dead: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class History:
    """What happens to a feeder while it is read.

    quiet_samples: the number of samples at the start in which nothing changes.
    ties: the lines that are open at the start.
    switches: the buses of each line that can be switched, ties included.
    idle: for each load that starts or stops, the samples in which its bus draws nothing.
    """

    periods: tuple[Period, ...]
    quiet_samples: int
    changes: tuple[Change, ...] = ()
    ties: tuple[Branch, ...] = ()
    switches: tuple[tuple[str, str], ...] = ()
    idle: Mapping[str, slice] = field(default_factory=dict)

    def spans(self, substeps: int = 1) -> list[tuple[Period, slice]]:
        """Return each period with its rows. The last has no end."""
        starts = [period.start * substeps for period in self.periods]
        return list(zip(self.periods, map(slice, starts, [*starts[1:], None]), strict=True))

    def period_of(self, sample: int) -> Period:
        return [period for period in self.periods if period.start <= sample][-1]

    def states(
        self, loads: LoadModel, demand_kva: Array, source_pu: Array | None, substeps: int
    ) -> States:
        """Solve each period's feeder. The nodes are the last one's, as a home may change phase."""
        points, demand_kva = loads.points(self.periods[0].feeder), demand_kva.copy()
        buses, parts = np.array([point.bus for point in points]), list[States]()
        for bus, idle in self.idle.items():
            rows = slice(idle.start * substeps, idle.stop and idle.stop * substeps)
            demand_kva[rows, buses == bus] = 0
        for (_, feeder, dead), rows in self.spans(substeps):
            if parts and isinstance(feeder, ThreePhaseFeeder) and parts[-1].taps is not None:
                # The regulators go on from where they were, or their jump would show the change.
                feeder = replace(feeder.with_taps(parts[-1].taps[-1]), controls=feeder.controls)
            drawn = demand_kva[rows] * ~np.isin(buses, list(dead))
            at = loads.points(feeder) if feeder.has_homes else points
            parts.append(solve(feeder, at, drawn, None if source_pu is None else source_pu[rows]))
        taps = [part.taps for part in parts if part.taps is not None]
        return States(
            parts[-1].nodes,
            np.vstack([part.voltage_v for part in parts]),
            np.vstack([part.power_kva for part in parts]),
            np.vstack(taps) if taps else None,
        )

    def with_outages(self, data: Measurements) -> Measurements:
        """Return the readings with 0 for those of dead buses, unless they are lost."""
        is_dead = np.zeros(data.voltage_v.shape, bool)
        for period, rows in self.spans():
            is_dead[rows] = np.isin(data.buses, list(period.dead))
        return replace(data, **{k: np.where(is_dead, 0 * v, v) for k, v in data.signals.items()})
