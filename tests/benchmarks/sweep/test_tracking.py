"""Each row reaches MLflow exactly once, wherever the store and the folder are."""

import json
import shutil
import socket
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

from gridid.benchmarks.sweep.store import read_results
from gridid.benchmarks.sweep.tracking.client import ClientRuns
from gridid.benchmarks.sweep.tracking.database import SqlRuns, create_database

ON = "mlflow.enabled=true"


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    create_database(path := tmp_path_factory.mktemp("store") / "mlflow.db")
    return path


@pytest.fixture
def store(empty_store, tmp_path):
    """Puts a ready store in `out`, since making one takes seconds."""
    (tmp_path / "out").mkdir()
    shutil.copy(empty_store, tmp_path / "out")


def cells(folder="out"):
    return sorted(read_results(Path(folder))["cell"])


def client_of(path):
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{Path(path).resolve().as_posix()}")


@pytest.mark.usefixtures("store", "faulty")
def test_runs_written_in_bulk_equal_those_of_mlflows_client(run, gridid, mlflow_runs, monkeypatch):
    with monkeypatch.context() as patched:
        patched.delattr(ClientRuns, "create")
        assert "warning" not in run(f"method=ols,faulty.Raises {ON}")[2]
    monkeypatch.setattr(SqlRuns, "open", lambda *_: None)
    assert "2 new runs" in gridid("sync", "out", "--experiment", "by client")[1]
    client = client_of("out/mlflow.db")

    def described(found):
        run_id, info = found.info.run_id, found.info
        files = [client.download_artifacts(run_id, f.path) for f in client.list_artifacts(run_id)]
        history = [(m.value, m.timestamp) for m in client.get_metric_history(run_id, "tve_x")]
        about = info.run_name, info.status, info.user_id, info.lifecycle_stage
        return about, found.data.to_dictionary(), history, [Path(f).read_text() for f in files]

    fast, plain = (
        sorted(map(described, mlflow_runs("out/mlflow.db", name)), key=lambda found: found[0])
        for name in ("gridid", "by client")
    )
    assert fast == plain and [found[0][1] for found in fast] == ["FAILED", "FINISHED"]
    assert len(json.loads(fast[1][3][0])["lines"]) == 7


@pytest.mark.usefixtures("store")
def test_a_recomputed_cell_replaces_its_run(run, mlflow_cells):
    run(f"method=lasso seed=0,1 {ON}")
    run(f"method=lasso method.penalty=2 {ON}")
    assert mlflow_cells("out/mlflow.db") == cells() and len(cells()) == 2


@pytest.mark.usefixtures("store")
def test_runs_appear_while_the_sweep_goes_on(run, mlflow_cells):
    Path("patient.py").write_text(
        "import time\nfrom pathlib import Path\nfrom gridid.methods import OLS\n"
        "class Patient(OLS):\n"
        "    def fit(self, data, prior):\n"
        "        while not list(Path('out/artifacts').glob('*')):\n"
        "            time.sleep(0.05)\n"
        "        return super().fit(data, prior)\n"
    )
    assert run(f"method=ols,patient.py:Patient timeout=60 {ON}")[0] == 0
    assert mlflow_cells("out/mlflow.db") == cells()


def test_processes_may_create_one_store_together(run, started, mlflow_cells):
    run("seed=0")
    run("seed=1 output=other")
    sync = ["sync", "--uri", "sqlite:///stores/shared.db"]
    with started(*sync, "out") as first, started(*sync, "other") as second:
        assert first.wait(120) == second.wait(120) == 0
    assert mlflow_cells("stores/shared.db") == sorted(cells() + cells("other"))


@pytest.mark.usefixtures("store")
def test_a_copied_or_moved_folder_keeps_its_artifacts_to_itself(run, mlflow_runs):
    run(ON)
    shutil.copytree("out", "new place")
    shutil.rmtree("out/artifacts")
    Path("new place").rename("moved")
    assert run(f"seed=1 output=moved {ON}")[0] == 0 and not Path("out/artifacts").exists()
    client = client_of("moved/mlflow.db")
    found = [client.list_artifacts(one.info.run_id) for one in mlflow_runs("moved/mlflow.db")]
    assert [[file.path for file in files] for files in found] == [["estimate.json"]] * 2


@pytest.mark.usefixtures("store")
def test_the_advice_for_a_deleted_experiment_works(run, gridid, started, mlflow_cells, monkeypatch):
    run(ON)
    client = client_of("out/mlflow.db")
    client.delete_experiment(client.get_experiment_by_name("gridid").experiment_id)
    status, _, err = run(f"seed=1 {ON}")
    elsewhere, restore = err.split("`")[1::2]
    assert status == 0 and "was deleted" in err
    assert gridid(*elsewhere.split()[1:])[0] == 0
    assert mlflow_cells("out/mlflow.db", "NAME") == cells()

    monkeypatch.setenv("MLFLOW_TRACKING_URI", err.split()[-1])
    with started(*restore.split()[1:], program="mlflow") as restoring:
        assert restoring.wait(120) == 0
    assert "1 new runs" in gridid("sync", "out", "--experiment", "gridid")[1]


@pytest.mark.usefixtures("store")
def test_an_address_that_fails_is_not_remembered(run, gridid):
    run(ON)
    assert gridid("sync", "out", "--uri", "nonsense://store")[0] == 2
    status, out, _ = gridid("sync", "out")
    assert status == 0 and "0 new runs" in out and "out/mlflow.db" in out


def test_results_wait_for_a_server_that_is_down(
    run, gridid, started, wait_for, mlflow_cells, empty_store, monkeypatch
):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    monkeypatch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        uri = f"http://127.0.0.1:{port}"
        status, _, err = run(f"seed=0,1 {ON} mlflow.uri={uri}")
    assert status == 0 and "gridid sync out" in err

    def healthy():
        with suppress(OSError), urllib.request.urlopen(f"{uri}/health", timeout=5):
            return True

    shutil.copy(empty_store, "server.db")
    server = f"server --host 127.0.0.1 --port {port} --workers 1"
    with started(*server.split(), "--backend-store-uri", "sqlite:///server.db", program="mlflow"):
        wait_for(healthy)
        assert "2 new runs" in gridid("sync", "out")[1]
        assert "0 new runs" in gridid("sync", "out")[1]
        assert mlflow_cells(uri) == cells()


def test_a_runs_name_has_what_the_sweep_varies(run, mlflow_runs):
    run(f"experiment=tour observability=1 sensors.missing=0,0.1 {ON}")
    runs = mlflow_runs("out/mlflow.db")
    assert sorted(found.info.run_name for found in runs) == [
        f"ols on ieee8, noise_level={level}{lost}"
        for level in (0, 0.001)
        for lost in ("", ", sensors.missing=0.1")
    ]
    assert {found.data.params["experiment"] for found in runs} == {"tour"}
