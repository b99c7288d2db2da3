"""A user's OpenDSS circuit, unreduced, for the three-phase and the low-voltage methods."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np

from ....arrays import Array
from ....errors import InputError, some
from ....networks.branches import PHASES
from ....networks.description import LoadPoint
from ....networks.lines import Line
from ....networks.low_voltage import Supply
from ....networks.scripted import ScriptedLowVoltage, ScriptedThreePhase
from ....networks.three_phase import load_pairs
from ....networks.tree import breadth_first
from ..draft import counted
from ..equivalent import LOW_VOLTAGE_KV
from .circuit import CONTROLS, INJECTING, Leg, Node, Series
from .reading import Compiled, draft_of, self_and_mutual, with_neutrals_grounded
from .wiring import ROOT_3, Wiring

# The network stays as its last solution left it, and the benchmark brings its own loads.
FROZEN = (
    *(f"batchedit {kind}..* enabled=no" for kind in (*CONTROLS, *INJECTING, "load")),
    "set controlmode=off loadmodel=powerflow algorithm=normal loadmult=1 year=0",
)


class UnusableCircuitError(InputError):
    """Only a balanced equivalent can be made of the circuit. The caller adds the remedy."""


def three_phase_feeder(file: Compiled) -> ScriptedThreePhase:
    wiring, circuit, levels = file.wiring, file.wiring.circuit, draft_of(file).levels()
    source = circuit.source[0].bus
    if odd := sorted(node for node in wiring.phases if node.number not in PHASES):
        raise _refused(file, f"{odd[0]} is a phase, and phases have to be numbered 1 to 3")
    nodes = sorted(wiring.phases, key=lambda node: (node.bus != source, str(node)))
    edges = [part.buses for part in circuit.series if wiring.live_conductors(part)]
    edges += [(first.bus, w.bus) for first, *rest in wiring.supplied_windings() for w in rest]
    edges = list({frozenset(edge): edge for edge in edges if edge[0] != edge[1]}.values())

    published: dict[tuple[Node, Node | None], complex] = defaultdict(complex)
    for leg in _usable_legs(wiring):
        if leg.first.bus == source:
            continue
        if leg.second.number and leg.second not in wiring.phases:
            raise _refused(file, f"the load {leg.load} returns through a neutral, not the ground")
        published[leg.first, leg.second if leg.second.number else None] += leg.kva
    points = [
        LoadPoint(node.bus, str(node), across and str(across), kva)
        for (node, across), kva in published.items()
    ]
    return ScriptedThreePhase.of(
        name=file.name,
        source=source,
        script=_script(file, levels),
        volts={str(node): 1e3 * levels[node.bus] / ROOT_3 for node in nodes},
        joined=tuple(edges),
        published=tuple(points),
        everywhere=tuple(_points_everywhere(wiring, nodes, edges, points)),
        notes=_notes(file, Counter()),
        files=tuple(file.script.files),
    )


def _usable_legs(wiring: Wiring) -> Iterable[Leg]:
    """Yield the supplied load legs that consume power, each with a phase as its first node."""
    for leg in filter(wiring.is_supplied, wiring.circuit.legs):
        if leg.kva.real >= 0:
            swapped = leg._replace(first=leg.second, second=leg.first)
            yield leg if leg.first in wiring.phases else swapped


def _points_everywhere(
    wiring: Wiring, nodes: list[Node], edges: list[tuple[str, str]], published: list[LoadPoint]
) -> list[LoadPoint]:
    """Return load points on each phase of each bus but the source and unloaded regulator buses.

    The loads are connected between phases where the supplying transformer gives no path to ground.
    """
    regulated, gives_ground = set(), defaultdict(bool)
    for windings in wiring.supplied_windings():
        if len({wiring.level_kv(winding) for winding in windings}) == 1:
            regulated |= {winding.bus for winding in windings}
            continue
        for winding in windings:
            for other in windings:
                gives_ground[other.bus, winding.bus] |= Node(winding.bus, 0) in winding.nodes
    grounded = {nodes[0].bus: True}
    for upper, lower in breadth_first(nodes[0].bus, edges):
        grounded[lower] = gives_ground.get((upper, lower), grounded[upper])

    kva, at_bus = defaultdict(complex), defaultdict(list)
    for point in published:
        kva[point.bus] += point.published_kva
    for node in nodes:
        if node.bus != nodes[0].bus and (node.bus in kva or node.bus not in regulated):
            at_bus[node.bus].append(str(node))
    points = []
    for bus, bus_nodes in at_bus.items():
        pairs = load_pairs(bus_nodes, delta=not grounded[bus])
        points += [LoadPoint(bus, *pair, kva[bus] / len(pairs)) for pair in pairs]
    return points


def low_voltage_feeder(file: Compiled, busbar: str | None) -> ScriptedLowVoltage:
    """Return the network below `busbar`, which may be None if there is just one such busbar."""
    wiring, levels = file.wiring, draft_of(file).levels()
    graph = nx.MultiGraph()
    for part in filter(wiring.live_conductors, wiring.circuit.series):
        graph.add_edge(*part.buses, part=part)
    busbar = _busbar(file, graph, levels, busbar)
    below = set(nx.node_connected_component(graph, busbar))
    if not nx.is_tree(nx.Graph(graph.subgraph(below))):
        raise _refused(file, f"the lines below {busbar} form a loop")
    names = {number: wiring.phase_name(Node(busbar, number)) for number in PHASES}
    if (names[1] - names[2]) % 12 != 4:
        raise _refused(file, f"phase 2 of {busbar} does not lag phase 1")

    customers, neutrals, elsewhere = defaultdict(set), {}, set()
    for leg in _usable_legs(wiring):
        bus, phase = leg.first
        if bus == busbar or bus not in below:
            elsewhere.add(leg.load)
        elif leg.second in wiring.phases:
            raise _refused(file, f"the load {leg.load} lies between two phases")
        elif wiring.phase_name(leg.first) != names.get(phase):
            raise _refused(file, f"{leg.first} is not on the phase of that number at {busbar}")
        else:
            customers[bus].add(phase)
            neutrals[bus] = leg.second.number
    if not customers:
        raise _refused(file, f"no load lies below {busbar}")
    stars = (w.nodes[-1] for ws in wiring.supplied_windings() for w in ws if w.bus == busbar)
    neutrals[busbar] = next((node.number for node in stars if node not in wiring.phases), 0)
    lines = [
        _line(wiring, upper, lower, [edge["part"] for edge in graph[upper][lower].values()])
        for upper, lower in nx.bfs_edges(graph, busbar)
    ]
    return ScriptedLowVoltage(
        name=file.name,
        kv=levels[busbar],
        source=busbar,
        lines=tuple(lines),
        customers={bus: tuple(sorted(phases)) for bus, phases in customers.items()},
        supply=Supply(*[np.nan] * len(Supply._fields)),  # the script has its own
        neutrals={bus: number for bus, number in neutrals.items() if number},
        script=_script(file, levels),
        notes=_notes(file, Counter({f"loads that are not below {busbar}": len(elsewhere)})),
        files=tuple(file.script.files),
    )


def _busbar(file: Compiled, graph: nx.Graph, levels: dict[str, float], chosen: str | None) -> str:
    wiring = file.wiring

    def is_busbar(bus: str) -> bool:
        three = wiring.phases.issuperset(Node(bus, number) for number in PHASES)
        return three and bus in graph and levels[bus] <= LOW_VOLTAGE_KV

    supplying = [wiring.circuit.source[0].bus]
    supplying += [winding.bus for windings in wiring.supplied_windings() for winding in windings]
    found = [bus for bus in dict.fromkeys(supplying) if is_busbar(bus)]
    if not found:
        raise _refused(file, "it has no three-phase busbar below 1 kV with lines on it")
    if chosen is None and len(found) == 1:
        return found[0]
    if chosen is None or (chosen := str(chosen).lower()) not in found:
        raise InputError(
            f"choose a busbar of {file.name} with feeder.source=, one of {some(found)}"
        )
    return chosen


def _line(wiring: Wiring, upper: str, lower: str, parts: list[Series]) -> Line:
    """Return one line with the mean self and mutual impedances of `parts`.

    Each part may carry only some of the phases.
    """
    means = [
        self_and_mutual(
            to_neutral(part.ohm, [far.number for _, far in part.ends], wiring.live_conductors(part))
        )
        for part in parts
    ]
    conductors = [part.ends[k][0].number for part in parts for k in wiring.live_conductors(part)]
    self_ohm, mutual = np.mean(means, axis=0) * len(set(conductors)) / len(conductors)
    return Line(upper, lower, float(self_ohm.real), float(self_ohm.imag)).with_mutual(mutual)


def to_neutral(ohm: Array, nodes: Sequence[int], phases: list[int]) -> Array:
    """Return the impedance matrix of the loops out along each phase and back along the neutral.

    `nodes` are the numbers of a line's conductors, and `phases` the positions of its live ones.
    """
    neutrals = [k for k, number in enumerate(nodes) if k not in phases and number > 3]
    if len(neutrals) != 1:
        return with_neutrals_grounded(ohm, phases)
    loops = np.eye(len(ohm))[phases] - np.eye(len(ohm))[neutrals]
    return loops @ ohm @ loops.T


def _script(file: Compiled, levels: dict[str, float]) -> tuple[str, ...]:
    if file.voltages is None or not file.script.settled:
        raise _refused(file, "its power flow or its controls do not settle in OpenDSS")
    # Without bases, convergence would be tested relative to a neutral's own near-zero voltage.
    bases = f"set voltagebases={sorted(set(levels.values()))}"
    return (*file.script.commands, *FROZEN, bases, "calcvoltagebases", "solve")


def _notes(file: Compiled, left_out: Counter[str]) -> tuple[str, ...]:
    others = file.wiring.circuit.others
    left_out.update({kind: others[kind] for kind in (*(f"{k}s" for k in INJECTING), "faults")})
    return (
        "The circuit is used as it is, with its taps, capacitors and switches held as OpenDSS "
        "leaves them. The benchmark's loads take the place of its own.",
        *counted("Left out", left_out),
        *file.notes,
    )


def _refused(file: Compiled, cause: str) -> InputError:
    return UnusableCircuitError(f"cannot use {file.name} as it is: {cause}")
