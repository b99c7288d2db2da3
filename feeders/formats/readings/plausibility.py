"""Checks of the readings' signs and units, whose errors would give a confident but wrong model."""

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .grid import Grid, typical
from .impossible import (
    MAX_DEVIATION,
    without_impossible_powers,
    without_outages,
    without_power_factor_angles,
)
from .source import LOW_VOLTAGE, correlation
from .understanding import align_powers_with_voltages

VOLTS = (50, 150e3)  # the plausible range of a distribution feeder's voltage
OTHER_LEVEL = 1.85  # the least ratio between two voltage levels
ABOVE_THE_SOURCE = "Most voltages are above the source's."
AMPERES = (1, 20e3)  # the plausible range of its current, if its voltage drops at all


def make_plausible(grid: Grid, seconds: Array, by_phase: bool) -> None:
    """Refuse readings with a wrong sign or unit, and discard unusable values with a note.

    Readings `by_phase` with a source above 1 kV may span several voltage levels.
    """
    voltage = grid.signals["voltage_v"]
    source = float(np.nan_to_num(typical(voltage[:, grid.at_source])).max(initial=0))
    is_three_phase = by_phase and source > LOW_VOLTAGE
    levels = _levels(voltage, source) if is_three_phase else 1
    voltage /= levels
    _check_and_correct(grid, seconds)
    voltage *= levels
    if grid.at_source.any():
        _orient_source_power(grid)


def _levels(voltage: Array, source: float) -> Array:
    """Return (columns,) voltage ratios to `source` for meters behind a transformer, else 1.

    A meter that reports in kV, or line to line, does not count as another voltage level.
    """
    shares = np.nan_to_num(typical(voltage), nan=source) / source
    is_level = (abs(np.log(shares.clip(1e-9))) > np.log(OTHER_LEVEL)) & (shares * source > VOLTS[0])
    return np.where(is_level, shares, 1)


def _check_and_correct(grid: Grid, seconds: Array) -> None:
    _check_voltages(grid)
    align_powers_with_voltages(grid, seconds)
    without_impossible_powers(grid)
    without_power_factor_angles(grid)
    p, q = grid.signals["p_kw"], grid.signals["q_kvar"]
    loads = ~grid.at_source
    has_p, has_q = (np.isfinite(power).sum(axis=0) > 0 for power in (p, q))
    for bus in np.flatnonzero(loads & (has_p != has_q) & has_q[loads].any()):
        row = grid.first(np.arange(len(loads)) == bus)[0]
        name, advice = grid.buses[bus], "or name the other's heading with --columns"
        if cause := grid.losses.main_cause(name):
            advice = f"as its readings were dropped for {cause}"
        raise grid.table.error(
            row, f"bus {name} has only one of P and Q; give both or neither, {advice}"
        )
    total = np.nansum(p[:, loads], axis=1) + 1j * np.nansum(q[:, loads], axis=1)
    if total.any():
        _check_powers(grid, total, loads)


def _check_voltages(grid: Grid) -> None:
    voltage, table = grid.signals["voltage_v"], grid.table
    read = voltage[:, grid.reference][voltage[:, grid.reference] > 0]
    if not len(read):
        which = f"the source bus {grid.source}" if grid.at_source.any() else "any bus"
        raise InputError(f"{table.name} has no voltage for {which}; add it")
    usual = float(np.median(read))
    if not VOLTS[0] <= usual <= VOLTS[1]:
        row = grid.first((voltage > 0) & grid.reference)[0]
        guess = "V under a kV heading" if usual > VOLTS[1] else "kV or per unit"
        raise table.error(
            row,
            f"the source's voltage of {usual:g} V looks like {guess}; correct the unit "
            "in the header, as in voltage_v or voltage_kv",
        )
    odd = abs(voltage / usual - 1) > MAX_DEVIATION
    for bus in np.flatnonzero(odd.sum(axis=0) > 0.2 * np.isfinite(voltage).sum(axis=0)).tolist():
        if _is_another_level(voltage[odd[:, bus], bus], usual):
            row, time, _ = grid.first(odd & (np.arange(len(grid.buses)) == bus))
            raise table.error(
                row,
                f"bus {grid.buses[bus]} reads {voltage[time, bus]:g} V beside the source's "
                f"{usual:g} V; give every voltage in one unit, at one voltage level",
            )
    without_outages(grid, usual)


