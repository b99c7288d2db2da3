"""Direct access to MLflow's SQLite file, to create it safely, relocate it and insert runs fast."""

import os
import sqlite3
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

from filelock import FileLock

from ....feeders.errors import InputError
from ....feeders.formats.writing import write_atomically
from .client import client_of
from .destination import sqlite_uri
from .runs import ARTIFACT, Run, StoredRun

WAIT_SECONDS = 300
METRIC = ("run_uuid", "key", "value", "timestamp", "step", "is_nan")
TABLES = {
    "runs": (
        "run_uuid", "name", "experiment_id", "status", "start_time", "end_time", "artifact_uri",
        "source_type", "source_name", "source_version", "entry_point_name", "user_id",
        "lifecycle_stage", "deleted_time",
    ),
    "tags": ("run_uuid", "key", "value"),
    "params": ("run_uuid", "key", "value"),
    "metrics": METRIC,
    "latest_metrics": METRIC,
}  # fmt: skip
# What MLflow's own store puts in the last seven columns of a run.
RUN_DEFAULTS = ("UNKNOWN", "", "", "", "unknown", "active", None)


def create_database(database: Path) -> None:
    """Create the database if missing, atomically and under a lock. MLflow fails on half of one."""

    def exists() -> bool:
        return database.exists() and database.stat().st_size > 0

    if exists():
        return
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(database.with_name(f".{database.name}.lock"), timeout=WAIT_SECONDS):
        if not exists():
            write_atomically(database, _empty_database())
            with _opened(database) as sql:  # set the location that MLflow itself would set
                default = (Path.cwd() / "mlruns" / "0").as_posix()
                sql.execute("UPDATE experiments SET artifact_location = ?", [default])


