"""Small streets from a solver and a load model that share no code with gridid's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))
PARTS = 5  # of each quarter of an hour


@dataclass
class Street:
    """`readings` are a long table. `truth` has each home's `phase`, `r_ohm` and `is_foreign`."""

    readings: pd.DataFrame
    truth: pd.DataFrame


def street(
    seed, homes=9, days=5, foreign=0, unmetered=0, pv=(), sampled=(), wires=4, kva=250, volts=236
):
    """The homes h1, h2, ... behind the busbar tx, and `foreign` ones of a neighbouring street.

    `pv` gives the first homes' plants in kW. The `sampled` meters read the voltage at the end of
    each interval. With three `wires`, each home lies between a phase and the next.
    """
    rng, times = np.random.default_rng(seed), 96 * days * PARTS
    drift = np.cumsum(rng.normal(0, 2e-4, times)) + 0.004 * np.sin(np.arange(times) / 76)
    primary = volts * (1 + drift[:, None] + np.cumsum(rng.normal(0, 1e-5, (times, 3)), axis=0))
    own, busbar = _solved(rng, primary, homes + unmetered, pv, wires, kva)
    other = _solved(rng, primary, 12, (), wires, kva)[0]
    meters = {f"h{k + 1}": home for k, home in enumerate(own[:homes] + other[:foreign])}
    stamps = pd.date_range("2025-03-03", periods=96 * days, freq="15min")

    def table(bus, phase, voltage, va):
        voltage, va = voltage.reshape(-1, PARTS), va.reshape(-1, PARTS).mean(axis=1) / 1e3
        voltage = voltage[:, -1] if bus in sampled else voltage.mean(axis=1)
        voltage = voltage * rng.normal(1, 0.001) + rng.normal(0, 0.02, len(va))
        values = {"voltage_v": voltage.round(1), "p_kw": va.real, "q_kvar": va.imag}
        return pd.DataFrame({"timestamp": stamps, "bus": bus, "phase": phase, **values})

    parts = [table("tx", k + 1, busbar[:, k], np.full(times, np.nan * 1j)) for k in range(3)]
    parts += [table(bus, np.nan, home["voltage"], home["va"]) for bus, home in meters.items()]
    truth = pd.DataFrame(meters).T[["phase", "r_ohm"]].astype({"phase": int, "r_ohm": float})
    readings = pd.concat(parts, ignore_index=True).round({"p_kw": 3, "q_kvar": 3})
    return Street(readings, truth.assign(is_foreign=np.arange(len(truth)) >= homes))


def _solved(rng, primary, count, pv, wires, kva):
    """Return each home's phase, path, voltage and load, and the busbar's three voltages."""
    poles = np.eye(max(count // 2, 2))  # each pole's row marks the spans on the way to it
    for k in range(1, len(poles)):
        poles[k] += poles[max(k - rng.choice([1, 1, 2, 3]), 0)]
    spans = rng.uniform(0.015, 0.05, len(poles)) * (rng.choice([0.16, 0.32]) + 0.08j)
    at = poles[rng.integers(len(poles), size=count)]
    shared = at * spans @ at.T + np.diag(rng.uniform(0.008, 0.025, count) * (0.9 + 0.09j))
    phase = rng.permutation(np.arange(count) % 3) if rng.random() < 0.5 else rng.choice(3, count)
    ends = np.eye(4)[:3] - np.eye(4)[[3, 3, 3] if wires == 4 else [1, 2, 0]]
    level = 1 if wires == 4 else 3**-0.5
    winding = (
        0.04 * 3 * (230 * level) ** 2 / (1e3 * kva) * (0.3 + 0.95j) * ends[:, :3] @ ends[:, :3].T
    )
    ohm = shared * (ends[phase] @ ends[phase].T) + winding[np.ix_(phase, phase)]
    unloaded, va = level * primary * TURNS @ ends[:, :3].T, _loads(rng, len(primary), count, pv)
    voltage = unloaded[:, phase]
    for _ in range(8):
        current = np.conj(va / voltage)
        voltage = unloaded[:, phase] - current @ ohm
    homes = [
        {
            "phase": p + 1,
            "r_ohm": 2 * shared[k, k].real,
            "voltage": abs(voltage[:, k]),
            "va": va[:, k],
        }
        for k, p in enumerate(phase)
    ]
    return homes, abs(unloaded - current @ winding[phase])


def _loads(rng, times, count, pv):
    hour = np.arange(times) / (4 * PARTS) % 24
    busy = 0.25 + np.exp(-(((hour - 19) / 2.5) ** 2)) + 0.5 * np.exp(-((hour - 7.5) ** 2))
    va = np.outer(0.6 + 0.5 * busy, rng.uniform(100, 350, count)) * (1 + 0.3j)
    for start, home in np.argwhere(rng.random((times, count)) < 0.04 * busy[:, None]):
        watts = rng.choice([150, 400, 1200, 2200]) * rng.uniform(0.7, 1.3)
        va[start : start + rng.geometric(0.12), home] += watts * (1 + 1j * rng.uniform(0, 0.6))
    clouds = np.repeat(rng.uniform(0.4, 1, times // 10 + 1), 10)[:times]
    va[:, : len(pv)] -= np.outer(np.sin((hour - 6) * np.pi / 12).clip(0) * clouds, pv) * 1e3
    return va
