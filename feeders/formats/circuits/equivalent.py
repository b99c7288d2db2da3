"""Reducing a network to its balanced equivalent, with notes on what is lost."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import networkx as nx
import numpy as np

from ...networks.balanced import Feeder
from ...networks.lines import Line
from .check import compared
from .draft import Draft, Run

LEAST_OHM = 1e-6  # a line of lower impedance is treated as a switch
LOW_VOLTAGE_KV = 1.0

Ends = frozenset[str]


def equivalent(draft: Draft) -> Feeder:
    """Contract switches and transformers, refer lines to the primary voltage, and sum the loads."""
    level = draft.levels()
    runs = _supplied_lines(draft, level)
    kv = _primary_kv([level[run.line.from_bus] for run in runs])
    merged = _merged(draft, level, kv)

    side_by_side: dict[Ends, list[Run]] = defaultdict(list)
    for line, phases in runs:
        start, end, factor = merged[line.from_bus], merged[line.to_bus], kv / level[line.from_bus]
        if start == end:
            draft.contracted["lines beside a switch or transformer"] += 1
        else:
            referred = Line(start, end, line.r_ohm * factor**2, line.x_ohm * factor**2)
            side_by_side[referred.ends].append(Run(referred, phases))
    if not side_by_side:
        raise draft.refuse(f"no line leaves its source {draft.source}; check the buses' names")
    if other := sorted({level[run.line.from_bus] for run in runs} - {kv}):
        listed = ", ".join(dict.fromkeys(f"{v:.4g}" for v in other))
        draft.notes.append(f"Lines at {listed} kV are referred to {kv:g} kV.")
    runs = _scale_apparent_loops(
        draft, {ends: as_one(draft, runs_together) for ends, runs_together in side_by_side.items()}
    )

    rank, lines = {bus: k for k, bus in enumerate(level)}, []
    for line, _ in runs:
        upper, lower = sorted(line.ends, key=rank.__getitem__)
        lines.append(replace(line, from_bus=upper, to_bus=lower))
    loads, at_source_kw = _summed_loads(draft, merged)
    feeder = Feeder(draft.name, kv, merged[draft.source], tuple(lines), loads)
    checked = compared(feeder, draft.solved, merged, at_source_kw) if draft.solved else []
    return replace(feeder, notes=(*draft.all_notes(), *checked), files=tuple(draft.files))


def _supplied_lines(draft: Draft, level: dict[str, float]) -> list[Run]:
    """Return the lines connected to the source. Lines of zero impedance are contracted instead."""
    runs = []
    for run in draft.runs:
        line = run.line
        if not np.isfinite(line.impedance) or line.r_ohm < 0 or line.x_ohm < 0:
            raise draft.refuse(
                f"the line {line.from_bus}-{line.to_bus} has a negative or missing r or x; "
                "correct it"
            )
        if line.from_bus not in level:
            draft.left_out["lines cut off from the source"] += 1
        elif abs(line.impedance) < LEAST_OHM:
            draft.join("lines of no impedance", line.from_bus, line.to_bus)
        else:
            runs.append(run)
    return runs


def _primary_kv(levels: list[float]) -> float:
    """Return the voltage level with the most lines, among those above 1 kV if there are any."""
    counts = Counter([kv for kv in levels if kv > LOW_VOLTAGE_KV] or levels)
    return max(counts, key=lambda kv: (counts[kv], kv), default=0)


def _merged(draft: Draft, level: dict[str, float], kv: float) -> dict[str, str]:
    """Map each bus to its contracted bus, named after the first member at the primary voltage."""
    graph, merged = nx.Graph([join[:2] for join in draft.joins]), {}
    graph.add_nodes_from(level)
    for bus in sorted(level, key=lambda bus: level[bus] != kv):
        if bus not in merged:
            merged |= dict.fromkeys(nx.node_connected_component(graph, bus), bus)
    return merged


def as_one(draft: Draft, runs: list[Run]) -> Run:
    """Merge lines between the same buses: in parallel on shared phases, averaged otherwise."""
    if len(runs) == 1:
        return runs[0]
    phases = frozenset().union(*(run.phases for run in runs))
    conductors = sum(len(run.phases) for run in runs)
    kind = "parallel lines" if conductors > len(phases) else "lines of a phase each, side by side"
    draft.contracted[kind] += len(runs) - 1
    ohm = len(phases) / sum(len(run.phases) / run.line.impedance for run in runs)
    return Run(replace(runs[0].line, r_ohm=ohm.real, x_ohm=abs(ohm.imag)), phases)


def _scale_apparent_loops(draft: Draft, runs: dict[Ends, Run]) -> list[Run]:
    """Scale the impedances of apparent loops, which form where phases take different routes.

    No current can circulate in such a loop, so each route should carry only its phases' share.
    """

    def graph(lines: Iterable[Ends]) -> nx.Graph:
        return nx.Graph([(min(ends), max(ends)) for ends in lines])

    for block in nx.biconnected_component_edges(graph(runs)):
        within = [frozenset(edge) for edge in block]
        phases = frozenset().union(*(runs[ends].phases for ends in within))
        routes = (graph(ends for ends in within if k in runs[ends].phases) for k in phases)
        if len(within) > 1 and all(map(nx.is_forest, routes)):
            draft.notes.append(
                f"Phases take different routes near {min(min(within, key=min))}. That shows as "
                "a loop, whose lines are scaled to carry their share."
            )
            for ends in within:
                line, run_phases = runs[ends]
                ohm = line.impedance * len(phases) / len(run_phases)
                runs[ends] = Run(replace(line, r_ohm=ohm.real, x_ohm=ohm.imag), run_phases)
    return list(runs.values())


def _summed_loads(draft: Draft, merged: dict[str, str]) -> tuple[dict[str, complex], float]:
    """Return the loads by bus, and the total kW at the source, which flows through no line."""
    loads: dict[str, complex] = defaultdict(complex)
    at_source = 0.0
    for bus, kva in draft.loads:
        if not np.isfinite(kva):
            raise draft.refuse(f"the load at {bus} is not a number; correct it")
        if not kva:
            continue
        if bus not in merged or kva.real < 0:
            draft.left_out["loads that are cut off or negative"] += 1
        elif merged[bus] == merged[draft.source]:
            draft.left_out["loads at the source"] += 1
            at_source += kva.real
        else:
            loads[merged[bus]] += complex(kva)
    return dict(loads), at_source
