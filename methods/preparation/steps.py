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
    outliers: the number of values that were discarded as outlying, impossible or stuck.
    filled_in: the number of values that were missing or discarded, and have been filled in.
    mostly_filled_in: the meters for which that is over half of the voltages.
    voltage_gains: the share by which a meter read its voltage too high, against the source's.
    angle_offsets_deg: the angle that a meter added to its readings, against the source's.
    sampled_at: `start` or `end` if the voltages are samples there, and the powers, which were means
        over each interval, have been moved to that instant.
    mean_voltages: the meters that then gave a mean voltage instead, which has been moved too.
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
    mean_voltages: tuple[str, ...] = ()
    regulated: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class CorrectedReadings(Measurements):
    """Readings whose clocks and signs have been checked, with all the `corrections` so far.

    taps: (samples, zones) the logarithms of the factors by which regulators had moved the voltages.
    """

    corrections: Corrections = field(default_factory=Corrections)
    taps: Array | None = None

    def rows(self, samples: slice | Array) -> Measurements:
        taps = None if self.taps is None else self.taps[samples]
        return replace(super().rows(samples), taps=taps)


def prepare(data: Measurements) -> CorrectedReadings:
    """Correct the faults that meters commonly have, from the readings alone.

    It corrects wrong clocks and reversed signs, and moves interval-mean powers to the instants of
    sampled voltages. It refers the voltages behind a regulator to its mean tap. It discards invalid
    values and outliers, fills each gap from the other meters' readings at that time, and removes
    each meter's systematic voltage error. `Prepared` applies it before any method.

    Parameters
    ----------
    data : Measurements
        Evenly spaced readings of a feeder or of low-voltage homes, with NaN in the gaps. It is not
        modified.

    Returns
    -------
    Measurements
        The corrected readings. They have no gaps, except that a series with no reading at all stays
        NaN. An extra attribute, `corrections`, records what was changed, with meters named as in
        `data.nodes`:

        - `clock_offsets`: by meter, the number of samples by which its clock was ahead.
        - `reversed`: the meters that read P and Q with the wrong sign.
        - `outliers`: the number of values discarded as outlying, impossible or stuck.
        - `filled_in`: the number of missing or discarded values that were filled in.
        - `mostly_filled_in`: the meters with over half of their voltages filled in.
        - `voltage_gains`: by meter, the share by which its voltage read too high, relative to the
          source's meter.
        - `angle_offsets_deg`: by meter, the error of its angle in degrees, relative to the source's
          meter.
        - `sampled_at`: `"start"` or `"end"` if the voltages are samples at that end of each
          interval, and otherwise None.
        - `mean_voltages`: the meters that then gave means instead, which were moved there too.
        - `regulated`: the meters behind a regulator whose tap moved.

    Raises
    ------
    InputError
        If `data` is not a `Measurements`, or holds no positive voltage.

    Notes
    -----
    On three-phase feeders above 1 kV, signs, gains and angle offsets are left as they are. See
    docs/preparation.md for the method and its other limits.

    Examples
    --------
    >>> import numpy as np
    >>> from gridid.feeders import Sensors, load_feeder, simulate
    >>> from gridid.methods import prepare
    >>> scenario = simulate(load_feeder("ieee13"), 200, sensors=Sensors(missing=0.01))
    >>> bool(np.isnan(scenario.measurements.voltage_v).any())
    True
    >>> ready = prepare(scenario.measurements)
    >>> bool(np.isnan(ready.voltage_v).any())
    False
    >>> ready.corrections.filled_in > 0
    True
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
    corrected = check_meters(regulation.held(valid))
    cleaned = without_outliers(corrected)
    filled = with_gaps_filled(cleaned)
    guessed = np.mean(np.isnan(cleaned.voltage_v) & ~np.isnan(filled.voltage_v), axis=0) > 0.5
    gains, offsets = np.zeros((2, len(data.buses)))
    if not three_phase:
        gains, offsets = voltage_errors(filled, np.isfinite(cleaned.voltage_v).sum(axis=0))
    corrections = replace(
        corrected.corrections,
        regulated=tuple(data.nodes[k] for k in np.flatnonzero(regulation.zones)),
        outliers=_count_gaps(valid)
        - _count_gaps(data)
        + _count_gaps(cleaned)
        - _count_gaps(corrected),
        filled_in=_count_gaps(cleaned) - _count_gaps(filled),
        mostly_filled_in=tuple(data.nodes[k] for k in np.flatnonzero(guessed)),
        voltage_gains=_by_node(data, gains),
        angle_offsets_deg=_by_node(data, np.degrees(offsets)),
    )
    angles = None if filled.angle_deg is None else filled.angle_deg - np.degrees(offsets)
    calibrated = replace(filled, voltage_v=filled.voltage_v / (1 + gains), angle_deg=angles)
    return replace(_corrected(calibrated, corrections), taps=regulation.logs[:, 1:])


def check_meters(data: Measurements) -> CorrectedReadings:
    """Correct clocks, signs and sampling instants, unless that has been done already."""
    if isinstance(data, CorrectedReadings):
        return data
    faults = find_faults(data)
    return as_checked(faults.undone(data), faults)


def find_faults(data: Measurements, voltages: str | None = None) -> Faults:
    """As `Faults.of`, but skip the signs on three-phase feeders, where delta loads mislead."""
    return Faults.of(data, voltages, signs=not is_three_phase(data))


def regulation_of(data: Measurements) -> Regulation:
    """Find the regulators. Readings of homes are taken to have none."""
    return Regulation.none(data) if is_at_homes(data) else Regulation.of(data)


def is_at_homes(data: Measurements) -> bool:
    return data.phases is not None and not is_three_phase(data)


def as_checked(data: Measurements, undone: Faults) -> CorrectedReadings:
    """Mark `data` as having had the faults in `undone` corrected, so it is not checked again."""
    done = Corrections(clock_offsets=undone.clocks, reversed=undone.reversed)
    if undone.sampling:
        done = replace(done, sampled_at=undone.sampling.at, mean_voltages=undone.sampling.means)
    return _corrected(data, done)


def is_three_phase(data: Measurements) -> bool:
    """Return whether the readings are by phase and above low voltage, so not those of homes."""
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
