"""An estimate beside the truth, in each of the forms that a metric can measure."""

from collections.abc import Hashable, Sequence, Set
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...feeders.arrays import Array
from ...feeders.networks.network import Network

Form = TypeVar("Form")


class Pair(NamedTuple, Generic[Form]):
    """What was `found`, and what is `true`."""

    found: Form
    true: Form


class Arrays(NamedTuple):
    """Two arrays of one shape. Their difference is set against `size`, or else the true norm."""

    found: Array
    true: Array
    size: float | None = None


class Detections(NamedTuple):
    """How many events were `found`, are `true`, and are both, in so many `weeks`.

    `delays` are the samples from each event to its alarm, if the method is online.
    """

    found: int
    true: int
    right: int
    delays: Sequence[int]
    weeks: float


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The forms of one estimate and its truth. One that does not apply, or was given, is None.

    networks: both as they are, with the method's junctions and the feeder's unmetered buses.
        A method may give lines of 0 ohm, and hold its impedances in the `matrix` alone.
    lines: the lines as the meters can show them, each known by its ends or by its split.
    star_lines: the same, with a line from the source to each meter in the estimate's place.
    line_errors: (lines,) in ohm, the error of each true line and the cost of each false one.
    edges: the pairs of buses that a line joins, among the buses that the method was given.
    splits: the sets of meters below each line, or None for a network with a loop.
    line_ohms: (lines,) the complex impedances of those true lines. One that was missed has 0.
    carrying_ohms: the same, of the lines that carry a flow.
    admittances: the admittance matrix of those buses' nodes.
    reactances: the imaginary part of their impedance matrix, on a radial feeder.
    impedances: the impedance matrix among the meters, as far as their readings can show it.
    voltages: (samples, meters) the magnitudes, or their drops, under the held-out loads.
    matrix_voltages: the same, from a balanced estimate's admittance matrix and not its lines.
    true_voltages: the same, with the true network in the estimate's place.
    phases: each home's phase, numbered as the truth is where the readings do not number them.
    transformers: a name for each home's transformer.
    faults: the places of the records' faults, if the method was given records.
    events: the times at which the network changed, if the method looks for those.
    changed: the lines, capacitors and homes that changed, each with its time and its kind.
    """

    networks: Pair[Network] | None = None
    lines: Pair[Set[Hashable]] | None = None
    star_lines: Pair[Set[Hashable]] | None = None
    line_errors: Arrays | None = None
    edges: Pair[set[frozenset[str]]] | None = None
    splits: Pair[set[int] | None] | None = None
    line_ohms: Arrays | None = None
    carrying_ohms: Arrays | None = None
    admittances: Arrays | None = None
    reactances: Arrays | None = None
    impedances: Arrays | None = None
    voltages: Arrays | None = None
    matrix_voltages: Arrays | None = None
    true_voltages: Arrays | None = None
    phases: Arrays | None = None
    transformers: Pair[Sequence[Hashable]] | None = None
    faults: Pair[Set[Hashable]] | None = None
    events: Detections | None = None
    changed: Pair[Set[Hashable]] | None = None


def edges_of(found: Network, true: Network) -> Pair[set[frozenset[str]]]:
    return Pair(set(map(frozenset, found.edges)), set(map(frozenset, true.edges)))


def line_ohms(found: Network, true: Network) -> Arrays:
    by_ends = {line.ends: line.impedance for line in found.lines}
    return Arrays(
        np.array([by_ends.get(line.ends, 0j) for line in true.lines]),
        np.array([line.impedance for line in true.lines]),
    )
