"""What a method is given: meter readings, and the prior knowledge that it declares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_choice
from ..networks.tree import Tree

NO_CURRENT, WEAKEST_PHASE = 1e-7, 0.01  # of the largest current: on the feeder, and at a bus


@dataclass(frozen=True, eq=False)
class Measurements:
    """Readings as (samples, columns) arrays, consumption positive. NaN is "not measured".

    `buses` names each column's bus. In three-phase data `phases` gives each column's phase
    (1 to 3) and a bus has several columns; for homes it is the phase on record, which may be
    wrong, or 0 if there is none. `transformers`, if any are on record, names each column's in
    the same way, or is empty for it. Volts and watts give ohms with no base to state.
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
        return len(self.voltage_v)

    @property
    def nodes(self) -> tuple[str, ...]:
        """A name for each column: the bus, or `bus.phase`."""
        if self.phases is None:
            return self.buses
        return tuple(f"{bus}.{phase}" for bus, phase in zip(self.buses, self.phases, strict=True))

    @property
    def source_column(self) -> int:
        return self.buses.index(self.source)

    @property
    def load_va(self) -> Array:
        """(samples, columns) consumed W + j var; 0 where it was not measured."""
        return 1e3 * (np.nan_to_num(self.p_kw) + 1j * np.nan_to_num(self.q_kvar))

    @property
    def phasor_v(self) -> Array:
        """(samples, columns) complex volts. An angle that was not measured counts as 0."""
        if self.angle_deg is None:
            raise InputError(
                "these readings have no angles; use a method that needs only magnitudes or, in "
                'your own, declare needs = Needs(signals="phasor")'
            )
        return self.voltage_v * np.exp(1j * np.radians(np.nan_to_num(self.angle_deg)))

    @property
    def current_a(self) -> Array:
        """(samples, columns) injected current. An unmetered source supplies the rest."""
        current = np.conj(-self.load_va / np.where(self.voltage_v == 0, np.inf, self.phasor_v))
        if self.phases is None and np.isnan(self.p_kw[:, self.source_column]).all():
            current[:, self.source_column] = -current.sum(axis=1)
        return current

    def along(self, tree: Tree, values: Array, fill: float) -> Array:
        """The columns of `values` in the order of `tree.buses`, with `fill` for the unmetered."""
        column, unmetered = {bus: k for k, bus in enumerate(self.buses)}, len(self.buses)
        padded = np.column_stack([values, np.full(len(values), fill)])
        return padded[:, [column.get(bus, unmetered) for bus in tree.buses]]

    def aligned(self, matrix: Array, nodes: Sequence[str]) -> Array:
        """A matrix over `nodes`, with its rows and columns in the order of these readings."""
        if set(nodes) != set(self.nodes) or matrix.shape != (len(nodes), len(nodes)):
            raise InputError("the admittance matrix and the readings must cover the same nodes")
        order = [list(nodes).index(node) for node in self.nodes]
        return matrix[np.ix_(order, order)]

    def rows(self, samples: slice | Array) -> "Measurements":
        """Only the given samples."""
        return replace(self, **{name: values[samples] for name, values in self.signals.items()})

    def columns(self, order: Sequence[int] | Array) -> "Measurements":
        """Only the given columns, in that order."""
        return replace(
            self,
            buses=tuple(self.buses[k] for k in order),
            phases=self.phases and tuple(self.phases[k] for k in order),
            transformers=self.transformers and tuple(self.transformers[k] for k in order),
            **{name: values[:, order] for name, values in self.signals.items()},
        )

    def filled(self) -> "Measurements":
        """With gaps interpolated over time. A column with no reading at all stays NaN."""
        signals = {name: values.copy() for name, values in self.signals.items()}
        time = np.arange(self.n_samples)
        for values in signals.values():
            gaps = np.isnan(values)
            for k in np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)):
                values[:, k] = np.interp(time, time[~gaps[:, k]], values[~gaps[:, k], k])
        return replace(self, **signals)


def current_directions(buses: Sequence[str], current_a: Array) -> tuple[Array, Array]:
    """Two (columns, few) orthonormal bases: of the currents that the loads draw, and of the rest.

    The rest are those of a phase with no load, and the sum of a delta load's. `buses` names the
    bus of each column of the (samples, columns) `current_a`.
    """
    least, bases = NO_CURRENT * np.linalg.norm(current_a, axis=0).max(), ([], [])
    for bus in dict.fromkeys(buses):
        own = np.array(buses) == bus
        sizes, axes = np.linalg.svd(np.linalg.qr(current_a[:, own], mode="r"))[1:]
        count = np.count_nonzero(sizes > max(WEAKEST_PHASE * sizes[0], least))
        for basis, rows in zip(bases, np.split(axes, [count]), strict=True):
            basis.append(np.eye(len(own))[:, own] @ rows.T)
    return np.hstack(bases[0]), np.hstack(bases[1])


class Accuracy(NamedTuple):
    """(columns,) standard deviation of each meter's error, in the unit of its signal."""

    voltage_v: Array
    p_kw: Array
    q_kvar: Array
    angle_deg: Array


class Topology(NamedTuple):
    """A radial topology, and (lines,) r over x of each of its lines."""

    tree: Tree
    rx_ratios: Array


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known before any reading. Whatever the method did not ask for is empty."""

    topologies: tuple[Topology, ...] = ()
    rx_library: tuple[float, ...] = ()
    accuracy: Accuracy | None = None


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a method has to be given, and what it can cope with.

    signals: `magnitude` (|V|, P, Q), `phasor` (angles too) or `homes` (the meters of a
        low-voltage feeder's customers, whose phases, Q, P and source voltage may be missing).
    topology: `blind` (none), `candidates` (every switch configuration, the true one among them)
        or `known`. Topologies come with their R/X ratios.
    rx_library, accuracy: whether it needs the set of R/X ratios in use, and the meters' errors.
    three_phase, gaps: whether it takes unbalanced feeders, and readings with gaps.
    min_samples: the fewest samples it can fit.
    source_power: whether it uses P and Q at the source, which show the unmetered loads' total.
        They are in the readings either way; this is for the report to say.
    balanced: whether a method for homes takes balanced feeders too. There it is given, and ranked
        with, what `magnitude` stands for.
    """

    signals: Literal["magnitude", "phasor", "homes"] = "magnitude"
    topology: Literal["blind", "candidates", "known"] = "blind"
    rx_library: bool = False
    accuracy: bool = False
    three_phase: bool = False
    gaps: bool = False
    min_samples: int = 2
    source_power: bool = True
    balanced: bool = False

    def __post_init__(self) -> None:
        check_choice("kind of signals", self.signals, ("magnitude", "phasor", "homes"))
        check_choice("knowledge of the topology", self.topology, ("blind", "candidates", "known"))

    @property
    def track(self) -> str:
        """Methods with the same track are ranked against each other."""
        return f"{self.signals}-{self.topology}"

    @property
    def extras(self) -> list[str]:
        """What the method draws on that its track does not say."""
        named = {
            "source power": self.source_power and self.signals != "homes",
            "R/X library": self.rx_library,
            "meter accuracy": self.accuracy,
        }
        return [name for name, given in named.items() if given]

    def select(self, data: Measurements) -> Measurements:
        """A private copy of `data` with only the declared signals."""
        data = data.rows(np.arange(data.n_samples)) if self.gaps else data.filled()
        return data if self.signals == "phasor" else replace(data, angle_deg=None)
