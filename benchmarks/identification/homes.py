"""The identification steps for homes' meters on a low-voltage feeder."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import InputError, NotApplicableError
from ...feeders.formats.readings.source import LOW_VOLTAGE
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.balanced import Feeder
from ...feeders.networks.branches import PHASES
from ...feeders.networks.low_voltage import UNKNOWN
from ...methods import Estimate, JointMLHomes, Method
from ...methods.base import SURE
from ...methods.homes.busbar import through_the_busbar
from ...methods.homes.phases import clusterings
from ...methods.homes.readings import Homes
from ...methods.homes.regression import is_unbalanced
from ...methods.homes.secondaries import Secondary, secondaries_of
from ...methods.joint.refitting import with_impedances_refitted
from . import fitting
from .balanced import missing_readings
from .causes import has_no_neutral
from .homes_report import findings, meters_table, transformers_table
from .homes_snapshot import snapshot_of
from .kinds import Kind, ReadingsToFit
from .result import Identification
from .samples import peak_sample
from .support import LEAST_SAMPLES, MOST_HOMES_ERROR, collinear_loads

MOST_SAMPLES = 3000  # used to decide the kind of feeder


def is_from_homes(data: Measurements) -> bool:
    """Whether the readings are low-voltage ones that a balanced model cannot describe.

    That is so if they lack the source, P or Q, name several transformers, or are unbalanced.
    """
    if np.nanmedian(data.voltage_v[:MOST_SAMPLES]) > LOW_VOLTAGE:
        return False
    if missing_readings(data) or len(set(data.transformers or ()) - {""}) > 1:
        return True
    try:
        return is_unbalanced(Homes.of(data.rows(slice(MOST_SAMPLES))))
    except NotApplicableError:
        return False


@dataclass(frozen=True)
class LowVoltage(Kind):
    method: Method

    files = (*Kind.files, "meters.csv", "transformers.csv")
    most_error = MOST_HOMES_ERROR

    @classmethod
    def of(cls, data: Measurements, method: str | Method | None) -> Self:
        name, chosen = fitting.method_of("joint_ml_homes" if method is None else method)
        if chosen.needs.signals != "homes":
            raise InputError(
                f"{name} models balanced feeders, and these are homes' meters; leave out --method"
            )
        data = replace(data, phases=data.phases or (UNKNOWN,) * len(data.buses))
        return cls(data, name, ("These are the meters of homes on a low-voltage feeder.",), chosen)

    def has_lines(self, estimate: Estimate) -> bool:
        return bool(estimate.lines)

    def objection(self) -> str | None:
        data = self.data
        if data.n_samples < LEAST_SAMPLES:
            return (
                f"{data.n_samples} samples are too few; give {LEAST_SAMPLES} at the least, better "
                "weeks"
            )
        voltages = [column[np.isfinite(column)] for column in data.voltage_v.T]
        if sum(len(read) > 0 and np.ptp(read) > 0 for read in voltages) < 3:
            return "fewer than three meters have a voltage that varies; give more, or more decimals"
        loads = data.filled().load_va[:, np.array(data.buses) != data.source]
        return collinear_loads(loads) if loads.any() else None

    def fit(self, data: Measurements) -> Estimate:
        return fitting.fit(self.method, data, None, ())

    def trial(self, estimate: Estimate, data: Measurements) -> Estimate:
        """For `joint_ml_homes`, refit only the impedances, as its search is slow."""
        if isinstance(self.method, JointMLHomes):
            return with_impedances_refitted(estimate, data)
        return self.fit(data)

    def voltage_error(self, estimate: Estimate, data: Measurements) -> float:
        secondaries = secondaries_of(estimate, Homes.of(data), data.source)
        if not secondaries:
            return np.inf
        errors, drops = np.sqrt(np.sum(list(map(_sums_of_squares, secondaries)), axis=0))
        return float(np.median(errors) / (np.median(drops) or np.inf))

    def unsuited(self, estimate: Estimate, data: Measurements) -> str | None:
        """A grid with no neutral misleads the fit, so other guesses of the phases are tried too."""
        homes = Homes.of(data)
        served = np.array([estimate.transformers.get(bus, "") for bus in homes.owners])
        largest = Counter(served.tolist()).most_common(1)[0][0]
        homes = homes.part(np.flatnonzero(served == largest), len(set(served.tolist())) == 1)
        guesses = [np.array([estimate.phases.get(node, 1) for node in homes.nodes])]
        if len(set(guesses[0].tolist())) < len(PHASES) <= len(homes.nodes):
            guesses += [clusterings(homes)[0].phases, 1 + through_the_busbar(homes).argmax(axis=1)]
        if not any(has_no_neutral(homes, phases) for phases in guesses):
            return None
        return (
            "the homes lie between phases, as on the 230 V grids with no neutral of Norway and "
            "Belgium, and gridid models only homes between a phase and a neutral"
        )

    def model(self, estimate: Estimate, checked: ReadingsToFit) -> Identification:
        data, peak = checked.data, peak_sample(checked.data)
        homes = Homes.of(data)
        secondaries = secondaries_of(estimate, homes, data.source)
        meters = meters_table(estimate, homes, secondaries, checked)
        found = Identification(
            feeder=Feeder("identified", np.nan, data.source, (), {}),
            source_pu=np.nan,
            time=checked.times[peak],
            method=self.name,
            voltage_error=np.nan,
            notes=list(findings(estimate, homes, meters, checked)),
            is_balanced=False,
            meters=meters,
            transformers=transformers_table(estimate, homes.has_reactive),
        )
        if not secondaries:
            return found
        snapshot = snapshot_of(secondaries, estimate.diagnostics.transformers, peak)
        lines, first = tuple(ln for s in secondaries for ln in s.lines), snapshot.infeeds[0]
        feeder = Feeder(
            "identified", first.kv, snapshot.network.source, lines, snapshot.total_loads
        )
        source_pu = np.nan if first.transformer else first.magnitude_pu  # no meter reads a primary
        return replace(found, feeder=feeder, source_pu=source_pu, snapshot=snapshot)


def without_network(found: Identification, notes: Sequence[str]) -> Identification | None:
    """Return only the homes' phases and transformers, or None if no phase is sure."""
    if found.meters is None or not (found.meters["phase_confidence"] >= SURE).any():
        return None
    return replace(
        found,
        feeder=replace(found.feeder, lines=(), loads={}),
        notes=[*notes, f"No lines or impedances are given, as {found.warning}."],
        snapshot=None,
        meters=found.meters.assign(r_ohm=np.nan, x_ohm=np.nan, voltage_gain=np.nan),
        transformers=None,
        corrections=None,
    )


def _sums_of_squares(secondary: Secondary) -> Array:
    """Return the (2, samples) sums of squared voltage errors and of squared drops.

    Each meter's constant offset is removed. If the busbar's voltage is not read, only the
    differences between homes of the same phase count.
    """
    homes, phases, modelled = secondary.homes, secondary.phases, secondary.drops()
    same, unread = phases == phases[:, None], np.isnan(homes.busbar[0, phases - 1])
    read = homes.references(phases) - homes.voltages
    modelled -= np.where(unread, modelled @ same / same.sum(axis=0), 0)
    read -= np.median(read - modelled, axis=0)
    return np.sum(np.square([read - modelled, read]), axis=2, where=phases != UNKNOWN)
