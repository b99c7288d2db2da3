"""A line as a user or a method states it: two buses, and one or two impedances."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from ..arrays import Array
from .tree import Tree


@dataclass(frozen=True)
class Line:
    """A line between two buses, with its series impedance.

    It describes both the true lines of a `Feeder` and the estimated lines that a method returns. An
    estimate may add standard errors and a confidence. If the line has a mutual impedance, as on an
    unbalanced feeder, `r_ohm` and `x_ohm` are its self impedance.

    Parameters
    ----------
    from_bus : str
        The bus at one end.
    to_bus : str
        The bus at the other end.
    r_ohm : float
        The series resistance, in ohms per phase.
    x_ohm : float
        The series reactance, in ohms per phase.
    r_std_ohm : float, default=None
        The standard error of an estimated `r_ohm`, in ohms.
    x_std_ohm : float, default=None
        The standard error of an estimated `x_ohm`, in ohms.
    confidence : float, default=None
        The estimated probability that the line exists, from 0 to 1.
    r_mutual_ohm : float, default=None
        The mutual resistance between two phases, in ohms.
    x_mutual_ohm : float, default=None
        The mutual reactance between two phases, in ohms.

    Examples
    --------
    >>> from gridid.feeders import Line
    >>> line = Line("650", "632", r_ohm=0.07, x_ohm=0.23)
    >>> line.impedance
    (0.07+0.23j)
    >>> line.ends == {"632", "650"}
    True
    """

    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    r_std_ohm: float | None = None
    x_std_ohm: float | None = None
    confidence: float | None = None
    r_mutual_ohm: float | None = None
    x_mutual_ohm: float | None = None

    @property
    def impedance(self) -> complex:
        """The complex series impedance r + jx, in ohms."""
        return complex(self.r_ohm, self.x_ohm)

    @property
    def mutual(self) -> complex:
        """The complex mutual impedance in ohms, or 0 if none is given."""
        return complex(self.r_mutual_ohm or 0, self.x_mutual_ohm or 0)

    def with_mutual(self, ohm: complex) -> "Line":
        """Return a copy with the given mutual impedance.

        Parameters
        ----------
        ohm : complex
            The mutual impedance, in ohms.

        Returns
        -------
        Line
            The copy.
        """
        return replace(self, r_mutual_ohm=float(ohm.real), x_mutual_ohm=float(ohm.imag))

    @property
    def ends(self) -> frozenset[str]:
        """The two buses as an unordered set, for comparing lines regardless of direction."""
        return frozenset((self.from_bus, self.to_bus))


def impedances_along(tree: Tree, lines: Iterable[Line]) -> Array:
    """Return the complex impedance of each edge of `tree` in ohms; 0 if it is not in `lines`."""
    by_ends = {line.ends: line.impedance for line in lines}
    return np.array([by_ends.get(frozenset(edge), 0j) for edge in tree.edges])


def lines_along(tree: Tree, impedances: Array) -> tuple[Line, ...]:
    """The lines of `tree` with the given complex impedances."""
    return tuple(
        Line(*edge, float(z.real), float(z.imag))
        for edge, z in zip(tree.edges, impedances, strict=True)
    )


def from_the_source(lines: Sequence[Line], source: str) -> tuple[Line, ...]:
    """Return the lines connected to the source, breadth first, each pointing away from it."""
    graph = nx.Graph()
    graph.add_node(source)
    graph.add_edges_from((line.from_bus, line.to_bus, {"line": line}) for line in lines)
    return tuple(
        Line(**vars(graph[upper][lower]["line"]) | {"from_bus": upper, "to_bus": lower})
        for upper, lower in nx.edge_bfs(graph, source)
    )
