"""The interface of a method: it takes measurements and a prior, and returns an estimate."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from ..feeders.arrays import Array
from ..feeders.errors import InputError
from ..feeders.errors import NotApplicableError as NotApplicableError
from ..feeders.meters.measurements import Measurements, Needs, Prior
from ..feeders.networks.branches import PHASES, Branch
from ..feeders.networks.changes import BUSES_NAMED, Change
from ..feeders.networks.faults import KINDS, Fault
from ..feeders.networks.lines import Line, lines_along
from ..feeders.networks.network import Network, NodalMatrix
from ..feeders.networks.tree import Tree
from .conditions import Condition
from .diagnostics import Diagnostics

SURE = 0.9  # a finding with at least this confidence is reported as sure


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimated network, as a method's `fit` returns it.

    Most methods give only `lines`. The phases, the rotation and the transformers are for estimates
    from homes' meters, whose lines also have mutual impedances. A method is ranked on each question
    that its estimates answer.

    Parameters
    ----------
    lines : tuple of Line
        The lines found, each listed once. An impedance of 0 ohm means that the line was found but
        its impedance could not be determined.
    admittance : ndarray of shape (nodes, nodes), default=None
        The complex admittance matrix in siemens, from a method that estimates the whole matrix. If
        None, the matrix follows from `lines`.
    nodes : tuple of str, default=()
        The names of the rows and columns of `admittance` or `sensitivity`.
    solver : str, default="direct"
        The name of the solver that the method used.
    details : mapping, default={}
        Tuned hyperparameters, and whatever else is worth keeping. In a sweep's results, a value
        that JSON cannot hold is stored as its repr.
    junctions : tuple of str, default=()
        Names, chosen by the method, for points where its lines meet but that are not among the
        buses it was given. A junction draws no load.
    phases : mapping of str to int, default={}
        The phase found (1, 2 or 3) for each of the readings' `nodes`. Leave out a node whose phase
        is unknown.
    phase_confidence : mapping of str to float, default={}
        For each node, the probability that its phase in `phases` is right.
    rotation : {1, -1}, default=1
        The phase sequence, as `phases` numbers them: 1 if phase 2 lags phase 1, -1 if it leads.
    sensitivity : ndarray of shape (nodes, nodes), default=None
        An alternative to `lines`: the voltage drop at one node per ampere drawn at another, in
        complex ohm. Each drop and current takes its own node's voltage as the angle reference.
        It may leave out the source. On any feeder, it is what `tve_z` scores.
    transformers : mapping of str to str, default={}
        For each home's bus, a name for its transformer. With several transformers, the lines of
        each start at the junction of that name, which is its busbar. If empty, all homes are taken
        to be on one transformer.
    transformer_confidence : mapping of str to float, default={}
        For each home's bus, the probability that it shares a transformer with most of the other
        homes that were given the same transformer name.
    dependencies : ndarray of shape (nodes, relations), default=None
        On a three-phase feeder, linear relations `voltages @ dependencies = 0`. They fix the
        voltages that `admittance` leaves undetermined because no current is drawn there.
    branches : tuple of Branch, default=()
        On a three-phase feeder, each line's phases and impedance matrix, with any regulator,
        transformer or shunt on it. A line with no entry here has its own impedances on three
        phases or, if those are 0, the ones that `admittance` implies.
    diagnostics : Diagnostics, default=Diagnostics()
        What the fit has learned about the meters and its own model, for `identify` to report.
    faults : tuple of Fault, default=()
        From a method that is given `prior.records`, what it finds to be wrong in them. The `lines`
        are the whole corrected network.
    changes : tuple of Change, default=()
        From a method whose `needs` have `changes`, what happened to the network while it was read.
        All the other fields describe the network at the end.

    Examples
    --------
    >>> from gridid.methods import Estimate, Line
    >>> lines = (Line("source", "a", r_ohm=0.2, x_ohm=0.1), Line("a", "b", r_ohm=0.4, x_ohm=0.3))
    >>> estimate = Estimate(lines, details={"iterations": 3})
    >>> estimate.lines[1].impedance
    (0.4+0.3j)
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
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    faults: tuple[Fault, ...] = ()
    changes: tuple[Change, ...] = ()

    @classmethod
    def from_tree(
        cls, tree: Tree, impedances: Array, solver: str = "direct", **details: Any
    ) -> "Estimate":
        """Build a radial estimate from a tree and its lines' impedances.

        Parameters
        ----------
        tree : Tree
            The topology.
        impedances : ndarray of shape (lines,)
            Each line's r + jx in ohm, in the order of `tree.edges`.
        solver : str, default="direct"
            The name of the solver that was used.
        **details
            Stored in `details`.

        Returns
        -------
        Estimate
            An estimate with one line for each edge of the tree.
        """
        return cls(lines_along(tree, impedances), solver=solver, details=details)

    def with_diagnostics(self, **changes: Any) -> "Estimate":
        """Return a copy in which these fields of the `diagnostics` are changed."""
        return replace(self, diagnostics=replace(self.diagnostics, **changes))

    def sensitivity_among(self, nodes: Sequence[str], source: str = "") -> Array:
        """Return the `sensitivity` in the order of `nodes`, with 0 for a balanced `source`."""
        position = {node: k for k, node in enumerate(self.nodes)} | {source: len(self.nodes)}
        if absent := set(nodes) - position.keys():
            raise InputError(f"the estimate's sensitivity lacks the node {min(absent)}; add it")
        assert self.sensitivity is not None
        order = [position[node] for node in nodes]
        return np.pad(self.sensitivity, (0, 1))[np.ix_(order, order)]

    def network(self, source: str, is_balanced: bool = True) -> Network:
        """Return the estimate as a `Network`, with a branch for each line.

        Parameters
        ----------
        source : str
            The source bus of the readings.
        is_balanced : bool, default=True
            Whether the readings were of a balanced feeder. If not, a line has the phases and the
            matrix of its entry in `branches`, or else three phases.

        Returns
        -------
        Network
            The network, with any `admittance` as its matrix.
        """
        network = Network.of(source, self.lines, is_balanced)
        stated = {} if is_balanced else {branch.ends: branch for branch in self.branches or ()}
        return replace(
            network,
            branches=tuple(stated.get(branch.ends, branch) for branch in network.branches),
            matrix=None if self.admittance is None else NodalMatrix(self.nodes, self.admittance),
        )


class Method(ABC):
    """The base class of all estimators.

    To write a method, subclass this, set `needs` and implement `fit`. As in scikit-learn, the
    constructor only stores hyperparameters and `fit` does the work. Unlike there, `fit` returns the
    result. Test a new method with `check_method`.

    Attributes
    ----------
    needs : Needs, default=Needs()
        The signals and prior knowledge that `fit` must be given. It is given nothing else.
    assumes : set of Condition, default=set()
        What the method takes for granted. Reports mark it with a dagger where that does not hold.
    paper : str, default=""
        The BibTeX key of the paper that it implements. Reports cite those of built-in methods.
    slow_imports : tuple of str, default=()
        Modules that `fit` imports when it runs. A sweep imports them before it starts timing.
    prepares_readings : bool, default=False
        Whether `fit` corrects faulty readings itself. If so, a sweep does not also run the method
        on prepared readings.
    data_files : sequence of str or Path, default=()
        The files or folders that the method reads, such as its weights. `gridid run --resume`
        reuses its results only while these and its code are unchanged.

    Examples
    --------
    A method that connects every bus straight to the source, with unknown impedances:

    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import Estimate, Line, Method, Needs
    >>> class Star(Method):
    ...     needs = Needs(signals="magnitude", topology="blind")
    ...
    ...     def fit(self, data, prior):
    ...         buses = [bus for bus in data.buses if bus != data.source]
    ...         return Estimate(tuple(Line(data.source, bus, 0.0, 0.0) for bus in buses))
    >>> data, prior = simulate(load_feeder("ieee8"), samples=50).inputs(Star.needs)
    >>> len(Star().fit(data, prior).lines)
    7
    """

    needs: Needs = Needs()
    assumes: Set[Condition] = frozenset()
    paper: str = ""
    slow_imports: tuple[str, ...] = ()
    prepares_readings: bool = False
    data_files: Sequence[str | Path] = ()

    @abstractmethod
    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Estimate the network from meter readings.

        Parameters
        ----------
        data : Measurements
            The readings, with only the signals that `needs` declares.
        prior : Prior
            The prior knowledge that `needs` declares. `Scenario.inputs` returns both arguments.

        Returns
        -------
        Estimate
            The estimated network.

        Raises
        ------
        NotApplicableError
            If the method cannot be used on these readings. The message gives the reason, and a
            sweep records the run as skipped.
        """


