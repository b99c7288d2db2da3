"""Low-voltage feeders: a transformer, four-wire lines, and customers on one phase or on three."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .branches import PHASES
from .description import Description, LoadPoint, Switching
from .lines import Line
from .network import Network

UNKNOWN = 0  # the phase of a customer who has none on record
HOME_KVA = 1 + 1j * float(np.tan(np.arccos(0.95)))  # the published load of a home, per phase


class Supply(NamedTuple):
    """The upstream grid (`kv`, `pu`, `fault_amperes`) and the delta-wye transformer it feeds."""

    kv: float
    pu: float
    fault_amperes: float
    kva: float
    r_percent: float
    x_percent: float


@dataclass(frozen=True, repr=False)
class LowVoltageFeeder(Description):
    """A radial feeder below the transformer busbar `source`.

    `customers` maps each customer's bus to its phases. The lines have a self and a mutual
    impedance, both of which include the neutral's. Where the neutral is modelled as a separate
    node, `neutrals` maps the bus to that node's number.
    """

    name: str
    kv: float
    source: str
    lines: tuple[Line, ...]
    customers: Mapping[str, tuple[int, ...]]
    supply: Supply
    neutrals: Mapping[str, int] = field(default_factory=dict)

    has_homes = True

    def __repr__(self) -> str:
        return f"LowVoltageFeeder({self.name!r}, {len(self.customers)} customers)"

    @property
    def summary(self) -> str:
        return f"low voltage, {len(self.customers)} homes"

    @property
    def edges(self) -> list[tuple[str, str]]:
        return [(line.from_bus, line.to_bus) for line in self.lines]

    @property
    def buses(self) -> tuple[str, ...]:
        """The buses that can have a meter: the source, then the customers. No junctions."""
        return (self.source, *self.customers)

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        phases = {self.source: PHASES, **self.customers}
        return tuple(f"{bus}.{phase}" for bus in self.buses for phase in phases[bus])

    @property
    def base_volts(self) -> Array:
        """(nodes,) nominal voltage to the neutral."""
        return np.full(len(self.nodes), 1e3 * self.kv / np.sqrt(3))

    @property
    def transformer_of(self) -> dict[str, str]:
        return dict.fromkeys(self.customers, self.source)

    def network(self) -> Network:
        return replace(self.secondaries(), customers=self.customers)

    def secondaries(self) -> Network:
        """Return the low-voltage `lines` alone, with every busbar merged into the source."""
        lines = Network.of(self.source, self.lines, is_balanced=False)
        return lines.fed_at(self.transformer_of.values())

    def switched(self, switching: Switching) -> "LowVoltageFeeder":
        """A script's service line may have one phase only, and so may a transformer among many."""
        if type(self) is not LowVoltageFeeder:
            return super().switched(switching)
        return replace(self, customers={**self.customers, **switching.phases})

    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        """One home on each phase of each customer, whatever the placement."""
        return [
            LoadPoint(bus, f"{bus}.{phase}", published_kva=HOME_KVA, homes=1)
            for bus, phases in self.customers.items()
            for phase in phases
        ]

    def terminals(self) -> list[tuple[str, str | None]]:
        neutrals = {bus: f"{bus}.{number}" for bus, number in self.neutrals.items()}
        return [(node, neutrals.get(node.rpartition(".")[0])) for node in self.nodes]

    def source_kva(self, voltage_v: Array, load_kva: Array) -> Array:
        on_phase = np.array([int(node[-1]) for node in self.nodes])[:, None] == PHASES
        return -voltage_v[:, : len(PHASES)] * ((load_kva / voltage_v) @ on_phase)

    def commands(self) -> list[str]:
        supply, fault = self.supply, self.supply.fault_amperes
        return [
            f"new circuit.feeder bus1=grid basekv={supply.kv} pu={supply.pu} isc3={fault} isc1=5",
            f"new transformer.t buses=[grid {self.source}] conns=[delta wye] "
            f"kvs=[{supply.kv} {self.kv}] kvas=[{supply.kva} {supply.kva}] "
            f"%loadloss={supply.r_percent} xhl={supply.x_percent}",
            *(f"new line.l{k} {line_terms(line)}" for k, line in enumerate(self.lines)),
            f"set voltagebases=[{supply.kv} {self.kv}]",
            "calcvoltagebases",
        ]


def line_terms(line: Line) -> str:
    """Return the OpenDSS properties of a three-phase line."""
    ohms = line.impedance - line.mutual, line.impedance + 2 * line.mutual
    return f"bus1={line.from_bus} bus2={line.to_bus} {sequence_terms(*ohms)}"


def sequence_terms(positive: complex, zero: complex) -> str:
    return (
        f"length=1 c1=0 c0=0 r1={positive.real:.12g} x1={positive.imag:.12g} "
        f"r0={zero.real:.12g} x0={zero.imag:.12g}"
    )
