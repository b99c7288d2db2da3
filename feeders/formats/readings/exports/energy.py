"""Converting energy, per interval or as a cumulative register, to mean power."""

from collections import defaultdict
from statistics import fmean

import numpy as np

from ....errors import some
from .channels import EXPORT, NET
from .series import Origin, Series

RESET = "a register that falls, as when it rolls over or its meter is exchanged"
STUCK = "a register that sticks, and then catches up"


def as_power(found: list[Series], origin: Origin) -> list[Series]:
    found = [_without_dropouts(_unsigned(s), origin) if s.channel.energy else s for s in found]
    energies = [series for series in found if series.channel.energy and len(series.values)]
    if energies and origin.times.plain:
        raise origin.error(
            int(energies[0].positions[0]),
            f"{energies[0].label} is an energy, and the times are bare numbers, so the length of "
            "an interval is unknown; give dates and times",
        )
    origin.roles.update(["energy"] if energies else [])
    registers = _registers(energies)
    for wording, is_register in (("running registers", True), ("energy per interval", False)):
        labels = [f"'{s.label}'" for s in energies if (s in registers) == is_register]
        if labels:
            origin.note(f"Read as {wording}, and turned into mean power: {some(labels)}.")
    return [
        _power(series, series in registers, origin) if series.channel.energy else series
        for series in found
    ]


def _unsigned(series: Series) -> Series:
    """Make an export positive if it is written as negative, when its register counts down."""
    is_negative = series.channel.direction == EXPORT and series.values.max(initial=0) == 0
    return series.with_values(abs(series.values)) if is_negative else series


def _without_dropouts(series: Series, origin: Origin) -> Series:
    """Drop the zeros in a register, which often stand for failed readings."""
    if not (zero := series.values == 0).any():
        return series
    rises = np.diff(series.values[~zero])
    is_register = np.count_nonzero(rises > 0) > 8 + 10 * np.count_nonzero(rises < 0)
    if not (is_register and _is_smooth(series.subset(~zero))):
        return series
    return origin.without(series, zero & (np.cumsum(~zero) > 0), RESET)


def _registers(energies: list[Series]) -> set[Series]:
    """Return the series that are cumulative registers.

    An unclear series, such as one that hardly changes, follows the others of its meter or column.
    """
    verdicts = {series: _is_cumulative(series) for series in energies}
    of_meter, of_column, smooth = defaultdict(list), defaultdict(list), defaultdict(list)
    for series, verdict in verdicts.items():
        if verdict is not None:
            of_meter[series.bus].append(verdict)
            of_column[series.label].append(verdict)
        elif np.ptp(series.values) and np.count_nonzero(np.unique(series.values)) > 1:
            smooth[series.label].append(
                _is_smooth(series) and np.diff(series.values).nonzero()[0].size >= 8
            )
    # A register's code counts unless most series belie it: many systems keep it for intervals.
    coded = {series for series in energies if series.channel.running and series.values.any()}
    signs = [verdicts[s] if of_meter else np.sum(np.diff(s.values) < 0) < 2 for s in coded]
    trusted = coded if signs.count(True) >= signs.count(False) else set()

    def is_register(series: Series) -> bool:
        verdict, column = verdicts[series], of_column[series.label]
        if verdict is not None:  # a register that often falls or fails is still smooth
            return verdict or (fmean(column) > 0.5 and _is_smooth(series))
        if series in trusted:
            return True
        if votes := of_meter[series.bus] or column:
            return fmean(votes) > 0.5
        # Loads are not smooth at every meter.
        return len(smooth[series.label]) > 2 and all(smooth[series.label])

    return set(filter(is_register, energies))


def _is_cumulative(series: Series) -> bool | None:
    """Whether the series is a cumulative register; None if its heading and values cannot tell."""
    values, channel = series.values, series.channel
    if np.count_nonzero(values) > len(values) / 2:  # then what is next to 0 may be a failed reading
        values = values[abs(values) > 0.01 * np.median(abs(values))]
    changes, only_rises = np.diff(values), channel.running and channel.direction != NET
    count, falls = np.count_nonzero(changes), np.count_nonzero(changes < 0)
    comes_back = falls > max(1, 0.3 * count) or (falls and not values[[0, -1]].any())
    if only_rises and comes_back:
        return None if _is_smooth(series) else False
    if channel.running is not None and not only_rises and values.any():
        return channel.running
    if count < 8:
        return None
    if only_rises or min(falls, count - falls) <= max(1, 0.05 * count):
        return True
    return None if _is_smooth(series) and channel.direction == NET else False


