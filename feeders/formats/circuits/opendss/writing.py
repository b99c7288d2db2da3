"""A snapshot as an OpenDSS script, with each element in the plainest form that holds it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....arrays import Array
from ....networks.branches import PHASES, Branch
from ....networks.low_voltage import sequence_terms
from ....networks.neighbourhood import SECOND_LEG, leg_terms
from ....networks.powerflow import CONSTANT_POWER
from ....networks.snapshot import LEAST_OHM, ROOT_3, Infeed, Snapshot, sequence_ohms, solvable

IDEAL = "kvas=[1e5 1e5] xhl=1e-4 %loadloss=1e-4 ppm=0"
# Homes' meters cannot show the primary's voltage. Typical values, keyed by whether split-phase.
PRIMARY_KV = {False: 11.0, True: 12.47}
UNKNOWN_PRIMARY = (
    "! The primary feeder is not identified. Its voltage is a usual one, and each",
    "! transformer's ratio gives the voltage that its homes read.",
)


def to_opendss(snapshot: Snapshot) -> str:
    """Return the script. Each phase of a regulator is an ideal transformer at a fixed tap.

    Bus names that OpenDSS could misparse are replaced.
    """
    between = _buses_between(snapshot)
    names, renamed = safe_names([*snapshot.network.buses, *between.values()])
    writer = _Writer(snapshot, names, between)
    # Rounding in the ideal transformers, which are nearly short circuits, limits the tolerance.
    settings = "1e-7 maxiterations=200" if between else "1e-9 maxiterations=100"
    script = [
        *renamed,
        "Clear",
        *writer.supply(),
        *(part for k, b in enumerate(snapshot.network.branches, 1) for part in writer.branch(k, b)),
        *writer.switched_off(),
        *(part for bus in snapshot.loads_by_bus for part in writer.loads(bus)),
        f"Set voltagebases=[{' '.join(f'{kv:.12g}' for kv in writer.levels())}]",
        "CalcVoltageBases",
        f"Set tolerance={settings}",
        "Solve",
    ]
    return "\n".join(script) + "\n"


def safe_names(buses: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """Return an OpenDSS-safe name for each bus, and a script comment for each renaming."""
    names, used, renamed = {}, set(), []
    plain = {bus.lower() for bus in buses}
    for k, bus in enumerate(buses):
        name = bus
        if not re.fullmatch(r"[A-Za-z0-9_-]+", bus) or bus.lower() in used:
            name = f"bus{k}"
            while name in plain:
                name += "_"
            renamed.append(f"! {name} is the bus {bus!a}")
        names[bus] = name
        used.add(name.lower())
    return names, renamed


def _buses_between(snapshot: Snapshot) -> dict[Branch, str]:
    """Name the bus between the line and the ideal transformer of each branch that has a ratio."""
    used, names = {bus.casefold() for bus in snapshot.network.buses}, {}
    for branch in (branch for branch in snapshot.network.branches if branch.has_ratio):
        name = f"{branch.to_bus}_reg"
        while name.casefold() in used:
            name += "_"
        names[branch] = name
    return names


@dataclass(frozen=True)
class _Writer:
    """The commands for a `snapshot`, whose buses have these `names` in the script."""

    snapshot: Snapshot
    names: Mapping[str, str]
    between: Mapping[Branch, str]

    @cached_property
    def primary_kv(self) -> float | None:
        """The voltage of the source if it is above the infeeds' transformers, or else None."""
        infeeds = self.snapshot.infeeds
        return PRIMARY_KV[any(map(_leg, infeeds))] if infeeds[0].transformer else None

    def levels(self) -> list[float]:
        if self.primary_kv:
            return [self.primary_kv, 0.4, 0.208]
        return sorted(set(self.snapshot.kv.values()))

    def supply(self) -> Iterator[str]:
        source, infeed = self.names[self.snapshot.network.source], self.snapshot.infeeds[0]
        stiff = "r1=0 x1=1e-9 r0=0 x0=1e-9"
        if self.primary_kv:
            yield from UNKNOWN_PRIMARY
            yield f"New Circuit.feeder bus1={source} basekv={self.primary_kv} {stiff}"
            yield from self._transformers(source, self.primary_kv)
        elif rotation := infeed.rotation:
            yield (
                f"New Circuit.feeder bus1={source} basekv={infeed.kv:.12g} "
                f"{_phasor(infeed.per_unit[1])} {stiff}{' sequence=negative' * (rotation < 0)}"
            )
        else:
            for k, (phase, per_unit) in enumerate(infeed.per_unit.items()):
                yield (
                    f"New {f'Vsource.phase{phase}' if k else 'Circuit.feeder'} phases=1 "
                    f"bus1={source}.{phase} basekv={infeed.kv / ROOT_3:.12g} {_phasor(per_unit)} "
                    "r1=0 x1=1e-6 r0=0 x0=1e-6"
                )

    def _transformers(self, source: str, primary_kv: float) -> Iterator[str]:
        for infeed in self.snapshot.infeeds:
            if transformer := infeed.transformer:
                primary = source + ".1.3.2" * (infeed.rotation == -1 and not _leg(infeed))
                renamed = transformer._replace(busbar=self.names[infeed.bus], primary=primary)
                yield renamed.command(primary_kv)

    def switched_off(self) -> Iterator[str]:
        for number, (bus, siemens) in enumerate(self.snapshot.switched_off.items(), 1):
            kv = self.snapshot.kv[bus] / ROOT_3
            for phase in self.snapshot.network.phases[bus]:
                yield (
                    f"New Capacitor.off{number}_{phase} phases=1 bus1={self.names[bus]}.{phase} "
                    f"kv={kv:.12g} kvar={1e3 * siemens * kv**2:.12g} states=[0]"
                )

    def branch(self, number: int, branch: Branch) -> Iterator[str]:
        start, end = self.names[branch.from_bus], self.names[branch.to_bus]
        if branch.has_ratio:
            middle = self.names[self.between[branch]]
            first, second = (start, middle), (middle, end)
            line, windings = (first, second) if branch.ratio_at_end else (second, first)
            yield f"New Line.l{number} {self._line_terms(branch, *line)}"
            yield from self._ideal_transformers(number, branch, *windings)
        else:
            yield f"New Line.l{number} {self._line_terms(branch, start, end)}"
        kv = self.snapshot.kv[branch.to_bus] / ROOT_3
        for kind, shunts in (("c", branch.capacitors_s), ("charging", branch.charging_s)):
            for phase, siemens in zip(branch.phases, shunts, strict=True):
                if siemens:
                    yield (
                        f"New Capacitor.{kind}{number}_{phase} phases=1 bus1={end}.{phase} "
                        f"kv={kv:.12g} kvar={1e3 * siemens * kv**2:.12g}"
                    )

    def _line_terms(self, branch: Branch, start: str, end: str) -> str:
        if phase := _leg(self.snapshot.infeed_of[branch.to_bus]):
            return leg_terms(start, end, phase, solvable(branch.self_ohm))
        if branch.phases == PHASES and branch.is_transposed:
            return f"bus1={start} bus2={end} {sequence_terms(*sequence_ohms(branch))}"
        on = "".join(f".{phase}" for phase in branch.phases)
        ohm = branch.ohm + LEAST_OHM * (1 + 1j) * np.eye(len(branch.phases))
        return (
            f"phases={len(branch.phases)} bus1={start}{on} bus2={end}{on} length=1 "
            f"rmatrix={_triangle(np.real(ohm))} xmatrix={_triangle(np.imag(ohm))} "
            f"cmatrix={_triangle(np.zeros(ohm.shape))}"
        )

    def _ideal_transformers(
        self, number: int, branch: Branch, start: str, end: str
    ) -> Iterator[str]:
        upper, lower = (self.snapshot.kv[bus] / ROOT_3 for bus in (branch.from_bus, branch.to_bus))
        for phase, ratio in zip(branch.phases, branch.ratios, strict=True):
            yield (
                f"New Transformer.t{number}_{phase} phases=1 windings=2 "
                f"buses=[{start}.{phase} {end}.{phase}] kvs=[{upper:.12g} {lower:.12g}] {IDEAL} "
                f"taps=[1 {ratio * upper / lower:.12g}]"
            )

    def loads(self, bus: str) -> Iterator[str]:
        name, kv, loads = self.names[bus], self.snapshot.kv[bus], self.snapshot.loads_by_bus[bus]
        if len(loads) == len(PHASES) and len(set(loads.values())) == 1:
            yield f"New Load.{name} bus1={name} kv={kv:.12g} {_demand(sum(loads.values()))}"
            return
        back = f".{SECOND_LEG}" if _leg(self.snapshot.infeed_of[bus]) else ""
        for phase, kva in loads.items():
            yield (
                f"New Load.{name}{f'#{phase}' * (len(loads) > 1)} phases=1 "
                f"bus1={name}.{phase}{back} kv={kv / ROOT_3:.12g} {_demand(kva)}"
            )


def _leg(infeed: Infeed) -> int | None:
    """Return the phase of a split-phase service, which numbers its first leg, or else None."""
    phases = infeed.transformer.phases if infeed.transformer else PHASES
    return phases[0] if len(phases) == 1 else None


def _phasor(per_unit: complex) -> str:
    angle = np.angle(per_unit, deg=True)
    return f"pu={abs(per_unit):.12g}" + (f" angle={angle:.12g}" if angle else "")


def _demand(kva: complex) -> str:
    return f"kw={kva.real:.12g} kvar={kva.imag:.12g} {CONSTANT_POWER}"


def _triangle(matrix: Array) -> str:
    rows = (" ".join(f"{value:.12g}" for value in row[: k + 1]) for k, row in enumerate(matrix))
    return f"[{' | '.join(rows)}]"
