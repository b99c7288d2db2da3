"""Checking the balanced equivalent against the file's own power flow, to expose a misreading."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from ...arrays import Array
from ...errors import WARNING
from ...networks.balanced import Feeder

LOAD_TOLERANCE = 0.01  # relative, on the total load
# Tolerance on a voltage drop: a relative part for unbalance, and a per-unit part for switches.
DROP_SHARE, DROP_PU = 0.25, 0.002
# Always warn above this difference in the lowest voltage, or this share of load at the source.
FAR_PU, FAR_LOAD = 0.08, 0.1


class LinearSolution(NamedTuple):
    """A power flow of the file without the elements that the balanced equivalent leaves out.

    It is solved at a light load, where drops are linear. `load_kw` and `drops` (per unit, by bus)
    are scaled back to the full load.
    """

    load_kw: float
    drops: Mapping[str, float]


class Solved(NamedTuple):
    """The unmodified file's power flow in its own `engine`. `lowest_pu` is None if it fails."""

    engine: str
    load_kw: float
    lowest_pu: float | None
    bare: LinearSolution | None


def compared(
    feeder: Feeder, solved: Solved, merged: Mapping[str, str], at_source_kw: float
) -> list[str]:
    """Return notes and warnings on how well `feeder` matches the file's own power flow.

    `merged` maps each bus of the file to its bus in `feeder`.
    """
    if not feeder.loads:
        return []
    drops, lowest = _solution(feeder)
    load_kw = sum(feeder.loads.values()).real
    whole_kw = load_kw + at_source_kw
    falls = "has no solution" if lowest is None else f"falls to {lowest:.3f} pu"
    ours = f"The equivalent draws {figure(load_kw)} kW and {falls}."
    if solved.lowest_pu is None:
        notes = [f"{WARNING}{solved.engine} finds no solution of the file to check against. {ours}"]
    else:
        falling = (
            f" and falls to {solved.lowest_pu:.3f} pu" if math.isfinite(solved.lowest_pu) else ""
        )
        notes = [f"In {solved.engine} the file draws {figure(solved.load_kw)} kW{falling}. {ours}"]
    if solved.bare and (gap := _unexplained(solved.bare, whole_kw, drops, merged)):
        return [
            *notes,
            f"{WARNING}what was left out does not explain the difference: without it, {gap}. "
            "The equivalent may not stand for this network.",
        ]
    if at_source_kw > FAR_LOAD * whole_kw:
        notes.append(
            f"{WARNING}the equivalent keeps {figure(load_kw)} of {figure(whole_kw)} kW. "
            "The rest is drawn at the source, and loads no line."
        )
    if solved.lowest_pu and FAR_PU < abs((lowest or 0) - solved.lowest_pu) < math.inf:
        notes.append(
            f"{WARNING}the equivalent {falls}, and the file falls to {solved.lowest_pu:.3f} pu. It "
            "lacks the file's regulators, transformers, capacitors, generators and unbalance, and "
            "its source is at 1 pu."
        )
    return notes


def figure(kw: float) -> str:
    return f"{kw:,.0f}" if abs(kw) >= 100 else f"{kw:.3g}"


def _unexplained(
    bare: LinearSolution, load_kw: float, drops: Mapping[str, float], merged: Mapping[str, str]
) -> str | None:
    """Describe a mismatch in load or voltage drop that exceeds the tolerances, if there is one."""
    if not math.isclose(bare.load_kw, load_kw, rel_tol=LOAD_TOLERANCE):
        return f"the file's loads draw {figure(bare.load_kw)} kW, against {figure(load_kw)} kW"
    pairs = {
        bus: (theirs, drops[merged[bus]]) for bus, theirs in bare.drops.items() if bus in merged
    }
    if not pairs:
        return None
    bus = max(sorted(pairs), key=lambda bus: abs(pairs[bus][0] - pairs[bus][1]))
    theirs, ours = pairs[bus]
    if abs(theirs - ours) > DROP_SHARE * max(abs(theirs), abs(ours)) + DROP_PU:
        return f"the file's voltage at {bus} drops by {theirs:.2%}, against {ours:.2%}"
    return None


def _solution(feeder: Feeder) -> tuple[dict[str, float], float | None]:
    """Return each bus's linearised drop and the lowest voltage (None if unsolved), in per unit."""
    position = {bus: k for k, bus in enumerate(feeder.buses)}
    ends = np.array([[position[bus] for bus in edge] for edge in feeder.edges])
    rows = np.repeat(np.arange(len(ends)), 2)
    incidence = coo_array((np.tile([1.0, -1.0], len(ends)), (rows, ends.ravel()))).tocsc()[:, 1:]
    kva_per_pu = np.array([1e3 * feeder.kv**2 / line.impedance for line in feeder.lines])
    factors = splu((incidence.T @ (incidence * kva_per_pu[:, None])).tocsc())
    kva = np.array([feeder.loads.get(bus, 0j) for bus in feeder.buses[1:]])

    def drop(voltage: Array) -> Array:
        return factors.solve(np.conj(kva / voltage))

    voltage = np.ones(len(kva), complex)
    linear = dict(zip(feeder.buses, [0.0, *np.real(drop(voltage)).tolist()], strict=True))
    for _ in range(500):
        before, voltage = voltage, 1 - drop(voltage)
        if abs(voltage - before).max() < 1e-9:
            return linear, float(abs(voltage).min())
    return linear, None
