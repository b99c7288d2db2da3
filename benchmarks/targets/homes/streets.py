"""Four transformers' streets as a four-wire OpenDSS script, in which one assumption is broken.

It shares nothing with gridid's simulator but the homes' demand. The neutral is a conductor of its
own, each home draws between its phase and that, and its meter reads across both.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ....feeders import Households, Line
from ....feeders.arrays import Array
from ....feeders.engine import as_complex, node_order, open_circuit
from ....feeders.loads.base import ar1_noise
from ....feeders.networks.description import LoadPoint

SOUND, EARTHED, UNEQUAL = "nothing", "an earthed neutral", "unequal couplings"
BY_VOLTAGE, SAMPLED, STIFF = "loads that depend on voltage", "sampled voltages", "a stiff main"
TAP, SWITCHING = "a tap change", "switching halfway"

RATINGS_KVA, HOMES = (100, 250, 160, 400), (18, 15, 12, 9)
VOLTS, MINUTES = 230.94, 15
CABLE, STIFF_CABLE, SERVICE = 0.32 + 0.075j, 0.06 + 0.06j, 1.15 + 0.09j  # ohm per km of a conductor
WIRE_OHM, WIRE_RADIUS_M, WIRES_AT_M = 0.45, 0.004, np.array([0, 0.3, 0.6, 0.9])
ELECTRODE_OHM, STAR_POINT_OHM = 10, 1


class Home(NamedTuple):
    name: str
    transformer: int
    phase: int


class Span(NamedTuple):
    upper: str
    lower: str
    km: float


@dataclass(frozen=True, eq=False)
class Streets:
    """`broken` names the assumption. Each transformer has a main with some spurs."""

    broken: str
    homes: tuple[Home, ...]
    mains: tuple[Span, ...]
    services: tuple[Span, ...]

    @classmethod
    def drawn(cls, broken: str, rng: Generator) -> "Streets":
        homes, mains, services = [], [], []
        names = iter(f"m{k:02}" for k in rng.permutation(sum(HOMES)))
        for transformer, count in enumerate(HOMES):
            joints = [f"tx{transformer}"]
            for k, phase in enumerate(rng.permutation(np.resize([1, 2, 3], count)).tolist()):
                if k == 0 or rng.random() < 0.65:
                    upper = joints[-1] if rng.random() < 0.8 else str(rng.choice(joints))
                    joints.append(f"j{transformer}_{k}")
                    mains.append(Span(upper, joints[-1], rng.uniform(0.015, 0.045)))
                homes.append(Home(next(names), transformer, phase))
                services.append(Span(joints[-1], homes[-1].name, rng.uniform(0.008, 0.03)))
        return cls(broken, tuple(homes), tuple(mains), tuple(services))

    @cached_property
    def switched(self) -> tuple[Span, Span]:
        """A span near the end of the first street, and the one from the second that replaces it."""
        first = [span for span in self.mains if span.lower.startswith("j0_")]
        second = [span for span in self.mains if span.lower.startswith("j1_")]
        return first[-3], first[-3]._replace(upper=second[-1].lower)

    def states(self) -> list[list[Line]]:
        """The lines with their self impedances: before any switching, and after it."""
        spans = [*self.mains, *self.services]
        states = [spans]
        if self.broken == SWITCHING:
            opened, closed = self.switched
            states.append([closed if span == opened else span for span in spans])
        return [[self._line(span) for span in state] for state in states]

    def _line(self, span: Span) -> Line:
        ohm = span.km * self._conductors(span)
        loop = np.mean(np.diag(ohm)[:3] - 2 * ohm[:3, 3] + ohm[3, 3])
        return Line(span.upper, span.lower, loop.real, loop.imag)

    def _conductors(self, span: Span) -> Array:
        """(4, 4) ohm per km. Wires side by side are coupled by their distances (Carson)."""
        if span in self.services:
            return SERVICE * np.eye(4)
        if self.broken != UNEQUAL:
            return (STIFF_CABLE if self.broken == STIFF else CABLE) * np.eye(4)
        metres = abs(WIRES_AT_M[:, None] - WIRES_AT_M) + WIRE_RADIUS_M * np.eye(4)
        return WIRE_OHM * np.eye(4) + 0.0493 + 0.0628j * np.log(931 / metres)

    def script(self) -> list[str]:
        script = ["new circuit.streets bus1=mv0 basekv=11 pu=1.03 isc3=3000 isc1=2500"]
        for k, kva in enumerate(RATINGS_KVA):
            star_point = STAR_POINT_OHM if self.broken == EARTHED else 1e-3
            script += [
                f"new line.mv{k} bus1=mv{k} bus2=mv{k + 1} r1=0.2 x1=0.15 r0=0.6 x0=0.5 length=1",
                f"new transformer.tx{k} buses=[mv{k + 1} tx{k}.1.2.3.4] conns=[delta wye] "
                f"kvs=[11 0.4] kvas=[{kva} {kva}] %loadloss=1.2 xhl=4",
                f"new reactor.star{k} phases=1 bus1=tx{k}.4 r={star_point} x=0",
            ]
        script += [self._span(span.lower, span) for span in (*self.mains, *self.services)]
        if self.broken == EARTHED:
            script += [
                f"new reactor.{bus} phases=1 bus1={bus}.4 r={ELECTRODE_OHM} x=0"
                for _, bus, _ in self.mains
            ]
        if self.broken == SWITCHING:
            script += [self._span("tie", self.switched[1]), "open line.tie 1"]
        model = 2 if self.broken == BY_VOLTAGE else 1
        return script + [
            f"new load.{name} phases=1 bus1={name}.{phase}.4 kv={VOLTS / 1e3} model={model} "
            "vminpu=0.5 vmaxpu=1.5"
            for name, _, phase in self.homes
        ]

    def _span(self, name: str, span: Span) -> str:
        r, x = (
            " | ".join(" ".join(f"{ohm:.6g}" for ohm in row[: k + 1]) for k, row in enumerate(part))
            for part in (self._conductors(span).real, self._conductors(span).imag)
        )
        return (
            f"new line.{name} phases=4 bus1={span.upper}.1.2.3.4 bus2={span.lower}.1.2.3.4 "
            f"rmatrix=[{r}] xmatrix=[{x}] cmatrix=[0 | 0 0 | 0 0 0 | 0 0 0 0] length={span.km:.6g}"
        )

    def halfway(self) -> list[str]:
        if self.broken == TAP:
            return ["edit transformer.tx0 wdg=2 tap=1.025"]
        if self.broken == SWITCHING:
            return [f"open line.{self.switched[0].lower} 1", "close line.tie 1"]
        return []


class Solved(NamedTuple):
    """(samples, homes) volts and kVA, and (samples, 3) the volts at the first busbar."""

    voltages: Array
    kva: Array
    busbar: Array


def solved(streets: Streets, samples: int, rng: Generator) -> Solved:
    """Means over each interval of several power flows, one home in five having PV."""
    substeps = 15 if streets.broken == SAMPLED else 3
    demand = _demand(streets, samples * substeps, MINUTES / substeps, rng)
    source_pu = 1.03 + 0.01 * ar1_noise(rng, (len(demand),), 120 / MINUTES * substeps)
    engine = open_circuit([*streets.script(), "set voltagebases=[11 0.4]", "calcvoltagebases"])
    engine.Text.Command("set tolerance=1e-8 maxiterations=100")
    ends = [(home.name, home.phase) for home in streets.homes] + [("tx0", k) for k in (1, 2, 3)]
    live = node_order(engine, (f"{bus}.{phase}" for bus, phase in ends))
    neutral = node_order(engine, (f"{bus}.4" for bus, _ in ends))
    for home, kva in zip(streets.homes, demand.T, strict=True):
        engine.Text.Command(f"new loadshape.{home.name} npts={len(kva)} interval=1 useactual=yes")
        engine.LoadShape.PMult(np.ascontiguousarray(kva.real))
        engine.LoadShape.QMult(np.ascontiguousarray(kva.imag))
        engine.Text.Command(f"edit load.{home.name} yearly={home.name}")
    engine.Text.Command("set mode=yearly number=1 stepsize=1h")
    engine.Vsources.First()
    volts = np.empty((len(demand), len(ends)))
    for step, pu in enumerate(source_pu):
        engine.Text.Commands(streets.halfway() if step == len(demand) // 2 else [])
        engine.Vsources.PU(pu)
        engine.Solution.Solve()
        assert engine.Solution.Converged()
        nodes = as_complex(engine.Circuit.YNodeVArray())
        volts[step] = abs(nodes[live] - nodes[neutral])
    if streets.broken == BY_VOLTAGE:
        demand *= (volts[:, :-3] / VOLTS) ** 2
    volts, demand = (values.reshape(samples, substeps, -1) for values in (volts, demand))
    read = volts[:, -1] if streets.broken == SAMPLED else volts.mean(axis=1)
    return Solved(read[:, :-3], demand.mean(axis=1), read[:, -3:])


def _demand(streets: Streets, steps: int, minutes: float, rng: Generator) -> Array:
    """(steps, homes) kW + j kvar."""
    points = [LoadPoint(home.name, home.name, None, 1 + 0.3j, 1) for home in streets.homes]
    edges = minutes * np.arange(steps + 1)
    sun = np.sin(2 * np.pi * (edges[1:] / 1440 - 0.25)).clip(0)
    cloud = 1 / (1 + np.exp(-1.5 * ar1_noise(rng, (steps,), 30 / minutes)))
    peaks = np.where(rng.random(len(points)) < 0.2, rng.uniform(2, 4, len(points)), 0)
    return Households().profiles(points, edges, rng) - np.outer(sun * (0.2 + 0.8 * cloud), peaks)
