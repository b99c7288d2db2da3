"""Creating MLflow's SQLite file so that a kill or a second process cannot spoil it."""

import os
from contextlib import chdir, suppress
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

from ....feeders.errors import InputError
from ....feeders.formats.scratch import scratch_folder
from ....feeders.formats.writing import write_atomically
from .client import client_of
from .destination import sqlite_uri


def create_database(database: Path, from_cache: bool) -> None:
    """Create the database if missing, atomically and under a lock. MLflow fails on half of one."""

    def exists() -> bool:
        return database.exists() and database.stat().st_size > 0

    if exists():
        return
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(database.with_name(f".{database.name}.lock")):
        if not exists():
            write_atomically(database, _cached_database() if from_cache else _empty_database())


def _cached_database() -> bytes:
    """Return an empty database. MLflow takes a second to make one, so it is kept by version."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "gridid")
    folder = Path(os.path.expanduser(os.environ.get("GRIDID_CACHE") or usual)).absolute()  # noqa: PTH111
    kept = folder / f"empty-mlflow-{version('mlflow')}.db"
    with suppress(OSError, InputError):  # a home folder that cannot be written only costs time
        if not kept.is_file():
            folder.mkdir(parents=True, exist_ok=True)
            with chdir(folder):  # MLflow's default experiment names the folder where it was made
                write_atomically(kept, _empty_database())
        return kept.read_bytes()
    return _empty_database()


def _empty_database() -> bytes:
    with scratch_folder() as scratch:
        client_of(sqlite_uri(draft := scratch / "mlflow.db")).search_experiments()
        return draft.read_bytes()
