"""The contract of a method: measurements and a prior in, an estimate out."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..feeders.arrays import Array
from ..feeders.errors import InputError
from ..feeders.errors import NotApplicableError as NotApplicableError
from ..feeders.meters.measurements import Measurements, Needs, Prior
from ..feeders.networks.balanced import Line, lines_along
from ..feeders.networks.branches import Branch
from ..feeders.networks.low_voltage import PHASES
from ..feeders.networks.tree import Tree

SURE = 0.9  # the confidence from which a finding counts as sure


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimated network.

    lines: the lines found. One of 0 ohm is a line whose impedance could not be told.
    admittance, nodes: the (nodes, nodes) matrix in siemens, from a method that estimates it
        whole. Otherwise it follows from the lines.
    solver: what solved the method's program.
    details: diagnostics and tuned hyperparameters. What JSON cannot hold is stored as its repr.
    junctions: names of the method's own choosing, for places where its lines meet and that are
        none of the buses that it was given. They draw no load.
    dependencies: (nodes, few) on a three-phase feeder, relations `voltages @ dependencies = 0` that
        hold where no current is drawn, for an `admittance` that leaves those voltages open.
    branches: for each line, its phases and impedance matrix, with any regulator, transformer or
        shunt on it. Scores go by the `admittance`, so a method need not give these.

    From homes' meters, an estimate has lines with mutual impedances, and these too:
    phases, phase_confidence: by the readings' `nodes`, the phase found and its probability.
    rotation: -1 if phase 2 leads phase 1, as the phases are numbered.
    sensitivity: in place of lines, (nodes, nodes) the drop at one node per ampere drawn at
        another, in complex ohm, each against its own voltage.
    transformers, transformer_confidence: by each home's bus, a name for its transformer, and the
        probability that it is on the same one as most others of that name. Where there are several,
        each one's lines start at the junction of that name, which is its busbar. With none, all
        homes are taken to be on one.
    """

    lines: tuple[Line, ...]
    admittance: Array | None = None
    nodes: tuple[str, ...] = ()
    solver: str = "direct"
    details: Mapping[str, Any] = field(default_factory=dict)
    junctions: tuple[str, ...] = ()
    phases: Mapping[str, int] = field(default_factory=dict)
    phase_confidence: Mapping[str, float] = field(default_factory=dict)
    rotation: int = 1
    sensitivity: Array | None = None
    transformers: Mapping[str, str] = field(default_factory=dict)
    transformer_confidence: Mapping[str, float] = field(default_factory=dict)
    dependencies: Array | None = None
    branches: tuple[Branch, ...] = ()

    @classmethod
    def from_tree(
        cls, tree: Tree, impedances: Array, solver: str = "direct", **details: Any
    ) -> "Estimate":
        """A radial estimate from (lines,) complex ohm in the order of `tree`."""
        return cls(lines_along(tree, impedances), solver=solver, details=details)


class Method(ABC):
    """An estimator. The constructor only stores hyperparameters, and `fit` does the work.

    `needs` declares what `fit` must be given; it is given nothing else. `slow_imports` are
    modules that `fit` imports when it runs: a sweep loads them before it starts the clock.
    `prepares_readings` says that `fit` deals with faulty meters itself, so that a sweep gives the
    method no prepared form.

    A sweep runs a method again when a file that it reads has changed. `data_files` are the files
    or folders that it reads out of Python's sight, through a compiled library or another program.
    """

    needs: Needs = Needs()
    slow_imports: tuple[str, ...] = ()
    prepares_readings: bool = False
    data_files: Sequence[str | Path] = ()

    @abstractmethod
    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Estimate the network, or raise `NotApplicableError` with the reason why not."""


def check_estimate(estimate: object, buses: Iterable[str]) -> None:
    """Refuse an estimate that cannot be scored, with the reason."""
    if not isinstance(estimate, Estimate):
        raise InputError(f"fit must return an Estimate, not {type(estimate).__name__}")
    known, seen = set(buses), set()
    if taken := known.intersection(estimate.junctions):
        raise InputError(f"the estimate's junction {min(taken)} is a bus; give it another name")
    known.update(estimate.junctions)
    for line in estimate.lines:
        name = f"the estimate's line {line.from_bus}-{line.to_bus}"
        if len(line.ends) < 2 or not line.ends <= known:
            raise InputError(
                f"{name} must join two of the buses that the method was given, or its junctions"
            )
        if line.ends in seen:
            raise InputError(f"{name} is listed twice; list each line once")
        if not np.isfinite(line.impedance + line.mutual):
            raise InputError(f"{name} has no finite impedance; give 0 where it is unknown")
        seen.add(line.ends)
    size = len(estimate.nodes)
    for name in ("admittance", "sensitivity"):
        matrix = getattr(estimate, name)
        if matrix is not None and (matrix.shape != (size, size) or not np.isfinite(matrix).all()):
            raise InputError(f"the estimate's {name} must be a finite (nodes, nodes) matrix")
    if (ties := estimate.dependencies) is not None and not (
        ties.ndim == 2 and len(ties) == size and np.isfinite(ties).all()
    ):
        raise InputError("the estimate's dependencies must be a finite (nodes, few) matrix")
    if not set(estimate.phases.values()) <= set(PHASES):
        raise InputError("the estimate's phases must be 1, 2 or 3; leave out one that is unknown")
