"""What an estimate states of each of its lines, beside the truth."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd

from ....feeders import Line, Network, Scenario
from ....methods.base import Estimate

COLUMNS = ["confidence", "exists", "share", "r_covered", "x_covered"]


def stated_lines(estimate: Estimate, scenario: Scenario, by_ends: bool) -> pd.DataFrame:
    """A row for each estimated line, with its `share` of the true ones."""
    feeder, meters = scenario.feeder.network(), sorted(set(scenario.measurements.buses))
    keys: Sequence[Hashable] = [line.ends for line in estimate.lines]
    true: dict[Hashable, complex] = {line.ends: line.impedance for line in feeder.lines}
    count = len(true)
    if not by_ends:
        fed = estimate.network(feeder.source).meters_fed(meters)
        keys, true = [fed.get(key) for key in keys], _true_sets(feeder, meters)
        count = len(set(feeder.meters_fed(meters).values()) - {0})
    rows = []
    for key, line in zip(keys, estimate.lines, strict=True):
        row = {"confidence": line.confidence, "exists": key in true, "share": 1 / count}
        rows.append(row | (coverage(line, true[key]) if np.isfinite(true.get(key, np.nan)) else {}))
    return pd.DataFrame(rows, columns=COLUMNS).astype(float)


def coverage(line: Line, true: complex) -> dict[str, bool]:
    """Whether its 95% intervals hold the `true` impedance, if it states any."""
    if line.r_std_ohm is None or line.x_std_ohm is None:
        return {}
    return {
        "r_covered": abs(line.r_ohm - true.real) <= 1.96 * line.r_std_ohm,
        "x_covered": abs(line.x_ohm - true.imag) <= 1.96 * line.x_std_ohm,
    }


def _true_sets(feeder: Network, meters: Sequence[str]) -> dict[Hashable, complex]:
    """The impedance that feeds each set of meters. With loops, a set exists if it does in some
    spanning tree, and has no one impedance."""
    found: dict[Hashable, complex] = defaultdict(complex)
    if feeder.is_radial:
        fed = feeder.meters_fed(meters)
        for line in feeder.lines:
            found[fed[line.ends]] += line.impedance
        return dict(found)
    bridges = set(map(frozenset, nx.bridges(nx.Graph(feeder.edges))))
    in_loops = [line for line in feeder.lines if line.ends not in bridges]
    for opened in combinations(in_loops, len(feeder.lines) - len(feeder.buses) + 1):
        closed = [line for line in feeder.lines if line not in opened]
        if len(fed := Network.of(feeder.source, closed).meters_fed(meters)) == len(closed):
            found |= dict.fromkeys(fed.values(), np.nan)
    return dict(found)
