"""The intermediate form in which every reader returns a network."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from ...errors import InputError
from ...networks.lines import Line
from .check import Solved

ALL_PHASES = frozenset((0, 4, 8))  # by their angles, in steps of 30 degrees


class Run(NamedTuple):
    """A line, in ohms at its own voltage level, and the phases that it carries."""

    line: Line
    phases: frozenset[int]


@dataclass
class Draft:
    """A network as read from a file, before it is reduced to a balanced equivalent.

    `kv` is the source's nominal voltage. `joins` are the switches and transformers to contract.
    `solved` is the file's power flow in the format's own engine. `open_lines` are switched off.
    """

    name: str
    source: str
    kv: float
    runs: list[Run] = field(default_factory=list)
    open_lines: list[Line] = field(default_factory=list)
    loads: list[tuple[str, complex]] = field(default_factory=list)
    joins: list[tuple[str, str, float]] = field(default_factory=list)
    contracted: Counter[str] = field(default_factory=Counter)
    left_out: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    solved: Solved | None = None

    def add_line(self, line: Line, phases: frozenset[int] = ALL_PHASES) -> None:
        self.runs.append(Run(line, phases))

    def join(self, kind: str, first: str, second: str, ratio: float = 1.0) -> None:
        """Contract a switch or a transformer. `ratio` is the second bus's kV over the first's."""
        self.joins.append((first, second, ratio))
        self.contracted[kind] += 1

    def refuse(self, problem: str) -> InputError:
        return InputError(f"cannot model {self.name}: {problem}")

    def levels(self) -> dict[str, float]:
        """The nominal kV of each bus that the source reaches, nearest first."""
        if not self.kv > 0:
            raise self.refuse("its source has no nominal voltage; give one")
        graph = nx.DiGraph()
        graph.add_node(self.source)
        lines = [(run.line.from_bus, run.line.to_bus, 1.0) for run in self.runs]
        for first, second, ratio in [*lines, *self.joins]:
            graph.add_weighted_edges_from([(first, second, ratio), (second, first, 1 / ratio)])
        level = {self.source: float(self.kv)}
        for upper, lower in nx.bfs_edges(graph, self.source):
            level[lower] = float(f"{level[upper] * graph[upper][lower]['weight']:.9g}")
        return level

    def all_notes(self) -> list[str]:
        return [
            *counted("Contracted", self.contracted),
            *counted("Left out", self.left_out),
            *self.notes,
        ]


def counted(verb: str, counts: Counter[str]) -> list[str]:
    """Return one note that lists the positive `counts`, or no note if there are none."""
    listed = ", ".join(f"{kind} ({count})" for kind, count in (+counts).items())
    return [f"{verb}: {listed}."] if listed else []
