"""The elements of a circuit, extracted from the OpenDSS engine after it has solved a script."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array
from ....engine import as_complex
from ....errors import InputError

CONTROLS = (
    "regcontrol", "capcontrol", "swtcontrol", "invcontrol", "expcontrol", "storagecontroller",
    "gendispatcher", "espvlcontrol", "fuse", "relay", "recloser", "monitor", "energymeter",
    "sensor",
)  # fmt: skip
INJECTING = ("generator", "pvsystem", "storage", "isource", "indmach012", "vccs")
SWITCH_OHM = 0.01  # a switch of higher impedance is treated as a line
VARIABLE = 0  # the status of a load that follows `Set loadmult`


class Node(NamedTuple):
    """A numbered node of a bus. Number 0 is the ground."""

    bus: str
    number: int

    def __str__(self) -> str:
        return f"{self.bus}.{self.number}"


class Series(NamedTuple):
    """A line, switch or reactor: the `ends` of each closed conductor, and the impedance matrix."""

    name: str
    kind: str
    ends: list[tuple[Node, Node]]
    ohm: Array

    @property
    def buses(self) -> tuple[str, str]:
        return self.ends[0][0].bus, self.ends[0][1].bus


class Winding(NamedTuple):
    """A transformer winding. `nodes` are the nodes of its closed conductors."""

    bus: str
    nodes: list[Node]
    kv: float
    phases: int


class Leg(NamedTuple):
    """One phase of a load, between two nodes. If `star`, `second` is the load's star point."""

    load: str
    first: Node
    second: Node
    star: bool
    kva: complex


@dataclass
class Circuit:
    """The elements in service. `others` counts, by kind, the disabled and unmodelled elements."""

    source: list[Node]
    kv: float
    bases_kv: list[float]
    series: list[Series] = field(default_factory=list)
    transformers: list[list[Winding]] = field(default_factory=list)
    legs: list[Leg] = field(default_factory=list)
    others: Counter[str] = field(default_factory=Counter)


def circuit_of(engine: Any, name: str) -> Circuit:
    element = engine.CktElement
    if not engine.Vsources.First():
        raise InputError(f"cannot model {name}: its source is disabled; enable it")
    circuit = Circuit([], engine.Vsources.BasekV(), list(engine.Settings.VoltageBases()))
    sources = []
    for _ in _each(engine.Vsources):  # a source may be written as one for each phase
        nodes = _terminals(element)[0]
        if all(node.bus == nodes[0].bus and node not in nodes for node in circuit.source):
            circuit.source += nodes
            sources.append(element.Name())
    if len(sources) > 1:
        circuit.kv = float(f"{circuit.kv * 3**0.5:.4g}")
    _count_others(circuit, engine, sources, name)
    for _ in _each(engine.Lines):
        circuit.others["line capacitances"] += any(engine.Lines.CMatrix())
        _add_series(circuit, element, "switch" if engine.Lines.IsSwitch() else "line")
    for _ in _each(engine.Reactors):
        _add_series(circuit, element, "reactor")
    for _ in _each(engine.Transformers):
        _add_transformer(circuit, engine)
    for _ in _each(engine.Loads):
        _add_load(circuit, engine, name)
    return circuit


def _each(elements: Any) -> Iterator[None]:
    """Make each enabled element of a class the active one in turn."""
    more = elements.First()
    while more:
        yield
        more = elements.Next()


def _count_others(circuit: Circuit, engine: Any, sources: list[str], name: str) -> None:
    element = engine.CktElement
    for full_name in engine.Circuit.AllElementNames():
        kind = full_name.partition(".")[0].lower()
        if kind in CONTROLS or full_name in sources:
            continue
        engine.Circuit.SetActiveElement(full_name)
        if kind == "fault":
            circuit.others["faults"] += 1
        elif not element.Enabled():
            circuit.others["open or disabled elements"] += 1
        elif kind not in ("line", "reactor", "transformer", "load"):
            if kind == "vsource" or len(set(_buses(element))) > 1:
                raise InputError(
                    f"cannot model {name}: {full_name} is a second source or a series device; "
                    "disable it"
                )
            circuit.others[f"{kind}s"] += 1


def _buses(element: Any) -> list[str]:
    return [terminal.partition(".")[0].lower() for terminal in element.BusNames()]


def _terminals(element: Any) -> list[list[Node]]:
    numbers = np.reshape(element.NodeOrder(), (element.NumTerminals(), -1)).tolist()
    return [
        [Node(bus, number) for number in row]
        for bus, row in zip(_buses(element), numbers, strict=True)
    ]


def _closed(element: Any, terminal: int) -> list[int]:
    """The positions of a terminal's closed conductors."""
    return [k for k in range(element.NumConductors()) if not element.IsOpen(terminal + 1, k + 1)]


def _add_series(circuit: Circuit, element: Any, kind: str) -> None:
    if len(set(_buses(element))) == 1:
        circuit.others[f"{kind}s within a bus"] += 1
        return
    (near, far), size = _terminals(element), element.NumConductors()
    closed = sorted({*_closed(element, 0)} & {*_closed(element, 1)})
    if not closed:
        circuit.others["open or disabled elements"] += 1
        return
    across = as_complex(element.YPrim()).reshape(2 * size, 2 * size)[:size, size:]
    ohm = np.linalg.inv(-across[np.ix_(closed, closed)])
    if kind == "switch" and abs(ohm).max() > SWITCH_OHM:
        kind = "line"
    ends = [(near[k], far[k]) for k in closed]
    circuit.series.append(Series(element.Name(), kind, ends, ohm))


def _add_transformer(circuit: Circuit, engine: Any) -> None:
    element, windings = engine.CktElement, []
    for k, nodes in enumerate(_terminals(element)):
        engine.Transformers.Wdg(k + 1)
        closed, phases = _closed(element, k), element.NumPhases()
        if engine.Transformers.IsDelta() and phases == 3:
            closed = [position for position in closed if position < 3]  # the fourth is unused
        if any(position < phases for position in closed):
            kv = engine.Transformers.kV()
            windings.append(Winding(nodes[0].bus, [nodes[i] for i in closed], kv, phases))
    if len(windings) > 1:
        circuit.transformers.append(windings)
    else:
        circuit.others["open or disabled elements"] += 1


def _add_load(circuit: Circuit, engine: Any, name: str) -> None:
    loads, element, solution = engine.Loads, engine.CktElement, engine.Solution
    kva = complex(loads.kW(), loads.kvar())
    if loads.Status() == VARIABLE:
        kva *= solution.LoadMult()
    if year := solution.Year():
        if loads.Growth():
            raise InputError(f"cannot model {name}: a load has a growth shape; remove `Set year`")
        kva *= (1 + solution.PctGrowth() / 100) ** (year - 1)
    (nodes,), phases, star = _terminals(element), element.NumPhases(), not loads.IsDelta()
    closed = [k for k in _closed(element, 0) if k < phases]
    if not closed:
        circuit.others["open or disabled elements"] += 1
    for k in closed:
        second = nodes[phases] if star else nodes[(k + 1) % len(nodes)]
        circuit.legs.append(Leg(loads.Name(), nodes[k], second, star, kva / phases))
