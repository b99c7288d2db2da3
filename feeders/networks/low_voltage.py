"""Low-voltage feeders: a transformer, four-wire lines, and customers on one phase or on three."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .balanced import Line, LoadPoint, impedance_matrix

PHASES = (1, 2, 3)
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
class LowVoltageFeeder:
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

    def __repr__(self) -> str:
        return f"LowVoltageFeeder({self.name!r}, {len(self.customers)} customers)"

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
        """The busbar of each customer's transformer."""
        return dict.fromkeys(self.customers, self.source)

    @property
    def is_split_phase(self) -> bool:
        """Whether each transformer is on one phase of the primary feeder."""
        return False

    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        """One home on each phase of each customer, whatever the placement."""
        return [
            LoadPoint(bus, f"{bus}.{phase}", published_kva=HOME_KVA, homes=1)
            for bus, phases in self.customers.items()
            for phase in phases
        ]

    def sensitivity(self, buses: Sequence[str], phases: Array) -> Array:
        """The `sensitivity_matrix` of the meters at these buses and phases."""
        return sensitivity_matrix(self.lines, self.source, buses, phases)

    def commands(self) -> list[str]:
        """The OpenDSS commands for the network, without its loads."""
        supply, fault = self.supply, self.supply.fault_amperes
        return [
            f"new circuit.feeder bus1=grid basekv={supply.kv} pu={supply.pu} isc3={fault} isc1=5",
            f"new transformer.t buses=[grid {self.source}] conns=[delta wye] "
            f"kvs=[{supply.kv} {self.kv}] kvas=[{supply.kva} {supply.kva}] "
            f"%loadloss={supply.r_percent} xhl={supply.x_percent}",
            *(
                f"new line.l{k} bus1={line.from_bus} bus2={line.to_bus} {sequence_terms(line)}"
                for k, line in enumerate(self.lines)
            ),
            f"set voltagebases=[{supply.kv} {self.kv}]",
            "calcvoltagebases",
        ]


def sequence_terms(line: Line) -> str:
    """Return a three-phase line's sequence impedances as OpenDSS properties."""
    positive, zero = line.impedance - line.mutual, line.impedance + 2 * line.mutual
    return (
        f"length=1 c1=0 c0=0 r1={positive.real:.12g} x1={positive.imag:.12g} "
        f"r0={zero.real:.12g} x0={zero.imag:.12g}"
    )


def rooted_at(source: str, lines: Sequence[Line], busbars: Iterable[str]) -> tuple[Line, ...]:
    """Merge the `busbars` of several transformers into `source`, so the lines form one tree."""
    names = dict.fromkeys(busbars, source)
    return tuple(
        replace(line, from_bus=source)
        if line.from_bus in names
        else replace(line, to_bus=names.get(line.to_bus, line.to_bus))
        for line in lines
    )


def rotations(phases: Array, sense: int = 1) -> Array:
    """The unit phasor of each phase. With a `sense` of -1, phase 2 leads phase 1."""
    return np.exp(-2j * np.pi / 3 * sense * (phases - 1))


def sensitivity_matrix(
    lines: Sequence[Line], source: str, buses: Sequence[str], phases: Array, sense: int = 1
) -> Array:
    """Return the voltage drop at each node per ampere drawn at another, (nodes, nodes) ohm.

    Drops and currents are complex and referred to the voltage angle of their own phase, so the
    matrix does not depend on which phase is called 1.
    """
    mutuals = [replace(ln, r_ohm=ln.mutual.real, x_ohm=ln.mutual.imag) for ln in lines]
    own, mutual = (impedance_matrix(some, source, buses) for some in (lines, mutuals))
    unit_phasors = rotations(phases, sense)
    return np.where(phases[:, None] == phases, own, mutual * unit_phasors / unit_phasors[:, None])
