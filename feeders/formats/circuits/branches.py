"""Export of a feeder with impedance matrices, regulators and shunts to OpenDSS and pandapower."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...arrays import Array
from ...networks.balanced import Feeder, Line
from ...networks.branches import Branch
from ...networks.low_voltage import PHASES, rotations
from ...networks.powerflow import CONSTANT_POWER
from .opendss import safe_names
from .pandapower import fill, to_pandapower
from .unbalanced import LEAST_OHM

IDEAL = "kvas=[1e5 1e5] xhl=1e-4 %loadloss=1e-4 ppm=0"
LOSSLESS = {
    "sn_mva": 1.0,
    "pfe_kw": 0.0,
    "i0_percent": 0.0,
    "shift_degree": 0.0,
    "parallel": 1,
    "df": 1.0,
}


@dataclass(frozen=True, eq=False)
class BranchCircuit:
    """The feeder at one moment. Its `branches` run from the `source` outwards.

    source_v: the source's complex volts to neutral, by phase.
    loads: kW + j kvar from each phase of a bus to neutral, as its meter reads them.
    """

    source: str
    source_v: Mapping[int, complex]
    branches: Sequence[Branch]
    loads: Mapping[tuple[str, int], complex]

    def on_three_phases(self) -> Self:
        """Expand a balanced single-line model, in line volts and total power, to three phases."""
        (volts,) = self.source_v.values()
        branches = [
            replace(
                one,
                phases=PHASES,
                ohm=one.ohm * np.eye(3),
                **{
                    key: np.repeat(getattr(one, key), 3)
                    for key in ("ratios", "capacitors_s", "charging_s")
                },
            )
            for one in self.branches
        ]
        source_v = dict(zip(PHASES, volts / np.sqrt(3) * rotations(np.array(PHASES)), strict=True))
        loads = {(bus, phase): kva / 3 for (bus, _), kva in self.loads.items() for phase in PHASES}
        return replace(self, source_v=source_v, branches=branches, loads=loads)

    @cached_property
    def kv(self) -> dict[str, float]:
        """The nominal kV to neutral of each bus, including the branches' `_inner` buses."""
        kv = {self.source: float(np.mean(np.abs(list(self.source_v.values())))) / 1e3}
        for one in self.branches:
            kv[one.to_bus] = kv[one.from_bus] * (
                float(one.ratios.mean()) if one.is_transformer else 1
            )
            if inner := self._inner(one):
                kv[inner] = kv[one.from_bus if one.ratio_at_end else one.to_bus]
        return kv

    def _inner(self, one: Branch) -> str | None:
        """Name the bus between a branch's line and its ideal transformer; None if it has none."""
        if (one.ratios == 1).all() and one.tap_ratios is None:
            return None
        name = f"{one.to_bus}_reg"
        while name.casefold() in self._taken:
            name += "_"
        return name

    @cached_property
    def _taken(self) -> set[str]:
        return {self.source.casefold(), *(one.to_bus.casefold() for one in self.branches)}

    def _ends(self, one: Branch) -> tuple[tuple[str, str], tuple[str, str] | None]:
        """Return the end buses of a branch's line, and of its ideal transformer if it has one."""
        if not (inner := self._inner(one)):
            return (one.from_bus, one.to_bus), None
        first, second = (one.from_bus, inner), (inner, one.to_bus)
        return (first, second) if one.ratio_at_end else (second, first)

    def to_opendss(self) -> str:
        """Return an OpenDSS script. Each regulator phase is an ideal transformer at a fixed tap."""
        names, renamed = safe_names(list(self.kv))
        base, supplies = self.kv[self.source], []
        for phase, volts in self.source_v.items():
            supplies.append(
                f"New {f'Vsource.phase{phase}' if supplies else 'Circuit.feeder'} phases=1 "
                f"bus1={names[self.source]}.{phase} basekv={base:.12g} r1=0 x1=1e-6 r0=0 x0=1e-6 "
                f"pu={abs(volts) / base / 1e3:.12g} angle={np.angle(volts, deg=True):.12g}"
            )
        several = {bus for bus, phase in self.loads if (bus, phase % 3 + 1) in self.loads}
        loads = [
            f"New Load.{names[bus]}{f'#{phase}' if bus in several else ''} phases=1 "
            f"bus1={names[bus]}.{phase} kv={self.kv[bus]:.12g} "
            f"kw={kva.real:.12g} kvar={kva.imag:.12g} {CONSTANT_POWER}"
            for (bus, phase), kva in self.loads.items()
        ]
        parts = (
            part for k, one in enumerate(self.branches, 1) for part in self._parts(k, one, names)
        )
        levels = " ".join(f"{np.sqrt(3) * kv:.12g}" for kv in sorted(set(self.kv.values())))
        closing = ["CalcVoltageBases", "Set tolerance=1e-7 maxiterations=200", "Solve"]
        script = [
            *renamed,
            "Clear",
            *supplies,
            *parts,
            *loads,
            f"Set voltagebases=[{levels}]",
            *closing,
        ]
        return "\n".join(script) + "\n"

    def _parts(self, number: int, one: Branch, names: Mapping[str, str]) -> Iterator[str]:
        line, ratio = self._ends(one)
        start, end = (".".join([names[bus], *map(str, one.phases)]) for bus in line)
        ohm = one.ohm + LEAST_OHM * (1 + 1j) * np.eye(len(one.phases))
        yield (
            f"New Line.l{number} phases={len(one.phases)} bus1={start} bus2={end} length=1 "
            f"rmatrix={_triangle(np.real(ohm))} xmatrix={_triangle(np.imag(ohm))} "
            f"cmatrix={_triangle(np.zeros(ohm.shape))}"
        )
        for k, phase in enumerate(one.phases):
            if ratio:
                upper, lower = (self.kv[bus] for bus in ratio)
                yield (
                    f"New Transformer.t{number}_{phase} phases=1 windings=2 "
                    f"buses=[{names[ratio[0]]}.{phase} {names[ratio[1]]}.{phase}] "
                    f"kvs=[{upper:.12g} {lower:.12g}] {IDEAL} "
                    f"taps=[1 {one.ratios[k] * upper / lower:.12g}]"
                )
            for kind, siemens in (("c", one.capacitors_s[k]), ("charging", one.charging_s[k])):
                if siemens:
                    kv = self.kv[one.to_bus]
                    yield (
                        f"New Capacitor.{kind}{number}_{phase} phases=1 "
                        f"bus1={names[one.to_bus]}.{phase} kv={kv:.12g} "
                        f"kvar={1e3 * siemens * kv**2:.12g}"
                    )

    def to_pandapower(self) -> Any:
        """Return the balanced equivalent: positive-sequence impedances, mean ratios, total loads.

        A branch with a turns ratio becomes a transformer. A branch with fewer than three phases
        gets the three-phase impedance that gives the same voltage drop.
        """
        ohms = [one.positive_sequence_ohm * 3 / len(one.phases) for one in self.branches]
        lines = [
            Line(one.from_bus, one.to_bus, max(ohm.real, LEAST_OHM), max(ohm.imag, LEAST_OHM))
            for one, ohm in zip(self.branches, ohms, strict=True)
        ]
        kv = {bus: np.sqrt(3) * own for bus, own in self.kv.items()}
        feeder = Feeder("identified", kv[self.source], self.source, tuple(lines), self.bus_loads)
        net, index = to_pandapower(feeder), {bus: k for k, bus in enumerate(feeder.buses)}
        net.bus["vn_kv"] = [kv[bus] for bus in feeder.buses]
        net.line = net.line[[not self._inner(one) for one in self.branches]]
        transformers, shunts = [], []
        for one, line in zip(self.branches, lines, strict=True):
            upper, lower = index[one.from_bus], index[one.to_bus]
            if self._inner(one):
                sides = kv[one.from_bus], kv[one.from_bus] * float(one.ratios.mean())
                percent = 100 * line.impedance / sides[not one.ratio_at_end] ** 2  # on 1 MVA
                transformers.append(
                    {"hv_bus": upper, "lv_bus": lower, "vn_hv_kv": sides[0], "vn_lv_kv": sides[1]}
                    | {"vk_percent": abs(percent), "vkr_percent": percent.real, **LOSSLESS}
                )
            if siemens := float(np.sum(one.capacitors_s + one.charging_s)):
                mvar = {"q_mvar": -siemens / 3 * kv[one.to_bus] ** 2, "p_mw": 0.0}
                shunts.append(
                    {"bus": lower, "vn_kv": kv[one.to_bus], "step": 1, "max_step": 1} | mvar
                )
        for element, rows in (("trafo", transformers), ("shunt", shunts)):
            switches = net[element].select_dtypes(bool).columns.difference(["in_service"])
            fill(net, element, [dict.fromkeys(switches, False) | row for row in rows])
        return net

    @property
    def bus_loads(self) -> dict[str, complex]:
        """Each bus's load in kW + j kvar, summed over its phases."""
        return {
            bus: sum(self.loads.get((bus, phase), 0j) for phase in PHASES) for bus, _ in self.loads
        }


def _triangle(matrix: Array) -> str:
    rows = (" ".join(f"{value:.12g}" for value in row[: k + 1]) for k, row in enumerate(matrix))
    return f"[{' | '.join(rows)}]"
