"""Export of a four-wire feeder with per-phase loads to OpenDSS and pandapower."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...networks.balanced import Feeder, Line
from ...networks.low_voltage import sequence_terms
from ...networks.powerflow import CONSTANT_POWER
from .opendss import safe_names
from .pandapower import fill, to_pandapower

LEAST_OHM = 1e-6  # power-flow engines divide by each impedance, and some by its x alone


@dataclass(frozen=True)
class UnbalancedCircuit:
    """A `feeder` whose lines have mutual impedances, with `loads` in kW + j kvar by (bus, phase).

    `rotation` is -1 if phase 2 leads phase 1.
    """

    feeder: Feeder
    loads: Mapping[tuple[str, int], complex]
    source_pu: float
    rotation: int = 1

    @property
    def secondaries(self) -> Sequence["UnbalancedCircuit"]:
        """This circuit alone, for the same interface as `NeighbourhoodCircuit`."""
        return (self,)

    def to_opendss(self) -> str:
        """Return an OpenDSS script. Bus names that OpenDSS could misparse are replaced."""
        feeder, (names, renamed) = self.feeder, safe_names(self.feeder.buses)
        several = {bus for bus, phase in self.loads if (bus, phase % 3 + 1) in self.loads}
        script = [
            *renamed,
            "Clear",
            f"New Circuit.feeder bus1={names[feeder.source]} basekv={feeder.kv:.12g} "
            f"pu={self.source_pu:.12g} r1=0 x1=1e-9 r0=0 x0=1e-9"
            + (" sequence=negative" if self.rotation < 0 else ""),
            *(
                f"New Line.l{k} bus1={names[line.from_bus]} bus2={names[line.to_bus]} "
                + sequence_terms(solvable(line))
                for k, line in enumerate(feeder.lines, 1)
            ),
            *(
                f"New Load.{names[bus]}{f'#{phase}' if bus in several else ''} phases=1 "
                f"bus1={names[bus]}.{phase} kv={feeder.kv / np.sqrt(3):.12g} "
                f"kw={kva.real:.12g} kvar={kva.imag:.12g} {CONSTANT_POWER}"
                for (bus, phase), kva in self.loads.items()
            ),
            f"Set voltagebases=[{feeder.kv:.12g}]",
            "CalcVoltageBases",
            "Set tolerance=1e-9 maxiterations=100",
            "Solve",
        ]
        return "\n".join(script) + "\n"

    def to_pandapower(self) -> Any:
        """Return a network for `runpp_3ph`, with phases a, b and c in their order of rotation."""
        lines = [solvable(line) for line in self.feeder.lines]
        positive = [
            replace(ln, r_ohm=ln.r_ohm - ln.mutual.real, x_ohm=ln.x_ohm - ln.mutual.imag)
            for ln in lines
        ]
        net = to_pandapower(replace(self.feeder, lines=tuple(positive), loads={}), self.source_pu)
        zero = np.array([line.impedance + 2 * line.mutual for line in lines])
        net.line = net.line.assign(
            r0_ohm_per_km=np.real(zero), x0_ohm_per_km=np.imag(zero), c0_nf_per_km=0.0
        )
        net.ext_grid = net.ext_grid.assign(s_sc_max_mva=1e6, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
        idle = {column: 0.0 for k in "abc" for column in (f"p_{k}_mw", f"q_{k}_mvar")}
        loads, index = [], {bus: k for k, bus in enumerate(self.feeder.buses)}
        for (bus, phase), kva in self.loads.items():
            letter = ("abc" if self.rotation > 0 else "acb")[phase - 1]
            place = {"name": bus, "bus": index[bus], "type": "wye"}
            power = {f"p_{letter}_mw": kva.real / 1e3, f"q_{letter}_mvar": kva.imag / 1e3}
            loads.append(place | {"scaling": 1.0} | idle | power)
        fill(net, "asymmetric_load", loads)
        return net


def solvable(line: Line) -> Line:
    """Return `line` with both sequence impedances nonzero, which an estimate does not guarantee."""
    r, x = (max(ohm, 2 * LEAST_OHM) for ohm in (line.r_ohm, line.x_ohm))
    mutual = line.mutual.real
    if abs(x - line.mutual.imag) < LEAST_OHM / 2:
        x += LEAST_OHM
    mutual = min(max(mutual, (LEAST_OHM - r) / 2), r - LEAST_OHM)
    return replace(line, r_ohm=r, x_ohm=x, r_mutual_ohm=mutual)
