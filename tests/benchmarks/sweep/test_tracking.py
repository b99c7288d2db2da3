"""Each row reaches MLflow exactly once, wherever the store and the folder are."""

import json
import math
import os
import shutil
import socket
import threading
import urllib.request
from base64 import b64decode
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks.sweep.store import read_results
from gridid.benchmarks.sweep.tracking.database import create_database

ON = "mlflow.enabled=true"


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    create_database(path := tmp_path_factory.mktemp("store") / "mlflow.db", from_cache=True)
    return path


@pytest.fixture
def store(empty_store, tmp_path):
    """Puts a ready store in `out`, since making one takes seconds."""
    (tmp_path / "out").mkdir()
    shutil.copy(empty_store, tmp_path / "out")


@pytest.fixture
def shared(empty_store, tmp_path):
    """The address of a store outside the result folders."""
    return f"sqlite:///{Path(shutil.copy(empty_store, tmp_path / 'shared.db')).as_posix()}"


def cells(folder="out"):
    return sorted(read_results(Path(folder))["cell"])


def client_of(path):
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{Path(path).resolve().as_posix()}")


@pytest.mark.usefixtures("store", "faulty")
def test_a_run_has_its_row_whole_and_lasts_as_long_as_its_fit(run, mlflow_runs):
    _, out, err = run(f"method=ols,faulty.Raises {ON}")
    failed, ok = sorted(mlflow_runs("out/mlflow.db"), key=lambda found: found.info.status)
    assert "warning" not in err and [failed.info.status, ok.info.status] == ["FAILED", "FINISHED"]
    seconds = read_results(Path("out"))["fit_seconds"][0]
    assert ok.info.end_time - ok.info.start_time == math.ceil(1e3 * seconds)
    estimate = client_of("out/mlflow.db").download_artifacts(ok.info.run_id, "estimate.json")
    assert len(json.loads(Path(estimate).read_text())["lines"]) == 7
    assert f"/#/experiments/{ok.info.experiment_id}/runs?workflowType=machine_learning" in out


@pytest.mark.usefixtures("store")
def test_a_recomputed_cell_replaces_its_run(run, mlflow_runs, mlflow_cells):
    run(f"seed=0,1 {ON}")
    run(f"{ON} --force")
    assert mlflow_cells("out/mlflow.db") == cells() and len(cells()) == 2
    seconds = {found.data.metrics["fit_seconds"] for found in mlflow_runs("out/mlflow.db")}
    assert seconds == set(read_results(Path("out"))["fit_seconds"])


def test_copies_of_a_folder_share_a_store_and_keep_their_runs(run, gridid, shared, mlflow_runs):
    def in_store():
        return sorted(found.data.metrics["fit_seconds"] for found in mlflow_runs(shared))

    def in_folders(*names):
        return sorted({s for name in names for s in read_results(Path(name))["fit_seconds"]})

    settings = f"{ON} mlflow.uri={shared}"
    run(f"seed=0,1 {settings}")
    shutil.copytree("out", "twin")
    run(f"seed=2 {settings}")
    run(f"seed=0,3 output=twin {settings} --force")
    assert in_store() == in_folders("out", "twin") and len(in_store()) == 5
    Path("out").rename("moved")
    run(f"seed=0,1 output=moved {settings} --force")
    assert in_store() == in_folders("moved", "twin") and len(in_store()) == 6
    assert "0 new runs" in gridid("sync", "twin")[1] and len(in_store()) == 6


def test_mlflows_variables_are_followed(run, gridid, shared, mlflow_cells, monkeypatch):
    run()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", shared)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "theirs")
    assert "1 new runs" in gridid("sync", "out")[1]
    run(f"seed=1 {ON}")
    assert mlflow_cells(shared, "theirs") == cells() and not Path("out/mlflow.db").exists()
    run(f"{ON} mlflow.experiment=typed")
    assert mlflow_cells(shared, "typed") == cells()


