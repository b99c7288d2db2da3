"""Unbalanced three-phase feeders."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..simulation.engine import network_admittance, node_order, open_circuit
from .balanced import LoadPoint
from .equipment import Capacitor, Conductor, Segment, SpotLoad, Switch, Transformer, nodes_of


@dataclass(frozen=True, repr=False)
class ThreePhaseFeeder:
    """An unbalanced feeder. Its nodes are named `bus.phase`, with phases 1, 2 and 3."""

    name: str
    source: str
    supply: Mapping[str, float]
    conductors: Mapping[str, Conductor]
    segments: tuple[Segment, ...]
    transformers: tuple[Transformer, ...]
    switches: tuple[Switch, ...]
    capacitors: tuple[Capacitor, ...]
    loads: tuple[SpotLoad, ...]
    constant_power_above_pu: float

    def __repr__(self) -> str:
        return f"ThreePhaseFeeder({self.name!r}, {len(self.nodes)} nodes)"

    @property
    def _branches(self) -> list[Segment | Switch | Transformer]:
        return [*self.transformers, *self.segments, *(s for s in self.switches if s.closed)]

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The pairs of buses that a line, transformer or closed switch joins."""
        return list(dict.fromkeys((part.from_bus, part.to_bus) for part in self._branches))

    @cached_property
    def buses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(bus_of(node) for node in self.nodes))

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """Every energised node, the source's first."""
        nodes = {
            node
            for part in self._branches
            for bus in (part.from_bus, part.to_bus)
            for node in nodes_of(bus, part.phases)
        }
        return tuple(sorted(nodes, key=lambda node: (bus_of(node) != self.source, node)))

    @cached_property
    def base_volts(self) -> Array:
        """(nodes,) nominal voltage to ground."""
        engine, bases = self._unloaded(), {}
        for bus in self.buses:
            engine.Circuit.SetActiveBus(bus)
            bases[bus] = 1e3 * engine.Bus.kVBase()
        return np.array([bases[bus_of(node)] for node in self.nodes])

    def admittance(self) -> Array:
        """(nodes, nodes) complex admittance matrix in siemens, without loads or source."""
        engine = self._unloaded()
        order = node_order(engine, self.nodes)
        return network_admittance(engine)[np.ix_(order, order)]

    def _unloaded(self) -> Any:
        return open_circuit(self.commands())

    def commands(self) -> list[str]:
        """The OpenDSS commands for the network, without its loads."""
        supply = " ".join(f"{key}={value}" for key, value in self.supply.items())
        stepping = [part for part in self.transformers if not part.is_regulator]
        levels = sorted({self.supply["basekv"], *(part.kv_to for part in stepping)})
        parts = [*self._branches, *self.capacitors]
        return [
            f"new circuit.feeder bus1={self.source} {supply}",
            *(conductor.command(name) for name, conductor in self.conductors.items()),
            *(part.command(f"part{k}") for k, part in enumerate(parts)),
            f"set voltagebases={levels}",
            "calcvoltagebases",
        ]

    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        """One point per phase of a load.

        `everywhere` means every phase of every bus but the source and the regulators'
        terminals. Points lie between phases at a bus that has no path to ground.
        """
        published: dict[tuple[str, str | None], complex] = defaultdict(complex)
        for load in self.loads:
            delta = self._ungrounded(load.bus) if everywhere else load.connection == "delta"
            pairs = load_pairs(nodes_of(load.bus, load.phases), delta)
            for pair in pairs:
                published[pair] += complex(load.kw, load.kvar) / len(pairs)
        pairs = list(published)
        if everywhere:
            regulators = [part for part in self.transformers if part.is_regulator]
            bare = {self.source, *(bus for part in regulators for bus in part[:2])}
            bare -= {load.bus for load in self.loads}
            pairs = [
                pair
                for bus in self.buses
                if bus not in bare
                for pair in load_pairs(
                    [node for node in self.nodes if bus_of(node) == bus], self._ungrounded(bus)
                )
            ]
        return [LoadPoint(bus_of(pair[0]), *pair, published[pair]) for pair in pairs]

    def _ungrounded(self, bus: str) -> bool:
        """Whether the transformer that supplies `bus` has a delta secondary."""
        feeding = {part.to_bus: part for part in reversed(self._branches)}
        while part := feeding.get(bus):
            if isinstance(part, Transformer) and not part.is_regulator:
                return part.connection.endswith("delta")
            bus = part.from_bus
        return False

    def toggled(self, *switches: tuple[str, str]) -> "ThreePhaseFeeder":
        """The feeder after the switches between the given pairs of buses change state."""
        moved = {frozenset(pair) for pair in switches}
        if not moved <= {frozenset(switch[:2]) for switch in self.switches}:
            known = ", ".join("-".join(switch[:2]) for switch in self.switches)
            raise InputError(f"{self.name} has no such switch; its switches are {known or 'none'}")
        return replace(
            self,
            switches=tuple(
                switch._replace(closed=switch.closed != (frozenset(switch[:2]) in moved))
                for switch in self.switches
            ),
        )


def bus_of(node: str) -> str:
    """The bus of a three-phase node: "632.3" -> "632"."""
    return node.rpartition(".")[0]


def load_pairs(nodes: list[str], delta: bool) -> list[tuple[str, str | None]]:
    """The one-phase loads that make up a load on `nodes`."""
    if not delta or len(nodes) == 1:
        return [(node, None) for node in nodes]
    ring = list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))
    return list(ring if len(nodes) == 3 else ring[:1])
