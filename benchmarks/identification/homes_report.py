"""What is reported of each home's meter and of each transformer, as tables and in sentences."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from ...feeders.errors import some
from ...feeders.networks.low_voltage import UNKNOWN
from ...feeders.networks.network import Network
from ...methods.base import SURE, Estimate
from ...methods.homes.readings import Homes
from ...methods.homes.secondaries import Secondary
from .kinds import ReadingsToFit
from .meters import drift_fault

FOREIGN = "its voltage does not follow this transformer's"
ALONE = "no other meter seems to be on its transformer"
WRONG_PHASE, WRONG_TRANSFORMER = "on record as phase", "on record as on transformer"
LISTED = 20  # the most meters that one sentence names


def meters_table(
    estimate: Estimate, homes: Homes, secondaries: Sequence[Secondary], checked: ReadingsToFit
) -> pd.DataFrame:
    """A row for each phase of each customer."""
    paths, diagnostics, rows = {}, estimate.diagnostics, []
    for secondary in secondaries:
        buses = secondary.homes.buses
        ohm = Network.of(secondary.busbar, secondary.lines).path_impedances(buses)
        paths.update(zip(buses, ohm.tolist(), strict=True))
    named_like_meters = set(homes.transformers) & set(homes.buses)
    foreign_meters = set(diagnostics.foreign_meters or ())
    for k, (node, bus) in enumerate(zip(homes.nodes, homes.owners, strict=True)):
        phase, transformer = estimate.phases.get(node), estimate.transformers.get(bus)
        notes = [checked.faults[node]] if node in checked.faults else []
        if drift := diagnostics.clock_drifts.get(node):
            notes.append(drift_fault(drift, checked.minutes))
        if bus in foreign_meters:
            notes.append(ALONE if len(secondaries) > 1 else FOREIGN)
        elif homes.recorded[k] not in (UNKNOWN, phase):
            notes.append(f"{WRONG_PHASE} {homes.recorded[k]}")
        # A busbar cannot take a meter's name, so a record with such a name is not called wrong.
        if transformer and homes.transformers[k] not in ("", transformer, *named_like_meters):
            notes.append(f"{WRONG_TRANSFORMER} {homes.transformers[k]}")
        path = paths.get(bus) if phase else None
        rows.append({
            "bus": bus,
            "phase": phase,
            "phase_confidence": estimate.phase_confidence.get(node) if phase else None,
            "r_ohm": None if path is None else path.real,
            "x_ohm": path.imag if path is not None and homes.has_reactive else None,
            "voltage_gain": (diagnostics.voltage_gains or {}).get(node) if phase else None,
            "note": "; ".join(notes),
            "transformer": transformer,
            "transformer_confidence": estimate.transformer_confidence.get(bus),
        })  # fmt: skip
    numbers = ["phase_confidence", "r_ohm", "x_ohm", "voltage_gain", "transformer_confidence"]
    return pd.DataFrame(rows).astype({"phase": "Int64", **dict.fromkeys(numbers, "float")})


def transformers_table(estimate: Estimate, has_reactive: bool) -> pd.DataFrame | None:
    """A row for each transformer that has lines, if there are several."""
    homes = Counter(estimate.transformers.values())
    rows = [
        {
            "transformer": name,
            "kind": "split-phase" if fit.is_split_phase else "three-phase",
            "homes": homes[name],
            "r_ohm": max(fit.r_ohm, 0),
            "x_ohm": max(fit.x_ohm, 0) if has_reactive else None,
        }
        for name, fit in estimate.diagnostics.transformers.items()
    ]
    return pd.DataFrame(rows) if rows else None


def findings(
    estimate: Estimate, homes: Homes, meters: Any, checked: ReadingsToFit
) -> Iterator[str]:
    """Yield the summary's sentences on what the readings lack and which meters stand out."""
    fits = estimate.diagnostics.transformers
    split_phase = sum(fit.is_split_phase for fit in fits.values())
    if fits:
        yield _transformers(estimate, len(fits), split_phase)
    if split_phase or not fits:
        counts = [int((meters["phase"] == phase).sum()) for phase in (1, 2, 3)]
        yield "Meters on phases 1, 2 and 3: {}, {} and {}.".format(*counts)
    yield from _limitations(estimate, homes, len(fits) > split_phase, len(fits) > 0)
    sure, paired = (~(meters[f"{what}_confidence"] < SURE) for what in ("phase", "transformer"))

    def noted(text: str) -> Any:
        return meters["note"].str.contains(text, regex=False)

    left_out = noted(FOREIGN) | noted(ALONE)
    lists = {
        "Meters whose recorded transformer is wrong": noted(WRONG_TRANSFORMER) & paired,
        "Meters whose transformer is in doubt": ~paired & ~left_out,
        "Meters whose recorded phase is wrong": noted(WRONG_PHASE) & sure,
        "Meters whose phase is in doubt": ~sure,
        "Meters that seem not to belong to this transformer, and are left out": noted(FOREIGN),
        "Meters that seem to be alone on their transformer, and are left out": noted(ALONE),
    }
    for heading, chosen in lists.items():
        if names := list(dict.fromkeys(meters["bus"][chosen])):
            yield f"{heading}: {some(names, LISTED)}."
    if silent := sorted(set(checked.data.buses) - {checked.data.source, *homes.owners}):
        yield f"Meters left out for having next to no voltages: {some(silent)}."


def _transformers(estimate: Estimate, count: int, split_phase: int) -> str:
    sizes = Counter(estimate.transformers.values())
    sizes = [sizes[name] for name in estimate.diagnostics.transformers]
    kinds = {"split-phase": split_phase, "three-phase": count - split_phase}
    listed = " and ".join(f"{number:,} {kind}" for kind, number in kinds.items() if number)
    each = " to ".join(map(str, sorted({min(sizes), max(sizes)})))
    sure = sum(confidence >= SURE for confidence in estimate.transformer_confidence.values())
    if 2 * sure < len(estimate.transformer_confidence):
        return (
            "Take care: the readings do not show clearly which homes share a transformer. The "
            f"model has {listed} ones, with {each} homes on each, and may split or merge true ones."
        )
    return f"The homes are on {listed} transformers, with {each} on each."


def _limitations(
    estimate: Estimate, homes: Homes, three_phase: bool, several: bool
) -> Iterator[str]:
    """Yield sentences on what these readings cannot identify.

    `several` is whether there are several transformers, and `three_phase` whether any of those is
    three-phase.
    """
    if len(homes.read_phases) < 2 or several:
        by = "to agree with most records" if homes.recorded.any() else "arbitrarily"
        each = ", and for each three-phase transformer on its own" * three_phase
        yield f"With no three voltages of a busbar to name them, phases are numbered {by}{each}."
    if not homes.has_power:
        yield (
            "The readings have no power, so they tell the phases and nothing of the lines. They do "
            "not tell the transformers apart, and all homes are taken to share their three phases."
        )
        return
    has_records = estimate.diagnostics.length_spread is not None  # which tell what is said below
    if several:
        yield "Each transformer's lines start at its busbar. The primary feeder is not identified."
    elif not (homes.read_phases or has_records):
        yield (
            "With no voltage at the source, the model starts at the first junction that all homes "
            "share. The impedance above that cannot be told, and is not in r_ohm or x_ohm."
        )
    if not (homes.has_reactive or has_records):
        yield (
            "With no Q, r and x cannot be told apart. Each r_ohm is the one impedance that P can "
            "tell, r + x Q/P at the homes' usual power factor, and the lines' x is 0."
        )
    if estimate.rotation < 0:
        yield "As they are numbered, the phases rotate in the order 1, 3, 2."
