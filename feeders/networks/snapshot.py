"""A network at one moment, with its supply and its loads, as it is written for other programs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .balanced import Feeder
from .branches import PHASES, Branch, Node, rotations
from .neighbourhood import ServiceTransformer
from .network import Network
from .tree import breadth_first

LEAST_OHM = 1e-6  # power-flow engines divide by each impedance, and some by its x alone
ROOT_3 = float(np.sqrt(3))


class Infeed(NamedTuple):
    """A `bus` with a nominal voltage of `kv` between lines, and phasors of `per_unit` by phase.

    If it has a `transformer`, it is that one's busbar. The feeder above that is not known.
    """

    bus: str
    kv: float
    per_unit: Mapping[int, complex]
    transformer: ServiceTransformer | None = None

    @classmethod
    def balanced(cls, bus: str, kv: float, per_unit: complex, rotation: int = 1) -> "Infeed":
        """Return one whose phase 1 is at `per_unit`. `rotation` is -1 if phase 2 leads it."""
        phasors = per_unit * rotations(np.array(PHASES), rotation)
        return cls(bus, kv, dict(zip(PHASES, phasors.tolist(), strict=True)))

    @property
    def rotation(self) -> int | None:
        """1 or -1 if its three phases are balanced in that order, and otherwise None."""
        phasors = np.array([self.per_unit.get(phase, 0) for phase in PHASES])
        for rotation in (1, -1):
            if np.allclose(phasors, phasors[0] * rotations(np.array(PHASES), rotation), 1e-12, 0):
                return rotation
        return None

    @property
    def magnitude_pu(self) -> float:
        return float(np.mean(np.abs(list(self.per_unit.values()))))


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A `network` by phase, its `infeeds`, and `loads` in kW + j kvar from a node to neutral.

    `has_homes` marks a low-voltage feeder, whose unbalance a balanced equivalent would hide.
    `switched_off` has, by bus, the siemens on each phase of a capacitor that is out of service.
    """

    network: Network
    infeeds: Sequence[Infeed]
    loads: Mapping[Node, complex]
    has_homes: bool = False
    name: str = "identified"
    switched_off: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, feeder: Feeder, source_pu: float = 1.0) -> "Snapshot":
        """Return a balanced feeder with its published loads."""
        infeed = Infeed.balanced(feeder.source, feeder.kv, source_pu)
        siemens = {bus: kvar / (1e3 * feeder.kv**2) for bus, kvar in feeder.capacitors.items()}
        network = feeder.network().outwards() if siemens else feeder.network()
        branches = tuple(
            replace(branch, capacitors_s=np.array([siemens.pop(branch.to_bus, 0.0)]))
            for branch in network.branches
        )
        snapshot = cls.balanced(replace(network, branches=branches), infeed, feeder.loads)
        return replace(snapshot, name=feeder.name)

    @classmethod
    def balanced(cls, network: Network, infeed: Infeed, loads: Mapping[str, complex]) -> "Snapshot":
        """Return the three phases of a balanced `network`, whose `loads` are each bus's total."""
        branches = tuple(map(_on_three_phases, network.branches))
        by_phase = {(bus, phase): kva / 3 for bus, kva in loads.items() for phase in PHASES}
        return cls(Network(network.source, branches, is_balanced=False), [infeed], by_phase)

    @cached_property
    def infeed_of(self) -> dict[str, Infeed]:
        """The infeed that supplies each bus."""
        infeeds = {infeed.bus: infeed for infeed in self.infeeds}
        for upper, lower in self._outwards:
            infeeds[lower] = infeeds[upper]
        return infeeds

    @cached_property
    def kv(self) -> dict[str, float]:
        """The nominal voltage between lines at each bus. A transformer must point outwards."""
        steps = {
            b.to_bus: float(b.ratios.mean()) for b in self.network.branches if b.is_transformer
        }
        kv = {infeed.bus: infeed.kv for infeed in self.infeeds}
        for upper, lower in self._outwards:
            kv[lower] = kv[upper] * steps.get(lower, 1)
        return kv

    @cached_property
    def _outwards(self) -> list[tuple[str, str]]:
        above = [("", infeed.bus) for infeed in self.infeeds]  # one root, so that one walk serves
        return breadth_first("", [*above, *self.network.edges])[len(above) :]

    @cached_property
    def loads_by_bus(self) -> dict[str, dict[int, complex]]:
        loads: dict[str, dict[int, complex]] = defaultdict(dict)
        for (bus, phase), kva in self.loads.items():
            loads[bus][phase] = kva
        return dict(loads)

    @property
    def total_loads(self) -> dict[str, complex]:
        return {bus: sum(loads.values()) for bus, loads in self.loads_by_bus.items()}


def _on_three_phases(branch: Branch) -> Branch:
    return replace(
        branch,
        phases=PHASES,
        ohm=branch.ohm * np.eye(3),
        ratios=np.repeat(branch.ratios, 3),
        capacitors_s=np.repeat(branch.capacitors_s, 3),
        charging_s=np.repeat(branch.charging_s, 3),
    )


def solvable(ohm: complex) -> complex:
    """Return `ohm` with neither part 0, which an estimate does not guarantee."""
    return complex(*(part if abs(part) > LEAST_OHM else LEAST_OHM for part in (ohm.real, ohm.imag)))


def sequence_ohms(branch: Branch) -> tuple[complex, complex]:
    """Return the solvable positive-sequence and zero-sequence impedances of three phases."""
    return solvable(branch.positive_sequence_ohm), solvable(branch.self_ohm + 2 * branch.mutual_ohm)
