"""The steps of the preparation, in their order, and the record of what they changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import InputError
from ...feeders.formats.readings.source import LOW_VOLTAGE
from ...feeders.meters.measurements import Measurements
from .faults import Faults
from .gains import voltage_errors
from .gaps import with_gaps_filled
from .invalid import without_invalid
from .outliers import without_outliers
from .regulators import Regulation


@dataclass(frozen=True, kw_only=True)
class Corrections:
    """What was wrong with some readings. Meters go by the names in the readings' `nodes`.

    clock_offsets: the number of samples by which a meter's clock was ahead.
    reversed: the meters that read P and Q with the wrong sign.
    outliers: the number of values that were given up as garbled, impossible or stuck.
    filled_in: the number of values that were lost or given up, and have been filled in.
    mostly_filled_in: the meters for which that is over half of the voltages.
    voltage_gains: the share by which a meter read its voltage too high, against the source's.
    angle_offsets_deg: the angle that a meter added to its readings, against the source's.
    sampled_at: `start` or `end` if the voltages are samples there, and the powers, which were means
        over each interval, have been moved to that instant.
    regulated: the meters behind a regulator, whose voltages are now those at its mean tap.
    """

    clock_offsets: Mapping[str, int] = field(default_factory=dict)
    reversed: tuple[str, ...] = ()
    outliers: int = 0
    filled_in: int = 0
    mostly_filled_in: tuple[str, ...] = ()
    voltage_gains: Mapping[str, float] = field(default_factory=dict)
    angle_offsets_deg: Mapping[str, float] = field(default_factory=dict)
    sampled_at: str | None = None
    regulated: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class CorrectedReadings(Measurements):
    """Readings whose clocks and signs have been checked, with all the `corrections` so far."""

    corrections: Corrections = field(default_factory=Corrections)


def prepare(data: Measurements) -> CorrectedReadings:
    """Correct the faults that meters commonly have, from the readings alone.

    It sets wrong clocks and reversed signs right, and moves mean powers to the instants of sampled
    voltages. It gives up garbled values, fills each gap from the other meters' readings of that
    moment, and takes out each meter's fixed error of voltage.

    data: evenly spaced samples of a balanced feeder, or of a low-voltage feeder's homes, with NaN
        in the gaps. It is left as it is.

    The result is `Measurements` with no gaps, but for a series that has no reading at all. Its
    `corrections` say what was changed:

        ready = prepare(scenario.measurements)
        print(ready.corrections.voltage_gains)

    See docs/preparation.md for the method and its limits.
    """
    if not isinstance(data, Measurements):
        raise InputError(
            f"prepare takes Measurements, not {type(data).__name__}; build them from your arrays"
        )
    valid = without_invalid(data)
    if not (valid.voltage_v > 0).any():
        raise InputError("the readings hold no voltage; check the column voltage_v")
    three_phase = is_three_phase(valid)  # where a capacitor or a fixed tap would pass for a gain
    regulation = regulation_of(valid)
    checked = check_meters(regulation.held(valid))
    tame = without_outliers(checked)
    filled = with_gaps_filled(tame)
    guessed = np.mean(np.isnan(tame.voltage_v) & ~np.isnan(filled.voltage_v), axis=0) > 0.5
    gains, offsets = np.zeros((2, len(data.buses)))
    if not three_phase:
        gains, offsets = voltage_errors(filled, np.isfinite(tame.voltage_v).sum(axis=0))
    corrections = replace(
        checked.corrections,
        regulated=tuple(data.nodes[k] for k in np.flatnonzero(regulation.zones)),
        outliers=_count_gaps(valid) - _count_gaps(data) + _count_gaps(tame) - _count_gaps(checked),
        filled_in=_count_gaps(tame) - _count_gaps(filled),
        mostly_filled_in=tuple(data.nodes[k] for k in np.flatnonzero(guessed)),
        voltage_gains=_by_node(data, gains),
        angle_offsets_deg=_by_node(data, np.degrees(offsets)),
    )
    angles = None if filled.angle_deg is None else filled.angle_deg - np.degrees(offsets)
    calibrated = replace(filled, voltage_v=filled.voltage_v / (1 + gains), angle_deg=angles)
    return _corrected(calibrated, corrections)


def check_meters(data: Measurements) -> CorrectedReadings:
    """Set wrong clocks and reversed signs right, unless that has been done already."""
    if isinstance(data, CorrectedReadings):
        return data
    faults = find_faults(data)
    return as_checked(faults.undone(data), faults)


def find_faults(data: Measurements, voltages: str | None = None) -> Faults:
    """As `Faults.of`. On a three-phase feeder, a delta load would pass for a reversed meter."""
    return Faults.of(data, voltages, signs=not is_three_phase(data))


def regulation_of(data: Measurements) -> Regulation:
    """Homes' meters have no regulator between them."""
    is_homes = data.phases is not None and not is_three_phase(data)
    return Regulation.none(data) if is_homes else Regulation.of(data)


def as_checked(data: Measurements, undone: Faults) -> CorrectedReadings:
    """Mark `data` as readings whose faults have been `undone`, so that nothing looks again."""
    at = undone.sampling.at if undone.sampling else None
    done = Corrections(clock_offsets=undone.clocks, reversed=undone.reversed, sampled_at=at)
    return _corrected(data, done)


def is_three_phase(data: Measurements) -> bool:
    """Whether the readings are by phase, and not of homes."""
    if data.phases is None:
        return False
    at_source = data.voltage_v[:, np.array(data.buses) == data.source]
    voltages = at_source if np.isfinite(at_source).any() else data.voltage_v
    return bool(np.nanmedian(voltages) > LOW_VOLTAGE)


def _corrected(data: Measurements, corrections: Corrections) -> CorrectedReadings:
    readings = {one.name: getattr(data, one.name) for one in fields(Measurements)}
    return CorrectedReadings(**readings, corrections=corrections)


def _count_gaps(data: Measurements) -> int:
    return sum(int(np.isnan(values).sum()) for values in data.signals.values())


def _by_node(data: Measurements, errors: Array) -> dict[str, float]:
    return {node: float(error) for node, error in zip(data.nodes, errors, strict=True) if error}
