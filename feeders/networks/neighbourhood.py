"""Several service transformers on one primary feeder, each with its homes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from ..arrays import Array
from .branches import PHASES, Branch
from .description import LoadPoint
from .lines import Line
from .low_voltage import LowVoltageFeeder, line_terms
from .network import Network

SECOND_LEG = 4  # the node of a split-phase service's second leg; the first has its phase's number


class ServiceTransformer(NamedTuple):
    """A transformer from the bus `primary` to its `busbar`, where the homes' lines begin.

    With three `phases` it is delta-wye. With one it is centre-tapped, and supplies two legs.
    `ohm` is its impedance on the secondary side: per phase, or across both legs. `volts` is its
    open-circuit voltage there, at the primary's nominal voltage.
    """

    busbar: str
    primary: str
    phases: tuple[int, ...]
    kva: float
    ohm: complex
    volts: float

    def branch(self, primary_volts: float) -> Branch:
        """Return its impedance and its ratio, for a primary of `primary_volts` to neutral."""
        line = Branch.of(Line(self.primary, self.busbar, self.ohm.real, self.ohm.imag), self.phases)
        return replace(line, ratios=line.ratios * self.volts / primary_volts)

    def command(self, primary_kv: float) -> str:
        """The OpenDSS command. `primary_kv` is between lines."""
        kv, name = self.volts / 1e3, f"New Transformer.{self.busbar}"
        percent = 100 * self.ohm * self.kva / len(self.phases) / (1e3 * kv**2)
        r, x = percent.real, percent.imag
        if len(self.phases) > 1:
            return (
                f"{name} buses=[{self.primary} {self.busbar}] conns=[delta wye] "
                f"kvs=[{primary_kv:.9g} {kv * np.sqrt(3):.9g}] "
                f"kvas=[{self.kva:.6g} {self.kva:.6g}] %loadloss={r:.9g} xhl={x:.9g}"
            )
        # The shares of the three windings are those of an interlaced transformer (Kersting).
        phase, leg = min(self.phases), f"{kv / 2:.9g}"
        return (
            f"{name} phases=1 windings=3 buses=[{self.primary}.{phase} {self.busbar}.{phase}.0 "
            f"{self.busbar}.0.{SECOND_LEG}] kvs=[{primary_kv / np.sqrt(3):.9g} {leg} {leg}] "
            f"kvas=[{self.kva:.6g} {self.kva:.6g} {self.kva:.6g}] %rs=[{r / 2:.9g} {r:.9g} "
            f"{r:.9g}] xhl={1.2 * x:.9g} xht={1.2 * x:.9g} xlt={0.8 * x:.9g}"
        )

    def line_terms(self, line: Line) -> str:
        """Return the OpenDSS properties of a line that it supplies."""
        if len(self.phases) > 1:
            return line_terms(line)
        return leg_terms(line.from_bus, line.to_bus, min(self.phases), line.impedance)


def leg_terms(from_bus: str, to_bus: str, phase: int, ohm: complex) -> str:
    """Return the OpenDSS properties of a split-phase line. Each leg has half the impedance."""
    legs, r, x = f".{phase}.{SECOND_LEG}", ohm.real / 2, ohm.imag / 2
    return (
        f"phases=2 bus1={from_bus}{legs} bus2={to_bus}{legs} length=1 "
        f"rmatrix=[{r:.12g} | 0 {r:.12g}] xmatrix=[{x:.12g} | 0 {x:.12g}] cmatrix=[0 | 0 0]"
    )


@dataclass(frozen=True, repr=False, kw_only=True)
class Neighbourhood(LowVoltageFeeder):
    """Several service transformers on one primary feeder, each with its homes.

    `primaries` lead from the `source` to the `transformers`, and `lines` from there to the homes. A
    split-phase home is on its transformer's phase, and its meter reads across both legs. `home_kva`
    is a home's published load. The unmetered rest of the primary feeder is a load of `other_homes`
    homes on each phase of the source.
    """

    transformers: tuple[ServiceTransformer, ...]
    primaries: tuple[Line, ...]
    home_kva: complex
    other_homes: int

    def __repr__(self) -> str:
        return f"Neighbourhood({self.name!r}, {len(self.customers)} customers)"

    @property
    def edges(self) -> list[tuple[str, str]]:
        above = [(line.from_bus, line.to_bus) for line in self.primaries]
        return [*above, *((t.primary, t.busbar) for t in self.transformers), *super().edges]

    @cached_property
    def _transformer_at(self) -> dict[str, ServiceTransformer]:
        graph = nx.Graph(super().edges)
        return {
            bus: transformer
            for transformer in self.transformers
            for bus in nx.node_connected_component(graph, transformer.busbar)
        }

    @property
    def transformer_of(self) -> dict[str, str]:
        return {bus: self._transformer_at[bus].busbar for bus in self.customers}

    @property
    def has_several_transformers(self) -> bool:
        return True

    @property
    def is_split_phase(self) -> bool:
        return len(self.transformers[0].phases) == 1

    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        homes = [p._replace(published_kva=self.home_kva) for p in super().load_points(everywhere)]
        others = self.other_homes * self.home_kva
        return homes + [
            LoadPoint(self.source, f"{self.source}.{phase}", None, others, self.other_homes)
            for phase in PHASES
        ]

    @property
    def base_volts(self) -> Array:
        volts = super().base_volts
        volts[: len(PHASES)] = 1e3 * self.supply.kv / np.sqrt(3)
        return volts

    def network(self) -> Network:
        """Return the primaries, the transformers and the lines. Two legs count as one phase."""
        primary_volts = 1e3 * self.supply.kv / np.sqrt(3)
        branches = (
            *(Branch.of(line, PHASES) for line in self.primaries),
            *(transformer.branch(primary_volts) for transformer in self.transformers),
            *(Branch.of(line, self._transformer_at[line.from_bus].phases) for line in self.lines),
        )
        return Network(self.source, branches, is_balanced=False)

    def commands(self) -> list[str]:
        supply, fault = self.supply, self.supply.fault_amperes
        return [
            f"new circuit.feeder bus1={self.source} basekv={supply.kv} pu={supply.pu} "
            f"isc3={fault} isc1={0.7 * fault}",
            *(f"new line.p{k} {line_terms(line)}" for k, line in enumerate(self.primaries)),
            *(transformer.command(supply.kv) for transformer in self.transformers),
            *(
                f"new line.l{k} {self._transformer_at[line.from_bus].line_terms(line)}"
                for k, line in enumerate(self.lines)
            ),
            f"set voltagebases=[{supply.kv} {self.kv / (2 if self.is_split_phase else 1)}]",
            "calcvoltagebases",
        ]
