"""Generate a feeder of the same size and kind as a given one, for training and tuning.

The stand-in shares only totals with the original: the numbers of buses, leaves, loops and loads,
the voltage level, the total load and the largest voltage drop. Its topology and impedances are
random. An unbalanced feeder's stand-in shares only the number of buses, and whether the regulators
have controls.
"""

from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
from numpy.random import Generator

from .balanced import Feeder
from .catalog import AnyFeeder
from .generated import random_feeder
from .generated_lv import HOMES_PER_JOINT, random_low_voltage
from .generated_neighbourhood import random_neighbourhood
from .generated_unbalanced import MIN_BUSES, random_unbalanced
from .lines import Line
from .low_voltage import LowVoltageFeeder
from .neighbourhood import Neighbourhood


def stand_in(feeder: AnyFeeder, seed: int) -> AnyFeeder:
    """Return a feeder like `feeder`, named `like_NAME`. Each `seed` gives another."""
    if isinstance(feeder, Feeder):
        drawn = _balanced(feeder, seed)
    elif isinstance(feeder, Neighbourhood):
        count = len(feeder.transformers)
        homes = max(round(len(feeder.customers) / count), 6)
        drawn = random_neighbourhood(count, homes, seed, feeder.is_split_phase, feeder.other_homes)
    elif isinstance(feeder, LowVoltageFeeder):
        drawn = _low_voltage(feeder, seed)
    else:
        drawn = random_unbalanced(max(len(feeder.buses), MIN_BUSES), seed)
        drawn = drawn if feeder.controls else drawn.with_taps([0] * len(drawn.regulators))
    return replace(drawn, name=f"like_{feeder.name}")


def _low_voltage(feeder: LowVoltageFeeder, seed: int) -> LowVoltageFeeder:
    homes = max(len(feeder.customers), 3)
    ways = min(sum(feeder.source in edge for edge in feeder.edges), round(homes / HOMES_PER_JOINT))
    three_phase = np.mean([len(phases) > 1 for phases in feeder.customers.values()])
    mains = sum(line.impedance for line in feeder.lines if line.to_bus not in feeder.customers)
    overhead = np.imag(mains) > 0.45 * np.real(mains)
    return random_low_voltage(homes, seed, ways, float(three_phase), bool(overhead))


def _balanced(feeder: Feeder, seed: int) -> Feeder:
    degrees, count = Counter(bus for edge in feeder.edges for bus in edge), len(feeder.buses) - 1
    leaves = sum(degrees[bus] == 1 for bus in feeder.buses[1:])
    branching = min(1, leaves / max(count - leaves, 1))  # which makes about as many leaves
    loops = len(feeder.lines) - count
    drawn = random_feeder(count + 1, seed, degrees[feeder.source], loops, branching)

    rng = np.random.default_rng([seed, 1])
    loaded = rng.permutation(drawn.buses[1:]).tolist()[: sum(map(bool, feeder.loads.values()))]
    share = sum(feeder.loads.values()) / (sum(drawn.loads[bus] for bus in loaded) or 1)
    drawn = replace(drawn, kv=feeder.kv, loads={bus: share * drawn.loads[bus] for bus in loaded})
    scale = _largest_drop(feeder) / _largest_drop(drawn)
    lines = tuple(replace(ln, r_ohm=scale * ln.r_ohm, x_ohm=scale * ln.x_ohm) for ln in drawn.lines)
    others = tuple(_switched(lines, rng) for _ in feeder.configurations[1:])
    return replace(drawn, lines=lines, configurations=(lines, *others) if others else ())


def _largest_drop(feeder: Feeder) -> float:
    """Return the largest linearised voltage drop, up to a constant factor.

    If the feeder has no loads, every bus is given the same one.
    """
    loads = np.array([feeder.loads.get(bus, 0) for bus in feeder.buses])
    loads = loads if loads.any() else np.ones(len(loads))
    return float(abs(feeder.network().impedance(feeder.buses) @ loads.conj()).max())


def _switched(lines: tuple[Line, ...], rng: Generator) -> tuple[Line, ...]:
    """Return another switch configuration: close a random tie, and open a line of its loop."""
    graph = nx.Graph([(line.from_bus, line.to_bus) for line in lines])
    ties = sorted(tuple(sorted(pair)) for pair in nx.non_edges(graph))
    start, end = ties[rng.integers(len(ties))]
    loop = nx.shortest_path(graph, start, end)
    opened = frozenset(loop[rng.integers(len(loop) - 1) :][:2])
    tie = {"from_bus": start, "to_bus": end}
    return tuple(replace(line, **tie) if line.ends == opened else line for line in lines)
