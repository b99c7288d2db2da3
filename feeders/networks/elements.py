"""A three-phase circuit that OpenDSS has built, as the branches of a `Network`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..engine import as_complex, node_order
from .branches import Branch, rotations
from .matrices import kron_reduce
from .tree import breadth_first


class Element(NamedTuple):
    """The admittance matrices of a line, a transformer or a capacitor among some `nodes`."""

    nodes: Array
    series: Array
    shunt: Array
    has_windings: bool


def branches_in(
    engine: Any, nodes: Sequence[str], edges: Sequence[tuple[str, str]]
) -> tuple[Branch, ...]:
    """Return a branch for each of `edges`, pointing away from the first of `nodes`.

    Other nodes, such as neutrals, count as earthed. A transformer has the impedance that is seen
    from its secondary, and the ratio of the magnitudes with no load. A line that rolls its phases
    has those of its far end. A bus's shunts go to the first branch that ends there.
    """
    buses = np.array([node.rpartition(".")[0] for node in nodes])
    phases = np.array([int(node[-1]) for node in nodes])
    supply, by_edge = rotations(phases), defaultdict(list)
    capacitors, charging = np.zeros((2, len(nodes)))
    for element in _elements(engine, nodes):
        pairs = list(combinations(set(buses[element.nodes].tolist()), 2))
        for pair in pairs:
            by_edge[frozenset(pair)].append(element)
        volts, shunts = supply[element.nodes], charging if pairs else capacitors
        np.add.at(shunts, element.nodes, np.imag(element.shunt @ volts / volts))

    order = {bus: k for k, (_, bus) in enumerate(breadth_first(buses[0], edges))}
    branches = []
    for edge in edges:
        upper, lower = sorted(edge, key=lambda bus: order.get(bus, -1))
        at, siemens = _in_parallel(elements := by_edge[frozenset(edge)])
        near, far = at[buses[at] == upper], at[buses[at] == lower]
        two_windings = np.searchsorted(at, [*far, *near]).tolist()  # any third is left open
        siemens = kron_reduce(siemens, two_windings)
        ohm, ratios = np.linalg.pinv(siemens[: len(far), : len(far)]), np.ones(len(far))
        if any(element.has_windings for element in elements):
            ratios = abs(ohm @ siemens[: len(far), len(far) :] @ supply[near])
        on, shunts = tuple(phases[far].tolist()), (capacitors[far], charging[far])
        branches.append(Branch(upper, lower, on, ohm, ratios, False, None, *shunts))
        capacitors[far] = charging[far] = 0
    return tuple(branches)


def _elements(engine: Any, nodes: Sequence[str]) -> Iterator[Element]:
    index = np.full(engine.Circuit.NumNodes() + 1, -1)  # the engine's node 0 is ground
    index[node_order(engine, nodes) + 1] = np.arange(len(nodes))
    more = engine.PDElements.First()
    while more:
        at = index[engine.CktElement.NodeRef()]
        primitive, kept = as_complex(engine.CktElement.YPrim()).reshape(len(at), -1), at >= 0
        has_windings = engine.CktElement.Name().lower().startswith("transformer.")
        shunt = np.zeros_like(primitive)
        if engine.PDElements.IsShunt():
            shunt = primitive
        elif not has_windings:  # what each end draws if both have the same voltages
            end = np.arange(len(at)) // (len(at) // 2)
            shunt = (primitive + np.roll(primitive, len(at) // 2, axis=1)) * (end == end[:, None])
        if kept.any():
            among = np.ix_(kept, kept)
            yield Element(at[kept], (primitive - shunt)[among], shunt[among], has_windings)
        more = engine.PDElements.Next()


def _in_parallel(elements: Sequence[Element]) -> tuple[Array, Array]:
    """Return the elements' nodes in order, and the sum of their series admittances."""
    nodes = np.unique(np.concatenate([element.nodes for element in elements]))
    siemens = np.zeros((len(nodes), len(nodes)), complex)
    for element in elements:
        at = np.searchsorted(nodes, element.nodes)
        np.add.at(siemens, (at[:, None], at), element.series)
    return nodes, siemens
