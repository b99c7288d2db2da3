"""What a method is given: meter readings, and the prior knowledge that it declares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, NotApplicableError, check_choice, some
from ..networks.network import Network
from ..networks.tree import Tree
from .task import Task
from .tasks import TASKS, task_of

# A component of a bus's currents counts as zero below either of these shares.
FEEDER_CURRENT_TOLERANCE = 1e-7  # of the largest current on the feeder
BUS_CURRENT_TOLERANCE = 0.01  # of the largest component at that bus
DEAD = 0.3  # a meter that reads less than this share of its usual voltage has no supply


@dataclass(frozen=True, eq=False)
class Measurements:
    """Time series of meter readings, which are the input of every method.

    Each array has a row for each sample and a column for each metered node. Consumption is
    positive, and NaN means not measured. Values are in physical units, so impedances come out in
    ohms with no per-unit base. On a balanced feeder, voltages are line to line and powers are
    three-phase totals. With `phases`, both are per phase.

    Parameters
    ----------
    buses : tuple of str
        The bus of each column. In three-phase data a bus has a column for each of its phases.
    source : str
        The source (slack) bus. It must be one of `buses`.
    voltage_v : ndarray of shape (samples, columns)
        Voltage magnitudes in V.
    p_kw : ndarray of shape (samples, columns)
        Active power consumed, in kW.
    q_kvar : ndarray of shape (samples, columns)
        Reactive power consumed, in kvar.
    angle_deg : ndarray of shape (samples, columns), default=None
        Voltage angles in degrees, or None if there are no phasor measurements.
    phases : tuple of int, default=None
        The phase of each column, from 1 to 3, or None for balanced data. For a home it is the phase
        on record, which may be wrong, or 0 if there is no record.
    transformers : tuple of str, default=None
        The service transformer on record for each column, which may be wrong, or "" if there is no
        record. None if no column has one.

    Raises
    ------
    InputError
        If `source` is not in `buses`, or an array has the wrong shape.

    Examples
    --------
    >>> import numpy as np
    >>> from gridid.feeders import Measurements
    >>> data = Measurements(
    ...     buses=("sub", "a"),
    ...     source="sub",
    ...     voltage_v=np.array([[400.0, 398.0], [400.0, np.nan], [400.0, 396.0]]),
    ...     p_kw=np.array([[np.nan, 4.0], [np.nan, 6.0], [np.nan, 8.0]]),
    ...     q_kvar=np.array([[np.nan, 1.0], [np.nan, 1.5], [np.nan, 2.0]]),
    ... )
    >>> data.n_samples
    3
    >>> data.filled().voltage_v[:, 1].tolist()
    [398.0, 397.0, 396.0]
    """

    buses: tuple[str, ...]
    source: str
    voltage_v: Array
    p_kw: Array
    q_kvar: Array
    angle_deg: Array | None = None
    phases: tuple[int, ...] | None = None
    transformers: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.source not in self.buses:
            raise InputError(f"the source bus {self.source} has no readings; add its voltage")
        shape = (len(self.voltage_v), len(self.buses))
        for name, values in self.signals.items():
            if values.shape != shape:
                raise InputError(f"{name} has shape {values.shape}, not (samples, buses) {shape}")

    @property
    def signals(self) -> dict[str, Array]:
        """The arrays that are present, by field name."""
        names = ("voltage_v", "p_kw", "q_kvar", "angle_deg")
        return {name: values for name in names if (values := getattr(self, name)) is not None}

    @property
    def n_samples(self) -> int:
        """The number of samples (rows)."""
        return len(self.voltage_v)

    @property
    def nodes(self) -> tuple[str, ...]:
        """The name of each column, which is its bus or, if there are phases, `bus.phase`."""
        if self.phases is None:
            return self.buses
        return tuple(f"{bus}.{phase}" for bus, phase in zip(self.buses, self.phases, strict=True))

    @property
    def source_column(self) -> int:
        """The index of the source bus's first column."""
        return self.buses.index(self.source)

    @property
    def load_va(self) -> Array:
        """Complex power consumed in W + j var, shape (samples, columns). 0 where not measured.

        So reports mark a method where a meter has no P or no Q, unless it declares
        `Needs(missing_powers=True)`.
        """
        return 1e3 * (np.nan_to_num(self.p_kw) + 1j * np.nan_to_num(self.q_kvar))

    @property
    def lacks_angle(self) -> Array:
        """Whether each column has voltage magnitudes but not a single angle, shape (columns,)."""
        no_angle = self.angle_deg is None or np.isnan(self.angle_deg).all(axis=0)
        return np.asarray(no_angle & ~np.isnan(self.voltage_v).all(axis=0))

    @property
    def phasor_v(self) -> Array:
        """Voltage phasors in V, shape (samples, columns). NaN where a reading is lost.

        Raises `InputError` if `angle_deg` is None, and `NotApplicableError` if some column
        `lacks_angle`. A method that can do without some angles fills them in first, or reads
        `angle_deg` itself.
        """
        if self.angle_deg is None:
            raise InputError(
                "these readings have no angles; use a method that needs only magnitudes or, in "
                'your own, declare needs = Needs(signals="phasor")'
            )
        self.check_angles()
        return self.voltage_v * np.exp(1j * np.radians(self.angle_deg))

    @property
    def current_a(self) -> Array:
        """Injected current phasors in A, shape (samples, columns).

        They are `conj(-load_va / phasor_v)`, so they need angles, and in balanced data they are
        sqrt(3) times the line currents. If the data are balanced and the source's power is not
        measured, the source injects the sum of what the other buses draw.
        """
        current = np.conj(-self.load_va / np.where(self.voltage_v == 0, np.inf, self.phasor_v))
        if self.phases is None and np.isnan(self.p_kw[:, self.source_column]).all():
            current[:, self.source_column] = -current.sum(axis=1)
        return current

    def check_angles(self) -> None:
        """Raise `NotApplicableError` if some column `lacks_angle`."""
        if buses := sorted(self.buses[k] for k in np.flatnonzero(self.lacks_angle)):
            raise NotApplicableError(
                f"the method needs an angle at every meter, and there is none at {some(buses)}"
            )

    def along(self, tree: Tree, values: Array, fill: float) -> Array:
        """Reorder the columns of an array to match the buses of a tree.

        Parameters
        ----------
        tree : Tree
            The topology that sets the order.
        values : ndarray of shape (samples, columns)
            An array with the columns of these readings, such as `p_kw`.
        fill : float
            The value for buses that have no meter.

        Returns
        -------
        ndarray of shape (samples, len(tree.buses))
            The columns in the order of `tree.buses`, which excludes the source.
        """
        column, unmetered = {bus: k for k, bus in enumerate(self.buses)}, len(self.buses)
        padded = np.column_stack([values, np.full(len(values), fill)])
        return padded[:, [column.get(bus, unmetered) for bus in tree.buses]]

    def aligned(self, matrix: Array, nodes: Sequence[str]) -> Array:
        """Reorder the rows and columns of a matrix to match the columns of these readings.

        Parameters
        ----------
        matrix : ndarray of shape (nodes, nodes)
            A matrix over nodes, such as an admittance matrix.
        nodes : sequence of str
            The node of each row of `matrix`.

        Returns
        -------
        ndarray of shape (columns, columns)
            The matrix in the order of `self.nodes`.

        Raises
        ------
        InputError
            If the matrix and the readings do not cover the same nodes.
        """
        if set(nodes) != set(self.nodes) or matrix.shape != (len(nodes), len(nodes)):
            raise InputError("the admittance matrix and the readings must cover the same nodes")
        order = [list(nodes).index(node) for node in self.nodes]
        return matrix[np.ix_(order, order)]

    def rows(self, samples: slice | Array) -> "Measurements":
        """Select samples.

        Parameters
        ----------
        samples : slice or ndarray
            The rows to keep, as a slice, indices or a boolean mask.

        Returns
        -------
        Measurements
            The readings of those samples.
        """
        return replace(self, **{name: values[samples] for name, values in self.signals.items()})

    @staticmethod
    def joined(parts: Sequence["Measurements"]) -> "Measurements":
        """Put readings with the same columns one after another.

        Parameters
        ----------
        parts : sequence of Measurements
            The readings, in their order.

        Returns
        -------
        Measurements
            All their samples.
        """
        names = parts[0].signals
        return replace(
            parts[0], **{k: np.vstack([part.signals[k] for part in parts]) for k in names}
        )

    def columns(self, order: Sequence[int] | Array) -> "Measurements":
        """Select or reorder columns.

        Parameters
        ----------
        order : sequence of int
            The indices of the columns to keep, in the new order. They must include the source.

        Returns
        -------
        Measurements
            The readings of those columns.
        """
        return replace(
            self,
            buses=tuple(self.buses[k] for k in order),
            phases=self.phases and tuple(self.phases[k] for k in order),
            transformers=self.transformers and tuple(self.transformers[k] for k in order),
            **{name: values[:, order] for name, values in self.signals.items()},
        )

    def filled(self) -> "Measurements":
        """Return a copy with the gaps interpolated linearly over time.

        A column with no reading at all stays NaN.
        """
        return replace(self, **{name: bridged(values) for name, values in self.signals.items()})


