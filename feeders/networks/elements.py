"""A three-phase circuit that OpenDSS has built, as the branches of a `Network`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..engine import as_complex, node_order
from .branches import Branch, rotations
from .tree import breadth_first


class Element(NamedTuple):
    """The admittance matrix of a line, a transformer or a capacitor among some `nodes`."""

    nodes: Array
    siemens: Array
    has_windings: bool


def branches_in(
    engine: Any, nodes: Sequence[str], edges: Sequence[tuple[str, str]]
) -> tuple[Branch, ...]:
    """Return a branch for each of `edges`, pointing away from the first of `nodes`.

    Other nodes, such as neutrals, count as earthed. A transformer has the impedance that is seen
    from its secondary, and the ratio of the magnitudes with no load. A bus's shunts go to the
    first branch that ends there.
    """
    buses = np.array([node.rpartition(".")[0] for node in nodes])
    phases = np.array([int(node[-1]) for node in nodes])
    supply, by_edge = rotations(phases), defaultdict(list)
    capacitors, charging = np.zeros((2, len(nodes)))
    for element in _elements(engine, nodes):
        first, *others = dict.fromkeys(buses[element.nodes].tolist())
        for other in others:
            by_edge[frozenset((first, other))].append(element)
        if not element.has_windings:
            volts = supply[element.nodes]
            shunts = charging if others else capacitors
            np.add.at(shunts, element.nodes, np.imag(element.siemens @ volts / volts))

    order = {bus: k for k, (_, bus) in enumerate(breadth_first(buses[0], edges))}
    branches = []
    for edge in edges:
        upper, lower = sorted(edge, key=lambda bus: order.get(bus, -1))
        at, siemens, has_windings = _in_parallel(by_edge[frozenset(edge)])
        near, far = buses[at] == upper, buses[at] == lower
        across = siemens[far][:, near]
        if has_windings or across.shape != across.T.shape:
            ohm = np.linalg.pinv(siemens[far][:, far])
            ratios = abs(ohm @ across @ supply[at[near]])
        else:
            ohm, ratios = np.linalg.pinv(-across), np.ones(far.sum())
        on, shunts = tuple(phases[at[far]].tolist()), (capacitors[at[far]], charging[at[far]])
        branches.append(Branch(upper, lower, on, ohm, ratios, False, None, *shunts))
        capacitors[at[far]] = charging[at[far]] = 0
    return tuple(branches)


def _elements(engine: Any, nodes: Sequence[str]) -> Iterator[Element]:
    index = np.full(engine.Circuit.NumNodes() + 1, -1)  # the engine's node 0 is ground
    index[node_order(engine, nodes) + 1] = np.arange(len(nodes))
    more = engine.PDElements.First()
    while more:
        at = index[engine.CktElement.NodeRef()]
        primitive, kept = as_complex(engine.CktElement.YPrim()).reshape(len(at), -1), at >= 0
        if kept.any():
            has_windings = engine.CktElement.Name().lower().startswith("transformer.")
            yield Element(at[kept], primitive[kept][:, kept], has_windings)
        more = engine.PDElements.Next()


def _in_parallel(elements: Sequence[Element]) -> Element:
    nodes = np.unique(np.concatenate([element.nodes for element in elements]))
    siemens = np.zeros((len(nodes), len(nodes)), complex)
    for element in elements:
        at = np.searchsorted(nodes, element.nodes)
        np.add.at(siemens, (at[:, None], at), element.siemens)
    return Element(nodes, siemens, any(element.has_windings for element in elements))
