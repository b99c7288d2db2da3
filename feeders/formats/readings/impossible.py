"""Readings that physics rules out, given the meter's others. They become gaps."""

import numpy as np

from ...arrays import Array
from .grid import Grid, spread_out, typical

OUTAGE = "an outage, or a voltage that cannot be"
NO_DROP = "a power that the voltages rule out, such as an error code or a register's jump"
FURTHEST, FURTHEST_UNLOADED = 0.3, 0.1  # that a voltage may be from the usual one
TIMES_THE_FEEDER = 30  # at that many times its usual peak, a feeder's voltage would collapse
LEAST_X_OVER_R = 0.05
MAD = 1.4826  # from a median deviation to a standard one


def without_outages(grid: Grid, usual: float) -> None:
    """An interval that is partly in an outage has a mean voltage that no load explains."""
    voltage, power = grid.signals["voltage_v"], grid.signals["p_kw"]
    dead = abs(voltage - usual) > FURTHEST * usual
    off = voltage / typical(np.where(dead, np.nan, voltage) if dead.any() else voltage) - 1
    spread = MAD * typical(abs(off))
    odd = abs(off) > np.maximum(FURTHEST_UNLOADED, 8 * spread)
    if dead.any():
        beside = np.pad(dead, ((1, 1), (0, 0)))
        odd |= (beside[:-2] | beside[2:]) & (off < -np.maximum(0.02, 8 * spread))
    for k in np.flatnonzero((odd & ~dead).any(axis=0)):
        slope, _ = _sensitivity(power[:, k], -off[:, k], ~(odd | dead)[:, k])
        of_its_load = -slope * np.nan_to_num(power[:, k])
        odd[:, k] &= of_its_load * off[:, k] < 0.4 * off[:, k] ** 2  # it explains under 40%
    grid.give_up(odd | dead, list(grid.signals), OUTAGE)


def without_impossible_powers(grid: Grid) -> None:
    """A real peak, such as a car's charger, shows in its own meter's voltage."""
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
    grid.give_up(impossible, ["p_kw", "q_kvar"], NO_DROP)


def _usual_peaks(values: Array) -> Array:
    """(columns,) the 95th percentile of the distinct sizes, so that a code counts only once."""
    ordered = np.sort(abs(spread_out(values)), axis=0)
    ordered[1:][np.diff(ordered, axis=0) == 0] = np.nan
    ordered.sort(axis=0)
    count = np.isfinite(ordered).sum(axis=0)
    index = np.floor(0.95 * (count - 1).clip(0)).astype(int)
    return np.nan_to_num(ordered[index, np.arange(values.shape[1])])


def _sensitivity(power: Array, drop: Array, usual: Array) -> tuple[float, float]:
    """The least drop per kW that the `usual` readings allow, and how the drop varies anyway."""
    read = usual & np.isfinite(power + drop)
    power, drop = power[read][:5000], drop[read][:5000]
    more, lower = np.diff(power), np.diff(drop)
    if len(more) < 10 or not more.any():
        return 0.0, np.inf
    slope = more @ lower / (more @ more)
    doubt = np.std(lower - slope * more) / np.sqrt(more @ more)
    return max(abs(float(slope)) - 3 * float(doubt), 0), float(np.std(drop - slope * power))


def without_foreign_angles(grid: Grid) -> None:
    """Many meters give the angle between voltage and current, which is not the voltage's."""
    angle, loads = grid.signals.get("angle_deg"), ~grid.at_source
    if angle is None or not np.isfinite(angle[:, loads]).any():
        return
    angle, p, q = (spread_out(grid.signals[name]) for name in ("angle_deg", "p_kw", "q_kvar"))
    of_load = abs(np.degrees(np.arctan2(q, p)))[:, loads]
    turned = abs((angle[:, loads] + 180) % 360 - 180)
    is_the_loads = _middle(abs(turned - of_load)) < 0.15 * _middle(of_load)
    # Along a line, the angle changes by a few times as much as the magnitude, at most.
    apart = np.radians((np.diff(angle, axis=1) + 180) % 360 - 180)
    magnitudes = np.diff(np.log(spread_out(grid.signals["voltage_v"])), axis=1)
    swing, allowed = (_middle(abs(values - typical(values))) for values in (apart, magnitudes))
    if is_the_loads or swing > 0.01 + 20 * allowed:
        del grid.signals["angle_deg"]
        grid.table.notes.append(
            "The angles are not used. They behave like the angle between voltage and current, and "
            "not like the voltage's own."
        )


def _middle(values: Array) -> float:
    read = values[np.isfinite(values)]
    return float(np.median(read)) if len(read) else np.nan
