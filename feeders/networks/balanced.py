"""Balanced feeders: one impedance per line and one load per bus."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import networkx as nx
import numpy as np

from ..arrays import Array
from ..errors import InputError, check_count
from .description import Description, LoadPoint, Switching
from .lines import Line
from .network import Network
from .tree import Tree


@dataclass(frozen=True)
class Feeder(Description):
    """A balanced feeder, radial or meshed, as its single-phase equivalent.

    Each line has one series impedance and no shunt admittance. Get a feeder from `load_feeder`,
    `random_feeder` or `read_feeder`, or build one from its lines, and pass it to `simulate`.

    Parameters
    ----------
    name : str
        The name used in results and messages.
    kv : float
        The nominal line-to-line voltage, in kV.
    source : str
        The source (slack) bus.
    lines : tuple of Line
        The lines in service.
    loads : mapping of str to complex
        The nominal ("published") three-phase load of each loaded bus, in kW + j kvar. Load models
        scale their profiles to these.
    configurations : tuple of tuple of Line, default=()
        The lines in service in each switch configuration. Empty if there are no switches.
    notes : tuple of str, default=()
        What was merged or left out when the feeder was converted from a file.
    files : tuple of pathlib.Path, default=()
        The files that the feeder was read from.
    capacitors : mapping of str to float, default={}
        The three-phase kvar, at `kv`, of each capacitor that no meter reads.

    Examples
    --------
    >>> from gridid.feeders import Feeder, Line, simulate
    >>> lines = (Line("sub", "a", 0.2, 0.4), Line("a", "b", 0.3, 0.3))
    >>> feeder = Feeder("mine", 11.0, "sub", lines, loads={"a": 300 + 100j, "b": 200 + 50j})
    >>> feeder.buses, feeder.is_radial
    (('sub', 'a', 'b'), True)
    >>> simulate(feeder, samples=24).measurements.voltage_v.shape
    (24, 3)
    """

    name: str
    kv: float
    source: str
    lines: tuple[Line, ...]
    loads: Mapping[str, complex]
    configurations: tuple[tuple[Line, ...], ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = field(default=(), repr=False, compare=False)
    capacitors: Mapping[str, float] = field(default_factory=dict, repr=False)

    is_balanced = True
    tolerance = 1e-12

    @property
    def summary(self) -> str:
        """The kind of feeder, in a few words."""
        switched = f", {len(self.configurations)} configurations" * bool(self.configurations)
        return f"balanced, {self.kv} kV{switched}"

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The `(from_bus, to_bus)` pair of each line."""
        return [(line.from_bus, line.to_bus) for line in self.lines]

    @cached_property
    def buses(self) -> tuple[str, ...]:
        """Every bus, the source first. The order is the same in every configuration."""
        return (self.source, *sorted({bus for edge in self.edges for bus in edge} - {self.source}))

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the electrical nodes, which in a balanced feeder are the `buses`."""
        return self.buses

    @property
    def base_volts(self) -> Array:
        """The nominal line-to-line voltage of each node in V, shape (nodes,)."""
        return np.full(len(self.buses), 1e3 * self.kv)

    @cached_property
    def tree(self) -> Tree:
        """The topology as a `Tree` rooted at the source. Raises `InputError` if it is meshed."""
        return Tree.from_edges(self.source, self.edges)

    def network(self) -> Network:
        """Return the buses and lines as a balanced `Network`."""
        return Network.of(self.source, self.lines)

    def positive_sequence(self) -> "Feeder":
        """Return the feeder itself, which is balanced already."""
        return self

    def admittance(self) -> Array:
        """Return the bus admittance matrix in siemens, complex and in the order of `nodes`."""
        return self.network().admittance(self.buses)

    def commands(self) -> list[str]:
        """Return the OpenDSS commands that build one phase of the network, without its loads."""
        name = {bus: node for bus, (node, _) in zip(self.buses, self.terminals(), strict=True)}
        return [
            f"new circuit.feeder phases=1 bus1=b0.1 basekv={self.kv} r1=0 r0=0 x1=1e-12 x0=1e-12",
            *(
                f"new line.l{k} phases=1 bus1={name[line.from_bus]} bus2={name[line.to_bus]} "
                f"rmatrix=[{line.r_ohm:.17g}] xmatrix=[{line.x_ohm:.17g}] cmatrix=[0] length=1"
                for k, line in enumerate(self.lines)
            ),
            *(
                f"new capacitor.c{k} phases=1 bus1={name[bus]} kv={self.kv} kvar={kvar:.17g}"
                for k, (bus, kvar) in enumerate(self.capacitors.items())
            ),
            f"set voltagebases=[{self.kv * np.sqrt(3)}]",
            "calcvoltagebases",
        ]

    def terminals(self) -> list[tuple[str, str | None]]:
        """Number the buses for OpenDSS, so that no name from a user's file ever reaches it."""
        return [(f"b{k}.1", None) for k in range(len(self.buses))]

    def source_kva(self, voltage_v: Array, load_kva: Array) -> Array:
        """Return the source's power, from the sum of the loads' and the capacitors' currents."""
        drawn = load_kva + self.capacitors_kva(voltage_v)
        return -voltage_v[:, :1] * (drawn / voltage_v).sum(axis=1, keepdims=True)

    def capacitors_kva(self, voltage_v: Array) -> Array:
        """Return what the `capacitors` consume at these voltages. Both are (samples, nodes)."""
        kvar = np.array([self.capacitors.get(bus, 0) for bus in self.buses])
        return -1j * kvar * abs(voltage_v / self.base_volts) ** 2

    def switched(self, switching: Switching) -> "Feeder":
        """Return the feeder with other lines in service, and further capacitors."""
        kept = (line for line in self.lines if line.ends not in switching.opened)
        lines = *kept, *Network(self.source, switching.ties).lines
        return replace(self, lines=lines, capacitors={**self.capacitors, **switching.capacitors})

    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        """Return the points at which a load model may place loads.

        Parameters
        ----------
        everywhere : bool
            True for every bus but the source, False for only those with a published load.

        Returns
        -------
        list of LoadPoint
            Each point's `bus` and published load, `published_kva`.
        """
        points = [LoadPoint(bus, bus, None, self.loads.get(bus, 0j)) for bus in self.buses[1:]]
        return [point for point in points if everywhere or point.published_kva]

    def configured(self, configuration: int) -> "Feeder":
        """Return the feeder with its switches in another configuration.

        Parameters
        ----------
        configuration : int
            An index into `configurations`. 0 is the normal configuration.

        Returns
        -------
        Feeder
            A copy with that configuration's lines.

        Raises
        ------
        InputError
            If there is no such configuration.
        """
        choices = self.configurations or (self.lines,)
        check_count("feeder.configuration", configuration, 0)
        if configuration >= len(choices):
            raise InputError(
                f"{self.name} has no configuration {configuration}; "
                f"feeder.configuration goes up to {len(choices) - 1}"
            )
        return replace(self, lines=choices[configuration])

    def part(self, buses: Iterable[str]) -> "Feeder":
        """Return the part of the feeder that lies on the given buses.

        Parameters
        ----------
        buses : iterable of str
            The buses to keep. They must include every bus on their paths to the source.

        Returns
        -------
        Feeder
            The lines and loads of those buses, without switch configurations.
        """
        kept = set(buses)
        return replace(
            self,
            lines=tuple(line for line in self.lines if line.ends <= kept),
            loads={bus: load for bus, load in self.loads.items() if bus in kept},
            configurations=(),
            capacitors={bus: kvar for bus, kvar in self.capacitors.items() if bus in kept},
        )

    def head(self, n_buses: int) -> "Feeder":
        """Return the part of the feeder that is nearest the source, counted in lines.

        Parameters
        ----------
        n_buses : int
            The number of buses to keep, including the source. At least 2.

        Returns
        -------
        Feeder
            The lines and loads of those buses, without switch configurations.
        """
        check_count("feeder.buses", n_buses, 2)
        return self.part(list(nx.bfs_tree(nx.Graph(self.edges), self.source))[:n_buses])
