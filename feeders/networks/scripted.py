"""Unbalanced feeders that a user's OpenDSS script builds, rather than gridid's own tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..engine import network_admittance, node_order, open_circuit
from .description import LoadPoint
from .low_voltage import LowVoltageFeeder
from .matrices import kron_reduce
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
    def of(cls, name: str, source: str, **fields: Any) -> "ScriptedThreePhase":
        """Build one from its further `fields`, leaving the inherited equipment lists empty."""
        return cls(name, source, {}, {}, (), (), (), (), (), 0.0, **fields)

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
