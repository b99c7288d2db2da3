"""The two sides of the regression: the meters' voltage drops, and the currents that loads draw."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.branches import rotations
from ..homes.readings import Homes, Meters
from ..preparation.steps import CorrectedReadings

# The supply less the metered loads is losses and capacitors, as far as it follows those loads, the
# drift and the taps. There are unmetered loads if more than this share of the supply is left.
LEAST_UNMETERED = 0.1
ROUNDING = 1e-9  # of the source's voltage


def split(values: Array) -> Array:
    """Return the real parts of the columns, and beside them the imaginary parts."""
    return np.hstack([np.real(values), np.imag(values)])


class Equations(NamedTuple):
    """Real (rows, nodes) `drops`, which are the real part of `currents @ sensitivity.T`."""

    drops: Array
    currents: Array

    def residuals(self, sensitivity: Array) -> Array:
        return self.drops - np.real(self.currents @ sensitivity.T)


@dataclass(frozen=True, eq=False)
class Drops(Meters):
    """The readings of the `nodes`, each of which is one of the `phases` of one of the `owners`.

    turns: (nodes,) the unit phasor of each node's phase, to which its angles are referred.
    voltages, source: (samples, nodes) each node's phasor, and the source's on the same phase.
    loads, supply: (samples, nodes) W - j var of each node, and of the source on its phase, or 0.
    taps: (samples, any) the regulators' taps, in logarithms of their ratios.
    ratios: (nodes,) each voltage over the source's under no load, or None if all are at one level.
    is_grounded: whether `source` is read. If not, it is the mean of the nodes on the phase.
    memory: the share of each sample that is taken off the next, so that 1 leaves the changes.
    """

    phases: Array
    turns: Array
    voltages: Array
    source: Array
    loads: Array
    supply: Array
    taps: Array
    ratios: Array | None = None
    has_angles: bool = False
    is_grounded: bool = True
    memory: float = 1.0

    @classmethod
    def of_feeder(cls, data: Measurements) -> Self:
        """Take the readings of a balanced or a three-phase feeder."""
        phases = np.array(data.phases or [1] * len(data.buses))
        order = np.argsort(data.nodes)  # so that the order of the columns decides nothing
        at_source = np.array(data.buses)[order] == data.source
        meters, of_phase = order[~at_source], {phases[k]: k for k in order[at_source]}
        if not (len(meters) and (data.voltage_v > 0).all() and set(phases) <= of_phase.keys()):
            raise NotApplicableError("the method needs a voltage at the source and at each meter")
        sources = [of_phase[phase] for phase in phases[meters]]
        own, source = (data.voltage_v[:, at] + 0j for at in (meters, sources))
        turns = rotations(phases[meters])
        if data.angle_deg is not None:
            phasors = data.phasor_v * np.exp(-1j * np.radians(data.angle_deg[:, sources[:1]]))
            turns = np.exp(1j * np.angle(phasors[:, sources].mean(axis=0)))
            own, source = (phasors[:, at] / turns for at in (meters, sources))
        loads = data.load_va.conj()
        taps = data.taps if isinstance(data, CorrectedReadings) else None
        return cls(
            nodes=tuple(data.nodes[k] for k in meters),
            owners=tuple(data.buses[k] for k in meters),
            phases=phases[meters],
            turns=turns,
            voltages=own,
            source=source,
            loads=loads[:, meters],
            supply=-loads[:, sources],
            taps=np.zeros((data.n_samples, 0)) if taps is None else taps,
            ratios=None if data.phases is None else own.mean(axis=0) / source.mean(axis=0),
            has_angles=data.angle_deg is not None,
        )

    @classmethod
    def of_homes(cls, homes: Homes, phases: Array, sense: int) -> Self:
        is_grounded = set(phases.tolist()) <= set(homes.read_phases)
        read = homes if is_grounded else replace(homes, busbar=np.nan * homes.busbar)
        return cls(
            nodes=homes.nodes,
            owners=homes.owners,
            phases=phases,
            turns=rotations(phases, sense),
            voltages=homes.voltages + 0j,
            source=read.references(phases) + 0j,
            loads=homes.loads,
            supply=0 * homes.loads,
            taps=np.zeros((len(homes.loads), 0)),
            is_grounded=is_grounded,
        )

    @cached_property
    def same_phase(self) -> Array:
        return self.phases == self.phases[:, None]

    @cached_property
    def equations(self) -> list[Equations]:
        """Those of the magnitudes, and then those of any angles, rid of what `_confounders` do."""
        basis = np.linalg.qr(self._confounders())[0]
        drops, currents = map(self._filtered, (self.source - self._referred, self._currents))
        drops, currents = (side - basis @ (basis.T @ side) for side in (drops, currents))
        turns = (1, -1j) if self.has_angles else (1,)
        return [Equations(np.real(turn * drops), turn * currents) for turn in turns]

    def seen(self, effects: Array) -> Array:
        """Return what shows of (nodes, any) drops, when they are measured from `source`."""
        same = self.same_phase
        return effects if self.is_grounded else effects - same / same.sum(axis=0) @ effects

    def at_own_levels(self, sensitivity: Array) -> Array:
        """Undo the referring of a (nodes, nodes) matrix to the source's voltage level."""
        ratios = np.ones(len(self.nodes)) if self.ratios is None else abs(self.ratios)
        return sensitivity * np.outer(ratios, ratios)

    def improved_by(self, sensitivity: Array) -> Self:
        """Return a copy with the angles, ratios and memory that a model's matrix implies."""
        drops = self._currents @ self.seen(sensitivity).T
        left = np.real(self.source - self._referred - drops)
        left = (left - left.mean(axis=0)) / left.std(axis=0).clip(ROUNDING)
        memory = float(np.clip(np.sum(left[1:] * left[:-1]) / left.size, 0, 1))
        if not self.is_grounded:
            return replace(self, memory=memory)
        modelled, voltages, ratios = self.source - drops, self.voltages, self.ratios
        if not self.has_angles:
            voltages = abs(voltages) * np.exp(1j * np.angle(modelled))
        if ratios is not None:
            ratios = voltages.mean(axis=0) / modelled.mean(axis=0)
        return replace(self, voltages=voltages, ratios=ratios, memory=memory)

    @cached_property
    def _referred(self) -> Array:
        return self.voltages if self.ratios is None else self.voltages / self.ratios

    @cached_property
    def _currents(self) -> Array:
        return self.loads / self._referred.conj()

    def _filtered(self, series: Array) -> Array:
        filtered = series[1:] - self.memory * series[:-1]
        return filtered - filtered.mean(axis=0)

    def _confounders(self) -> Array:
        """Return the series that move the drops too: the drift, the taps, the unmetered current."""
        one_each = np.unique(self.phases, return_index=True)[1]
        supply = (self.supply / self.source.conj())[:, one_each]
        totals = self._currents @ self.same_phase[:, one_each]
        series, parts = [abs(self.source).mean() * self.taps], split(totals)
        if self.is_grounded:
            # Behind a transformer the loads move the source too, and that is no drift.
            level = np.real(self.source[:, one_each]).mean(axis=1, keepdims=True)
            slopes = np.linalg.lstsq(self._filtered(parts), self._filtered(level))[0]
            series.append(level - parts @ slopes)
        known, rest = self._varying(np.hstack(series)), self._filtered(split(supply - totals))
        causes = np.hstack([known, self._filtered(parts)])
        unmetered = rest - causes @ np.linalg.lstsq(causes, rest)[0]
        if unmetered.std() > LEAST_UNMETERED * self._filtered(split(supply)).std() > 0:
            return np.hstack([known, rest])
        return known

    def _varying(self, volts: Array) -> Array:
        filtered = self._filtered(volts)
        return filtered[:, filtered.std(axis=0) > ROUNDING * abs(self.source).mean()]
