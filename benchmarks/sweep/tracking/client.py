"""Reading and writing runs through MLflow's client, which works with any tracking store."""

import logging
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from .runs import ARTIFACT, Run, StoredRun

if TYPE_CHECKING:
    from mlflow import MlflowClient

ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",  # the default waits minutes for a server that is down
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}


def client_of(address: str) -> "MlflowClient":
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    for name in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(name).setLevel(logging.ERROR)
    return MlflowClient(address)


class ClientRuns(NamedTuple):
    """An experiment's runs, through the `client`."""

    client: "MlflowClient"
    experiment_id: str

    def of_folder(self, folder_id: str) -> list[StoredRun]:
        query, token, found = f"tags.`gridid.folder` = '{folder_id}'", None, []
        while True:
            page = self.client.search_runs(
                [self.experiment_id], query, max_results=1000, page_token=token
            )
            found += [
                StoredRun(r.info.run_id, r.info.status, r.data.tags["gridid.row"]) for r in page
            ]
            if not (token := page.token):
                return found

    def delete(self, run_id: str) -> None:
        self.client.delete_run(run_id)

    def create(self, runs: Sequence[Run]) -> Iterator[str]:
        """Add `runs` one by one, and yield their ids."""
        from mlflow.entities import Metric, Param

        for run in runs:
            made = self.client.create_run(self.experiment_id, tags=run.tags, run_name=run.name)
            run_id = made.info.run_id
            metrics = [Metric(*pair, run.finished_ms, 0) for pair in run.metrics.items()]
            self.client.log_batch(run_id, metrics, [Param(*p) for p in run.parameters.items()])
            if run.estimate:
                self.client.log_text(run_id, run.estimate, ARTIFACT)
            self.client.set_terminated(run_id, run.status)
            yield run_id
