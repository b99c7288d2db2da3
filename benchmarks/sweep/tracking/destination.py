"""Where in MLflow a folder's results go."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from ....feeders.formats.writing import command_line, write_atomically

SQLITE = re.compile(r"sqlite(?:\+pysqlite)?:///(?!:memory:|file:)([^?]+)(\?.*)?")
VARIABLES = {"uri": "MLFLOW_TRACKING_URI", "experiment": "MLFLOW_EXPERIMENT_NAME"}
LOGIN = re.compile(r"(?<=://)(?P<user>[^/:?]*)(?P<password>:[^/]*)?@")
SECRET_IN_QUERY = re.compile(r"(?i)(?<=[?&])(password|pwd|token)=[^&]*&?")
RUNS_PAGE = "{server}/#/experiments/{experiment_id}/runs?workflowType=machine_learning"
LOCAL_SERVER = "http://127.0.0.1:5000"  # where `mlflow ui` listens


class Destination(NamedTuple):
    """A tracking URI, or None for the folder's own SQLite file, and an experiment's name."""

    uri: str | None = None
    experiment: str = "gridid"

    def overridden(self, given: Mapping[str, Any]) -> "Destination":
        """Return this default, changed by MLflow's variables, and those by what is `given`."""
        set_there = {key: value for key, name in VARIABLES.items() if (value := os.getenv(name))}
        uri, experiment = (self._asdict() | set_there | dict(given)).values()
        return Destination(str(uri) if uri else None, str(experiment))

    def database(self, folder: Path) -> Path | None:
        """The SQLite file, if the store is one."""
        if not self.uri:
            return (folder / "mlflow.db").resolve()
        sqlite = SQLITE.fullmatch(self.uri)
        return Path(unquote(sqlite[1])).resolve() if sqlite else None

    def is_own_store(self, folder: Path) -> bool:
        return self.database(folder) == Destination().database(folder)

    def address(self, folder: Path) -> str:
        """Return the tracking URI, with the path of an SQLite file made absolute."""
        if (database := self.database(folder)) is None:
            return str(self.uri)
        return sqlite_uri(database) + "".join((self.uri or "").partition("?")[1:])

    def shown(self, folder: Path) -> str:
        """The address without its password."""
        address = LOGIN.sub(r"\g<user>@", self.address(folder))
        return SECRET_IN_QUERY.sub("", address).rstrip("?&")

    def places(self, folder: Path, experiment_id: str) -> dict[str, str]:
        """Return the address that lists the runs and, first, any command that has to serve it."""
        if (address := self.shown(folder)).startswith("http"):
            server, serving = LOGIN.sub("", address).rstrip("/"), {}
        else:
            command = command_line("mlflow", "ui", "--backend-store-uri", address)
            server, serving = LOCAL_SERVER, {"MLflow": command}
        return serving | {"Runs": RUNS_PAGE.format(server=server, experiment_id=experiment_id)}


class Remembered(NamedTuple):
    """A folder's last `destination`, with no password. It is `chosen` if `gridid sync` set it.

    Sweeps follow a chosen one, and leave it as it is. Any other is only where `sync` tries again.
    """

    destination: Destination = Destination()
    chosen: bool = False

    @classmethod
    def of(cls, folder: Path) -> "Remembered":
        try:
            saved = json.loads((folder / "cells" / "mlflow").read_bytes())
            return cls(Destination(saved["uri"], saved["experiment"]), saved.get("chosen", False))
        except (OSError, ValueError, TypeError, KeyError):
            return cls()

    def save(self, folder: Path) -> None:
        is_in_folder = self.destination.is_own_store(folder)
        saved = self.destination._replace(
            uri=None if is_in_folder else self.destination.shown(folder)
        )
        text = json.dumps(saved._asdict() | {"chosen": self.chosen})
        write_atomically(folder / "cells" / "mlflow", text, durable=False)


def sync_command(folder: Path, destination: Destination) -> str:
    """Return the command that sends the folder to the `destination`."""
    words, default = ["gridid", "sync", folder], Remembered.of(folder).destination.overridden({})
    if default.shown(folder) != destination.shown(folder):
        words += ["--uri", destination.shown(folder)]
    if default.experiment != destination.experiment:
        words += ["--experiment", destination.experiment]
    return command_line(*words)


def sqlite_uri(database: Path) -> str:
    return "sqlite:///" + database.as_posix().replace("%", "%25").replace("?", "%3F")