def bridged(values: Array) -> Array:
    """Return a copy of the (samples, columns) `values`, with the gaps interpolated linearly."""
    time, gaps, filled = np.arange(len(values)), np.isnan(values), values.copy()
    for k in np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)):
        filled[:, k] = np.interp(time, time[~gaps[:, k]], values[~gaps[:, k], k])
    return filled


def _held(values: Array) -> Array:
    """Fill each gap in the (samples, columns) `values` with the last value before it."""
    read = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(read), axis=0)


def current_directions(buses: Sequence[str], current_a: Array) -> tuple[Array, Array]:
    """Return orthonormal bases of the subspace that the load currents span, and of its complement.

    Each basis is (columns, dimension). The complement holds the directions with no current, such as
    an unloaded phase or the sum of a delta load's phases. `buses` names the bus of each column of
    `current_a`, (samples, columns).
    """
    floor, bases = FEEDER_CURRENT_TOLERANCE * np.linalg.norm(current_a, axis=0).max(), ([], [])
    for bus in dict.fromkeys(buses):
        at_bus = np.array(buses) == bus
        sizes, axes = np.linalg.svd(np.linalg.qr(current_a[:, at_bus], mode="r"))[1:]
        count = np.count_nonzero(sizes > max(BUS_CURRENT_TOLERANCE * sizes[0], floor))
        for basis, rows in zip(bases, np.split(axes, [count]), strict=True):
            basis.append(np.eye(len(at_bus))[:, at_bus] @ rows.T)
    return np.hstack(bases[0]), np.hstack(bases[1])


