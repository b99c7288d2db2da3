"""Stored cells are reused, and survive a kill."""

from pathlib import Path

import pytest

from gridid.benchmarks.sweep.store import read_results


def stamps():
    return {path.name: path.stat().st_mtime_ns for path in Path("out/cells").glob("*.json")}


def test_only_what_changed_is_computed_again(run):
    run("method=ols,lasso")
    before = stamps()
    assert (
        "0 computed, 2 reused" in run("method=ols,lasso noise.level=0 loads.step_minutes=15.0")[1]
    )
    assert "1 computed, 0 reused" in run("method=lasso method.penalty=2")[1]
    assert "1 computed, 1 reused" in run("seed=0,1")[1]
    assert before.items() <= stamps().items()
    rows = read_results(Path("out"))
    assert sorted(zip(rows["method"], rows["seed"], rows["method_settings"], strict=True)) == [
        ("lasso", 0, ""), ("lasso", 0, "penalty=2"), ("ols", 0, ""), ("ols", 1, ""),
    ]  # fmt: skip
    Path("out/cells", f"{rows['cell'].iloc[-1]}.json").write_text('{"format_')
    assert "1 computed, 1 reused" in run("seed=0,1")[1]


def test_a_killed_sweep_loses_and_repeats_nothing(gridid, started, wait_for, mlflow_cells):
    settings = ["run", "feeder=ieee8", "samples=30", "method=ols", "seed=range(12)", "output=out"]
    with started(*settings):
        wait_for(lambda: len(stamps()) >= 2)
    finished = stamps()
    assert len(finished) < 12
    with started(*settings, "hydra/launcher=basic"):  # and again, while it fills MLflow
        wait_for(lambda: len(list(Path("out/artifacts").glob("*"))) >= 2)
    assert gridid(*settings)[0] == 0
    assert {path.name for path in Path("out/.gridid").iterdir()} == {"files.json", "lock"}
    rows = read_results(Path("out"))
    assert finished.items() <= stamps().items() and sorted(rows["seed"]) == list(range(12))
    assert mlflow_cells("out/mlflow.db") == sorted(rows["cell"])


@pytest.mark.slow
def test_a_second_sweep_waits_for_the_first(started, wait_for, tmp_path, mlflow_cells):
    (tmp_path / "held.py").write_text(
        "import time\nfrom pathlib import Path\nfrom gridid.methods import OLS\n"
        "class Held(OLS):\n"
        "    def fit(self, data, prior):\n"
        "        Path('fitting').touch()\n"
        "        while not Path('go').exists(): time.sleep(0.05)\n"
        "        return super().fit(data, prior)\n"
    )
    sweep = ["run", "feeder=ieee8", "samples=30", "output=out", "hydra/launcher=basic"]
    with started(*sweep, "method=ols,held.py:Held") as first:
        wait_for((tmp_path / "fitting").exists)
        with started(*sweep, "method=ols,tls") as second:
            wait_for(lambda: "Waiting for" in (tmp_path / "printed.txt").read_text("utf-8"))
            (tmp_path / "go").touch()
            assert first.wait(120) == second.wait(120) == 0
    rows = read_results(tmp_path / "out")
    assert sorted(rows["method"]) == ["Held", "ols", "tls"]
    assert mlflow_cells(str(tmp_path / "out/mlflow.db")) == sorted(rows["cell"])


def test_a_newer_format_is_refused(run, gridid):
    run()
    path = Path("out/results.csv")
    read_results(path).assign(format_version=99).to_csv(path, index=False)
    status, _, err = gridid("report", "out")
    assert status == 2 and "newer gridid" in err
