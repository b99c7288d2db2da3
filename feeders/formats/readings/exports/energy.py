"""Energy, whether per interval or as a running register, as the mean power."""

from collections import defaultdict

import numpy as np

from ....errors import some
from .series import Origin, Series

RESET = "a register that falls, as when it rolls over or its meter is exchanged"


def as_power(found: list[Series], origin: Origin) -> list[Series]:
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
        labels = [f"'{own.label}'" for own in energies if (own in registers) == is_register]
        if labels:
            origin.note(f"Read as {wording}, and turned into mean power: {some(labels)}.")
    return [
        _power(series, series in registers, origin) if series.channel.energy else series
        for series in found
    ]


def _registers(energies: list[Series]) -> set[Series]:
    """Those that are running totals. One that hardly changes goes by its meter or column."""
    said = {series: _runs(series) for series in energies}
    votes: dict[str, list[bool]] = defaultdict(list)
    for series, runs in said.items():
        for key in (f"bus {series.bus}", f"label {series.label}") if runs is not None else ():
            votes[key].append(bool(runs))

    def is_register(series: Series) -> bool:
        column = votes[f"label {series.label}"]
        if said[series] is None:
            return np.mean(votes[f"bus {series.bus}"] or column or [False]).item() > 0.5
        if said[series] or series.channel.running is False:
            return bool(said[series])
        return np.mean(column).item() > 0.5 and _is_smooth(series)  # a net one, that also falls

    return set(filter(is_register, energies))


def _runs(series: Series) -> bool | None:
    if series.channel.running is not None:
        return series.channel.running
    changes = np.sign(np.diff(series.values))
    count, falls = np.count_nonzero(changes), np.count_nonzero(changes < 0)
    if count < 8:
        return False if falls > 1 else None
    if min(falls, count - falls) <= max(1, 0.05 * count):
        return True
    return None if _is_smooth(series) and series.channel.direction == 0 else False


def _is_smooth(series: Series) -> bool:
    """Whether it lies far from zero, for how little it changes."""
    return bool(np.median(abs(np.diff(series.values))) < 0.005 * np.median(abs(series.values)))


def _power(series: Series, is_register: bool, origin: Origin) -> Series:
    gaps = np.diff(series.seconds, prepend=np.nan)
    step = series.step or (np.nanmedian(gaps) if len(gaps) > 1 else np.nan)
    energy = series.values
    if is_register:
        energy = np.where(gaps < 1.5 * step, _rises(series, origin), np.nan)
    hours = (step if series.step or not is_register else gaps) / 3600
    return series.turned(energy / hours, energy=False, running=None).without_gaps()


def _rises(series: Series, origin: Origin) -> np.ndarray:
    """A register's rise up to each reading, which is unknown where it is reset or drops out.

    A jump upwards is left for the voltages to rule out, unless the register comes back from it.
    """
    values, rises = series.values, np.diff(series.values, prepend=np.nan)
    falls = np.flatnonzero(rises < 0)
    if not len(falls) or len(falls) > max(3, 0.05 * np.count_nonzero(rises)):
        return rises
    lost, changes = rises < 0, np.flatnonzero(rises != 0)  # the first reading counts as a change
    for fall in falls:
        # A value that it sticks at just before or after a fall is none of the register's.
        at = np.searchsorted(changes, fall)
        since, until = changes[at - 1], changes[at + 1] if at + 1 < len(changes) else len(values)
        if since == 0 or values[fall] >= values[since - 1]:
            lost[since:fall] |= since > 0 or fall < len(values) / 2
        elif until == len(values) or values[until] >= values[fall - 1]:
            lost[fall : until + 1] |= until < len(values) or fall > len(values) / 2
    origin.losses.add(RESET, series.bus, series.positions[lost])
    return np.where(lost, np.nan, rises)
