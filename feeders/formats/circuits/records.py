"""A user's network file as the records of a feeder, with every bus under its own name."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from ...engine import open_circuit
from ...errors import InputError
from ...networks.branches import PHASES, Branch
from ...networks.lines import Line
from ...networks.network import Network
from ...networks.tree import breadth_first
from .draft import Draft
from .equivalent import LEAST_OHM, as_one
from .feeder import READERS, check_file, check_size
from .lines import read_lines
from .opendss.as_is import low_voltage_feeder, three_phase_feeder, to_neutral
from .opendss.edits import Editor
from .opendss.elements import Element, Terminal, elements_of
from .opendss.reading import Compiled, compiled, draft_of

JUMPER = LEAST_OHM * (1 + 1j)  # a switch, since 0 ohm would mean that the impedance is unknown
EQUAL_NEUTRAL = 0.5  # mutual over self impedance, on four wires that are alike


@dataclass(frozen=True, eq=False)
class RecordsFile:
    """The file at `path`. `balanced` is all of its network, with each line at its own voltage.

    A table has no source, and its `lines` may have mutual impedances. An OpenDSS script has its
    `circuit` too.
    """

    path: Path
    balanced: Network
    lines: tuple[Line, ...] = ()
    circuit: Compiled | None = None
    elements: tuple[Element, ...] = ()

    @classmethod
    def read(cls, path: str | Path, encoding: str | None = None) -> Self:
        path = check_file(path, "--records")
        if path.suffix.lower() not in READERS:
            table = read_lines(path, encoding=encoding)
            if any(min(line.r_ohm, line.x_ohm) < 0 for line in table.lines):
                raise InputError(f"{path} has a negative r or x; correct it")
            starts, ends = (
                [getattr(ln, end) for ln in table.lines] for end in ("from_bus", "to_bus")
            )
            source = min(set(starts) - set(ends) or starts[:1])
            ties = tuple(
                Branch.of(replace(ln, r_ohm=np.nan_to_num(ln.r_ohm), x_ohm=np.nan_to_num(ln.x_ohm)))
                for ln in table.open_lines
            )
            positive = (
                Line(ln.from_bus, ln.to_bus, *_parts(ln.impedance - ln.mutual))
                for ln in table.lines
            )
            return cls(path, replace(Network.of(source, positive), open_branches=ties), table.lines)
        if path.suffix.lower() != ".dss":
            return cls(path, _network_of(READERS[path.suffix.lower()](path, path.name)))
        circuit = compiled(path, path.name)
        draft, elements = (
            draft_of(circuit),
            tuple(elements_of(open_circuit(circuit.script.commands))),
        )
        draft.open_lines += map(_positive_sequence, _lines(elements, is_closed=False))
        network = _network_of(draft)
        dead = (_positive_sequence(line) for line in _cut_off(elements, network))
        network = replace(network, branches=(*network.branches, *map(Branch.of, dead)))
        return cls(path, network, circuit=circuit, elements=elements)

    @property
    def files(self) -> list[Path]:
        return self.circuit.script.files if self.circuit else [self.path]

    @cached_property
    def buses(self) -> set[str]:
        return {
            bus for b in (*self.balanced.branches, *self.balanced.open_branches) for bus in b.ends
        }

    @property
    def loads(self) -> dict[str, Terminal]:
        """Where each load is connected, if the file has names for them."""
        loads = (element for element in self.elements if element.kind == "load")
        return {load.name.partition(".")[2]: load.terminals[0] for load in loads}

    @property
    def editor(self) -> Editor | None:
        return self.circuit and Editor(self.circuit.script.commands, self.elements)

    def head_of(self, buses: Collection[str]) -> str:
        """Return the source, or the last transformer's secondary that supplies all the `buses`."""
        network, head = self.balanced, self.balanced.source
        fed, steps = (
            network.meters_fed(sorted(buses)),
            {b.ends for b in network.branches if b.is_transformer},
        )
        for upper, bus in network.spanning_edges:
            if (ends := frozenset((upper, bus))) in steps and fed[ends] == max(fed.values()):
                head = bus
        return head

    def as_balanced(self, source: str) -> Network:
        return self._below(self.balanced, source)

    def by_phase(self, source: str) -> Network:
        if not self.circuit:
            if not self.lines or any(line.r_mutual_ohm is None for line in self.lines):
                raise InputError(
                    f"these readings are by phase, and {self.path} has a balanced network; give an "
                    "OpenDSS script, or a table with r_mutual_ohm and x_mutual_ohm"
                )
            return self._on_four_wires(source)
        network = three_phase_feeder(self.circuit).network()
        closed = (*(b.earthed() for b in network.branches), *_cut_off(self.elements, network))
        ties = tuple(_lines(self.elements, is_closed=False))
        return self._below(Network(network.source, closed, False, open_branches=ties), source)

    def of_homes(self, busbar: str) -> Network:
        """Return the lines below the `busbar`. Only a script says which phases the homes are on."""
        if not self.circuit:
            return self._on_four_wires(busbar)
        network = low_voltage_feeder(self.circuit, busbar).network()
        ties, lines = (
            [b.on(PHASES) for b in _lines(self.elements, closed)] for closed in (False, True)
        )
        counts = Counter(line.ends for line in lines)
        whole = {line.ends: line for line in lines if counts[line.ends] == 1}  # else their means
        dead = (line.on(PHASES) for line in _cut_off(self.elements, network))
        closed = (*(whole.get(branch.ends, branch) for branch in network.branches), *dead)
        return self._below(replace(network, branches=closed, open_branches=tuple(ties)), busbar)

    def _on_four_wires(self, source: str) -> Network:
        """A line with no mutual impedance on record is taken to have a neutral like its phases."""
        stated = {line.ends: line for line in self.lines if line.r_mutual_ohm is not None}

        def widened(branch: Branch) -> Branch:
            ohm = branch.self_ohm / (1 - EQUAL_NEUTRAL)
            line = Line(branch.from_bus, branch.to_bus, *_parts(ohm)).with_mutual(
                EQUAL_NEUTRAL * ohm
            )
            return replace(
                branch.on(PHASES), ohm=Branch.of(stated.get(branch.ends, line), PHASES).ohm
            )

        network = self.as_balanced(source)
        closed, ties = (
            tuple(map(widened, some)) for some in (network.branches, network.open_branches)
        )
        return Network(source, closed, False, open_branches=ties)

    def _below(self, network: Network, source: str) -> Network:
        """Return what `source` supplies, or could through an open line. A table has no upstream."""
        above = {bus for bus, lower in network.spanning_edges if lower == source and not self.lines}
        supplied = {network.source, *(bus for _, bus in network.spanning_edges)}
        closed = [b for b in network.branches if b.ends.isdisjoint(above)]
        kept = {source, *(bus for _, bus in breadth_first(source, _edges(closed)))}
        others = supplied - kept if source in supplied and not self.lines else set()
        usable = [b for b in (*closed, *network.open_branches) if b.ends.isdisjoint(others)]
        kept |= {bus for _, bus in breadth_first(source, _edges(usable))}
        check_size(self.path.name, len(kept), "give the records of one feeder, with at most ")
        closed_ends = {branch.ends for branch in closed}
        return replace(
            network,
            source=source,
            branches=tuple(branch for branch in closed if branch.ends <= kept),
            open_branches=tuple(
                b for b in network.open_branches if b.ends <= kept and b.ends not in closed_ends
            ),
            customers={bus: on for bus, on in network.customers.items() if bus in kept},
        ).outwards()


