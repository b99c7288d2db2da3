"""The capacitors with no meter: their table, and their sentence in the summary."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from ...feeders.errors import some
from ...feeders.networks.snapshot import Snapshot
from ...methods.base import SURE
from ...methods.diagnostics import CapacitorFit
from .result import Identification

COLUMNS = ["bus", "phase", "kvar", "state", "confidence"]


def with_capacitors(found: Identification, fits: Mapping[str, CapacitorFit]) -> Identification:
    """Add their table and their sentence, and export those that are off at the end as such."""
    snapshot = found.snapshot or Snapshot.of(found.feeder, found.source_pu)
    off = {
        bus: fit.siemens for bus, fit in fits.items() if fit.state == "off" and bus in snapshot.kv
    }
    snapshot = replace(snapshot, switched_off=off)
    table = pd.DataFrame(_rows(snapshot, fits), columns=COLUMNS).astype({"confidence": float})
    if not len(table):
        return found
    sizes = (
        f"{bank['kvar'].sum():,.0f} kvar at {bus}"
        + " or near it" * bool((bank["confidence"] < SURE).any())
        + (
            ""
            if (state := bank["state"].iloc[-1]) == "fixed"
            else f" (switched, {state} at the end)"
        )
        for bus, bank in table.groupby("bus", sort=False)
    )
    note = f"The voltages show capacitors with no meter: {some(sizes, most=6)}."
    return replace(found, snapshot=snapshot, capacitors=table.round(4), notes=[*found.notes, note])


def _rows(snapshot: Snapshot, fits: Mapping[str, CapacitorFit]) -> Iterator[tuple[object, ...]]:
    """Each phase's kvar is at its bus's nominal voltage."""
    for branch in snapshot.network.branches:
        bus, fit = branch.to_bus, fits.get(branch.to_bus)
        per_siemens, sure = 1e3 * snapshot.kv[bus] ** 2 / 3, fit.confidence if fit else None
        for phase, siemens in zip(branch.phases, branch.capacitors_s, strict=True):
            if siemens:
                yield (
                    bus,
                    phase,
                    siemens * per_siemens,
                    "on" if fit and fit.state == "on" else "fixed",
                    sure,
                )
    for bus, siemens in snapshot.switched_off.items():
        kvar = 1e3 * siemens * snapshot.kv[bus] ** 2 / 3
        yield from (
            (bus, phase, kvar, "off", fits[bus].confidence)
            for phase in snapshot.network.phases[bus]
        )