def test_the_workspace_is_mlflows_to_choose(run, shared, mlflow_runs, monkeypatch):
    monkeypatch.setenv("MLFLOW_ENABLE_WORKSPACES", "true")
    shutil.copy("shared.db", "teams.db")  # as MLflow keeps a store open, with its settings
    client = client_of("teams.db")
    client.create_workspace("team", default_artifact_root=Path("files").absolute().as_uri())
    monkeypatch.setenv("MLFLOW_WORKSPACE", "team")
    assert "warning" not in run(f"{ON} mlflow.uri=sqlite:///teams.db")[2]
    assert len(mlflow_runs("teams.db")) == 1
    monkeypatch.setenv("MLFLOW_WORKSPACE", "default")
    assert client.get_experiment_by_name("gridid") is None


@pytest.mark.usefixtures("store")
def test_sweeps_follow_what_sync_chose_and_leave_it(run, gridid, shared, mlflow_cells):
    run()
    assert gridid("sync", "out", "--uri", shared, "--experiment", "chosen")[0] == 0
    run(f"seed=1 {ON}")
    assert mlflow_cells(shared, "chosen") == cells()
    err = run(f"seed=2 {ON} mlflow.uri=nonsense://store")[2]
    assert "`gridid sync out --uri nonsense://store`" in err
    assert "1 new runs" in gridid("sync", "out")[1] and mlflow_cells(shared, "chosen") == cells()


def test_a_password_is_not_stored_and_a_retry_asks_for_it(run, gridid, monkeypatch):
    logins = []

    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            logins.append(b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")))
            self.send_error(401)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        first = run(f"{ON} mlflow.uri=http://me:s3cret@127.0.0.1:{server.server_port}")
        retry = gridid("sync", "out")
        monkeypatch.setattr(os, "environ", os.environ | {"MLFLOW_TRACKING_PASSWORD": "other"})
        gridid("sync", "out")
        server.shutdown()
    assert (first[0], retry[0]) == (0, 2) and "does not store a password" in retry[2]
    assert (logins[0], logins[-1]) == (b"me:s3cret", b"me:other")
    stored = [path.read_bytes() for path in Path("out").rglob("*") if path.is_file()]
    assert "s3cret" not in str([first, retry, stored])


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


@pytest.mark.slow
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


@pytest.mark.slow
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


def families(mlflow_runs, store="out/mlflow.db"):
    """Return, by each parent run's name, its metrics and the number of its children."""
    parents = [run.data.tags["mlflow.parentRunId"] for run in mlflow_runs(store)]
    found = mlflow_runs(store, parents=True)
    assert set(parents) == {run.info.run_id for run in found}
    return {run.info.run_name: (run.data.metrics, parents.count(run.info.run_id)) for run in found}


@pytest.mark.usefixtures("store")
def test_each_setting_has_a_parent_with_the_reports_scores(run, gridid, mlflow_runs):
    settings = f"method=variance_tree method.changes=true,false split=validation {ON}"
    run(f"noise.level=0.1 observability=1,0.6 {settings}")
    before = families(mlflow_runs)
    run(f"noise.level=0.1 observability=1,0.6 seed=1,2 {settings}")
    gridid("report", "out")
    ranked = pd.read_csv("out/report/rankings.csv").set_index(["method", "partly_metered"])["score"]
    after = families(mlflow_runs)
    assert len(after) == 2 and after != before
    for method in ("variance_tree", "variance_tree (changes=False)"):
        scores, children = after[f"{method}, validation split"]
        assert children == 6 and scores == pytest.approx(
            {
                "topology_jaccard": ranked[method, False],
                "topology_jaccard.partly_metered": ranked[method, True],
            },
            rel=1e-5,
        )


@pytest.mark.usefixtures("store")
def test_runs_with_no_parent_get_one_and_a_parent_with_no_rows_goes(run, gridid, mlflow_runs):
    run(f"method=ols,tls {ON}")
    client = client_of("out/mlflow.db")
    for child in mlflow_runs("out/mlflow.db"):
        client.delete_tag(child.info.run_id, "mlflow.parentRunId")
    pd.read_csv("out/results.csv", dtype=str)[:1].to_csv("out/results.csv", index=False)
    assert "0 new runs" in gridid("sync", "out")[1]
    assert list(families(mlflow_runs)) == ["ols"]
