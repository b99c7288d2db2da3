"""Reading and writing an estimate as a folder of CSV files."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ...feeders.errors import InputError, NotApplicableError
from ...feeders.formats.circuits.changes import changes_table, read_changes
from ...feeders.formats.circuits.faults import faults_table, read_faults
from ...feeders.formats.circuits.lines import lines_table, read_lines
from ...feeders.formats.circuits.nodes import (
    matrices_table,
    matrix_table,
    read_branches,
    read_matrix,
    read_phases,
    read_transformers,
)
from ...feeders.formats.writing import csv_text
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.networks.lines import Line
from ...feeders.networks.three_phase import bus_of
from ..base import Estimate
from ..symmetric import estimate_from_admittance

MATRICES = {"admittance": ("g_s", "b_s"), "sensitivity": ("r_ohm", "x_ohm")}
FILES = ("lines.csv", "meters.csv", *(f"{name}.csv" for name in MATRICES))
LINE_MATRICES = "matrices.csv"  # of the lines in lines.csv, with no ratios
SKIPPED, FAULTS, CHANGES = "skipped.txt", "faults.csv", "changes.csv"


def estimate_files(estimate: Estimate) -> dict[str, str]:
    """Return the text of each file that `read_estimate` reads, by file name."""
    tables = {"lines.csv": lines_table(estimate.lines)} if estimate.lines else {}
    if estimate.branches:
        tables[LINE_MATRICES] = matrices_table(estimate.branches)
    if estimate.phases or estimate.transformers:
        tables["meters.csv"] = _meters_table(estimate)
    if estimate.faults:
        tables[FAULTS] = faults_table(estimate.faults)
    if estimate.changes:
        tables[CHANGES] = changes_table(estimate.changes)
    for name, parts in MATRICES.items():
        if (matrix := getattr(estimate, name)) is not None:
            tables[f"{name}.csv"] = matrix_table(matrix, estimate.nodes, parts)
    return {name: csv_text(table) for name, table in tables.items()}


def _meters_table(estimate: Estimate) -> pd.DataFrame:
    """Tabulate phases and transformers. A home with only a transformer has a row with no node."""
    rows = [(bus_of(node), phase, node) for node, phase in estimate.phases.items()]
    phased = {bus for bus, _, _ in rows}
    rows += [(bus, None, "") for bus in estimate.transformers if bus not in phased]
    table = pd.DataFrame(rows, columns=["bus", "phase", "node"]).astype({"phase": "Int64"})
    if estimate.transformers:
        table["transformer"] = table["bus"].map(dict(estimate.transformers))
    return table


def read_estimate(folder: Path, data: Measurements, prior: Prior, needs: Needs) -> Estimate:
    """Read the estimate that a method made from `data` and `prior`.

    One for changes need not give a network. If it is offline, it has to write its table of them.
    """
    estimate = Estimate(())
    if not needs.changes or any((folder / name).is_file() for name in (*FILES, SKIPPED)):
        estimate = _read_network(folder, data, prior, needs.signals == "homes")
    if not needs.changes or needs.task.is_online:
        return estimate
    if not (folder / CHANGES).is_file():
        raise InputError(f"there is no {folder / CHANGES}; write its header even if it has no rows")
    named = {*data.buses, *prior.buses, *estimate.junctions}
    return replace(estimate, changes=read_changes(folder / CHANGES, named))


def _read_network(folder: Path, data: Measurements, prior: Prior, of_homes: bool) -> Estimate:
    """A bus that the method was not given is one of its junctions."""
    found, note = {name for name in FILES if (folder / name).is_file()}, folder / SKIPPED
    if found and note.is_file():
        raise InputError(f"{folder} has both {SKIPPED} and {min(found)}; remove the older")
    if note.is_file():
        with note.open(encoding="utf-8", errors="replace") as file:
            raise NotApplicableError(file.read(300).strip() or "no reason")
    if not found:
        raise InputError(f"there is no estimate in {folder}; write lines.csv there")
    given = {*data.buses, *prior.buses}
    lines = read_lines(folder / "lines.csv", known=given).lines if "lines.csv" in found else ()
    if of_homes and not any(data.source in line.ends for line in lines):
        given.remove(data.source)  # the lines of several transformers start at their busbars
    estimate = Estimate(lines, junctions=junctions_of(lines, given, folder / "lines.csv"))
    if prior.records and (folder / FAULTS).is_file():
        estimate = replace(estimate, faults=read_faults(folder / FAULTS, given))
    if of_homes:
        nodes = [node for node in data.nodes if bus_of(node) != data.source]
        return with_homes_files(estimate, folder, folder / "meters.csv", nodes)
    if data.phases is not None and (path := folder / LINE_MATRICES).is_file():
        estimate = replace(estimate, branches=read_branches(path))
        listed = {line.ends for line in lines}
        if stray := [sorted(b.ends) for b in estimate.branches if b.ends not in listed]:
            raise InputError(f"{path} has the line {'-'.join(stray[0])}; add it to lines.csv too")
    if "admittance.csv" not in found:
        if "sensitivity.csv" in found:
            return _with_sensitivity(estimate, folder / "sensitivity.csv")
        if not lines:
            raise InputError(
                f"{folder} has none of lines.csv, admittance.csv and sensitivity.csv; write one"
            )
        return estimate
    if "sensitivity.csv" in found:
        raise InputError(f"{folder} has both admittance.csv and sensitivity.csv; keep one")
    nodes, matrix = read_matrix(folder / "admittance.csv", MATRICES["admittance"])
    if lines:
        return replace(estimate, admittance=matrix, nodes=nodes)
    if set(nodes) != set(data.nodes):
        raise InputError(f"{folder} needs lines.csv too, as its matrix is not of just the meters")
    return estimate_from_admittance(data, data.aligned(matrix, nodes), estimate.solver)


def _with_sensitivity(estimate: Estimate, path: Path) -> Estimate:
    nodes, sensitivity = read_matrix(path, MATRICES["sensitivity"])
    return replace(estimate, nodes=nodes, sensitivity=sensitivity)


def with_homes_files(
    estimate: Estimate, folder: Path, meters: Path, nodes: Sequence[str]
) -> Estimate:
    """Add to `estimate` the homes' phases, transformers and any sensitivity matrix, from files."""
    if (matrix := folder / "sensitivity.csv").is_file():
        estimate = _with_sensitivity(estimate, matrix)
    elif any(line.r_mutual_ohm is None for line in estimate.lines):
        raise InputError(
            f"{folder / 'lines.csv'} needs r_mutual_ohm and x_mutual_ohm for every line; give 0 "
            "to neglect them"
        )
    elif not meters.is_file():
        raise InputError(f"there is no {meters}; write each meter's phase there")
    if not meters.is_file():
        return estimate
    phases, rotation = read_phases(meters, nodes)
    return replace(
        estimate, phases=phases, rotation=rotation, transformers=read_transformers(meters)
    )


def junctions_of(lines: Sequence[Line], given: Collection[str], path: Path) -> tuple[str, ...]:
    """Return the lines' buses that were not `given`, which are the estimate's junctions.

    If one of them is a leaf while a given bus is missing, it is refused as a misspelt name.
    """
    degrees = Counter(bus for line in lines for bus in (line.from_bus, line.to_bus))
    ends = {line.to_bus for line in lines}  # a transformer's busbar starts lines, and may start one
    junctions, absent = [bus for bus in degrees if bus not in given], set(given) - degrees.keys()
    if absent and (
        misnamed := [
            bus
            for bus in junctions
            if degrees[bus] == 1 and (bus in ends or len(degrees) == len(lines) + 1)
        ]
    ):
        raise InputError(
            f"{path} has the unknown bus {misnamed[0]!r} and lacks {min(absent)!r}; "
            "call each bus by its name in the readings"
        )
    return tuple(junctions)
