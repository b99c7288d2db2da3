"""Unbalanced feeders that a user's OpenDSS script builds, rather than gridid's own tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..engine import network_admittance, node_order, open_circuit
from .balanced import LoadPoint, kron_reduce
from .low_voltage import LowVoltageFeeder, rotations
from .three_phase import ThreePhaseFeeder


@dataclass(frozen=True, repr=False, kw_only=True)
class ScriptedThreePhase(ThreePhaseFeeder):
    """`script` builds it without loads. `volts` are its nodes' nominal voltages to ground.

    `published` and `everywhere` are its load points for the two placements.
    """

    script: tuple[str, ...]
    volts: Mapping[str, float]
    joined: tuple[tuple[str, str], ...]
    published: tuple[LoadPoint, ...]
    everywhere: tuple[LoadPoint, ...]
    notes: tuple[str, ...]
    files: tuple[Path, ...] = field(compare=False)

    @classmethod
    def of(cls, name: str, source: str, **own: Any) -> "ScriptedThreePhase":
        """With none of the equipment that a feeder from a table lists."""
        return cls(name, source, {}, {}, (), (), (), (), (), 0.0, **own)

    @property
    def edges(self) -> list[tuple[str, str]]:
        return list(self.joined)

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        return tuple(self.volts)

    @cached_property
    def base_volts(self) -> Array:
        return np.array(list(self.volts.values()))

    def admittance(self) -> Array:
        """Neutrals and dead conductors take no current from outside, and are Kron-reduced."""
        engine = open_circuit(self.script)
        return kron_reduce(network_admittance(engine), node_order(engine, self.nodes).tolist())

    def commands(self) -> list[str]:
        return list(self.script)

    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        return list(self.everywhere if everywhere else self.published)


@dataclass(frozen=True, repr=False, kw_only=True)
class ScriptedLowVoltage(LowVoltageFeeder):
    """`script` builds it without loads. Its `lines` hold means of the script's matrices."""

    script: tuple[str, ...]
    notes: tuple[str, ...]
    files: tuple[Path, ...] = field(compare=False)

    def commands(self) -> list[str]:
        return list(self.script)

    def sensitivity(self, buses: Sequence[str], phases: Array) -> Array:
        """From the script's own matrices, with its neutrals and wherever they are earthed."""
        engine = open_circuit(self.script)
        size = engine.Circuit.NumNodes()
        system = splu(csc_array(engine.YMatrix.getYsparse(), shape=(size, size)))
        homes = self._terminals(engine, buses, phases)
        busbar = self._terminals(engine, [self.source] * len(buses), phases)
        turns = rotations(phases)
        return (homes - busbar).T @ system.solve(homes) * turns / turns[:, None]

    def _terminals(self, engine: Any, buses: Sequence[str], phases: Array) -> Array:
        """(the engine's nodes, meters) 1 at each meter's phase and -1 at its neutral."""
        matrix = np.zeros((engine.Circuit.NumNodes(), len(buses)), complex)
        nodes = (f"{bus}.{phase}" for bus, phase in zip(buses, phases, strict=True))
        matrix[node_order(engine, nodes), np.arange(len(buses))] = 1
        wired = {
            k: f"{bus}.{self.neutrals[bus]}" for k, bus in enumerate(buses) if bus in self.neutrals
        }
        matrix[node_order(engine, wired.values()), list(wired)] = -1
        return matrix
