"""Running and solving a user's OpenDSS script, and drafting its balanced equivalent."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....arrays import Array
from ....engine import node_voltages
from ....errors import InputError
from ....networks.lines import Line
from ..check import LinearSolution, Solved
from ..draft import Draft
from .bare import drawn_kw, solve_simplified
from .circuit import circuit_of
from .script import Script
from .wiring import ROOT_3, Wiring


@dataclass(frozen=True)
class Compiled:
    """A script that has been run and solved.

    `voltages` and `load_kw` come from the unmodified circuit. `voltages` is None if its power flow
    does not converge.
    """

    name: str
    script: Script
    wiring: Wiring
    voltages: dict[str, complex] | None
    load_kw: float
    bare: LinearSolution | None

    @property
    def notes(self) -> list[str]:
        notes = list(dict.fromkeys(self.script.notes))
        if passed := sorted(self.script.passed_over):
            notes.append(f"Not run, as they leave the network alone: {', '.join(passed)}.")
        return notes


def compiled(path: Path, name: str) -> Compiled:
    from opendssdirect import DSSException

    script = Script(path)
    engine = script.engine
    if not engine.Basic.NumCircuits():
        raise InputError(f"{path} defines no circuit; give the file that has `New Circuit`")
    try:
        engine.Vsources.First()
        script.send(f"set frequency={engine.Vsources.Frequency()}")
        script.solve()  # its controls may open switches
        voltages = node_voltages(engine) if engine.Solution.Converged() else None
        load_kw, circuit = drawn_kw(engine), circuit_of(engine, name)
        unloaded, bare = solve_simplified(engine, circuit)
    except (DSSException, np.linalg.LinAlgError) as error:
        cause = " ".join(str(error.args[-1]).split())
        raise InputError(f"OpenDSS cannot build {path} ({cause}); check that it solves") from error
    if not np.isfinite(list(unloaded.values())).all():
        raise InputError(f"OpenDSS finds no voltages for {path}; check that it solves")
    return Compiled(name, script, Wiring(circuit, unloaded), voltages, load_kw, bare)


def read_opendss(path: Path, name: str) -> Draft:
    return draft_of(compiled(path, name))


def draft_of(file: Compiled) -> Draft:
    """Return the circuit as a `Draft`.

    A line's impedance is its mean self minus its mean mutual impedance, with neutrals grounded.
    """
    wiring, circuit = file.wiring, file.wiring.circuit
    draft = Draft(file.name, circuit.source[0].bus, circuit.kv, files=file.script.files)
    draft.left_out.update(circuit.others)
    for first, *others in wiring.supplied_windings():
        for bus, winding in {winding.bus: winding for winding in others}.items():
            ratio = wiring.level_kv(winding) / wiring.level_kv(first)
            draft.join("transformers and regulators", first.bus, bus, ratio)
    for part in circuit.series:
        if not (live := wiring.live_conductors(part)):
            draft.left_out["neutrals, and lines cut off from the source"] += 1
        elif part.kind == "line":
            self_ohm, mutual = self_and_mutual(with_neutrals_grounded(part.ohm, live))
            ohm = complex(np.round(self_ohm - mutual, 12))
            phases = frozenset(wiring.phase_name(part.ends[k][0]) for k in live)
            draft.add_line(Line(*part.buses, ohm.real, ohm.imag), phases)
        else:
            draft.join("switches" if part.kind == "switch" else "series reactors", *part.buses)
    by_load: dict[tuple[str, str], complex] = {}
    for leg in filter(wiring.is_supplied, circuit.legs):
        by_load[leg.load, leg.first.bus] = by_load.get((leg.load, leg.first.bus), 0) + leg.kva
    draft.loads = [(bus, complex(np.round(kva, 10))) for (_, bus), kva in by_load.items()]
    draft.left_out["loads that are cut off, on some phases or on all"] += len(
        {leg.load for leg in circuit.legs if not wiring.is_supplied(leg)}
    )
    draft.notes += [
        "Each line has its mean self less its mean mutual impedance, and each bus the sum of its "
        "loads.",
        *file.notes,
    ]
    draft.solved = Solved("OpenDSS", file.load_kw, _lowest_pu(file, draft.levels()), file.bare)
    return draft


def with_neutrals_grounded(ohm: Array, phases: list[int]) -> Array:
    """Kron-reduce the impedance matrix `ohm` to the conductors at the positions `phases`."""
    return np.linalg.inv(np.linalg.inv(ohm)[np.ix_(phases, phases)])


def self_and_mutual(ohm: Array) -> tuple[complex, complex]:
    """Return the mean diagonal and the mean off-diagonal entry of an impedance matrix."""
    size, diagonal = len(ohm), ohm.trace()
    return complex(diagonal / size), complex((ohm.sum() - diagonal) / max(size * (size - 1), 1))


def _lowest_pu(file: Compiled, levels: dict[str, float]) -> float | None:
    """Return the lowest per-unit voltage across a load, which is meaningful with any grounding."""
    if file.voltages is None:
        return None
    wiring, lowest = file.wiring, math.inf
    for leg in filter(wiring.is_supplied, wiring.circuit.legs):
        first, second = (file.voltages.get(str(node), 0j) for node in (leg.first, leg.second))
        unloaded = abs(wiring.volts(leg.first) - wiring.volts(leg.second))
        to_ground = 1e3 * levels.get(leg.first.bus, math.inf) / ROOT_3
        nominal = min((k * to_ground for k in (1, ROOT_3, 2)), key=lambda v: abs(v - unloaded))
        if math.isclose(nominal, unloaded, rel_tol=0.1):
            lowest = min(lowest, abs(first - second) / nominal)
    return lowest