def _network_of(draft: Draft) -> Network:
    """Keep what a balanced equivalent contracts. A transformer's impedance is then unknown."""
    side_by_side, branches = defaultdict(list), {}
    for run in draft.runs:
        if not np.isfinite(run.line.impedance) or min(run.line.r_ohm, run.line.x_ohm) < 0:
            raise draft.refuse(
                f"the line {run.line.from_bus}-{run.line.to_bus} has a negative or missing r or x; "
                "correct it"
            )
        side_by_side[run.line.ends].append(
            run._replace(
                line=run.line
                if run.line.impedance
                else Line(run.line.from_bus, run.line.to_bus, *_parts(JUMPER))
            )
        )
    for ends, runs in side_by_side.items():
        branches[ends] = Branch.of(as_one(draft, runs).line)
    for first, second, ratio in draft.joins:
        branch = Branch.of(Line(first, second, *_parts(JUMPER * (ratio == 1))))
        branches[branch.ends] = replace(branch, ratios=ratio * branch.ratios)
    closed = tuple(branch for ends, branch in branches.items() if len(ends) == 2)
    return Network(draft.source, closed, open_branches=tuple(map(Branch.of, draft.open_lines)))


def _lines(elements: Iterable[Element], is_closed: bool) -> Iterable[Branch]:
    for line in (
        one
        for one in elements
        if one.ohm is not None and one.is_closed == is_closed and len(one.buses) == 2
    ):
        near, far = line.terminals
        live = [k for k, node in enumerate(far.nodes) if node in PHASES]
        if live and line.ohm is not None:
            branch = Branch.of(Line(near.bus, far.bus, 0, 0), far.phases)
            yield replace(branch, ohm=to_neutral(line.ohm, far.nodes, live)).on(sorted(far.phases))


def _cut_off(elements: Iterable[Element], network: Network) -> Iterable[Branch]:
    """Return the closed lines that the `network` lacks. A switch may be open only on record."""
    supplied = set(network.buses)
    lines = (line for line in _lines(elements, is_closed=True) if supplied.isdisjoint(line.ends))
    return {line.ends: line for line in lines}.values()


def _positive_sequence(line: Branch) -> Line:
    return Line(line.from_bus, line.to_bus, *_parts(line.positive_sequence_ohm))


def _edges(branches: Iterable[Branch]) -> list[tuple[str, str]]:
    return [(branch.from_bus, branch.to_bus) for branch in branches]


def _parts(ohm: complex) -> tuple[float, float]:
    return ohm.real, ohm.imag