class Accuracy(NamedTuple):
    """The standard deviation of each meter's noise.

    A method gets it as `prior.accuracy` by declaring `Needs(accuracy=True)`. Entries are in the
    order of the columns of the readings. They include rounding, but not systematic errors such as a
    wrong gain. They are NaN for a signal that the method does not get.

    Parameters
    ----------
    voltage_v : ndarray of shape (columns,)
        For the voltage magnitude, in V.
    p_kw : ndarray of shape (columns,)
        For the active power, in kW.
    q_kvar : ndarray of shape (columns,)
        For the reactive power, in kvar.
    angle_deg : ndarray of shape (columns,)
        For the voltage angle, in degrees.
    """

    voltage_v: Array
    p_kw: Array
    q_kvar: Array
    angle_deg: Array


class Topology(NamedTuple):
    """A radial topology with the R/X ratio of each line.

    A method gets these in `prior.topologies` if it declares a known topology or candidates.

    Parameters
    ----------
    tree : Tree
        The buses and how they are connected.
    rx_ratios : ndarray of shape (lines,)
        Each line's resistance divided by its reactance, in the order of `tree.edges`.
    """

    tree: Tree
    rx_ratios: Array


@dataclass(frozen=True, eq=False)
class Prior:
    """Knowledge of the network and the meters that a method gets besides the readings.

    It is the second argument of `fit`. `Scenario.inputs` fills only the fields that the method's
    `Needs` ask for, and leaves the others empty.

    Parameters
    ----------
    topologies : tuple of Topology, default=()
        The true topology alone if the method needs `topology="known"`. With
        `topology="candidates"`, every switch configuration, in random order.
    rx_library : tuple of float, default=()
        The distinct R/X ratios of the feeder's lines, in ascending order.
    accuracy : Accuracy, default=None
        The standard deviation of each meter's noise.
    records : Network, default=None
        With `topology="records"`, the utility's model of the feeder, which has errors. It has every
        bus, with or without a meter, the `open_branches`, and for homes the `customers`' phases.
        If the feeder changes, it is a model of the feeder at the start.
    switches : tuple of (str, str), default=()
        With records and `changes`, the buses of each line that can be switched, open or closed.
    quiet_samples : int, default=0
        With `changes`, the number of samples at the start that are known to have none.

    Examples
    --------
    >>> from gridid.feeders import Needs, load_feeder, simulate
    >>> scenario = simulate(load_feeder("ieee123"), samples=4, held_out=1)
    >>> data, prior = scenario.inputs(Needs(topology="candidates"))
    >>> len(prior.topologies), prior.rx_library, prior.accuracy
    (9, (), None)
    """

    topologies: tuple[Topology, ...] = ()
    rx_library: tuple[float, ...] = ()
    accuracy: Accuracy | None = None
    records: Network | None = None
    switches: tuple[tuple[str, str], ...] = ()
    quiet_samples: int = 0

    @property
    def buses(self) -> list[str]:
        """The buses that its topologies or its records name."""
        named = [bus for topology in self.topologies for bus in topology.tree.buses]
        return list(dict.fromkeys([*named, *(self.records.buses if self.records else ())]))


