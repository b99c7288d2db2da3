"""Tests on the readings themselves that tell one cause of a misfit from the others."""

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.branches import PHASES
from ...methods.homes.readings import Homes
from ...methods.ridge import Ridge

SIGNIFICANT = 4  # standard errors
EACH_OF_TWO = 3  # the same, where two signs must both show
LEAST_SAMPLES, MOST_METERS = 96, 200  # in one regression
HOURS = 4  # the span of the day in which a home may export
BY_DAY = 0.4  # of the usual drop per kW; a load that causes less has lost its sign
LEAST_ZEROS = 0.03  # of a meter's samples
LEAST_UNMETERED = 0.05  # of the supply's variation


def unsigned_meters(data: Measurements, seconds: Array) -> list[str]:
    """Return the meters that read an export as a load, as a current with no sign does.

    Their power is never negative. At some hours it raises their voltage, and half a day later it
    lowers it. The hours are searched for, as the clock need not be local.
    """
    data, hours = data.filled(), seconds[1:] / 3600
    read = np.flatnonzero(np.isfinite(data.voltage_v[0] + data.p_kw[0]))
    read = read[np.array(data.buses)[read] != data.source]
    if data.n_samples < LEAST_SAMPLES or not len(read):
        return []
    level, found = np.nanmean(data.voltage_v, axis=1, keepdims=True), []
    for meters in np.array_split(read, 1 + len(read) // MOST_METERS):
        drops, loads = (
            np.diff(v, axis=0) for v in (level - data.voltage_v[:, meters], data.p_kw[:, meters])
        )
        slopes = Ridge.fit(loads, drops).slopes
        own = drops - loads @ (slopes - np.diag(np.diag(slopes)))
        is_unsigned = np.zeros(len(meters), bool)
        for hour in range(24):
            by_day, by_night = (hours - hour) % 24 < HOURS, (hours - hour - HOURS / 2 - 6) % 24 < 12
            day, night = (_slopes(loads[at], own[at]) for at in (by_day, by_night))
            is_unsigned |= (night[0] > 0) & (day[1] < BY_DAY * night[0])
        found += meters[is_unsigned & (data.p_kw[:, meters].min(axis=0) >= 0)].tolist()
    return list(dict.fromkeys(data.buses[k] for k in found))


def _slopes(loads: Array, drops: Array) -> Array:
    """Return (2, meters) a lower and an upper bound on the slope of each drop on its load.

    From too few samples, they are NaN.
    """
    squares = np.sum(loads**2, axis=0) * (len(loads) >= LEAST_SAMPLES / 4)
    squares = np.where(squares > 0, squares, np.nan)
    slopes = np.sum(loads * drops, axis=0) / squares
    left = (drops - slopes * loads) ** 2
    usual = left.sum(axis=0) / max(len(left), 1)
    errors = np.sqrt(np.sum(loads**2 * (left + usual), axis=0)) / squares
    return slopes + SIGNIFICANT * np.outer([-1, 1], errors)


def unread_exports(data: Measurements) -> Array:
    """Return a (samples, meters) mask of the zeros that stand for an export, as import meters give.

    The home still draws Q then, and its voltage is clearly higher than with no load.
    """
    is_zero = (data.p_kw == 0) & (data.q_kvar != 0) & ~(data.p_kw < 0).any(axis=0)
    shares, filled = is_zero.mean(axis=0), data.filled()
    is_zero &= (shares > LEAST_ZEROS) & (shares < 0.6) & np.isfinite(filled.voltage_v[0])
    drops = np.nanmean(filled.voltage_v, axis=1, keepdims=True) - filled.voltage_v
    for k in np.flatnonzero(is_zero.any(axis=0)):
        idle, load = is_zero[:, k], filled.p_kw[:, k]
        design = np.column_stack([load, np.ones(len(load))])
        slope, unloaded = np.linalg.lstsq(design[~idle], drops[~idle, k])[0]
        rises = unloaded - drops[idle, k]
        least = max(2 * SIGNIFICANT * rises.std() / np.sqrt(len(rises)), slope * load.mean())
        is_zero[:, k] &= np.ptp(load[~idle]) > 0 and slope > 0 and rises.mean() > least
    return is_zero


def has_no_neutral(homes: Homes, phases: Array) -> bool:
    """Whether the homes lie between phases, if they are grouped as these (meters,) `phases` say.

    Homes on different phases, or pairs of phases, are told by their Q: what one draws lowers the
    other's voltage, and what the other draws raises the first's. Their P then raises each other's
    voltage through a shared neutral, and lowers it through a shared phase, by 0.58 times as much.
    """
    on_phase, common = phases[:, None] == PHASES, homes.common_load_changes
    if len(used := np.flatnonzero(on_phase.any(axis=0))) < 2:
        return False
    drops = np.nan_to_num(homes.busbar) - homes.voltages @ on_phase / on_phase.sum(axis=0).clip(1)
    drops, loads = (np.diff(v, axis=0) for v in (drops[:, used], homes.loads @ on_phase))
    drops, loads = (v - common @ (common.T @ v) for v in (drops, loads))
    own, following, last = (loads[:, (used + k) % len(PHASES)] for k in range(len(PHASES)))
    both, apart = following + last, following - last
    design = np.stack([both.real, apart.imag, apart.real, both.imag, own.real, own.imag], axis=2)
    inverse = np.linalg.pinv(np.einsum("tpi,tpj->ij", design, design), hermitian=True)
    slopes = inverse @ np.einsum("tpi,tp->i", design, drops)
    pulls = np.einsum("tpi,tp->ti", design, drops - design @ slopes) @ inverse
    scores = slopes / np.linalg.norm(pulls, axis=0).clip(1e-300)
    shared, opposed = slopes[0], abs(slopes[1])
    is_as_expected = not homes.has_reactive or 0.2 * opposed < shared < 1.5 * opposed
    return bool(min(scores[0], np.hypot(*scores[1:3])) > EACH_OF_TWO and is_as_expected)


def has_unmetered_loads(data: Measurements) -> bool | None:
    """Whether the source supplies power that no metered load explains; None if it is not read.

    A wrongly scaled meter or the losses leave a difference too, but one that follows the loads.
    That of a stuck meter or of a lost export is often negative.
    """
    at_source, powers = np.array(data.buses) == data.source, data.filled().p_kw
    if not np.isfinite(powers[0, at_source]).all():
        return None
    supply, loads = -powers[:, at_source].sum(axis=1), np.nan_to_num(powers[:, ~at_source])
    total = loads.sum(axis=1)
    causes = np.column_stack([loads, total**2 / abs(total).max()])
    left = supply - total - causes @ Ridge.fit(causes, (supply - total)[:, None]).slopes[:, 0]
    lasting = np.mean(left[1:] * left[:-1])  # unlike the meters' noise
    is_drawn = np.quantile(supply - total, 0.05) > 0
    return bool(is_drawn and lasting > (LEAST_UNMETERED * supply.std()) ** 2)
