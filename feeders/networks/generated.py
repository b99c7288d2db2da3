"""Random balanced feeders of any size."""

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..errors import InputError, check_count, check_number
from .balanced import Feeder
from .lines import Line
from .tree import path_matrix

KV, PEAK_DROP, POWER_FACTOR = 12.47, 0.05, 0.93
# Ohm per km of four conductors, from trunk to lateral.
CONDUCTORS = np.array([0.19 + 0.39j, 0.37 + 0.42j, 0.70 + 0.50j, 1.10 + 0.50j])
LINE_KM, TIE_KM = 0.15, 0.3  # medians
MOST_GENERATED = 10_000  # buses or homes; the memory grows with their square


def random_feeder(
    buses: int = 200, seed: int = 0, ways: int = 1, loops: int = 0, branching: float = 0.3
) -> Feeder:
    """Generate a random balanced 12.47 kV feeder.

    Use it to try a method on networks of any size that it was not tuned on. Line lengths and loads
    are lognormal, and lines that supply fewer buses have thinner conductors. The loads are scaled
    so that the largest voltage drop is about 5% before any loops are closed.

    Parameters
    ----------
    buses : int, default=200
        The number of buses, including the source, and at most 10,000. They are named "0" (the
        source), "1" and so on.
    seed : int, default=0
        The random seed.
    ways : int, default=1
        The number of lines that leave the source, not counting ties.
    loops : int, default=0
        The number of tie lines added between random buses. 0 gives a radial feeder.
    branching : float, default=0.3
        The probability that a bus is attached to a random earlier bus rather than to the previous
        one. 0 gives chains, and 1 a shallow tree with many branches.

    Returns
    -------
    Feeder
        The feeder, with a load at every bus but the source.

    Raises
    ------
    InputError
        If an argument is out of range, or there are too few buses for `ways` or `loops`.

    Examples
    --------
    >>> from gridid.feeders import random_feeder
    >>> feeder = random_feeder(buses=30, seed=1)
    >>> len(feeder.lines), feeder.is_radial
    (29, True)
    >>> random_feeder(buses=30, loops=2).is_radial
    False
    """
    check_count("feeder.buses", buses, 2, MOST_GENERATED)
    check_count("feeder.seed", seed, 0)
    check_count("feeder.ways", ways, 1)
    check_count("feeder.loops", loops, 0, MOST_GENERATED)
    check_number("feeder.branching", branching, 0, 1)
    if ways >= buses or loops > (buses - 1) * (buses - 2) // 2:
        raise InputError(f"{buses} buses are too few for that many ways or loops; add buses")
    rng, count = np.random.default_rng(seed), buses - 1
    parent = random_parents(count, ways, branching, rng)
    paths = path_matrix(parent)
    fed = paths.sum(axis=0) / count
    ohm = CONDUCTORS[np.digitize(-fed, [-0.3, -0.1, -0.02])] * _lengths(LINE_KM, count, rng)
    loads = rng.lognormal(0, 0.5, count) * np.exp(1j * np.arccos(POWER_FACTOR))
    drop = paths @ np.real(ohm * np.conj(loads @ paths)) / (1e3 * KV**2)

    ends = [(upper + 1, k + 1) for k, upper in enumerate(parent.tolist())]
    ends += _ties(ends, loops, rng)
    ohm = np.append(ohm, rng.choice(CONDUCTORS, loops) * _lengths(TIE_KM, loops, rng))
    names = [str(k) for k in range(buses)]
    return Feeder(
        name=_name(buses, ways, loops),
        kv=KV,
        source=names[0],
        lines=tuple(
            Line(names[start], names[end], z.real, z.imag)
            for (start, end), z in zip(ends, ohm.tolist(), strict=True)
        ),
        loads=dict(zip(names[1:], (loads * PEAK_DROP / drop.max()).tolist(), strict=True)),
    )


def random_parents(count: int, ways: int, branching: float, rng: Generator) -> Array:
    """Draw a random tree, as the parent index of each of `count` buses; -1 is the source."""
    earlier = np.floor(rng.random(count) * np.arange(count)).astype(int)
    parent = np.where(rng.random(count) < 1 - branching, np.arange(count) - 1, earlier)
    parent[0] = -1
    if ways > 1:
        parent[rng.choice(np.arange(1, count), ways - 1, replace=False)] = -1
    return parent


def _lengths(median_km: float, count: int, rng: Generator) -> Array:
    return rng.lognormal(np.log(median_km), 0.6, count)


def _ties(lines: list[tuple[int, int]], loops: int, rng: Generator) -> list[tuple[int, int]]:
    """Draw `loops` pairs of buses that no line joins yet."""
    ties, joined = [], set(lines)
    while len(ties) < loops:
        start, end = sorted(rng.choice(len(lines) + 1, 2, replace=False).tolist())
        if (start, end) not in joined:
            ties.append((start, end))
            joined.add((start, end))
    return ties


def _name(buses: int, ways: int, loops: int) -> str:
    name = f"random{buses}"
    if ways > 1:
        name += f"_ways{ways}"
    if loops:
        name += f"_loops{loops}"
    return name
