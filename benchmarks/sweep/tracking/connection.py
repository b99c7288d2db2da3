"""Opening an MLflow store and its experiment, and reporting failures."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from ....feeders.errors import GridIdError
from ..registry import one_line
from .client import Runs, client_of
from .database import create_database
from .destination import LOGIN, Destination

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

PASSWORD = "MLFLOW_TRACKING_PASSWORD"
REFUSED = re.compile(r"(?i)\b40[13]\b|unauthori[sz]ed|authenticat|password|access denied")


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
        address, shown = destination.address(folder), destination.shown(folder)
        cause = one_line(error).replace(address, shown)
        if (login := LOGIN.search(address)) and login["password"]:
            cause = cause.replace(f"{login['password']}@", "@")
        if address != shown or (login and not os.getenv(PASSWORD)) or REFUSED.search(cause):
            remedy += ". gridid does not store a password, so give it each time: in the URI"
            remedy += f", or as {PASSWORD}" * address.startswith("http")
        raise TrackingError(
            f"MLflow at {shown} did not take the results ({cause[:160]}); {remedy}"
        ) from error


def connect(folder: Path, destination: Destination, elsewhere: str) -> Runs:
    """Open the store, making it and the experiment if need be.

    `elsewhere` tells the user how to send the results to another place.
    """
    is_own = destination.is_own_store(folder)
    if database := destination.database(folder):
        create_database(database, from_cache=is_own)
    client = client_of(_with_login_from_environment(destination.address(folder)))
    artifacts = (folder / "artifacts").resolve() if is_own else None
    location = artifacts and artifacts.as_uri()
    experiment = _experiment(client, destination.experiment, location)
    if experiment.lifecycle_stage == "deleted":
        raise TrackingError(
            f"the MLflow experiment '{experiment.name}' was deleted, and its name stays taken; "
            f"{elsewhere}, or first run `mlflow experiments restore -x {experiment.experiment_id}` "
            f"with MLFLOW_TRACKING_URI set to {destination.shown(folder)}"
        )
    if artifacts and _has_moved(client, experiment, artifacts):
        # MLflow cannot change where an experiment's artifacts are, so a new one takes its name.
        name = f"{experiment.name} ({experiment.experiment_id}, before the folder moved)"
        client.rename_experiment(experiment.experiment_id, name)
        experiment = _experiment(client, destination.experiment, location)
    return Runs(client, experiment.experiment_id)


def _with_login_from_environment(address: str) -> str:
    """Move a user's name out of the address, where it would hide MLflow's password variable."""
    login = LOGIN.search(address)
    if not (login and address.startswith("http") and os.getenv(PASSWORD)) or login["password"]:
        return address
    os.environ.setdefault("MLFLOW_TRACKING_USERNAME", unquote(login["user"]))
    return LOGIN.sub("", address)


def _has_moved(client: "MlflowClient", experiment: "Experiment", artifacts: Path) -> bool:
    """Whether gridid made the experiment when this store was in another folder."""
    location = experiment.artifact_location
    if location == artifacts.as_uri() or not re.fullmatch("file:.*/artifacts", location):
        return False
    runs = client.search_runs([experiment.experiment_id], max_results=100)
    return not runs or any((artifacts / run.info.run_id).exists() for run in runs)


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
