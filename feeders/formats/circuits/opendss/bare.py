"""Solving the circuit without the elements that a balanced equivalent leaves out.

The no-load voltages distinguish phases from neutrals. The voltage drops are the reference against
which the equivalent is checked.
"""

from typing import Any, NamedTuple

import numpy as np

from ....engine import node_voltages, quoted
from ..check import LinearSolution
from .circuit import CONTROLS, INJECTING, Circuit, Node

RAISED_SOURCE_PU = 10  # pu at the source, which makes every load light and every drop linear
BALANCED = 0.3  # the largest ratio of negative to positive sequence at which drops are compared
ROTATIONS = np.exp(2j * np.pi / 3) ** np.arange(3)


class Solutions(NamedTuple):
    """The no-load volts at each node with the source at 1 pu, and the loaded solution if any."""

    unloaded: dict[str, complex]
    bare: LinearSolution | None


def solve_simplified(engine: Any, circuit: Circuit) -> Solutions:
    """Solve the simplified circuit with and without load. This modifies the engine's circuit."""
    generating = {leg.load for leg in circuit.legs if leg.kva.real < 0}
    engine.Text.Commands(
        [
            f"batchedit vsource..* pu={RAISED_SOURCE_PU} r1=0 r0=0 x1=1e-7 x0=1e-7",
            *(f"batchedit {kind}..* enabled=no" for kind in (*CONTROLS, *INJECTING, "capacitor")),
            "batchedit transformer..* xhl=1e-3 xht=1e-3 xlt=1e-3 %rs=[1e-4 1e-4 1e-4] "
            "taps=[1 1 1] %imag=0 %noloadloss=0",
            *(
                f"edit {quoted(part.name)} rp=0 r=0 x=1e-6"
                for part in circuit.series
                if part.kind == "reactor"
            ),
            "batchedit load..* model=1 vminpu=1 vmaxpu=1e3",
            *(f"disable {quoted(f'load.{name}')}" for name in generating),
            "set controlmode=off loadmodel=powerflow tolerance=1e-8",
        ]
    )
    engine.Solution.Solve()
    is_solved, load_kw, loaded = (
        engine.Solution.Converged(),
        drawn_kw(engine),
        node_voltages(engine),
    )
    engine.Text.Commands(["batchedit load..* enabled=no", "solve"])
    unloaded = node_voltages(engine)
    bare = LinearSolution(load_kw, _drops(unloaded, loaded)) if is_solved else None
    return Solutions({node: volts / RAISED_SOURCE_PU for node, volts in unloaded.items()}, bare)


def drawn_kw(engine: Any) -> float:
    """Return the total kW of all loads in the last solution."""
    total, more = 0.0, engine.Loads.First()
    while more:
        total += sum(engine.CktElement.Powers()[::2])
        more = engine.Loads.Next()
    return total


def _drops(unloaded: dict[str, complex], loaded: dict[str, complex]) -> dict[str, float]:
    """Return the per-unit drop at full load of each bus whose three phases are nearly balanced."""
    drops = {}
    for bus in {node.rpartition(".")[0] for node in unloaded}:
        nodes = [str(Node(bus, number)) for number in (1, 2, 3)]
        if all(node in unloaded and node in loaded for node in nodes):
            before, after = (np.array([v[node] for node in nodes]) for v in (unloaded, loaded))
            positive, negative = sorted(
                (ROTATIONS, ROTATIONS.conj()), key=lambda positive: -abs(before @ positive)
            )
            fall = before - after
            if all(abs(v @ negative) < BALANCED * abs(v @ positive) for v in (before, fall)):
                drops[bus] = RAISED_SOURCE_PU**2 * (
                    1 - abs(after @ positive) / abs(before @ positive)
                )
    return drops
