"""The parts of a three-phase feeder, each with the OpenDSS command that builds it."""

import math
from typing import NamedTuple

FEET_PER_MILE = 5280
TAP_STEP = 0.00625  # pu per regulator tap
LOAD_MODELS = {"PQ": 1, "Z": 2, "CVR": 4, "I": 5}


def nodes_of(bus: str, phases: str) -> list[str]:
    """("632", "cb") -> ["632.3", "632.2"]."""
    return [f"{bus}.{'abc'.index(phase) + 1}" for phase in phases]


def terminal(bus: str, phases: str) -> str:
    """("632", "cb") -> "632.3.2"."""
    return ".".join([bus, *(str("abc".index(phase) + 1) for phase in phases)])


def element_phases(phases: str) -> int:
    """Return OpenDSS's phase count for a load or winding: 1 if it lies between two phases."""
    return 3 if len(phases) == 3 else 1


class Conductor(NamedTuple):
    """A line type, as lower triangles of its matrices: r and x in ohm/mile, c in nF/mile."""

    r: list[float]
    x: list[float]
    c: list[float]

    @property
    def rows(self) -> list[slice]:
        size = math.isqrt(2 * len(self.r))
        return [slice(k * (k + 1) // 2, (k + 1) * (k + 2) // 2) for k in range(size)]

    @property
    def balanced_ohm_per_mile(self) -> complex:
        """Mean self impedance less mean mutual impedance."""
        entries = [complex(r, x) for r, x in zip(self.r, self.x, strict=True)]
        diagonal = [entries[row][-1] for row in self.rows]
        mutual = [entry for row in self.rows for entry in entries[row][:-1]]
        return sum(diagonal) / len(diagonal) - sum(mutual) / max(len(mutual), 1)

    def command(self, name: str) -> str:
        matrices = " ".join(
            f"{kind}matrix=[{' | '.join(' '.join(map(str, values[row])) for row in self.rows)}]"
            for kind, values in zip("rxc", self, strict=True)
        )
        return f"new linecode.{name} nphases={len(self.rows)} units=mi {matrices}"


class Segment(NamedTuple):
    from_bus: str
    to_bus: str
    phases: str
    conductor: str
    feet: float

    def command(self, name: str) -> str:
        return f"{_line(name, self)} linecode={self.conductor} length={self.feet} units=ft"


class Switch(NamedTuple):
    from_bus: str
    to_bus: str
    phases: str
    ohm: float
    closed: bool

    def command(self, name: str) -> str:
        return f"{_line(name, self)} r1={self.ohm} r0={self.ohm} x1=0 x0=0 c1=0 c0=0 length=1"


def _line(name: str, part: Segment | Switch) -> str:
    return (
        f"new line.{name} phases={len(part.phases)} "
        f"bus1={terminal(part.from_bus, part.phases)} bus2={terminal(part.to_bus, part.phases)}"
    )


class Transformer(NamedTuple):
    """A two-winding transformer, or a regulator held at `tap` steps.

    `ppm` is the tiny admittance to ground that keeps an ungrounded winding from floating.
    """

    from_bus: str
    to_bus: str
    phases: str
    connection: str
    kv_from: float
    kv_to: float
    kva: float
    r_percent: float
    x_percent: float
    tap: float
    ppm: float

    @property
    def is_regulator(self) -> bool:
        return self.kv_from == self.kv_to

    def command(self, name: str) -> str:
        return (
            f"new transformer.{name} phases={element_phases(self.phases)} windings=2 "
            f"buses=[{terminal(self.from_bus, self.phases)} {terminal(self.to_bus, self.phases)}] "
            f"conns=[{self.connection.replace('-', ' ')}] kvs=[{self.kv_from} {self.kv_to}] "
            f"kvas=[{self.kva} {self.kva}] %loadloss={self.r_percent} xhl={self.x_percent} "
            f"taps=[1 {1 + TAP_STEP * self.tap}] ppm={self.ppm}"
        )


class Control(NamedTuple):
    """The tap controller of the regulator that leaves `bus` on these `phases`.

    It holds the voltage at a point down the line within `band` around `volts`. `r_volts` and
    `x_volts` are the drop to that point at `ct_amps` (line-drop compensation). All voltages are on
    the secondary of the potential transformer.
    """

    bus: str
    phases: str
    volts: float
    band: float
    pt_ratio: float
    ct_amps: float
    r_volts: float
    x_volts: float

    def command(self, regulator: str) -> str:
        return (
            f"new regcontrol.{regulator} transformer={regulator} winding=2 vreg={self.volts} "
            f"band={self.band} ptratio={self.pt_ratio} ctprim={self.ct_amps} "
            f"r={self.r_volts} x={self.x_volts}"
        )


class Capacitor(NamedTuple):
    bus: str
    phases: str
    kv: float
    kvar: float
    connection: str = "wye"

    def command(self, name: str) -> str:
        return (
            f"new capacitor.{name} bus1={terminal(self.bus, self.phases)} "
            f"phases={len(self.phases)} conn={self.connection} kv={self.kv} kvar={self.kvar}"
        )


class SpotLoad(NamedTuple):
    """A published load. `model` says how it follows the voltage: see `LOAD_MODELS`."""

    bus: str
    phases: str
    connection: str
    model: str
    kv: float
    kw: float
    kvar: float

    def command(self, name: str) -> str:
        return (
            f"new load.{name} bus1={terminal(self.bus, self.phases)} "
            f"phases={element_phases(self.phases)} conn={self.connection} "
            f"model={LOAD_MODELS[self.model]} kv={self.kv} kw={self.kw} kvar={self.kvar}"
        )
