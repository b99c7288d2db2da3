"""Access to OpenDSS that leaves the caller's own OpenDSS session and folder alone."""

import threading
from collections.abc import Iterable
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InputError

QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_per_thread = threading.local()


def new_engine() -> Any:
    """Return a new OpenDSS engine that cannot change the working folder or start a program."""
    import opendssdirect

    engine = opendssdirect.dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Basic.AllowEditor(False)
    engine.Basic.AllowDOScmd(False)
    return engine


def open_circuit(commands: Iterable[str]) -> Any:
    """Run `commands` on this thread's private engine, cleared first, and return the engine."""
    if not hasattr(_per_thread, "engine"):
        _per_thread.engine = new_engine()
    engine = _per_thread.engine
    engine.Text.Commands(["clear", "set defaultbasefrequency=60", *commands])
    return engine


def quoted(value: str) -> str:
    """Quote `value` for an OpenDSS command. OpenDSS has five kinds of quotes, and no escape."""
    for start, end in QUOTES.items():
        if end not in value:
            return f"{start}{value}{end}"
    raise InputError(f"OpenDSS cannot be given {value}, as it has every kind of quote; rename it")


def node_voltages(engine: Any) -> dict[str, complex]:
    """Return the last solution's voltages to ground in V, keyed by `bus.node`."""
    voltages = as_complex(engine.Circuit.YNodeVArray()).tolist()
    return dict(zip(map(str.lower, engine.Circuit.YNodeOrder()), voltages, strict=True))


def as_complex(pairs: Any) -> Array:
    """OpenDSS's flat (real, imaginary) pairs as complex numbers."""
    return np.asarray(pairs, dtype=float).view(complex)


def node_order(engine: Any, nodes: Iterable[str]) -> Array:
    """Return the index of each of `nodes` (as `bus.phase`) in the engine's voltage vector."""
    position = {name.lower(): k for k, name in enumerate(engine.Circuit.YNodeOrder())}
    return np.array([position[node] for node in nodes], dtype=int)


def network_admittance(engine: Any, without: str = "") -> Array:
    """Return the admittance matrix of the lines, transformers and capacitors, in siemens.

    It is in the engine's node order. `without` names an element to leave out. OpenDSS's `SystemY`
    is not used because it includes the source and the loads.
    """
    size = engine.Circuit.NumNodes() + 1  # node 0 is ground
    matrix = np.zeros((size, size), complex)
    more = engine.PDElements.First()
    while more:
        nodes = engine.CktElement.NodeRef()
        primitive = as_complex(engine.CktElement.YPrim()).reshape(len(nodes), len(nodes))
        if engine.CktElement.Name().lower() != without:
            np.add.at(matrix, np.ix_(nodes, nodes), primitive)
        more = engine.PDElements.Next()
    return matrix[1:, 1:]
