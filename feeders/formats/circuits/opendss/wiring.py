"""Which nodes of a circuit are phases, and at what voltage level its windings are."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import networkx as nx

from .circuit import Circuit, Leg, Node, Series, Winding

ROOT_3 = math.sqrt(3)
LIVE = 0.25  # of a winding's voltage. A terminal with less is a neutral, or is not supplied.
SAME_LEVEL = 0.005  # relative tolerance, so that 7.2 kV to ground is the 12.47 kV level


@dataclass(frozen=True)
class Wiring:
    """A `circuit` and its no-load node voltages, `unloaded`, in volts."""

    circuit: Circuit
    unloaded: dict[str, complex]

    def volts(self, node: Node) -> complex:
        return self.unloaded.get(str(node), 0j)

    @cached_property
    def phases(self) -> set[Node]:
        """The nodes that the source energises, which excludes neutrals and open conductors."""
        graph = nx.Graph()
        nx.add_path(graph, self.circuit.source)
        for part in self.circuit.series:
            graph.add_edges_from(ends for ends in part.ends if ends[0].number and ends[1].number)
        for windings in self.circuit.transformers:
            graph.add_edges_from(pairwise(node for w in windings for node in self._live(w)))
        return set(nx.node_connected_component(graph, self.circuit.source[0]))

    def _live(self, winding: Winding) -> list[Node]:
        return [node for node in winding.nodes if abs(self.volts(node)) > LIVE * 1e3 * winding.kv]

    def live_conductors(self, part: Series) -> list[int]:
        return [k for k, ends in enumerate(part.ends) if self.phases.issuperset(ends)]

    def phase_name(self, node: Node) -> int:
        """Return the node's angle from the source's first phase, in steps of 30 degrees."""
        angle = cmath.phase(self.volts(node) / self.volts(self.circuit.source[0]))
        return round(math.degrees(angle) / 30) % 12

    def is_supplied(self, leg: Leg) -> bool:
        """Whether `leg` lies between two phases, or between a phase and a neutral or the ground."""
        near, far = sorted((leg.first, leg.second), key=lambda node: node not in self.phases)
        returns = far.number not in (1, 2, 3) or (leg.star and far == leg.second)
        return near in self.phases and (far in self.phases or returns)

    def level_kv(self, winding: Winding) -> float:
        """Return the line-to-line kV, allowing for windings rated from phase to neutral."""
        if not self._to_neutral(winding):
            return winding.kv
        kv = winding.kv * ROOT_3
        beside = self._between_phases.get(winding.bus, kv)
        if not math.isclose(beside, kv, rel_tol=0.1):
            return beside  # a delta that is grounded at a corner, or in the middle of a side
        stated = {self.circuit.kv, *self._between_phases.values(), *self.circuit.bases_kv}
        nearest = min(sorted(stated), key=lambda level: abs(level - kv))
        return nearest if math.isclose(nearest, kv, rel_tol=SAME_LEVEL) else float(f"{kv:.4g}")

    def _to_neutral(self, winding: Winding) -> bool:
        return winding.phases == 1 and len(self._live(winding)) < 2

    @cached_property
    def _between_phases(self) -> dict[str, float]:
        """The rated kV at each bus that has a winding connected between phases."""
        windings = (w for windings in self.circuit.transformers for w in windings)
        return {w.bus: w.kv for w in windings if not self._to_neutral(w)}

    def supplied_windings(self) -> list[list[Winding]]:
        """Return the energised windings of each transformer that has at least two."""
        supplied = (
            [w for w in windings if self.phases.intersection(w.nodes)]
            for windings in self.circuit.transformers
        )
        return [windings for windings in supplied if len(windings) > 1]
