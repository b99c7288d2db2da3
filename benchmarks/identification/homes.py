"""From homes' meters to their phases and a model of their low-voltage feeder."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...feeders.arrays import Array
from ...feeders.errors import some
from ...feeders.formats.circuits.unbalanced import UnbalancedCircuit
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.balanced import Feeder, Line, impedance_matrix
from ...feeders.networks.low_voltage import UNKNOWN, sensitivity_matrix
from ...methods import Estimate
from ...methods.homes.readings import Homes
from .meters import clock_fault
from .support import SURE_CONFIDENCE, alike_loads

STRANGER = "its voltage does not follow this transformer's"


def without_strangers(estimate: Estimate) -> Estimate:
    """Less the lines and phases of the meters that do not belong."""
    strangers = set(estimate.details.get("strangers", ()))
    lines, junctions, idle = estimate.lines, estimate.junctions, strangers
    while idle:  # a fork that fed only strangers goes too
        lines = tuple(line for line in lines if line.to_bus not in idle)
        idle = set(junctions) - {line.from_bus for line in lines}
        junctions = tuple(name for name in junctions if name not in idle)
    phases = {n: p for n, p in estimate.phases.items() if n.rpartition(".")[0] not in strangers}
    return replace(estimate, lines=lines, junctions=junctions, phases=phases)


def by_bus(estimate: Estimate, data: Measurements) -> Estimate:
    """With the meters that its details blame named by their buses, as the user knows them."""
    bus_of, details = dict(zip(data.nodes, data.buses, strict=True)), dict(estimate.details)
    for key in details.keys() & {"misfit", "clock_drifts"}:
        details[key] = {bus_of[node]: size for node, size in details[key].items()}
    if "cause" in details:
        details["cause"] = details["cause"] | {"bus": bus_of.get(details["cause"]["bus"])}
    return replace(estimate, details=details)


def _phases(estimate: Estimate, homes: Homes) -> Array:
    return np.array([estimate.phases.get(node, UNKNOWN) for node in homes.nodes])


def _drops(estimate: Estimate, homes: Homes, source: str) -> Array:
    """(samples, meters) the model's drops, to first order in the angles."""
    phases = _phases(estimate, homes)
    matrix = sensitivity_matrix(estimate.lines, source, homes.owners, phases, estimate.rotation)
    return np.real((homes.loads / homes.voltages) @ matrix.T)


def voltage_error(estimate: Estimate, data: Measurements) -> float:
    """On the typical sample, with each meter's constant error taken out.

    With no voltage at the busbar, it is of the differences between the homes of each phase.
    """
    homes = Homes.of(data)
    phases = _phases(estimate, homes)
    placed, modelled = phases != UNKNOWN, _drops(estimate, homes, data.source)
    same, busbar = phases == phases[:, None], homes.busbar[:, phases - 1]
    unread = np.isnan(busbar[0])
    read = homes.references(phases) - homes.voltages
    modelled -= np.where(unread, modelled @ same / same.sum(axis=0), 0)
    constants = np.median(read - modelled, axis=0)
    errors, drops = (
        np.linalg.norm(values[:, placed], axis=1)
        for values in (read - constants - modelled, read - constants)
    )
    return float(np.median(errors) / (np.median(drops) or np.inf))


def circuit(
    estimate: Estimate, lines: tuple[Line, ...], data: Measurements, peak: int
) -> UnbalancedCircuit:
    """With the loads and the source's voltage of the sample `peak`."""
    homes = Homes.of(data)
    phases = _phases(estimate, homes)
    placed = np.flatnonzero(phases != UNKNOWN)
    at_source = (homes.voltages + _drops(estimate, homes, data.source))[:, placed].mean(axis=1)
    if homes.read_phases:
        at_source = np.nanmean(homes.busbar, axis=1)
    kv = float(f"{np.sqrt(3) * np.median(at_source) / 1e3:.6g}")
    loads = {
        (homes.owners[k], int(phases[k])): complex(homes.loads[peak, k]).conjugate() / 1e3
        for k in placed.tolist()
    }
    totals = {bus: sum(kva for (own, _), kva in loads.items() if own == bus) for bus, _ in loads}
    source_pu = float(np.sqrt(3) * at_source[peak] / (1e3 * kv))
    feeder = Feeder("identified", kv, data.source, lines, totals)
    return UnbalancedCircuit(feeder, loads, source_pu, estimate.rotation)


