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
    """A three-phase feeder whose network, without loads, is built by the OpenDSS `script`.

    `volts` maps each node to its nominal voltage to ground, and `joined` lists the edges.
    `published` and `everywhere` are the load points for the two load placements.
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
        """Build one from the fields in `own`, leaving the inherited equipment lists empty."""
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
        """Return the admittance matrix, with neutrals and dead conductors Kron-reduced."""
        engine = open_circuit(self.script)
        return kron_reduce(network_admittance(engine), node_order(engine, self.nodes).tolist())

    def commands(self) -> list[str]:
        return list(self.script)

    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        return list(self.everywhere if everywhere else self.published)


@dataclass(frozen=True, repr=False, kw_only=True)
class ScriptedLowVoltage(LowVoltageFeeder):
    """A low-voltage feeder whose network, without loads, is built by the OpenDSS `script`.

    Its `lines` hold the mean self and mutual impedances of the script's matrices.
    """

    script: tuple[str, ...]
    notes: tuple[str, ...]
    files: tuple[Path, ...] = field(compare=False)

    def commands(self) -> list[str]:
        return list(self.script)

    def sensitivity(self, buses: Sequence[str], phases: Array) -> Array:
        """Return the sensitivity matrix of the full circuit, with its neutrals and earthing."""
        engine = open_circuit(self.script)
        size = engine.Circuit.NumNodes()
        system = splu(csc_array(engine.YMatrix.getYsparse(), shape=(size, size)))
        homes = self._terminals(engine, buses, phases)
        busbar = self._terminals(engine, [self.source] * len(buses), phases)
        unit_phasors = rotations(phases)
        return (homes - busbar).T @ system.solve(homes) * unit_phasors / unit_phasors[:, None]

    def _terminals(self, engine: Any, buses: Sequence[str], phases: Array) -> Array:
        """Return an (engine nodes, meters) matrix: 1 at a meter's phase, -1 at its neutral."""
        matrix = np.zeros((engine.Circuit.NumNodes(), len(buses)), complex)
        nodes = (f"{bus}.{phase}" for bus, phase in zip(buses, phases, strict=True))
        matrix[node_order(engine, nodes), np.arange(len(buses))] = 1
        wired = {
            k: f"{bus}.{self.neutrals[bus]}" for k, bus in enumerate(buses) if bus in self.neutrals
        }
        matrix[node_order(engine, wired.values()), list(wired)] = -1
        return matrix
