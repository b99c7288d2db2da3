"""The circuit solved with all taken out that a balanced equivalent leaves out.

Its voltages with no load tell phases from neutrals, and its drops are what the equivalent's should
be.
"""

from typing import Any, NamedTuple

import numpy as np

from ....engine import node_voltages, quoted
from ..check import Bare
from .circuit import CONTROLS, INJECTING, Circuit, Node

RAISED = 10  # pu at the source, which makes every load light and every drop linear
BALANCED = 0.3  # negative over positive sequence. With more, unbalance may explain any drop.
TURN = np.exp(2j * np.pi / 3) ** np.arange(3)


class Solutions(NamedTuple):
    """`unloaded` are the volts at each node with the source at 1 pu."""

    unloaded: dict[str, complex]
    bare: Bare | None


def solve_bare(engine: Any, circuit: Circuit) -> Solutions:
    """This changes the engine's circuit for good."""
    generating = {leg.load for leg in circuit.legs if leg.kva.real < 0}
    engine.Vsources.First()
    engine.Text.Commands(
        [
            f"edit {engine.CktElement.Name()} pu={RAISED} r1=0 r0=0 x1=1e-7 x0=1e-7",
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
    bare = Bare(load_kw, _drops(unloaded, loaded)) if is_solved else None
    return Solutions({node: volts / RAISED for node, volts in unloaded.items()}, bare)


def drawn_kw(engine: Any) -> float:
    """By all the loads, in the last solution."""
    total, more = 0.0, engine.Loads.First()
    while more:
        total += sum(engine.CktElement.Powers()[::2])
        more = engine.Loads.Next()
    return total


def _drops(unloaded: dict[str, complex], loaded: dict[str, complex]) -> dict[str, float]:
    """In per unit at the full load, at each bus whose three phases are nearly balanced."""
    drops = {}
    for bus in {node.rpartition(".")[0] for node in unloaded}:
        nodes = [str(Node(bus, number)) for number in (1, 2, 3)]
        if all(node in unloaded and node in loaded for node in nodes):
            before, after = (np.array([v[node] for node in nodes]) for v in (unloaded, loaded))
            turn, other = sorted((TURN, TURN.conj()), key=lambda turn: -abs(before @ turn))
            fall = before - after
            if all(abs(v @ other) < BALANCED * abs(v @ turn) for v in (before, fall)):
                drops[bus] = RAISED**2 * (1 - abs(after @ turn) / abs(before @ turn))
    return drops