def _empty_database() -> bytes:
    """Return an empty database. MLflow takes seconds to make one, so it is cached by version."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "gridid")
    folder = Path(os.path.expanduser(os.environ.get("GRIDID_CACHE") or usual))  # noqa: PTH111
    kept = folder / f"mlflow-{version('mlflow')}.db"
    with suppress(OSError, sqlite3.Error):
        if kept.is_file() and _has_known_tables(kept):
            return kept.read_bytes()
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        client_of(sqlite_uri(draft := Path(scratch, "mlflow.db"))).search_experiments()
        empty = draft.read_bytes()
    with suppress(InputError):  # a home folder that cannot be written only costs time
        write_atomically(kept, empty)
    return empty


def relocate_artifacts(database: Path, artifacts: str) -> None:
    """Point the artifact URIs of a moved or copied folder at its own `artifacts`.

    MLflow stores these URIs as absolute addresses.
    """
    moved = (
        "SELECT experiment_id, artifact_location FROM experiments "
        "WHERE artifact_location LIKE 'file:%/artifacts' AND artifact_location != ?"
    )
    with _opened(database) as sql:
        for experiment, old in sql.execute(moved, [artifacts]).fetchall():
            sql.execute(
                "UPDATE runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts' "
                "WHERE experiment_id = ? AND instr(artifact_uri, ?) = 1",
                [artifacts, experiment, old],
            )
            sql.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                [artifacts, experiment],
            )


@dataclass(frozen=True)
class SqlRuns:
    """An experiment's runs, by direct SQL. The client takes seconds to import, and 35 ms per run.

    `location` is the URI of the experiment's artifacts, and `artifacts` is that folder's path.
    """

    database: Path
    experiment_id: int
    location: str
    artifacts: Path

    @classmethod
    def open(cls, database: Path, name: str, artifacts: str | None) -> "SqlRuns | None":
        """Open the experiment `name`, or return None if that needs MLflow's client.

        A missing experiment is created only if `artifacts` is given.
        """
        if not _has_known_tables(database):
            return None
        with _opened(database) as sql:
            sql.execute("BEGIN IMMEDIATE")
            sql.row_factory = sqlite3.Row
            every = sql.execute("SELECT * FROM experiments ORDER BY experiment_id").fetchall()
            found = [dict(row) for row in every if row["name"] == name]
            if artifacts and every and not found:
                found = [_add_experiment(sql, every, name, artifacts)]
        if len(found) != 1 or found[0]["lifecycle_stage"] != "active":
            return None
        location = found[0]["artifact_location"].rstrip("/")
        folder = _local(location)
        return folder and cls(database, found[0]["experiment_id"], location, folder)

    def of_folder(self, folder_id: str) -> list[StoredRun]:
        query = (
            "SELECT run_uuid, status, own.value FROM runs JOIN tags folder USING (run_uuid) "
            "JOIN tags own USING (run_uuid) WHERE experiment_id = ? AND lifecycle_stage = 'active' "
            "AND folder.key = 'gridid.folder' AND folder.value = ? AND own.key = 'gridid.row'"
        )
        with _opened(self.database) as sql:
            return [StoredRun(*row) for row in sql.execute(query, [self.experiment_id, folder_id])]

    def delete(self, run_id: str) -> None:
        change = "UPDATE runs SET lifecycle_stage = 'deleted', deleted_time = ? WHERE run_uuid = ?"
        with _opened(self.database) as sql:
            sql.execute(change, [_now(), run_id])

    def create(self, runs: Sequence[Run]) -> list[str]:
        """Add `runs` in one transaction, and return their ids."""
        now = _now()
        rows: dict[str, list[tuple[object, ...]]] = {table: [] for table in TABLES}
        ids = [uuid.uuid4().hex for _ in runs]
        for run_id, run in zip(ids, runs, strict=True):
            if run.estimate:
                (artifacts := self.artifacts / run_id / "artifacts").mkdir(parents=True)
                (artifacts / ARTIFACT).write_text(run.estimate, "utf-8")
            uri = f"{self.location}/{run_id}/artifacts"
            own = (run_id, run.name, self.experiment_id, run.status, now, now, uri)
            rows["runs"].append((*own, *RUN_DEFAULTS))
            tags = run.tags | {"mlflow.runName": run.name}
            rows["tags"] += [(run_id, *pair) for pair in tags.items()]
            rows["params"] += [(run_id, *pair) for pair in run.parameters.items()]
            rows["metrics"] += [
                (run_id, *pair, run.finished_ms, 0, 0) for pair in run.metrics.items()
            ]
        rows["latest_metrics"] = rows["metrics"]
        with _opened(self.database) as sql:
            for table, columns in TABLES.items():
                names, slots = ", ".join(columns), ", ".join("?" for _ in columns)
                sql.executemany(f"INSERT INTO {table} ({names}) VALUES ({slots})", rows[table])
        return ids


def _has_known_tables(database: Path) -> bool:
    with _opened(database) as sql:
        found = {t: {row[1] for row in sql.execute(f"PRAGMA table_info({t})")} for t in TABLES}
    return found == {table: set(columns) for table, columns in TABLES.items()}


def _add_experiment(
    sql: sqlite3.Connection, others: Sequence[sqlite3.Row], name: str, artifacts: str
) -> dict[str, Any]:
    """Insert an experiment. Version-specific columns are copied from MLflow's default one."""
    row = dict(others[0]) | {"experiment_id": others[-1]["experiment_id"] + 1, "name": name}
    row |= {"artifact_location": artifacts, "lifecycle_stage": "active"}
    row |= {"creation_time": _now(), "last_update_time": _now()}
    sql.execute(f"INSERT INTO experiments VALUES ({', '.join('?' * len(row))})", [*row.values()])
    return row


def _now() -> int:
    return int(1e3 * time.time())


def _local(location: str) -> Path | None:
    if location.startswith("file:///"):
        return Path(url2pathname(urlparse(location).path))
    return Path(location) if Path(location).is_absolute() else None


@contextmanager
def _opened(database: Path) -> Iterator[sqlite3.Connection]:
    """Yield a connection whose statements form one transaction."""
    with closing(sqlite3.connect(database, timeout=WAIT_SECONDS)) as sql, sql:
        yield sql
