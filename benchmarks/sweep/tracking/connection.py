"""Opening an MLflow store and its experiment, and reporting failures."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ....feeders.errors import GridIdError
from ..registry import one_line
from .client import ClientRuns, client_of
from .database import SqlRuns, create_database, relocate_artifacts
from .destination import Destination

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment


class TrackingError(GridIdError):
    """MLflow did not take the results."""


@contextmanager
def explained(folder: Path, destination: Destination, remedy: str) -> Iterator[None]:
    """Turn any error in this context into a `TrackingError` whose message ends with `remedy`."""
    try:
        yield
    except TrackingError:
        raise
    except Exception as error:
        shown = destination.shown(folder)
        cause = one_line(error).replace(destination.address(folder), shown)[:160]
        raise TrackingError(
            f"MLflow at {shown} did not take the results ({cause}); {remedy}"
        ) from error


def runs_in(folder: Path, destination: Destination, elsewhere: str) -> ClientRuns | SqlRuns:
    """Open the experiment's runs by direct SQL if possible, and otherwise with `connect`."""
    database, artifacts = _prepare_store(folder, destination)
    direct = database and SqlRuns.open(database, destination.experiment, artifacts)
    return direct or connect(folder, destination, elsewhere)


def _prepare_store(folder: Path, destination: Destination) -> tuple[Path | None, str | None]:
    """Create the store if it is an SQLite file. Return that file and the artifacts' URI.

    The file is None for any other store, and the URI is None unless the file is the folder's own.
    """
    database, artifacts = destination.database(folder), None
    if database:
        create_database(database)
    if database and database == Destination().database(folder):
        artifacts = (folder / "artifacts").resolve().as_uri()
        relocate_artifacts(database, artifacts)
    return database, artifacts


def connect(folder: Path, destination: Destination, elsewhere: str) -> ClientRuns:
    """Open the store, making it and the experiment if need be.

    `elsewhere` tells the user how to send the results to another place.
    """
    _, artifacts = _prepare_store(folder, destination)
    client = client_of(destination.address(folder))
    experiment = _experiment(client, destination.experiment, artifacts)
    if experiment.lifecycle_stage == "deleted":
        raise TrackingError(
            f"the MLflow experiment '{experiment.name}' was deleted, and its name stays taken; "
            f"{elsewhere}, or first run `mlflow experiments restore -x {experiment.experiment_id}` "
            f"with MLFLOW_TRACKING_URI set to {destination.shown(folder)}"
        )
    return ClientRuns(client, experiment.experiment_id)


def _experiment(client: "MlflowClient", name: str, artifacts: str | None) -> "Experiment":
    from mlflow.exceptions import MlflowException

    if found := client.get_experiment_by_name(name):
        return found
    try:
        return client.get_experiment(client.create_experiment(name, artifacts))
    except MlflowException:
        if found := client.get_experiment_by_name(name):  # another process has just made it
            return found
        raise
