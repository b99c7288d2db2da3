"""Looking for changes of the feeder before it is fitted, and putting them into words."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import some
from ...feeders.formats.readings.meters import Readings
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.changes import CAPACITOR_OFF, CAPACITOR_ON, PHASE_MOVED, Change
from ...methods.base import SURE
from ...methods.changes.outages import LEAST_SILENT, outages_in
from ...methods.joint.changes.survey import Survey

TOLD = 6  # events that the summary spells out


def without_dead_meters(read: Readings) -> Readings:
    """Drop the meters that are dead for long, and alive too briefly to be placed.

    The times at which they are alive go too, as their loads would then pass for a change.
    """
    is_alive = np.isfinite(read.data.voltage_v)
    is_brief = is_alive.any(axis=0) & (is_alive.sum(axis=0) < LEAST_SILENT)
    is_dead = is_brief & (read.dead.sum(axis=0) >= LEAST_SILENT)
    rows, columns = np.flatnonzero(~is_alive[:, is_dead].any(axis=1)), np.flatnonzero(~is_dead)
    if not is_dead.any() or len(rows) < LEAST_SILENT:
        return read
    buses = list(dict.fromkeys(np.array(read.data.buses)[is_dead].tolist()))
    note = (
        f"Left out of the model, as they read no voltage nearly throughout: {some(buses)}. "
        f"Times dropped, at which they did: {len(is_alive) - len(rows):,}."
    )
    return Readings(
        read.data.rows(rows).columns(columns),
        [read.times[k] for k in rows],
        [*read.notes, note],
        read.seconds[rows],
        read.dead[np.ix_(rows, columns)],
        read.advice,
    )


def outages(read: Readings, data: Measurements) -> Array:
    """Return (samples, columns) the dead meters of `data`, which has some of the columns `read`.

    A column is known by its voltages, as records may have renamed it.
    """
    dead = np.zeros(data.voltage_v.shape, bool)
    if read.dead.any():
        columns = zip(read.data.voltage_v.T, read.dead.T, strict=True)
        by_volts = {volts.tobytes(): is_dead for volts, is_dead in columns}
        for k, volts in enumerate(data.voltage_v.T):
            dead[:, k] = by_volts.get(volts.tobytes(), False)
    lasting = np.zeros(dead.shape, bool)
    for rows, is_dead in outages_in(data, dead):
        lasting[rows.start : rows.stop, is_dead] = True
    return lasting


def silence_notes(data: Measurements, survey: Survey, modelled: Measurements) -> Iterator[str]:
    if survey.silences:
        is_silent = np.any([silence.is_dead for silence in survey.silences], axis=0)
        buses = list(dict.fromkeys(np.array(data.buses)[is_silent].tolist()))
        yield (
            f"The meters at {some(buses)} are silent for long. A change in that time shows only at "
            "the others, and a small one may be missed."
        )
    if gone := sorted(set(data.buses) - set(modelled.buses)):
        yield f"Left out of the model, as they read no voltage at the end: {some(gone)}."


def findings(changes: Sequence[Change], times: Sequence[str]) -> Iterator[str]:
    """A capacitor that is switched again and again gets one sentence."""
    if not (count := len({change.sample for change in changes})):
        return
    yield (
        f"The feeder changed {'once' if count == 1 else f'{count:,} times'} while it was read. The "
        "model is the network at the end, and changes.csv lists what happened."
    )
    banks = Counter(c.buses for c in changes if c.kind in (CAPACITOR_ON, CAPACITOR_OFF) and c.buses)
    often = {buses: switchings for buses, switchings in banks.items() if switchings > 2}
    for (bus,), switchings in often.items():
        yield f"  A capacitor at {bus} was switched on or off {switchings:,} times."
    others = (change for change in changes if change.buses not in often)
    events = [(sample, list(event)) for sample, event in groupby(others, lambda c: c.sample)]
    for sample, event in events[-TOLD:]:
        is_sure = all((change.confidence or 0) >= SURE for change in event)
        what = " and ".join(map(_clause, event))
        yield f"  At {times[sample]}, {what}.{' Not sure.' * (not is_sure)}"


def _clause(change: Change) -> str:
    if len(change.buses) == 2:
        return f"the line {'-'.join(change.buses)} {change.kind}"
    if not change.buses:
        return "the network changed in a way that could not be told"
    if change.kind == PHASE_MOVED:
        return f"{change.buses[0]} moved to another phase"
    return f"a capacitor at {change.buses[0]} was switched {change.kind.split()[-1]}"
