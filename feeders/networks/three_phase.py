"""Unbalanced three-phase feeders."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..engine import network_admittance, node_order, open_circuit
from ..errors import InputError
from .balanced import Feeder
from .branches import letters
from .description import Description, LoadPoint, Switching
from .elements import branches_in
from .equipment import (
    FEET_PER_MILE,
    Capacitor,
    Conductor,
    Control,
    Segment,
    SpotLoad,
    Switch,
    Transformer,
    nodes_of,
)
from .lines import Line
from .network import Network, NodalMatrix

SUBSTATION = "substation"


@dataclass(frozen=True, repr=False)
class ThreePhaseFeeder(Description):
    """An unbalanced three-phase feeder, with its transformers, regulators and capacitors.

    Get one from `load_feeder`, `random_unbalanced` or `read_feeder`, and pass it to `simulate`. Its
    nodes are named `bus.phase`, with phases 1, 2 and 3. The equipment is given as the named tuples
    of `gridid.feeders.networks.equipment`, whose phases are letters such as "abc".

    Parameters
    ----------
    name : str
        The name used in results and messages.
    source : str
        The bus at the head of the feeder.
    supply : mapping of str to float
        The properties of the OpenDSS voltage source, such as `basekv` (line to line, required),
        `pu` and `angle`.
    conductors : mapping of str to Conductor
        The line types by name, each with its impedance and capacitance matrices per mile.
    segments : tuple of Segment
        The lines, each with its phases, line type and length in feet.
    transformers : tuple of Transformer
        The transformers and voltage regulators.
    switches : tuple of Switch
        The switches, open or closed.
    capacitors : tuple of Capacitor
        The shunt capacitor banks.
    loads : tuple of SpotLoad
        The nominal ("published") loads.
    constant_power_above_pu : float
        The voltage in pu below which `published_voltages` treats a load as a constant impedance.
    controls : tuple of Control, default=()
        The regulators' tap controllers. A regulator without one stays at its tap.
    substation : Transformer, default=None
        A transformer between the supply and the `source` bus. It is in the power flow, but not in
        `nodes` or the admittance matrix.
    """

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
    controls: tuple[Control, ...] = ()
    substation: Transformer | None = None

    def __repr__(self) -> str:
        return f"ThreePhaseFeeder({self.name!r}, {len(self.nodes)} nodes)"

    @property
    def summary(self) -> str:
        """The kind of feeder, in a few words."""
        return "three-phase" + ", regulators acting" * self.has_moving_taps

    @property
    def has_moving_taps(self) -> bool:
        """Whether the regulators have `controls`."""
        return bool(self.controls)

    @property
    def _branches(self) -> list[Segment | Switch | Transformer]:
        return [*self.transformers, *self.segments, *(s for s in self.switches if s.closed)]

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The pairs of buses that a line, transformer or closed switch joins."""
        return list(dict.fromkeys((part.from_bus, part.to_bus) for part in self._branches))

    @property
    def regulators(self) -> dict[str, Transformer]:
        """The voltage regulators, keyed by their element names in `commands`."""
        return {f"part{k}": part for k, part in enumerate(self.transformers) if part.is_regulator}

    @property
    def ideal_edges(self) -> list[tuple[str, str]]:
        """The `edges` that are closed switches or regulators, whose impedance is negligible."""
        parts = [*self.regulators.values(), *(s for s in self.switches if s.closed)]
        return list(dict.fromkeys((part.from_bus, part.to_bus) for part in parts))

    def with_taps(self, taps: Iterable[float]) -> "ThreePhaseFeeder":
        """Return the feeder with its regulators held at fixed taps.

        Parameters
        ----------
        taps : iterable of float
            One tap for each of `regulators`, in steps of 0.00625 pu. They may be fractional.

        Returns
        -------
        ThreePhaseFeeder
            A copy with those taps and no `controls`.
        """
        held = dict(zip(self.regulators.values(), taps, strict=True))
        parts = (part._replace(tap=held.get(part, part.tap)) for part in self.transformers)
        return replace(self, transformers=tuple(parts), controls=())

    @cached_property
    def buses(self) -> tuple[str, ...]:
        """The names of the energised buses, the source first."""
        return tuple(dict.fromkeys(bus_of(node) for node in self.nodes))

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """The name `bus.phase` of every energised node, the source's first."""
        nodes = {
            node
            for part in self._branches
            for bus in (part.from_bus, part.to_bus)
            for node in nodes_of(bus, part.phases)
        }
        return tuple(sorted(nodes, key=lambda node: (bus_of(node) != self.source, node)))

    @cached_property
    def base_volts(self) -> Array:
        """The nominal voltage to ground of each node in V, shape (nodes,)."""
        engine, bases = self._unloaded(), {}
        for bus in self.buses:
            engine.Circuit.SetActiveBus(bus)
            bases[bus] = 1e3 * engine.Bus.kVBase()
        return np.array([bases[bus_of(node)] for node in self.nodes])

    def network(self) -> Network:
        """Return the `Network`, at the present taps, with `admittance` as its matrix."""
        branches = branches_in(self._unloaded(), self.nodes, self.edges)
        return Network(self.source, branches, False, NodalMatrix(self.nodes, self.admittance()))

    def admittance(self) -> Array:
        """Return the nodal admittance matrix in siemens, complex and in the order of `nodes`.

        It leaves out the loads, the supply and the substation transformer.
        """
        engine = self._unloaded()
        order = node_order(engine, self.nodes)
        return network_admittance(engine, f"transformer.{SUBSTATION}")[np.ix_(order, order)]

    def _unloaded(self) -> Any:
        return open_circuit(self.commands())

    def commands(self) -> list[str]:
        """Return the OpenDSS commands that build the network without its loads."""
        supply = " ".join(f"{key}={value}" for key, value in self.supply.items())
        above = [self.substation] if self.substation else []
        stepping = [part for part in (*above, *self.transformers) if not part.is_regulator]
        levels = sorted({self.supply["basekv"], *(part.kv_to for part in stepping)})
        parts = [*self._branches, *self.capacitors]
        names = {(part.from_bus, part.phases): name for name, part in self.regulators.items()}
        return [
            f"new circuit.feeder bus1={above[0].from_bus if above else self.source} {supply}",
            *(part.command(SUBSTATION) for part in above),
            *(conductor.command(name) for name, conductor in self.conductors.items()),
            *(part.command(f"part{k}") for k, part in enumerate(parts)),
            f"set voltagebases={levels}",
            "calcvoltagebases",
            *(control.command(names[control.bus, control.phases]) for control in self.controls),
        ]

    def terminals(self) -> list[tuple[str, str | None]]:
        """Return the `nodes`, which have the same names in OpenDSS, and no neutrals."""
        return [(node, None) for node in self.nodes]

    def load_commands(self) -> list[str]:
        """Return the commands for the published loads, with their own dependence on the voltage."""
        limit = f" vminpu={self.constant_power_above_pu}"
        return [load.command(f"l{k}") + limit for k, load in enumerate(self.loads)]

    def source_kva(self, voltage_v: Array, load_kva: Array) -> Array:
        """Return the source's power, from the voltages and the admittance matrix."""
        source = [k for k, node in enumerate(self.nodes) if bus_of(node) == self.source]
        return -voltage_v[:, source] * np.conj(voltage_v @ self.admittance()[:, source]) / 1e3

    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        """Return the points at which a load model may place one-phase loads.

        Parameters
        ----------
        everywhere : bool
            False gives the phases of the published loads, connected as published. True gives every
            phase of every bus, except the source and regulator terminals if they have no load.
            These points lie between phases where the bus has no path to ground.

        Returns
        -------
        list of LoadPoint
            Each point's `bus`, `node`, second node `across` (None for ground) and published load,
            `published_kva`.
        """
        published: dict[tuple[str, str | None], complex] = defaultdict(complex)
        for load in self.loads:
            delta = self._ungrounded(load.bus) if everywhere else load.connection == "delta"
            pairs = load_pairs(nodes_of(load.bus, load.phases), delta)
            for pair in pairs:
                published[pair] += complex(load.kw, load.kvar) / len(pairs)
        pairs = list(published)
        if everywhere:
            bare = {self.source, *(bus for part in self.regulators.values() for bus in part[:2])}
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
        feeding = {part.to_bus: part for part in [*self._branches[::-1], self.substation] if part}
        while part := feeding.get(bus):
            if isinstance(part, Transformer) and not part.is_regulator:
                return part.connection.endswith("delta")
            bus = part.from_bus
        return False

    def balanced(self, head: str, kv: float) -> Feeder:
        """Return the balanced equivalent of the feeder.

        Lines get their positive-sequence impedance, and each bus's loads are summed. The two ends
        of each transformer, regulator and closed switch are merged into one bus. Capacitors and
        line charging are left out.

        Parameters
        ----------
        head : str
            The source bus of the equivalent. No line may lie upstream of it.
        kv : float
            The nominal line-to-line voltage of the equivalent, in kV.

        Returns
        -------
        Feeder
            The balanced feeder.
        """
        joins = [*self.transformers, *(switch for switch in self.switches if switch.closed)]
        upstream = {part.to_bus: part.from_bus for part in joins if part.to_bus != head}

        def merged(bus: str) -> str:
            return merged(upstream[bus]) if bus in upstream else bus

        loads: dict[str, complex] = defaultdict(complex)
        for load in self.loads:
            loads[merged(load.bus)] += complex(load.kw, load.kvar)
        lines = tuple(
            self.as_line(part._replace(from_bus=merged(part.from_bus), to_bus=merged(part.to_bus)))
            for part in self.segments
        )
        return Feeder(self.name, kv, head, lines, dict(loads))

    def positive_sequence(self) -> Feeder:
        """Return a `Feeder` with the same buses, positive-sequence impedances and no loads.

        It supplies the topology and R/X ratios that a method may ask for. A switch or regulator
        gets a negligible impedance with the R/X ratio of the first segment.
        """
        if not self.segments:
            return super().positive_sequence()
        lines = [self.as_line(part) for part in self.segments]
        least = 1e-6 * lines[0].impedance
        lines += [Line(*ends, least.real, least.imag) for ends in self.ideal_edges]
        for part in (part for part in self.transformers if not part.is_regulator):
            percent = 10 * part.kv_from**2 / part.kva  # ohms per percent of impedance
            lines.append(Line(*part[:2], percent * part.r_percent, percent * part.x_percent))
        return Feeder(self.name, self.supply["basekv"], self.source, tuple(lines), {})

    def as_line(self, part: Segment) -> Line:
        """Convert a segment to a balanced line.

        Parameters
        ----------
        part : Segment
            A segment whose line type is in `conductors`.

        Returns
        -------
        Line
            The line with the segment's positive-sequence impedance, in ohms.
        """
        ohm = self.conductors[part.conductor].balanced_ohm_per_mile * part.feet / FEET_PER_MILE
        return Line(part.from_bus, part.to_bus, ohm.real, ohm.imag)

    def switched(self, switching: Switching) -> "ThreePhaseFeeder":
        """Return the feeder with other lines in service, and further capacitors."""
        if not self.segments:
            return super().switched(switching)
        segments = [part for part in self.segments if frozenset(part[:2]) not in switching.opened]
        conductors, capacitors = dict(self.conductors), list(self.capacitors)
        for k, tie in enumerate(switching.ties):  # each as a mile of its own conductor
            ohm, name = tie.ohm[np.tril_indices(len(tie.phases))], f"gridid_tie{k}"
            conductors[name] = Conductor(ohm.real.tolist(), ohm.imag.tolist(), [0.0] * len(ohm))
            phases = letters(tie.phases)
            segments.append(Segment(tie.from_bus, tie.to_bus, phases, name, FEET_PER_MILE))
        for bus, kvar in switching.capacitors.items():
            kv = float(np.sqrt(3) * self.base_volts[self.nodes.index(f"{bus}.1")] / 1e3)
            connection = "delta" if self._ungrounded(bus) else "wye"
            capacitors.append(Capacitor(bus, "abc", kv=kv, kvar=kvar, connection=connection))
        return replace(
            self, conductors=conductors, segments=tuple(segments), capacitors=tuple(capacitors)
        )

    def toggled(self, *switches: tuple[str, str]) -> "ThreePhaseFeeder":
        """Return the feeder with some switches changed from open to closed, or the reverse.

        Parameters
        ----------
        *switches : tuple of (str, str)
            The two buses of each switch, in either order.

        Returns
        -------
        ThreePhaseFeeder
            A copy with those switches toggled.

        Raises
        ------
        InputError
            If there is no switch between a pair of buses.
        """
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
    """Split a load on `nodes` into one-phase loads, as (node, other node or None for ground)."""
    if not delta or len(nodes) == 1:
        return [(node, None) for node in nodes]
    ring = list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))
    return list(ring if len(nodes) == 3 else ring[:1])
