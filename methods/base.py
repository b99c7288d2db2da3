"""The contract of a method: measurements and a prior in, an estimate out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..feeders.arrays import Array
from ..feeders.measurements import Measurements, Needs, Prior
from ..feeders.network import Line, lines_along
from ..feeders.tree import Tree


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimated network.

    lines: the lines found. One of 0 ohm is a line whose impedance could not be told.
    admittance, nodes: the (nodes, nodes) matrix in siemens, from a method that estimates it
        whole. Otherwise it follows from the lines.
    solver: what solved the method's program.
    details: diagnostics and tuned hyperparameters, as JSON-ready values.
    """

    lines: tuple[Line, ...]
    admittance: Array | None = None
    nodes: tuple[str, ...] = ()
    solver: str = "direct"
    details: Mapping[str, Any] = field(default_factory=dict)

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
    """

    needs: Needs = Needs()
    slow_imports: tuple[str, ...] = ()

    @abstractmethod
    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Estimate the network, or raise `NotApplicableError` with the reason why not."""
