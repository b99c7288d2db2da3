"""Commands that apply corrections to a user's own OpenDSS circuit, and leave the rest alone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np

from ....arrays import Array
from ....engine import open_circuit, quoted
from ....networks.branches import PHASES
from .elements import Element, Terminal

SWITCH, LEAST_FACTOR = 0.01, 1e-3  # an r or x below the first share of the new ohms is none
SAME_CONDUCTOR = 0.1  # if r and x change alike to within this share, only the length is edited


@dataclass(frozen=True, eq=False)
class Editor:
    """Writes edits of the circuit that the `commands` build, and that has these `elements`."""

    commands: Sequence[str]
    elements: Sequence[Element]

    def resized(self, ends: frozenset[str], old: complex, new: complex) -> Iterator[str]:
        """Scale the r and the x of the lines between two buses, from the `old` ohms to the `new`.

        A switch, or an r or x of 0, has nothing to scale. It gets the new ohms on each conductor.
        """
        pairs = (new.real, old.real), (new.imag, old.imag)
        r, x = (max(to / was, LEAST_FACTOR) if was > SWITCH * abs(new) else 0 for to, was in pairs)
        for line in self._lines[ends]:
            assert line.ohm is not None and line.nanofarads is not None
            if abs(r - x) < SAME_CONDUCTOR * max(r, x):
                ohm = line.ohm.trace()
                factor = abs(complex(r * ohm.real, x * ohm.imag) / ohm)
                yield f"Edit {_name(line)} length={factor * line.length:.5g}"
                continue
            plain = new * np.eye(len(line.ohm))
            matrices = {
                "r": r * line.ohm.real if r else plain.real,
                "x": x * line.ohm.imag if x else plain.imag,
                "c": line.nanofarads,
            }
            listed = (f"{key}matrix={_triangle(m / line.length)}" for key, m in matrices.items())
            yield f"Edit {_name(line)} {' '.join(listed)}"

    def load_moved(
        self, name: str, bus: str | None, numbers: Mapping[int, int]
    ) -> tuple[list[str], "Editor"]:
        """Connect a load to another `bus`, or renumber its phases. Return the new editor too."""
        elements = list(self.elements)
        k = [element.name.lower() for element in elements].index(f"load.{name}")
        (old,) = elements[k].terminals
        new = [Terminal(bus or old.bus, tuple(numbers.get(node, node) for node in old.nodes))]
        edit, elements[k] = _connected(elements[k], new), elements[k]._replace(terminals=new)
        return [edit], replace(self, elements=elements)

    def moved(self, ends: frozenset[str], to: frozenset[str]) -> Iterator[str]:
        """Make the lines between two buses join the two buses `to`."""
        names = dict(zip(sorted(ends - to), sorted(to - ends), strict=True))
        for line in self._lines[ends]:
            yield _connected(
                line, [t._replace(bus=names.get(t.bus, t.bus)) for t in line.terminals]
            )

    def switched(self, ends: frozenset[str], is_closed: bool) -> Iterator[str]:
        for name in map(_name, self._lines[ends]):
            closing = f"Edit {name} enabled=yes", f"Close {name} 1", f"Close {name} 2"
            yield from closing if is_closed else [f"Open {name} 1"]

    def rephased(self, bus: str, numbers: Mapping[int, int]) -> tuple[list[str], "Editor"]:
        """Renumber the phases at a `bus`, and of the whole spur that it is on.

        A spur has fewer than three phases. Also return the editor of the circuit after the edits.
        """
        mains = {end for element in self.elements if not _is_spur(element) for end in element.buses}
        spurs = nx.Graph(
            (min(e.buses), max(e.buses)) for e in self.elements if len(e.buses - mains) == 2
        )
        spur = nx.node_connected_component(spurs, bus) if bus in spurs else {bus} - mains
        elements, edits = list(self.elements), []
        for k, element in enumerate(self.elements):
            if _is_spur(element) and (element.buses & spur or element.buses == {bus}):
                terminals = [
                    t._replace(nodes=tuple(numbers.get(n, n) for n in t.nodes))
                    for t in element.terminals
                ]
                edits.append(_connected(element, terminals))
                elements[k] = element._replace(terminals=terminals)
        return edits, replace(self, elements=elements)

    def phases_at(self, bus: str) -> set[int]:
        """Return those of the loads at a bus or, if it has none, of anything there."""
        there = [
            (e.kind == "load", t.phases) for e in self.elements for t in e.terminals if t.bus == bus
        ]
        has_loads = any(is_load for is_load, _ in there)
        return {phase for is_load, phases in there if is_load == has_loads for phase in phases}

    def solves(self, edits: Sequence[str]) -> bool:
        """Whether the edited circuit converges, and each load keeps over half of its voltage."""
        from opendssdirect import DSSException

        try:
            before, after = (_load_volts([*self.commands, *more]) for more in ((), edits))
        except (DSSException, ArithmeticError):
            return False
        return all(after[load] > volts / 2 for load, volts in before.items() if volts > 1)

    @cached_property
    def buses(self) -> set[str]:
        return {bus for element in self.elements for bus in element.buses}

    @cached_property
    def _lines(self) -> Mapping[frozenset[str], list[Element]]:
        lines = defaultdict(list)
        for element in (element for element in self.elements if element.ohm is not None):
            lines[element.buses].append(element)
        return lines


def _load_volts(commands: Sequence[str]) -> dict[str, float]:
    engine = open_circuit([*commands, "solve"])
    if not engine.Solution.Converged():
        raise ArithmeticError
    return {load.Name(): max(engine.CktElement.VoltagesMagAng()[::2]) for load in engine.Loads}


def _is_spur(element: Element) -> bool:
    return all(len(terminal.phases) < len(PHASES) for terminal in element.terminals)


def _name(element: Element) -> str:
    return element.name if element.name.replace(".", "_").isidentifier() else quoted(element.name)


def _connected(element: Element, terminals: Sequence[Terminal]) -> str:
    """Return the edit of the terminals that differ from the element's."""
    edits = []
    for k, (old, new) in enumerate(zip(element.terminals, terminals, strict=True), 1):
        if new != old:
            bus = str(new) if new.bus.replace("_", "").isalnum() else quoted(str(new))
            edits.append(f"wdg={k} bus={bus}" if element.kind == "transformer" else f"bus{k}={bus}")
    return " ".join([f"Edit {_name(element)}", *edits])


def _triangle(matrix: Array) -> str:
    rows = (
        " ".join(f"{entry:.5g}" for entry in row[: k + 1]) for k, row in enumerate(np.real(matrix))
    )
    return f"[{' | '.join(rows)}]"
