"""A balanced feeder as an OpenDSS script."""

import re
from collections.abc import Sequence

from ....networks.balanced import Feeder
from ....networks.powerflow import CONSTANT_POWER


def safe_names(buses: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """Return an OpenDSS-safe name for each bus, and a script comment for each renaming."""
    names, taken, renamed = {}, set(), []
    plain = {bus.lower() for bus in buses}
    for k, bus in enumerate(buses):
        name = bus
        if not re.fullmatch(r"[A-Za-z0-9_-]+", bus) or bus.lower() in taken:
            name = f"bus{k}"
            while name in plain:
                name += "_"
            renamed.append(f"! {name} is the bus {bus!a}")
        names[bus] = name
        taken.add(name.lower())
    return names, renamed


def to_opendss(feeder: Feeder, source_pu: float = 1.0) -> str:
    """Return a balanced three-phase script. Bus names that OpenDSS could misparse are replaced."""
    names, renamed = safe_names(feeder.buses)
    script = [
        *renamed,
        "Clear",
        f"New Circuit.feeder bus1={names[feeder.source]} basekv={feeder.kv:.12g} "
        f"pu={source_pu:.12g} r1=0 x1=1e-9 r0=0 x0=1e-9",
        *(
            f"New Line.l{k} bus1={names[line.from_bus]} bus2={names[line.to_bus]} "
            "length=1 c1=0 c0=0 "
            f"r1={line.r_ohm:.12g} x1={line.x_ohm:.12g} r0={line.r_ohm:.12g} x0={line.x_ohm:.12g}"
            for k, line in enumerate(feeder.lines, 1)
        ),
        *(
            f"New Load.{names[bus]} bus1={names[bus]} kv={feeder.kv:.12g} "
            f"kw={kva.real:.12g} kvar={kva.imag:.12g} {CONSTANT_POWER}"
            for bus, kva in feeder.loads.items()
        ),
        f"Set voltagebases=[{feeder.kv:.12g}]",
        "CalcVoltageBases",
        "Set tolerance=1e-9 maxiterations=100",
        "Solve",
    ]
    return "\n".join(script) + "\n"
