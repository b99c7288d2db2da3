"""Final checks on the parsed readings: their timing, their magnitudes and their gaps."""

import time
from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...errors import some
from .exports.stamps import duration
from .grid import Grid, subsample, typical
from .source import LOW_VOLTAGE

YEAR = 365.25 * 86400
HOME_KW = (0.02, 15)  # the plausible range of a typical home's mean power
LONGEST_STEP, SHORTEST_FOR_ENERGY = 6 * 3600, 30  # plausible intervals, in seconds
MAX_GAP_SHARE = 0.3  # the share of a meter's readings that may be gaps without a warning
CARE = "Take care: "


def align_powers_with_voltages(grid: Grid, seconds: Array) -> None:
    """Shift the powers by one interval if their changes show early or late in the voltages.

    That happens if powers are stamped at the interval's end and voltages at its start, or the
    reverse.
    """
    steps, first = np.diff(seconds), slice(2000)
    columns = np.flatnonzero(~grid.at_source)[:40]
    power_steps = np.nan_to_num(np.diff(grid.signals["p_kw"][first][:, columns], axis=0))
    if len(power_steps) < 30 or not power_steps.any():
        return
    drop_steps = np.nan_to_num(np.diff(grid.drops(first)[:, columns], axis=0))
    sizes = np.linalg.norm(power_steps, axis=0) * np.linalg.norm(drop_steps, axis=0)
    live = sizes > 0
    correlations = {
        lag: np.sum(np.roll(power_steps, lag, axis=0) * drop_steps, axis=0)[live] / sizes[live]
        for lag in (-1, 0, 1)
    }
    if not live.any():
        return
    lag = max(correlations, key=lambda lag: correlations[lag].mean())
    best, unmoved = correlations[lag].mean(), abs(correlations[0].mean())
    if not lag or best < max(0.3, 1.3 * unmoved, 5 / np.sqrt(len(power_steps) * live.sum())):
        return
    follows = steps < 1.5 * np.median(steps)
    known = np.append(False, follows) if lag > 0 else np.append(follows, False)
    for name in ("p_kw", "q_kvar"):
        grid.signals[name][:] = np.where(
            known[:, None], np.roll(grid.signals[name], lag, 0), np.nan
        )
    grid.table.notes.append(
        f"The powers were moved one interval {'later' if lag > 0 else 'earlier'}, where the "
        "voltages show them. One kind of reading seems to be stamped at its interval's start, and "
        "the other at its end."
    )


def time_warnings(seconds: Array, has_energy: bool) -> Iterator[str]:
    """Yield warnings about an implausible interval or date range. `seconds` count from 1970."""
    step = float(np.median(np.diff(seconds))) if len(seconds) > 1 else 60.0
    advice = "check the column of times, and --day-first or --month-first"
    if step > LONGEST_STEP or (has_energy and step < SHORTEST_FOR_ENERGY):
        scaled = ", by which each energy was divided" * has_energy
        yield f"{CARE}the interval comes out as {duration(step)}{scaled}; {advice}."
    if seconds[-1] > time.time() + YEAR or np.ptp(seconds) > 15 * YEAR:
        first, last = (1970 + int(second // YEAR) for second in seconds[[0, -1]])
        yield f"{CARE}the dates come out as from {first} to {last}; {advice}."


def reading_warnings(grid: Grid, advice: str) -> Iterator[str]:
    """Yield warnings about implausible powers, which end in `advice`, and about frequent gaps."""
    voltage, power = (grid.signals[name][:, ~grid.at_source] for name in ("voltage_v", "p_kw"))
    buses = np.array(grid.buses)[~grid.at_source]
    sample = abs(subsample(power))
    means = np.nansum(sample, axis=0) / np.isfinite(sample).sum(axis=0).clip(1)
    if means.any() and np.nanmax(typical(grid.signals["voltage_v"])) < LOW_VOLTAGE / 3:
        usual = float(np.median(means[means > 0]))
        if not HOME_KW[0] < usual < HOME_KW[1]:
            yield (
                f"{CARE}the typical meter draws {usual:.2g} kW on average, which is "
                f"{'little' if usual < 1 else 'much'} for a home; {advice}."
            )
    lost = np.isnan(voltage) | (np.isnan(power) & (means > 0))
    if (sparse := lost.mean(axis=0) > MAX_GAP_SHARE).any():
        yield (
            f"{CARE}over {MAX_GAP_SHARE:.0%} of the readings are gaps at "
            f"{some(buses[sparse].tolist())}; check that all meters cover the same period, and any "
            "causes of gaps that are listed."
        )
