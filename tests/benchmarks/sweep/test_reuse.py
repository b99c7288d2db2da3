"""A user's code is run again. --resume reuses its cells, but only while it is unchanged."""

import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

from gridid.benchmarks.sweep.store import read_results

WEIGHTS = "Path('w/1.txt').read_text()"


@pytest.fixture
def sweep(run):
    """Runs `Mine`, and gives whether it was fitted, and its error."""
    Path("w").mkdir()
    Path("w/1.txt").write_text("1.1")

    def fitted_and_error(settings=""):
        status, out, err = run(f"method=mine.py:Mine {settings}")
        assert status == 0, err
        return "0 computed" not in out, round(read_results(Path("out"))["tve_x"].iloc[-1], 3)

    return fitted_and_error


@pytest.mark.parametrize(
    "factor", ["os.environ.get('FACTOR', 1.1)", "1.9 if Path('flag').exists() else 1.1", WEIGHTS]
)
def test_whatever_a_method_depends_on_its_score_is_fresh(sweep, scaling, monkeypatch, factor):
    scaling("mine", factor)
    assert sweep() == (True, 0.1)
    monkeypatch.setenv("FACTOR", "1.9")
    Path("flag").touch()
    Path("w/1.txt").write_text("1.9")
    assert sweep() == (True, 0.9)


def test_a_users_own_noise_is_fresh_too(run, module, monkeypatch):
    module(
        "noisy",
        """
        import os
        from gridid.feeders import RelativeNoise
        class Mine(RelativeNoise):
            def apply(self, *arguments):
                return RelativeNoise(float(os.environ["LEVEL"])).apply(*arguments)
        """,
    )
    errors = []
    for level in ("0", "0.01"):
        monkeypatch.setenv("LEVEL", level)
        run("noise._target_=noisy.Mine")
        errors.append(read_results(Path("out"))["tve_x"].item())
    assert errors[0] < 1e-4 < 0.01 < errors[1]


def test_a_run_says_what_resume_would_reuse(run, scaling):
    scaling("mine", 1.1)
    settings = "method=ols,mine.py:Mine seed=0,1"
    assert run(settings)[2] == ""
    _, out, err = run(settings)
    assert "2 computed, 2 reused" in out and "again (2)" in err and "--resume" in err
    _, out, err = run(f"{settings} --resume")
    assert "0 computed, 4 reused" in out and err == ""
    _, out, err = run(f"{settings} --force")
    assert "4 computed, 0 reused" in out and err == ""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sends Ctrl-C only to a whole console")
def test_an_interrupted_run_says_how_to_go_on(run, scaling, started, wait_for):
    scaling("mine", "__import__('time').sleep(60 * (data.n_samples == 30)) or 1.1")
    settings = "run feeder=ieee8 method=mine.py:Mine samples=30,40 output=out hydra/launcher=basic"
    with started(*settings.split()) as process:
        wait_for(lambda: list(Path("out/cells").glob("*.json")))
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
    printed = Path("printed.txt").read_text("utf-8")
    assert "Add --resume" in printed and "1 of this run" in printed and "Traceback" not in printed
    assert "0 computed, 1 reused" in run("method=mine.py:Mine --resume")[1]


@pytest.mark.parametrize(
    ("in_class", "setting"),
    [
        ("data_files = ['w']", ""),
        ("data_files = 'w/1.txt'", ""),
        ("def __init__(self, weights): super().__init__()", "method.weights=w/1.txt"),
    ],
)
def test_resume_follows_the_declared_files(sweep, scaling, in_class, setting):
    scaling("mine", WEIGHTS, in_class)
    assert sweep(setting) == (True, 0.1)
    Path("w/1.txt").write_text("1.1")
    assert sweep(f"{setting} --resume") == (False, 0.1)
    Path("w/1.txt").write_text("1.2")
    assert sweep(f"{setting} --resume") == (True, 0.2)


def test_a_new_file_in_a_declared_folder_is_seen(sweep, scaling):
    scaling("mine", "max(Path('w').glob('*')).read_text()", "data_files = ['w']")
    sweep()
    Path("w/2.txt").write_text("1.3")
    assert sweep("--resume") == (True, 0.3)


def test_resume_sees_which_built_in_class_a_module_stands_for(run, module):
    for name in ("OLS", "TLS"):
        module("alias", f"from gridid.methods import {name} as Mine")
        assert "1 computed" in run("method=alias.py:Mine --resume")[1]


def test_rows_of_two_versions_are_warned_of(sweep, scaling, run):
    scaling("mine", WEIGHTS, "data_files = ['w/1.txt']")
    sweep("seed=0,1")
    Path("w/1.txt").write_text("1.2")
    assert f"different versions of {Path('w/1.txt')}" in run("method=mine.py:Mine")[2]
    assert "warning" not in run("method=mine.py:Mine seed=0,1")[2]


def test_a_copy_of_a_project_goes_by_its_own_files(sweep, scaling, tmp_path_factory, monkeypatch):
    scaling("mine", WEIGHTS, "data_files = ['w']")
    sweep("method=mine.Mine")
    monkeypatch.chdir(shutil.copytree(".", tmp_path_factory.mktemp("copy") / "project"))
    assert sweep("method=mine.Mine --resume") == (False, 0.1)
    Path("w/1.txt").write_text("1.2")
    assert sweep("method=mine.Mine --resume") == (True, 0.2)


def test_a_declared_file_that_is_missing_is_refused(scaling, run):
    scaling("mine", 1, "data_files = ['model.onnx']")
    status, _, err = run("method=mine.py:Mine")
    assert status == 2 and "no file model.onnx" in err


@pytest.mark.skipif(os.name == "nt", reason="links need rights there")
@pytest.mark.parametrize("name", ["kept/.hidden", "kept/link/1.txt"])
def test_all_of_a_declared_folder_counts(sweep, scaling, name):
    Path("kept").mkdir()
    Path("kept/link").symlink_to("../w")
    Path("kept/loop").symlink_to(".")
    Path(name).write_text("1.1")
    scaling("mine", f"Path('{name}').read_text()", "data_files = ['kept']")
    sweep()
    Path(name).write_text("1.9")
    assert sweep("--resume") == (True, 0.9)


def test_a_nested_class_declares_its_own_files(sweep, scaling):
    scaling("inner", WEIGHTS, "def __init__(self): super().__init__(); self.data_files = ['w']")
    scaling(
        "mine", WEIGHTS, "def __init__(self, inner): super().__init__(); self.data_files = None"
    )
    sweep(nested := "method.inner._target_=inner.Mine")
    Path("w/1.txt").write_text("1.9")
    assert sweep(f"{nested} --resume") == (True, 0.9)