@dataclass(frozen=True, kw_only=True)
class Needs:
    """A method's declaration of the inputs that it needs and the data that it can handle.

    Every method has one as its `needs` attribute. It decides what `fit` receives, which feeders the
    method runs on, and which methods it is ranked against.

    Parameters
    ----------
    signals : {"magnitude", "phasor", "voltage", "homes"}, default="magnitude"
        The readings needed. "magnitude" is voltage magnitude, P and Q. "phasor" adds voltage
        angles, and "voltage" is the magnitude alone. "homes" is the smart meters of a low-voltage
        feeder's customers, where phases, P, Q and the source's voltage may be missing.
    topology : {"blind", "candidates", "known", "records"}, default="blind"
        The topologies given in `prior.topologies`, each with its R/X ratios. "blind" gives none,
        "candidates" every switch configuration including the true one, and "known" the true one.
        "records" gives none of those, but an imperfect model in `prior.records`.
    rx_library : bool, default=False
        Whether the method needs the set of R/X ratios in use, `prior.rx_library`.
    accuracy : bool, default=False
        Whether the method needs the meters' noise levels, `prior.accuracy`.
    three_phase : bool, default=False
        Whether the method accepts the per-phase readings of unbalanced feeders.
    gaps : bool, default=False
        Whether the method accepts lost readings as NaN. If not, they are interpolated over time.
    min_samples : int, default=2
        The fewest samples that the method can fit.
    source_power : bool, default=True
        Whether the method uses the source's P and Q, which reveal the total unmetered load. This
        only labels the method in reports; the readings are the same either way.
    balanced : bool, default=False
        Whether a method with `signals="homes"` also accepts balanced feeders. On those it gets the
        inputs of a "magnitude" method, and is ranked as one.
    missing_powers : bool, default=False
        Whether the method allows for meters that never report P or Q, or uses neither. If not,
        reports mark it with a dagger where there are such meters, as `load_va` has 0 for them. The
        readings are the same either way.
    changes : {"", "offline", "online"}, default=""
        Whether the method reports changes of the network. An "offline" one gets all the readings at
        once, and an "online" one is an `OnlineMethod`. Its `topology` is "blind" or "records", and
        both kinds are ranked together.

    Raises
    ------
    InputError
        If a setting is not one of its choices, or no track has the combination.

    Examples
    --------
    >>> from gridid.feeders import Needs
    >>> needs = Needs(signals="phasor", accuracy=True)
    >>> needs.track
    'phasor-blind'
    >>> needs.extras
    ['source power', 'meter accuracy']
    """

    signals: str = "magnitude"
    topology: str = "blind"
    rx_library: bool = False
    accuracy: bool = False
    three_phase: bool = False
    gaps: bool = False
    min_samples: int = 2
    source_power: bool = True
    balanced: bool = False
    missing_powers: bool = False
    changes: str = ""

    def __post_init__(self) -> None:
        signals = dict.fromkeys(task.signals for task in TASKS.values())
        topologies = dict.fromkeys(task.topology for task in TASKS.values())
        check_choice("kind of signals", self.signals, signals)
        check_choice("knowledge of the topology", self.topology, topologies)
        if self.changes:
            check_choice("way to find changes", self.changes, ("offline", "online"))
            if self.track not in TASKS or self.task.has_true_topology:
                raise InputError(
                    "a method for changes needs powers, and its topology is blind or records"
                )
        if self.track not in TASKS and "impedances" not in self.task.questions:
            raise InputError(
                f"{self.signals} is ranked on the topology alone, so it has to be blind"
            )

    @property
    def track(self) -> str:
        """The label `signals-topology` or `signals-changes`. A track's methods rank together."""
        return f"{self.signals}-{self.changes or self.topology}"

    @property
    def task(self) -> Task:
        """The track's entry in the table of tasks, or else one like that of its blind track."""
        task = TASKS.get(self.track) or task_of(f"{self.signals}-blind")
        return replace(task, topology=self.topology)

    @property
    def extras(self) -> list[str]:
        """The names of the inputs that the method uses beyond those implied by its track."""
        reads_source = self.signals != "homes" and "p_kw" not in self.task.withheld
        inputs = {
            "source power": self.source_power and reads_source,
            "R/X library": self.rx_library,
            "meter accuracy": self.accuracy,
            "records": bool(self.changes) and self.task.has_records,
        }
        return [name for name, given in inputs.items() if given]

    def select(self, data: Measurements) -> Measurements:
        """Return a copy of the readings with only the declared signals.

        Parameters
        ----------
        data : Measurements
            The full readings.

        Returns
        -------
        Measurements
            A copy without angles unless `signals` is "phasor", and with gaps interpolated unless
            `gaps` is true. For an online method, a gap repeats the last reading instead.
        """
        if self.task.is_online and not self.gaps:  # interpolation would look ahead
            data = replace(data, **{name: _held(values) for name, values in data.signals.items()})
        data = data.rows(np.arange(data.n_samples)) if self.gaps else data.filled()
        for name in self.task.withheld:
            unread = None if name == "angle_deg" else np.full(data.voltage_v.shape, np.nan)
            data = replace(data, **{name: unread})
        return data