def meters_table(
    estimate: Estimate, data: Measurements, faults: Mapping[str, str], minutes_per_sample: float
) -> pd.DataFrame:
    """A row for each phase of each customer. `faults` say what has been corrected, by node."""
    homes, details = Homes.of(data), estimate.details
    paths = np.diag(impedance_matrix(estimate.lines, data.source, homes.owners))
    rows = []
    for k, (node, bus) in enumerate(zip(homes.nodes, homes.owners, strict=True)):
        phase, recorded = estimate.phases.get(node), int(homes.recorded[k])
        confidence = estimate.phase_confidence.get(node) if phase else None
        notes = [faults[node]] if node in faults else []
        if node in details.get("clock_drifts", ()):
            notes.append(clock_fault(details["clock_drifts"][node], minutes_per_sample) + ", or so")
        if bus in details.get("strangers", ()):
            notes.append(STRANGER)
        elif recorded not in (UNKNOWN, phase):
            notes.append(f"on record as phase {recorded}")
        modelled = bool(phase and estimate.lines)
        rows.append({
            "bus": bus,
            "phase": phase,
            "phase_confidence": confidence,
            "r_ohm": paths[k].real if modelled else None,
            "x_ohm": paths[k].imag if modelled and homes.has_reactive else None,
            "voltage_gain": details.get("voltage_gains", {}).get(node) if phase else None,
            "note": "; ".join(notes),
        })  # fmt: skip
    kinds = dict.fromkeys(["phase_confidence", "r_ohm", "x_ohm", "voltage_gain"], "float")
    return pd.DataFrame(rows).astype({"phase": "Int64", **kinds})


def findings(estimate: Estimate, data: Measurements, meters: Any) -> Iterator[str]:
    """What the readings lack, and which meters stand out, in sentences."""
    homes = Homes.of(data)
    counts = [int((meters["phase"] == phase).sum()) for phase in (1, 2, 3)]
    yield "Meters on phases 1, 2 and 3: {}, {} and {}.".format(*counts)
    yield from _limits(estimate, homes)
    sure = ~(meters["phase_confidence"] < SURE_CONFIDENCE)
    lists = {
        "Meters whose recorded phase is wrong": meters["note"].str.contains("on record") & sure,
        "Meters whose phase is in doubt": ~sure,
        "Meters that seem not to belong to this transformer, and are left out": meters[
            "note"
        ].str.contains(STRANGER),
    }
    for heading, chosen in lists.items():
        if names := list(dict.fromkeys(meters["bus"][chosen])):
            yield f"{heading}: {some(names, 20)}."
    if silent := sorted(set(data.buses) - {data.source, *homes.owners}):
        yield f"Meters left out for having next to no voltages: {some(silent)}."


def _limits(estimate: Estimate, homes: Homes) -> Iterator[str]:
    if len(homes.read_phases) < 2:
        by = "to agree with most records" if homes.recorded.any() else "arbitrarily"
        yield f"With no three voltages of a busbar to name them, the phases are numbered {by}."
    if not homes.has_power:
        yield "The readings have no power, so they tell the phases and nothing of the lines."
        return
    if not homes.read_phases:
        yield (
            "With no voltage at the source, the model starts at the first junction that all homes "
            "share. The impedance above that cannot be told, and is not in r_ohm or x_ohm."
        )
    if not homes.has_reactive:
        yield (
            "With no Q, r and x cannot be told apart. Each r_ohm is the one impedance that P can "
            "tell, r + x Q/P at the homes' usual power factor, and the lines' x is 0."
        )
    if estimate.rotation < 0:
        yield "As they are numbered, the phases rotate in the order 1, 3, 2."


def objection(data: Measurements, least: int) -> str | None:
    """Why there is no point in fitting, if there is none."""
    voltages = [own[np.isfinite(own)] for own in data.voltage_v.T]
    if data.n_samples < least:
        return f"{data.n_samples} samples are too few; give {least} at the least, better weeks"
    if sum(len(own) > 0 and np.ptp(own) > 0 for own in voltages) < 3:
        return "fewer than three meters have a voltage that varies; give more, or more decimals"
    loads = data.filled().load_va[:, np.array(data.buses) != data.source]
    return alike_loads(loads) if loads.any() else None
