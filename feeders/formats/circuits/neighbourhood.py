"""Export of service transformers and their low-voltage networks to OpenDSS and pandapower."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...networks.balanced import Feeder
from ...networks.neighbourhood import SECOND_LEG, ServiceTransformer
from ...networks.powerflow import CONSTANT_POWER
from .opendss import safe_names
from .pandapower import fill
from .unbalanced import UnbalancedCircuit, solvable

# Homes' meters cannot show the primary's voltage. Typical values, keyed by whether split-phase.
PRIMARY_KV = {False: 11.0, True: 12.47}


@dataclass(frozen=True)
class NeighbourhoodCircuit:
    """Service `transformers` on one primary bus, each feeding one of the `secondaries`."""

    transformers: Sequence[ServiceTransformer]
    secondaries: Sequence[UnbalancedCircuit]

    @cached_property
    def _together(self) -> UnbalancedCircuit:
        """All lines and loads as one circuit, with the first busbar for its source."""
        first, feeders = self.secondaries[0], [own.feeder for own in self.secondaries]
        lines = tuple(line for feeder in feeders for line in feeder.lines)
        totals = {bus: kva for feeder in feeders for bus, kva in feeder.loads.items()}
        loads = {
            (bus, phase if own.rotation > 0 else (1, 3, 2)[phase - 1]): kva
            for own in self.secondaries
            for (bus, phase), kva in own.loads.items()
        }
        return UnbalancedCircuit(replace(first.feeder, lines=lines, loads=totals), loads, 1.0)

    @property
    def source_pu(self) -> float:
        """NaN, as no meter reads the primary feeder."""
        return np.nan

    @cached_property
    def feeder(self) -> Feeder:
        """The lines of all secondaries as one `Feeder`. No line connects two secondaries."""
        return replace(self._together.feeder, source=self.transformers[0].primary)

    def to_opendss(self) -> str:
        """Return an OpenDSS script. Bus names that OpenDSS could misparse are replaced."""
        names, renamed = safe_names(self.feeder.buses)
        primary = names[self.feeder.source]
        kv = PRIMARY_KV[any(len(own.phases) == 1 for own in self.transformers)]
        script = [
            *renamed,
            "! The primary feeder is not identified. Its voltage is a usual one, and each",
            "! transformer's ratio gives the voltage that its homes read.",
            "Clear",
            f"New Circuit.feeder bus1={primary} basekv={kv} r1=0 x1=1e-9 r0=0 x0=1e-9",
        ]
        for transformer, own in zip(self.transformers, self.secondaries, strict=True):
            terminals = primary + (
                ".1.3.2" if own.rotation < 0 < len(transformer.phases) - 1 else ""
            )
            transformer = transformer._replace(busbar=names[transformer.busbar], primary=terminals)
            script.append(transformer.command(kv))
            for line in own.feeder.lines:
                line = replace(line, from_bus=names[line.from_bus], to_bus=names[line.to_bus])
                script.append(f"New Line.{line.to_bus} {transformer.line_terms(solvable(line))}")
            back = f".{SECOND_LEG}" if len(transformer.phases) == 1 else ""
            script += [
                f"New Load.{names[bus]}#{phase} phases=1 bus1={names[bus]}.{phase}{back} "
                f"kv={transformer.volts / 1e3:.6g} kw={kva.real:.12g} kvar={kva.imag:.12g} "
                f"{CONSTANT_POWER}"
                for (bus, phase), kva in own.loads.items()
            ]
        bases = f"Set voltagebases=[{kv} 0.4 0.208]"
        ending = [bases, "CalcVoltageBases", "Set tolerance=1e-9 maxiterations=100", "Solve"]
        return "\n".join([*script, *ending]) + "\n"

    def to_pandapower(self) -> Any:
        """Return a network for `runpp_3ph`, with an external grid in place of each transformer.

        pandapower has no split phase, so such a service is one phase and its neutral, at 240 V.
        """
        together = self._together
        net, index = together.to_pandapower(), {b: k for k, b in enumerate(together.feeder.buses)}
        grid = net.ext_grid.to_dict("records")[0]
        kv, grids = together.feeder.kv, []
        for transformer, own in zip(self.transformers, self.secondaries, strict=True):
            place = {"bus": index[own.feeder.source], "vm_pu": own.source_pu * own.feeder.kv / kv}
            ratio, mva = (
                transformer.ohm.real / transformer.ohm.imag,
                1.1 * kv**2 / abs(transformer.ohm),
            )
            behind = {"s_sc_max_mva": mva, "rx_max": ratio, "r0x0_max": ratio}  # for the unbalance
            grids.append(grid | place | (behind if len(transformer.phases) > 1 else {}))
        net.ext_grid = net.ext_grid.iloc[:0]
        fill(net, "ext_grid", grids)
        return net


def no_load_volts(own: UnbalancedCircuit, ohm: complex, phases: int) -> float:
    """Return the open-circuit volts behind impedance `ohm` that give the busbar's voltage."""
    volts = 1e3 * own.source_pu * own.feeder.kv / np.sqrt(3)
    amperes = 1e3 * sum(own.loads.values()).conjugate() / volts / phases
    return float(abs(volts + ohm * amperes))