def _is_another_level(odd: Array, usual: float) -> bool:
    """Whether the `odd` voltages come from another voltage level or unit.

    Such voltages vary a little, whereas an error code is constant and an outage's vary widely.
    """
    level, (low, high) = np.median(odd), np.quantile(odd, [0.1, 0.9])
    in_kilovolts = abs(1e3 * level / usual - 1) < MAX_DEVIATION
    is_steady = level > 0 and high - low < 0.3 * level
    return bool(is_steady and (in_kilovolts or (level > VOLTS[0] and len(np.unique(odd)) > 2)))


def _check_powers(grid: Grid, total: Array, loads: Array) -> None:
    voltage, p, q = (grid.signals[key] for key in ("voltage_v", "p_kw", "q_kvar"))
    table, every = grid.table, grid.drops()
    drops = every[:, loads]
    drop = np.nansum(drops, axis=1) / np.isfinite(drops).sum(axis=1).clip(1)
    volts, kva = (
        float(np.nanmedian(typical(voltage[:, grid.reference]))),
        float(np.median(abs(total))),
    )
    row, time, bus = grid.first(abs(p) * loads == np.nanmax(abs(p) * loads))
    example = f"bus {grid.buses[bus]} reads {p[time, bus]:g} kW and {q[time, bus]:g} kvar"

    active, reactive = np.median(abs(np.real(total))), np.median(abs(np.imag(total)))
    if reactive > 30 * active or 0 < reactive < active / 1000:
        raise table.error(
            row, f"{example}, so P and Q seem to be in different units; correct the header"
        )
    amperes = 1e3 * kva / volts
    if amperes > AMPERES[1] or (amperes < AMPERES[0] and np.median(abs(drop)) > 0.002 * volts):
        raise table.error(
            row,
            f"{example}, and the whole feeder would carry {amperes:.3g} A; check the units "
            "of power in the header",
        )
    if grid.at_source.any() and _rise_with(np.real(total), drop):
        raise table.error(
            row,
            f"{example}, and the voltages rise with the load, so the sign looks wrong; make "
            "consumption positive",
        )
    drawing = np.median(np.real(total)) > 0 and np.median(np.imag(total)) >= 0
    if grid.at_source.any() and drawing and np.median(drop) < 0:
        higher = grid.buses[int(np.nan_to_num(every).mean(axis=0).argmin())]
        table.notes.append(f"{ABOVE_THE_SOURCE} Is the source really {grid.source}, not {higher}?")
    exports = loads & (p < 0).any(axis=0) & ~(p > 0).any(axis=0)
    if exports.any():
        row, _, bus = grid.first((p < 0) & exports)
        table.notes.append(
            f"Buses that only ever export: {exports.sum()}, such as {grid.buses[bus]} in "
            f"{table.row(row)}. "
            "Unless they are generators, their sign is wrong."
        )


def _rise_with(load: Array, drop: Array) -> bool:
    """Whether the voltages rise with the load.

    A regulator can cause that over time, but not from step to step while its tap is unchanged.
    """
    more, deeper = np.diff(load), np.diff(drop)
    agreement = float(np.mean(np.sign(more * deeper))) if len(more) >= 10 else 0.0
    return agreement < -0.7 or (correlation(load, drop) < -0.5 and agreement <= 0)


def _orient_source_power(grid: Grid) -> None:
    """Keep the source's power, as negative consumption, only if it follows the total load."""
    powers, at_source = [grid.signals[key] for key in ("p_kw", "q_kvar")], grid.at_source
    p, q = (power[:, at_source].sum(axis=1) for power in powers)
    total, read = np.nansum(powers[0][:, ~at_source], axis=1), np.isfinite(p) & np.isfinite(q)
    agreement, factor = correlation(p[read], total[read]), np.nan
    if abs(agreement) > 0.5 and 0.8 < p[read].std() / total[read].std() < 30:
        factor = -np.sign(agreement)
    elif np.nan_to_num(p).any():
        grid.table.notes.append(
            "The source's power was ignored, as it does not follow the loads' total."
        )
    for power in powers:
        power[:, at_source] *= factor
