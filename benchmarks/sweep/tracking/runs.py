"""A row of results as an MLflow run."""

import json
import math
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..fingerprint import digest
from ..splits import TEST
from ..store import BROKEN, CELL, CONTEXT, LATER_COLUMNS, METRICS, Record, Row

ARTIFACT = "estimate.json"
LONGEST_TEXT, LONGEST_NAME = 5000, 250
AXES = ("split", "noise", "noise_level", "observability", "samples", "loads", "placement", "seed")


def row_key(row: Row) -> str:
    """Return a hash of the row. Empty `LATER_COLUMNS` are ignored, so old rows keep their keys."""
    absent = [name for name in LATER_COLUMNS if row[name] == "" or row[name] != row[name]]
    return digest({name: value for name, value in row.items() if name not in absent})


def varied_in(rows: Iterable[Row]) -> list[str]:
    """Return the columns and settings that differ among the runs of a method on one feeder."""
    groups = defaultdict(list)
    for row in rows:
        groups[row["method"], row["feeder"]].append(_axes(row))
    return list(
        dict.fromkeys(
            key
            for alike in groups.values()
            for key in dict.fromkeys(key for axes in alike for key in axes)
            if len({axes.get(key) for axes in alike}) > 1
        )
    )


def _axes(row: Row) -> dict[str, str]:
    """Return the row's `AXES` and its non-default settings, as text."""
    axes = {key: row[key] for key in AXES} | {"split": row["split"] or TEST}
    for prefix, column in (("", "settings"), ("method.", "method_settings")):
        pairs = (text.partition("=") for text in re.split(r" (?=[\w.]+=)", row[column]) if text)
        axes |= {prefix + key: value for key, _, value in pairs}
    return {key: f"{v:g}" if isinstance(v, float) else str(v) for key, v in axes.items()}


def _name(row: Row, varied: Sequence[str]) -> str:
    axes = _axes(row)
    apart = [f"{key}={axes[key]}" for key in varied if key in axes]
    return ", ".join([f"{row['method']} on {row['feeder']}", *apart])[:LONGEST_NAME]


class StoredRun(NamedTuple):
    """A run that is stored in MLflow, and the key of its row."""

    run_id: str
    status: str
    key: str


@dataclass(frozen=True)
class Run:
    """An MLflow run to create. `estimate` is the JSON text of its only artifact, or None."""

    name: str
    status: str
    finished_ms: int
    tags: dict[str, str]
    parameters: dict[str, str]
    metrics: dict[str, float]
    estimate: str | None

    @classmethod
    def of(cls, row: Row, record: Record | None, folder_id: str, varied: Sequence[str]) -> "Run":
        """Build the run of a row. Its name lists the values of the `varied` settings."""
        columns = (*CELL, *CONTEXT, "given", "split", "experiment", "submitted")
        parameters = {key: row[key] for key in columns if row[key] != ""}
        for group, values in json.loads(row["config"] or "{}").items():
            if isinstance(values, dict):
                parameters |= {f"{group}.{key}": value for key, value in values.items()}
        return cls(
            name=_name(row, varied),
            status="FAILED" if row["status"] in BROKEN else "FINISHED",
            finished_ms=int(1e3 * record["finished"]) if record else 0,
            tags={
                "gridid.folder": folder_id,
                "gridid.row": row_key(row),
                "gridid.cell": row["cell"],
                "gridid.experiment": row["experiment"] or "none",
                "status": row["status"],
                "reason": row["reason"][:LONGEST_TEXT],
            },
            parameters={key: str(value)[:LONGEST_TEXT] for key, value in parameters.items()},
            metrics={
                key: min(row[key], sys.float_info.max)  # as MLflow's databases hold infinity
                for key in METRICS
                if not math.isnan(row[key])
            },
            estimate=json.dumps(record["estimate"]) if record and record["estimate"] else None,
        )
