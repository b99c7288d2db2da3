"""Turning physically impossible readings into gaps."""

import numpy as np

from ...arrays import Array
from ...meters.measurements import DEAD
from .grid import Grid, subsample, typical

OUTAGE = "an outage, or a voltage that cannot be"
NO_DROP = "a power that the voltages rule out, such as an error code or a register's jump"
# The largest relative deviation from the usual voltage: at all, and if no load explains it.
MAX_DEVIATION, MAX_UNEXPLAINED_DEVIATION = 0.3, 0.1
TIMES_THE_FEEDER = 30  # at that many times its usual peak, a feeder's voltage would collapse
LEAST_X_OVER_R = 0.05
MAD = 1.4826  # converts a median absolute deviation to a standard deviation


def without_outages(grid: Grid, usual: float) -> None:
    """Discard readings during outages, and voltages that the meter's own load cannot explain.

    The latter arise when an outage covers part of an interval. `usual` is the normal voltage.
    """
    voltage, power = grid.signals["voltage_v"], grid.signals["p_kw"]
    dead = abs(voltage - usual) > MAX_DEVIATION * usual
    grid.dead[:] = voltage < DEAD * usual
    off = voltage / typical(np.where(dead, np.nan, voltage) if dead.any() else voltage) - 1
    spread = MAD * typical(abs(off))
    odd = abs(off) > np.maximum(MAX_UNEXPLAINED_DEVIATION, 8 * spread)
    if dead.any():
        beside = np.pad(dead, ((1, 1), (0, 0)))
        odd |= (beside[:-2] | beside[2:]) & (off < -np.maximum(0.02, 8 * spread))
    for k in np.flatnonzero((odd & ~dead).any(axis=0)):
        slope, _ = _sensitivity(power[:, k], -off[:, k], ~(odd | dead)[:, k])
        of_its_load = -slope * np.nan_to_num(power[:, k])
        odd[:, k] &= of_its_load * off[:, k] < 0.4 * off[:, k] ** 2  # load explains under 40%
    grid.discard(odd | dead, list(grid.signals), OUTAGE)


def without_impossible_powers(grid: Grid) -> None:
    """Discard power spikes that leave no drop in the meter's voltage, or that dwarf the feeder.

    A real peak, such as a car's charger, shows in its own meter's voltage.
    """
    powers = [grid.signals[name] for name in ("p_kw", "q_kvar")]
    peaks = [_usual_peaks(values) for values in powers]
    loads = ~grid.at_source
    feeder = (
        np.minimum(peaks[0], 100 * np.median(peaks[0][loads]))[loads].sum() if loads.any() else 0
    )
    unusual = [
        abs(values) > 3 * np.maximum(peak, peaks[0] / 3)
        for values, peak in zip(powers, peaks, strict=True)
    ]
    if not feeder or not (columns := np.flatnonzero((unusual[0] | unusual[1]).any(axis=0))).size:
        return
    impossible, drops = np.zeros(unusual[0].shape, bool), grid.drops()
    for k in columns:
        usual = ~(unusual[0][:, k] | unusual[1][:, k])
        slope, noise = _sensitivity(powers[0][:, k], drops[:, k], usual)
        for values, marks, share in zip(powers, unusual, (1, LEAST_X_OVER_R), strict=True):
            times = np.flatnonzero(marks[:, k])
            expected = share * slope * abs(values[times, k])
            seen = abs(drops[times, k] - np.nanmedian(drops[:, k])) if slope else np.nan
            unseen = (expected > 8 * noise) & (seen < 0.25 * expected)
            impossible[times[unseen | (abs(values[times, k]) > TIMES_THE_FEEDER * feeder)], k] = (
                True
            )
    grid.discard(impossible, ["p_kw", "q_kvar"], NO_DROP)


def _usual_peaks(values: Array) -> Array:
    """Return (columns,) 95th percentiles of distinct magnitudes, so an error code counts once."""
    ordered = np.sort(abs(subsample(values)), axis=0)
    ordered[1:][np.diff(ordered, axis=0) == 0] = np.nan
    ordered.sort(axis=0)
    count = np.isfinite(ordered).sum(axis=0)
    index = np.floor(0.95 * (count - 1).clip(0)).astype(int)
    return np.nan_to_num(ordered[index, np.arange(values.shape[1])])


def _sensitivity(power: Array, drop: Array, usual: Array) -> tuple[float, float]:
    """Return a lower bound on the drop per kW, and the residual's standard deviation.

    Only the readings marked `usual` are used. The bound is 3 standard errors below the slope.
    """
    read = usual & np.isfinite(power + drop)
    power, drop = power[read][:5000], drop[read][:5000]
    power_steps, drop_steps = np.diff(power), np.diff(drop)
    if len(power_steps) < 10 or not power_steps.any():
        return 0.0, np.inf
    slope = power_steps @ drop_steps / (power_steps @ power_steps)
    standard_error = np.std(drop_steps - slope * power_steps) / np.sqrt(power_steps @ power_steps)
    return max(abs(float(slope)) - 3 * float(standard_error), 0), float(
        np.std(drop - slope * power)
    )


def without_power_factor_angles(grid: Grid) -> None:
    """Discard the angles if they behave like power-factor angles, which many meters report."""
    angle, loads = grid.signals.get("angle_deg"), ~grid.at_source
    if angle is None or not np.isfinite(angle[:, loads]).any():
        return
    angle, p, q = (subsample(grid.signals[name]) for name in ("angle_deg", "p_kw", "q_kvar"))
    of_load = abs(np.degrees(np.arctan2(q, p)))[:, loads]
    wrapped = abs((angle[:, loads] + 180) % 360 - 180)
    is_the_loads = _finite_median(abs(wrapped - of_load)) < 0.15 * _finite_median(of_load)
    # Along a line, the angle changes by a few times as much as the magnitude, at most.
    apart = np.radians((np.diff(angle, axis=1) + 180) % 360 - 180)
    magnitudes = np.diff(np.log(subsample(grid.signals["voltage_v"])), axis=1)
    variation, allowed = (
        _finite_median(abs(values - typical(values))) for values in (apart, magnitudes)
    )
    if is_the_loads or variation > 0.01 + 20 * allowed:
        del grid.signals["angle_deg"]
        grid.table.notes.append(
            "The angles are not used. They behave like the angle between voltage and current, and "
            "not like the voltage's own."
        )


def _finite_median(values: Array) -> float:
    read = values[np.isfinite(values)]
    return float(np.median(read)) if len(read) else np.nan
