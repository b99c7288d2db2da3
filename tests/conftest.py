import gc
import shutil
from copy import deepcopy
from functools import cache
from pathlib import Path

import pytest
from filelock import FileLock
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from threadpoolctl import threadpool_limits

from gridid.benchmarks import score
from gridid.benchmarks.cli import main
from gridid.benchmarks.report import shipped
from gridid.benchmarks.sweep.cells import Job
from gridid.benchmarks.sweep.registry import plugin_methods
from gridid.feeders import RelativeNoise, load_feeder, simulate

REFERENCE = Path(__file__).parents[2] / "shared" / "reference"


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")  # in the processes that a test starts, too
        yield


@pytest.fixture(scope="session", autouse=True)
def rare_garbage_collection():
    """As the command has it."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRIDID_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def settings_composed_once():
    """Hydra takes longer over a small sweep's settings than gridid does over its cells."""
    compose, composed = ConfigLoaderImpl.load_configuration, {}

    def once(loader, config_name, overrides, run_mode):
        if plugin_methods() or any("searchpath" in override for override in overrides):
            return compose(loader, config_name, overrides, run_mode)
        if (key := (config_name, run_mode, *overrides)) not in composed:
            composed[key] = compose(loader, config_name, overrides, run_mode)
        config = deepcopy(composed[key])
        config.hydra.runtime.cwd = str(Path.cwd())
        return config

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ConfigLoaderImpl, "load_configuration", once)
        yield


@pytest.fixture(scope="session")
def solved_scenarios():
    return {}


@pytest.fixture
def shared_power_flows(solved_scenarios, monkeypatch):
    """Solves each built-in scenario once for all the tests that sweep in their own process."""
    solve = Job.solve

    def once(job):
        if job.physics_key not in solved_scenarios:
            solved_scenarios[job.physics_key] = solve(job)
        return solved_scenarios[job.physics_key]

    monkeypatch.setattr(Job, "solve", once)


@pytest.fixture(scope="session", autouse=True)
def shipped_scores_read_once():
    read = cache(shipped.shipped_experiments)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shipped, "shipped_experiments", lambda: read().copy())
        yield


@pytest.fixture
def lins_quick_cases(tmp_path_factory, worker_id):
    """Puts that paper's cases into a folder. They are measured once, for all the workers."""
    root = tmp_path_factory.getbasetemp()
    shared = (root if worker_id == "master" else root.parent) / "lin"

    def put(folder):
        with FileLock(shared.with_suffix(".lock")):
            if not shared.exists():
                serial = ["mlflow.enabled=false", "hydra/launcher=basic"]
                assert main(["reproduce", "lin2021", "--quick", "--out", str(shared), *serial]) == 0
        shutil.copytree(shared / "cases", Path(folder, "cases"))

    return put


@pytest.fixture
def no_pdfs(monkeypatch):
    """Leaves out the figures' PDFs, which take longer than all the rest of a small report."""
    for module in ("report.manuscript", "reproduction.exhibits"):
        monkeypatch.setattr(f"gridid.benchmarks.{module}.column_pdf", lambda figure: b"%PDF")


@pytest.fixture
def reference():
    """The path of a reference file, which is not part of the project."""

    def find(name):
        if not (REFERENCE / name).exists():
            pytest.skip(f"the reference file {name} is not on this machine")
        return REFERENCE / name

    return find


@pytest.fixture(scope="session")
def scenario():
    @cache
    def make(feeder="ieee8", samples=300, noise=0.0, **options):
        return simulate(load_feeder(feeder), samples, noise=RelativeNoise(noise), **options)

    return make


@pytest.fixture(scope="session")
def scored():
    def fit_and_score(method, scenario):
        return score(method.fit(*scenario.inputs(method.needs)), scenario, method.needs)

    return fit_and_score


@pytest.fixture
def gridid(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder: its exit status, output and error output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME"):
        monkeypatch.delenv(name, raising=False)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
