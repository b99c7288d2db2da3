"""Opening an MLflow store and its experiment, and saying what went wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ....feeders.errors import GridIdError
from ..registry import one_line
from .client import ClientRuns, client_of
from .database import SqlRuns, create_database, follow_the_folder
from .destination import Destination

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment


class TrackingError(GridIdError):
    """MLflow did not take the results."""


@contextmanager
def explained(folder: Path, destination: Destination, remedy: str) -> Iterator[None]:
    """What goes wrong within becomes a `TrackingError` that ends in `remedy`."""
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
    """As `connect`, but by plain SQL where that can be done."""
    database, artifacts = _made_ready(folder, destination)
    direct = database and SqlRuns.open(database, destination.experiment, artifacts)
    return direct or connect(folder, destination, elsewhere)


def _made_ready(folder: Path, destination: Destination) -> tuple[Path | None, str | None]:
    """The SQLite file if the store is one, and the artifacts' address if it is the folder's own."""
    database, artifacts = destination.database(folder), None
    if database:
        create_database(database)
    if database and database == Destination().database(folder):
        artifacts = (folder / "artifacts").resolve().as_uri()
        follow_the_folder(database, artifacts)
    return database, artifacts


def connect(folder: Path, destination: Destination, elsewhere: str) -> ClientRuns:
    """Open the store, making it and the experiment if need be.

    `elsewhere` tells the user how to send the results to another place.
    """
    _, artifacts = _made_ready(folder, destination)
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