def assumed_by(method: object) -> frozenset[Condition]:
    """Return what `method` assumes. It need not derive from `Method`."""
    assumes = getattr(method, "assumes", ())
    if not (isinstance(assumes, Iterable) and all(isinstance(c, Condition) for c in assumes)):
        raise InputError(
            f"{type(method).__name__}.assumes must be a set of gridid.methods.Condition, such as "
            "{Condition.RADIAL}"
        )
    return frozenset(assumes)


def check_estimate(estimate: object, buses: Iterable[str]) -> None:
    """Raise an `InputError` with the reason if `estimate` cannot be scored."""
    if not isinstance(estimate, Estimate):
        raise InputError(f"fit must return an Estimate, not {type(estimate).__name__}")
    known, seen = set(buses), set()
    if clashing := known.intersection(estimate.junctions):
        raise InputError(f"the estimate's junction {min(clashing)} is a bus; give it another name")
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
    _check_faults(estimate.faults, {*buses, *estimate.junctions})
    check_changes(estimate.changes)
    for change in (change for change in estimate.changes if not known.issuperset(change.buses)):
        raise InputError(f"{change} must name buses that the method was given")
    if not isinstance(estimate.diagnostics, Diagnostics):
        raise InputError("the estimate's diagnostics must be a Diagnostics; put others in details")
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


