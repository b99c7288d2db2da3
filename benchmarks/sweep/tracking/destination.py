"""Where in MLflow a folder's results go."""

import json
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from ....feeders.formats.writing import write_atomically

SQLITE = re.compile(r"sqlite(?:\+pysqlite)?:///(?!:memory:|file:)([^?]+)(\?.*)?")


class Destination(NamedTuple):
    """A tracking URI, or None for the folder's own SQLite file, and an experiment's name."""

    uri: str | None = None
    experiment: str = "gridid"

    def database(self, folder: Path) -> Path | None:
        """The SQLite file, if the store is one."""
        if not self.uri:
            return (folder / "mlflow.db").resolve()
        named = SQLITE.fullmatch(self.uri)
        return Path(unquote(named[1])).resolve() if named else None

    def address(self, folder: Path) -> str:
        """Return the tracking URI, with the path of an SQLite file made absolute."""
        if (database := self.database(folder)) is None:
            return str(self.uri)
        return sqlite_uri(database) + "".join((self.uri or "").partition("?")[1:])

    def shown(self, folder: Path) -> str:
        """The address without its password."""
        return re.sub(r"(?<=://)([^/:@]*):[^/@]*@", r"\1@", self.address(folder))

    def remember(self, folder: Path) -> None:
        saved = {"uri": self.uri and self.shown(folder), "experiment": self.experiment}
        write_atomically(folder / "cells" / "mlflow", json.dumps(saved))

    @classmethod
    def last_used(cls, folder: Path) -> "Destination":
        try:
            return cls(**json.loads((folder / "cells" / "mlflow").read_bytes()))
        except (OSError, ValueError, TypeError):
            return cls()


def sqlite_uri(database: Path) -> str:
    return "sqlite:///" + database.as_posix().replace("%", "%25").replace("?", "%3F")
