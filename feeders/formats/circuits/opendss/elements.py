"""A circuit's elements by their names, open and disabled ones too, for edits to refer to."""

from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array
from ....engine import as_complex, quoted
from ....networks.branches import PHASES
from .circuit import CONTROLS


class Terminal(NamedTuple):
    bus: str
    nodes: tuple[int, ...]

    def __str__(self) -> str:
        return ".".join([self.bus, *map(str, self.nodes)])

    @property
    def phases(self) -> tuple[int, ...]:
        return tuple(node for node in self.nodes if node in PHASES)


class Element(NamedTuple):
    """An element such as `Line.l1`. A line has its `length`, and the matrices of all of it."""

    name: str
    terminals: list[Terminal]
    is_closed: bool
    length: float = 0.0
    ohm: Array | None = None
    nanofarads: Array | None = None

    @property
    def buses(self) -> frozenset[str]:
        return frozenset(terminal.bus for terminal in self.terminals)

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0].lower()


def elements_of(engine: Any) -> list[Element]:
    """Return the lines, and the other elements in service. This closes the engine's open lines."""
    element, elements = engine.CktElement, []
    is_closed = {name: _is_closed(engine, name) for name in engine.Circuit.AllElementNames()}
    lines = [name for name in is_closed if name.lower().startswith("line.")]
    for name in (quoted(name) for name in lines if not is_closed[name]):
        engine.Text.Commands([f"edit {name} enabled=yes", f"close {name} 1", f"close {name} 2"])
    engine.Solution.BuildYMatrix(1, 1)  # the series elements, and the nodes of any new bus
    for name, closed in is_closed.items():
        engine.Circuit.SetActiveElement(name)
        if not element.Enabled() or name.partition(".")[0].lower() in CONTROLS:
            continue
        nodes = np.reshape(element.NodeOrder(), (element.NumTerminals(), -1)).tolist()
        buses = (bus.partition(".")[0].lower() for bus in element.BusNames())
        found = Element(name, list(map(Terminal, buses, map(tuple, nodes))), closed)
        if name in lines:
            size = len(nodes[0])
            siemens = as_complex(element.YPrim()).reshape(2 * size, 2 * size)[:size]
            shunt = 2 * np.imag(siemens[:, :size] + siemens[:, size:])
            engine.Lines.Name(name.partition(".")[2])
            found = found._replace(
                length=engine.Lines.Length(),
                ohm=np.linalg.inv(-siemens[:, size:]),
                nanofarads=1e9 * shunt / (2 * np.pi * engine.Solution.Frequency()),
            )
        elements.append(found)
    return elements


def _is_closed(engine: Any, name: str) -> bool:
    engine.Circuit.SetActiveElement(name)
    element, terminals = engine.CktElement, range(engine.CktElement.NumTerminals())
    return bool(element.Enabled()) and not any(element.IsOpen(k + 1, 0) for k in terminals)