def _check_faults(faults: object, buses: Set[str]) -> None:
    if not isinstance(faults, tuple | list):
        raise InputError("the estimate's faults must be a tuple, each a Fault")
    for fault in faults:
        if not (isinstance(fault, Fault) and fault.kind in KINDS):
            raise InputError(f"each of the estimate's faults must be a Fault of a kind in {KINDS}")
        named = fault.buses if isinstance(fault.buses, tuple | list) else ()
        known = {bus for bus in named if isinstance(bus, str) and bus in buses}
        if not len(named) == len(known) == 1 + (fault.kind != "phase"):
            raise InputError(f"{fault} must name two recorded buses, or the one bus of a phase")
        _check_confidence(fault)


def check_changes(changes: object, samples: float = np.inf) -> None:
    """Refuse malformed changes, and any that are dated beyond so many `samples`."""
    if not isinstance(changes, tuple | list):
        raise InputError("the estimate's changes must be a tuple, each a Change")
    for change in changes:
        if not (isinstance(change, Change) and change.kind in list(BUSES_NAMED)):
            raise InputError(f"each change must be a Change of a kind in {tuple(BUSES_NAMED)}")
        if not (isinstance(change.sample, Integral) and 0 <= int(change.sample) < samples):
            raise InputError(f"{change} must have the index of a sample that the method was given")
        named = change.buses if isinstance(change.buses, tuple | list) else [None]
        distinct, count = {bus for bus in named if isinstance(bus, str)}, BUSES_NAMED[change.kind]
        if len(named) != len(distinct) or len(named) not in (0, count):
            raise InputError(f"{change} must have a tuple of {count} buses, or of none")
        _check_confidence(change)


def _check_confidence(finding: Fault | Change) -> None:
    sure = finding.confidence
    if sure is not None and not (isinstance(sure, Real) and 0 <= round(float(sure), 9) <= 1):
        raise InputError(f"{finding} must have a confidence from 0 to 1, or None")
