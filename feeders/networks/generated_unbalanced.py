"""Random unbalanced feeders: overhead lines on one to three phases, regulators and a capacitor."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..errors import check_count
from .equipment import Capacitor, Conductor, Control, Segment, SpotLoad, Transformer
from .generated import KV, MOST_GENERATED, POWER_FACTOR, random_parents
from .three_phase import ThreePhaseFeeder
from .tree import path_matrix

MIN_BUSES = 8
PHASE_KV = round(KV / 3**0.5, 3)
LINE_FEET, LOAD_KW = 1500, 60  # medians; the load is that of one phase
PEAK_DROP = 0.06  # largest voltage drop in pu, without regulators
LOADED_SHARE = 0.7  # share of non-leaf buses that have a load
DELTA_SHARE = 0.15  # share of multi-phase loads that are connected in delta
# Ohm per mile and geometric mean radius in feet of ACSR wires, from trunk to lateral (Kersting).
WIRES = [(0.306, 0.0244), (0.592, 0.00814), (1.12, 0.00446)]
# Positions of the three phases and the neutral on the pole, as feet across + j feet up.
CROSSARM = np.array([0 + 28j, 2.5 + 28j, 7 + 28j, 4 + 24j])


def random_unbalanced(buses: int = 40, seed: int = 0) -> ThreePhaseFeeder:
    """Generate a random unbalanced 12.47 kV feeder with active voltage regulators.

    A three-phase trunk has laterals of one or two phases. The overhead lines follow Carson's
    equations and are not transposed, so their mutual impedances are unequal. Each phase has a
    regulator at the source and usually another part of the way down the trunk. There is a capacitor
    bank, and some loads are connected in delta.

    Parameters
    ----------
    buses : int, default=40
        The number of buses including the source, at least 8. Each bank of regulators adds one more
        for its output.
    seed : int, default=0
        The random seed.

    Returns
    -------
    ThreePhaseFeeder
        The feeder, whose source is the bus "0".

    Raises
    ------
    InputError
        If an argument is out of range.
    """
    check_count("feeder.buses", buses, MIN_BUSES, MOST_GENERATED)
    check_count("feeder.seed", seed, 0)
    rng, count = np.random.default_rng(seed), buses - 1
    parent = random_parents(count, 1, 0.4, rng)
    fed = path_matrix(parent).sum(axis=0) / count
    phases = _phases(parent, fed, rng)
    names = [*(str(k + 1) for k in range(count)), "0"]  # the source is last, at index -1
    trunk = [k for k in range(1, count) if len(phases[k]) == 3]
    regulated = sorted({0, min(trunk, key=lambda k: abs(fed[k] - 0.4), default=0)})

    wires = np.digitize(-fed, [-0.3, -0.1])
    conductors = {f"c{k}": _conductor(wires[k], len(phases[k]), rng) for k in range(count)}
    feet = np.round(rng.lognormal(np.log(LINE_FEET), 0.6, count)).tolist()
    starts = [f"reg{names[k]}" if k in regulated else names[parent[k]] for k in range(count)]
    segments = [Segment(starts[k], names[k], phases[k], f"c{k}", feet[k]) for k in range(count)]
    feeder = ThreePhaseFeeder(
        name=f"random_unbalanced{buses}",
        source=names[-1],
        supply={"basekv": KV, "pu": 1.0, "r1": 0, "x1": 1e-4, "r0": 0, "x0": 1e-4},
        conductors=conductors,
        segments=tuple(segments),
        transformers=tuple(
            Transformer(
                names[parent[k]],
                starts[k],
                phase,
                "wye-wye",
                PHASE_KV,
                PHASE_KV,
                5000,
                0.001,
                0.01,
                0,
                1,
            )
            for k in regulated
            for phase in "abc"
        ),
        switches=(),
        capacitors=(),
        loads=tuple(
            load
            for k in range(count)
            if k not in parent or rng.random() < LOADED_SHARE
            for load in _loads(names[k], phases[k], rng)
        ),
        constant_power_above_pu=0.9,
        controls=tuple(
            Control(names[parent[k]], phase, 121, 2, 60, 200, 2, 3)
            for k in regulated
            for phase in "abc"
        ),
    )
    feeder = _with_peak_drop(feeder)
    kvar = round(sum(load.kvar for load in feeder.loads) / 3)
    return replace(feeder, capacitors=(Capacitor(names[rng.choice([0, *trunk])], "abc", KV, kvar),))


def _phases(parent: Array, fed: Array, rng: Generator) -> list[str]:
    """Draw each line's phases: all its parent's if it feeds over 15% of buses, else often fewer."""
    phases: list[str] = []
    for upper, share in zip(parent.tolist(), fed.tolist(), strict=True):
        above = phases[upper] if upper >= 0 else "abc"
        wanted = 3 if share > 0.15 else rng.choice([1, 2, 3], p=[0.4, 0.1, 0.5])
        phases.append("".join(sorted(rng.permutation(list(above))[:wanted])))
    return phases


def _conductor(wire: int, phases: int, rng: Generator) -> Conductor:
    """Return a line type from the modified Carson's equations, with the neutral Kron-reduced."""
    ohm, radius = WIRES[wire]
    places = CROSSARM[[*rng.permutation(3)[:phases], 3]]
    feet = abs(places[:, None] - places) + radius * np.eye(len(places))
    primitive = 0.0953 + ohm * np.eye(len(places)) + 0.12134j * (7.93402 - np.log(feet))
    reduced = (
        primitive[:-1, :-1] - np.outer(primitive[:-1, -1], primitive[-1, :-1]) / primitive[-1, -1]
    )
    lower = np.round(reduced[np.tril_indices(phases)], 4)
    charging = np.where(np.eye(phases), 15.0, -4.0)[np.tril_indices(phases)]
    return Conductor(lower.real.tolist(), lower.imag.tolist(), charging.tolist())


def _loads(bus: str, phases: str, rng: Generator) -> list[SpotLoad]:
    kw = rng.lognormal(np.log(LOAD_KW), 0.6, len(phases)).tolist()
    kvar_per_kw = float(np.tan(np.arccos(POWER_FACTOR)))
    if len(phases) > 1 and rng.random() < DELTA_SHARE:
        return [SpotLoad(bus, phases, "delta", "PQ", KV, sum(kw), sum(kw) * kvar_per_kw)]
    return [
        SpotLoad(bus, phase, "wye", "PQ", PHASE_KV, phase_kw, phase_kw * kvar_per_kw)
        for phase, phase_kw in zip(phases, kw, strict=True)
    ]


def _with_peak_drop(feeder: ThreePhaseFeeder) -> ThreePhaseFeeder:
    """Scale the lines' lengths so that the balanced equivalent drops by `PEAK_DROP`."""
    balanced = feeder.balanced(feeder.source, KV)
    loads = np.array([balanced.loads.get(bus, 0) for bus in balanced.buses])
    drops = np.real(balanced.network().impedance(balanced.buses) @ loads.conj())
    scale = PEAK_DROP * 1e3 * KV**2 / drops.max()
    segments = (part._replace(feet=max(round(scale * part.feet), 1)) for part in feeder.segments)
    return replace(feeder, segments=tuple(segments))