def _is_smooth(series: Series) -> bool:
    """Whether steps are mostly under 0.5% of the value, as in a register, and not from rounding."""
    typical, read = np.median(abs(series.values)), series.values[series.values != 0]
    steps, least = np.diff(read), abs(read).min(initial=np.inf)
    # Rounded energies, such as 0.1 and 0.2, take no small steps, and fall by their least value.
    falls_by_least = np.any((steps < 0) & (-steps < 1.5 * least))
    is_coarse = falls_by_least and abs(steps[steps != 0]).min() > 0.1 * typical
    return bool(not is_coarse and np.median(abs(np.diff(series.values))) < 0.005 * typical)


def _power(series: Series, is_register: bool, origin: Origin) -> Series:
    gaps = np.diff(series.seconds, prepend=np.nan)
    step = series.step or (np.nanmedian(gaps) if len(gaps) > 1 else np.nan)
    energy = series.values
    if is_register:
        energy = np.where(gaps < 1.5 * step, _rises(series, origin), np.nan)
    hours = (step if series.step or not is_register else gaps) / 3600
    return series.with_values(energy / hours, energy=False, running=None).without_gaps()


def _rises(series: Series, origin: Origin) -> np.ndarray:
    """Return a register's increase up to each reading; NaN where it resets, sticks or drops out.

    An upward jump is kept for the later check against the voltages, unless the register falls back.
    """
    values, rises = series.values, np.diff(series.values, prepend=np.nan)
    is_whole_load = series.channel.quantity == "active" and not series.channel.part
    if (stuck := _stuck(rises) & is_whole_load).any():
        origin.losses.add(STUCK, series.bus, series.positions[stuck])
    falls, known = np.flatnonzero(rises < 0), np.where(stuck, np.nan, rises)
    may_fall, drops = series.channel.direction == NET, np.count_nonzero(values[falls])  # not to 0
    if not len(falls) or (may_fall and drops > max(3, 0.05 * np.count_nonzero(rises))):
        return known
    lost, changes = rises < 0, np.flatnonzero(rises != 0)  # the first reading counts as a change
    typical, last = np.median(values), values[values != 0][-1]
    for fall in falls:
        # A value at which the register sticks just before or after a fall is not a real reading.
        at = np.searchsorted(changes, fall)
        since, until = changes[at - 1], changes[at + 1] if at + 1 < len(changes) else len(values)
        was_high = since == 0 or values[fall] >= values[since - 1]
        is_low = until == len(values) or values[until] >= values[fall - 1]
        # Both hold between an idle register's dropouts, which fall far from its typical value.
        falls_far = 0 <= 2 * values[fall] < typical and values[fall - 1] <= max(2 * typical, last)
        is_dropout = is_low and falls_far and until - since < len(values)
        if was_high:
            lost[since : since + 1 if is_dropout else fall] |= since > 0 or fall < len(values) / 2
        if is_dropout or (is_low and not was_high):
            lost[fall : until + 1] |= until < len(values) or fall > len(values) / 2
    origin.losses.add(RESET, series.bus, series.positions[lost])
    return np.where(lost, np.nan, known)


def _stuck(rises: np.ndarray) -> np.ndarray:
    """Mark where a rarely idle register stands still, and the jump with which it catches up."""
    stuck, moves = np.zeros(len(rises), bool), np.flatnonzero(rises != 0)
    if len(moves) < max(0.8 * len(rises), 10):
        return stuck
    spans, usual = np.diff(moves), np.nanmedian(abs(rises))
    for k in np.flatnonzero((spans > 3) & (rises[moves[1:]] > 0.5 * spans * usual)):
        stuck[moves[k] + 1 : moves[k + 1] + 1] = True
    return stuck
