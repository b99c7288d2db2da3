"""Reducing a network to what its meters can observe, so that equivalent models score alike."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import networkx as nx
import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import InputError
from ...feeders.networks.balanced import Feeder, Line, kron_reduce, reduced_to_metered
from ...feeders.networks.tree import breadth_first
from ...methods.base import Estimate


def contracted(lines: Sequence[Line], source: str, junctions: Collection[str]) -> tuple[Line, ...]:
    """Return the lines with the `junctions` eliminated, as in the target of a blind method.

    A junction that is not connected to the source is dropped with its lines.
    """
    if not junctions:
        return tuple(lines)
    supplied = {source, *(bus for _, bus in breadth_first(source, _edges(lines)))}
    network = Feeder("", 1.0, source, tuple(ln for ln in lines if ln.ends <= supplied), {})
    kept = [bus for bus in network.buses if bus not in junctions]
    cut_off = (ln for ln in lines if not ln.ends <= supplied and ln.ends.isdisjoint(junctions))
    return (*reduced_to_metered(network, kept).lines, *cut_off)


def admittance_among(estimate: Estimate, nodes: Sequence[str]) -> Array:
    """Return the estimate's admittance matrix over `nodes`, with its junctions Kron-reduced."""
    assert estimate.admittance is not None
    if absent := set(nodes) - set(estimate.nodes):
        raise InputError(f"the estimate's admittance lacks the node {min(absent)}; add it")
    order = [estimate.nodes.index(node) for node in nodes]
    if estimate.junctions:
        return kron_reduce(estimate.admittance, order)
    return estimate.admittance[np.ix_(order, order)]


def splits(lines: Sequence[Line], source: str, metered: Sequence[str]) -> set[int] | None:
    """Return the tree's splits, or None if there is a loop.

    A split is the set of meters downstream of a line, as a bit mask over `metered`. Lines in series
    give the same split. A line that is not connected to the source gives none.
    """
    fed = meters_fed(lines, source, metered)
    if len(fed) < len(lines) and not nx.is_forest(nx.Graph(_edges(lines))):
        return None
    return set(fed.values()) - {0}


def meters_fed(
    lines: Sequence[Line], source: str, metered: Sequence[str]
) -> dict[frozenset[str], int]:
    """Return the bit mask of the meters downstream of each line of a spanning tree, by its ends."""
    spanning = breadth_first(source, _edges(lines))
    fed: dict[str, int] = defaultdict(int, {bus: 1 << k for k, bus in enumerate(metered)})
    for parent, bus in reversed(spanning):
        fed[parent] |= fed[bus]
    return {frozenset(ends): fed[ends[1]] for ends in spanning}


def _edges(lines: Sequence[Line]) -> list[tuple[str, str]]:
    return [(line.from_bus, line.to_bus) for line in lines]
