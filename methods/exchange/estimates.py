"""An estimate as a folder of plain files, read and written."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ...feeders.arrays import Array
from ...feeders.errors import InputError, NotApplicableError
from ...feeders.formats.circuits.lines import lines_table, read_lines
from ...feeders.formats.circuits.nodes import matrix_table, read_matrix, read_phases
from ...feeders.formats.writing import csv_text
from ...feeders.meters.measurements import Measurements, Prior
from ...feeders.networks.balanced import Line
from ...feeders.networks.three_phase import bus_of
from ..base import Estimate

MATRICES = {"admittance": ("g_s", "b_s"), "sensitivity": ("r_ohm", "x_ohm")}
FILES = ("lines.csv", "meters.csv", *(f"{name}.csv" for name in MATRICES))
SKIPPED = "skipped.txt"


def estimate_files(estimate: Estimate) -> dict[str, str]:
    """By name, the files that `read_estimate` takes."""
    tables = {"lines.csv": lines_table(estimate.lines)} if estimate.lines else {}
    if estimate.phases:
        rows = [(bus_of(node), phase, node) for node, phase in estimate.phases.items()]
        tables["meters.csv"] = pd.DataFrame(rows, columns=["bus", "phase", "node"])
    for name, parts in MATRICES.items():
        if (matrix := getattr(estimate, name)) is not None:
            tables[f"{name}.csv"] = matrix_table(matrix, estimate.nodes, parts)
    return {name: csv_text(table) for name, table in tables.items()}


def read_estimate(folder: Path, data: Measurements, prior: Prior) -> Estimate:
    """Read the estimate that a method made from `data` and `prior`.

    A bus that the method was not given is one of its junctions.
    """
    if (note := folder / SKIPPED).is_file():
        raise NotApplicableError(note.read_text("utf-8", "replace")[:300].strip() or "no reason")
    found = {name for name in FILES if (folder / name).is_file()}
    if not found:
        raise InputError(f"there is no estimate in {folder}; write lines.csv there")
    lines = read_lines(folder / "lines.csv").lines if "lines.csv" in found else ()
    given = {*data.buses, *(bus for one in prior.topologies for bus in one.tree.buses)}
    estimate = Estimate(lines, junctions=junctions_of(lines, given, folder / "lines.csv"))
    if "meters.csv" in found and data.phases is not None:
        phases, rotation = read_phases(folder / "meters.csv", data.nodes)
        estimate = replace(estimate, phases=phases, rotation=rotation)
    for name in (name for name in MATRICES if f"{name}.csv" in found):
        nodes, matrix = read_matrix(folder / f"{name}.csv", MATRICES[name])
        _check_one_matrix(estimate.admittance, folder)
        estimate = replace(estimate, nodes=nodes, **{name: matrix})
    return estimate


def _check_one_matrix(admittance: Array | None, folder: Path) -> None:
    if admittance is not None:
        raise InputError(f"{folder} has both admittance.csv and sensitivity.csv; keep one")


def junctions_of(lines: Sequence[Line], given: Collection[str], path: Path) -> tuple[str, ...]:
    """The buses that were not `given`. One at a dead end, with a given one absent, is a slip."""
    degrees = Counter(bus for line in lines for bus in (line.from_bus, line.to_bus))
    junctions, absent = [bus for bus in degrees if bus not in given], set(given) - degrees.keys()
    if absent and (slips := [bus for bus in junctions if degrees[bus] == 1]):
        raise InputError(
            f"{path} has the unknown bus {slips[0]!r} and lacks {min(absent)!r}; "
            "call each bus by its name in the readings"
        )
    return tuple(junctions)
