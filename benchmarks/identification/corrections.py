"""What the readings say of each recorded line and phase, and how much each correction matters."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ...feeders.arrays import Array
from ...feeders.networks.branches import PHASES, Branch, Node, rotations
from ...feeders.networks.faults import FAR_OFF, Fault
from ...feeders.networks.lines import Line
from ...feeders.networks.network import Network
from ...feeders.networks.snapshot import ROOT_3, Snapshot
from ...methods.base import SURE, Estimate

CORRECTED, UNTOLD, CONFIRMED = "corrected", "the readings cannot tell", "confirmed"
COLUMNS = [
    "finding",
    "kind",
    "from_bus",
    "to_bus",
    "records_say",
    "readings_say",
    "confidence",
    "voltage_change_percent",
]


class Correction(NamedTuple):
    """A `fault`, with the `recorded` branch if it is a line's, and the `line` of the model for it.

    That line has the same ends if the impedance is wrong or a tie is closed. For a recorded line
    that does not exist, it is the one that supplies its buses instead. `phases` are the recorded
    and the found ones of a bus.
    """

    fault: Fault
    recorded: Branch | None = None
    line: Line | None = None
    phases: tuple[tuple[int, ...], tuple[int, ...]] = ((), ())

    @property
    def is_sure(self) -> bool:
        """A method that states no confidence is taken at its word."""
        return self.fault.confidence is None or self.fault.confidence >= SURE


@dataclass(frozen=True, eq=False)
class Review:
    """The `records` beside the `estimate` that corrects them, and its `snapshot` at peak load."""

    records: Network
    estimate: Estimate
    snapshot: Snapshot

    @cached_property
    def corrections(self) -> dict[Correction, float]:
        """Each with the most that it moves a load's voltage, in percent. The worst is first.

        That is NaN for a loop or a part with no supply, which comes before all.
        """
        changes = {
            one: self._voltage_change(one) for one in map(self._correction, self.estimate.faults)
        }
        return dict(sorted(changes.items(), key=lambda pair: -np.nan_to_num(pair[1], nan=np.inf)))

    def table(self) -> pd.DataFrame:
        corrected = (
            (
                CORRECTED,
                one.fault.kind,
                *("", *one.fault.buses)[-2:],
                *self.sayings(one),
                one.fault.confidence,
                change,
            )
            for one, change in self.corrections.items()
        )
        others = sorted(self._others(), key=lambda row: row[0] == CONFIRMED)
        table = pd.DataFrame([*corrected, *others], columns=COLUMNS)
        return table.astype(dict.fromkeys(COLUMNS[-2:], float)).round(4)

    def sayings(self, correction: Correction) -> tuple[str, str]:
        """Return what the records say, and what the readings say."""
        fault, recorded, line, phases = correction
        if recorded is None:
            return _phases(phases[0]), _phases(phases[1])
        if fault.kind == "impedance" and line:
            return _ohm(self.records.ohm_of(recorded)), _ohm(line.impedance)
        if recorded.ends in self.ties:
            return "open", "closed"
        if line is None or line.ends in self.ties:
            return "closed", "open"
        or_near = " or near it" * ((line.confidence or 1) < min(fault.confidence or 0, SURE))
        shared = min(line.ends & recorded.ends, default=None)
        if shared is None:
            return "closed", f"open, and {line.to_bus} joins {line.from_bus}{or_near}"
        said, found = (f"{shared} joins {min(one.ends - {shared})}" for one in (recorded, line))
        return said, found + or_near

    def sentence(self, correction: Correction) -> str:
        said, found = self.sayings(correction)
        return f"{'-'.join(correction.fault.buses)}: {found} (on record: {said})"

    def least_fault(self, ohm: complex) -> float:
        """Return how far off these recorded ohms are at fault. A switch has next to none."""
        mean = np.mean([abs(line.impedance) for line in self.estimate.lines])
        return FAR_OFF * max(abs(ohm), float(mean) / 2)

    @cached_property
    def ties(self) -> set[frozenset[str]]:
        return {branch.ends for branch in self.records.open_branches}

    def _others(self) -> Iterator[tuple[object, ...]]:
        """Yield the rows of all that is not corrected."""
        diagnostics, places = (
            self.estimate.diagnostics,
            {fault.place for fault in self.estimate.faults},
        )
        confirmed = {
            "connection": set(diagnostics.confirmed_lines),
            "impedance": set(diagnostics.confirmed_impedances),
        }
        for branch in (*self.records.branches, *self.records.open_branches):
            if ("connection", branch.ends) in places:
                continue
            line, ends, ohm = (
                self._lines.get(branch.ends),
                (branch.from_bus, branch.to_bus),
                self.records.ohm_of(branch),
            )
            is_open = branch.ends in self.ties
            # A tie is shown to be open if the lines that it would replace are shown to be closed.
            at = self._loop(branch) if is_open else [line] if line else []
            is_confirmed = {
                kind: bool(at) and all(ln.to_bus in buses for ln in at)
                for kind, buses in confirmed.items()
            }
            state = "open" if is_open else "closed"
            if is_confirmed["connection"]:
                yield (
                    CONFIRMED,
                    "connection",
                    *ends,
                    state,
                    state,
                    min(ln.confidence or 0 for ln in at),
                    None,
                )
            else:
                yield UNTOLD, "connection", *ends, state, "", None, None
            if not is_open and ohm and ("impedance", branch.ends) not in places:
                found = _ohm(line.impedance) if line and is_confirmed["impedance"] else ""
                yield (
                    CONFIRMED if found else UNTOLD,
                    "impedance",
                    *ends,
                    _ohm(ohm),
                    found,
                    None,
                    None,
                )
        for bus, recorded in self.records.customers.items():
            if len(recorded) == 1 and ("phase", frozenset([bus])) not in places:
                sure = self.estimate.phase_confidence.get(f"{bus}.{recorded[0]}", 0)
                finding = (
                    (CONFIRMED, _phases(recorded), sure) if sure >= SURE else (UNTOLD, "", None)
                )
                yield finding[0], "phase", "", bus, _phases(recorded), *finding[1:], None

    def _correction(self, fault: Fault) -> Correction:
        if fault.kind == "phase":
            (bus,) = fault.buses
            found = (
                self.snapshot.loads_by_bus.get(bus, ())
                if self.records.customers
                else self.snapshot.network.phases[bus]
            )
            return Correction(fault, phases=(self.records.phases[bus], tuple(found)))
        recorded = self._recorded[frozenset(fault.buses)]
        if recorded.ends in self._lines:
            return Correction(fault, recorded, self._lines[recorded.ends])
        new = [
            line
            for line in self._loop(recorded)
            if line.ends not in self._recorded or line.ends in self.ties
        ]

        def likeness(line: Line) -> tuple[bool, bool, int]:
            shared = line.ends & recorded.ends
            return line.to_bus == recorded.to_bus, line.to_bus in shared, len(shared)

        return Correction(fault, recorded, max(new, key=likeness, default=None))

    def _loop(self, branch: Branch) -> list[Line]:
        """Return the model's lines that the `branch` would make a loop with."""
        if not (branch.ends <= set(self._graph) and nx.has_path(self._graph, *branch.ends)):
            return []
        path = nx.shortest_path(self._graph, branch.from_bus, branch.to_bus)
        return [self._lines[frozenset(ends)] for ends in nx.utils.pairwise(path)]

    def _voltage_change(self, correction: Correction) -> float:
        """Undo the one correction in the model, and compare the drops to first order."""
        fault, recorded, line, (before, after) = correction
        ohms, loads = dict(self._ohms), dict(self.snapshot.loads)
        if recorded is None:
            moved = {
                (fault.buses[0], new): (fault.buses[0], old)
                for old, new in zip(before, after, strict=False)
            }
            loads = {moved.get(node, node): kva for node, kva in loads.items()}
        elif fault.kind == "impedance" and line:
            ohms[line.ends] = (
                ohms[line.ends] * self.records.ohm_of(recorded) / (line.impedance or np.inf)
            )
        elif recorded.ends in self.ties:  # it goes with the line that it replaces
            others = map(
                self._correction,
                (f for f in self.estimate.faults if f.kind == "connection" and f != fault),
            )
            return max(
                (self._voltage_change(one) for one in others if one.line == line), default=np.nan
            )
        elif line:
            ohms[recorded.ends] = ohms.pop(line.ends)
        else:
            return np.nan
        return float(
            100
            * abs(self._drops(ohms, loads) - self._drops(self._ohms, self.snapshot.loads)).max(
                initial=0
            )
        )

    def _drops(self, ohms: Mapping[frozenset[str], Array], loads: Mapping[Node, complex]) -> Array:
        """Return each load's voltage drop in per unit, on a spanning tree of these lines."""
        infeed, turns = (
            self.snapshot.infeeds[0],
            rotations(np.array(PHASES), self.estimate.rotation),
        )
        volts, source = 1e3 * infeed.kv / ROOT_3, self.snapshot.network.source
        edges = list(nx.bfs_edges(nx.Graph((min(ends), max(ends)) for ends in ohms), source))
        flows, drops = (defaultdict(lambda: np.zeros(len(PHASES), complex)) for _ in range(2))
        for (bus, phase), kva in loads.items():
            flows[bus][phase - 1] += np.conj(1e3 * kva / (volts * turns[phase - 1]))
        for upper, bus in reversed(edges):
            flows[upper] += flows[bus]
        for upper, bus in edges:
            drops[bus] = drops[upper] + ohms[frozenset((upper, bus))] @ flows[bus]
        return np.array([(drops[bus] / turns)[phase - 1].real for bus, phase in loads]) / volts

    @cached_property
    def _ohms(self) -> dict[frozenset[str], Array]:
        network = replace(self.snapshot.network, matrix=None).referred()
        return {branch.ends: branch.on(PHASES).ohm for branch in network.branches}

    @cached_property
    def _recorded(self) -> dict[frozenset[str], Branch]:
        return {
            branch.ends: branch for branch in (*self.records.open_branches, *self.records.branches)
        }

    @cached_property
    def _lines(self) -> dict[frozenset[str], Line]:
        return {line.ends: line for line in self.estimate.lines}

    @cached_property
    def _graph(self) -> nx.Graph:
        return nx.Graph((line.from_bus, line.to_bus) for line in self.estimate.lines)


def _ohm(ohm: complex) -> str:
    return f"{ohm.real:.3g} + j{ohm.imag:.3g} ohm"


def _phases(phases: tuple[int, ...]) -> str:
    return f"phase {phases[0]}" if len(phases) == 1 else f"phases {', '.join(map(str, phases))}"
