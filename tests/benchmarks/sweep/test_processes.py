"""Nothing that a fit starts outlives it, however the fit or the sweep ends."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from gridid.benchmarks.sweep.store import read_results

pytestmark = pytest.mark.usefixtures("start_method")

# Like a wrapper around MATLAB: one plain child, and one that detaches and loses its parent.
WRAPPER = """
import os, subprocess, sys, time
from pathlib import Path
from gridid.methods import OLS

SLEEP = "import os, time; open(f'{os.getpid()}.pid', 'w'); time.sleep(100)"
DETACH = f"import subprocess as s, sys; s.Popen([sys.executable, '-c', {SLEEP!r}], start_new_session=True)"

class Waits(OLS):
    def fit(self, data, prior):
        Path(f"{os.getpid()}.pid").touch()
        subprocess.run([sys.executable, "-c", DETACH])
        subprocess.Popen([sys.executable, "-c", SLEEP])
        while len(list(Path().glob("*.pid"))) < 3:
            time.sleep(0.02)
        return self.finish(data, prior)

    def finish(self, data, prior):
        time.sleep(100)

class Crashes(Waits):
    def finish(self, data, prior):
        os._exit(1)

class Returns(Waits):
    finish = OLS.fit

CALLS = []

class Remembers(OLS):
    def fit(self, data, prior):
        CALLS.append(1)
        assert len(CALLS) == 1
        return super().fit(data, prior)
"""  # noqa: E501
SWEEP = ["run", "feeder=ieee8", "samples=30", "mlflow.enabled=false", "output=out"]


@pytest.fixture
def running(tmp_path, monkeypatch):
    """Writes the user's module. Returns which of the processes that it started still run."""
    (tmp_path / "wrapper.py").write_text(WRAPPER)
    monkeypatch.syspath_prepend(tmp_path)

    def alive():
        found = []
        for path in tmp_path.glob("*.pid"):
            with suppress(psutil.NoSuchProcess):
                if (process := psutil.Process(int(path.stem))).status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    yield alive
    sys.modules.pop("wrapper", None)
    for process in alive():
        process.kill()


@pytest.mark.parametrize(
    ("method", "status"), [("Waits", "timeout"), ("Crashes", "failed"), ("Returns", "ok")]
)
def test_the_end_of_a_fit(run, running, method, status):
    run(f"method=wrapper.{method} timeout={3 if status == 'timeout' else 60}")
    assert list(read_results(Path("out"))["status"]) == [status]
    assert len(list(Path().glob("*.pid"))) == 3 and not running()


@pytest.mark.parametrize(
    "start_method", ["fork" if sys.platform == "linux" else "spawn"], indirect=True
)
@pytest.mark.slow
def test_the_timeout_applies_in_the_launchers_workers(started, running, tmp_path):
    settings = ["method=wrapper.Waits,ols", "timeout=3", "hydra.launcher.n_jobs=2"]
    with started(*SWEEP, *settings) as sweep:
        assert sweep.wait(120) == 1 and not running()
    assert list(read_results(tmp_path / "out")["status"]) == ["timeout", "ok"]


@pytest.mark.parametrize(
    ("start_method", "workers"),
    [("spawn", 1), ("fork" if sys.platform == "linux" else "spawn", 2)],
    indirect=["start_method"],
)
@pytest.mark.parametrize("end", ["interrupt", "kill"])
@pytest.mark.slow
def test_the_end_of_a_sweep(started, running, wait_for, tmp_path, end, workers):
    if end == "interrupt" and sys.platform == "win32":
        pytest.skip("Windows sends Ctrl-C only to a whole console")
    settings = ["method=wrapper.Waits", "seed=0,1", f"hydra.launcher.n_jobs={workers}"]
    with started(*SWEEP, *settings) as sweep:
        wait_for(lambda: len(running()) == 3 * workers)
        helpers = sweep.children()
        if end == "interrupt":
            os.killpg(sweep.pid, signal.SIGINT)  # as a terminal does
            assert sweep.wait(60) == 130
            assert "Traceback" not in (tmp_path / "printed.txt").read_text()
        else:
            sweep.kill()  # this process alone
        wait_for(lambda: not running(), 20)
        wait_for(lambda: all(map(has_ended, helpers)), 20)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_users_module_carries_no_state_to_the_next_scenario(run, running, monkeypatch):
    monkeypatch.setattr("gridid.benchmarks.sweep.launching.BATCHES_PER_WORKER", 1)
    assert run("method=wrapper.Remembers seed=0,1")[0] == 0
