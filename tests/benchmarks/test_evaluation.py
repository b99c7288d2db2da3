"""`evaluate` gives a report's rankings, whatever form the method has."""

import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridid.benchmarks import evaluate, evaluation
from gridid.feeders import InputError, NotApplicableError
from gridid.methods import OLS, ChowLiu, VarianceTree

SMALL = {"feeder": "ieee8", "samples": 60, "noise.level": 0.01}
GUIDE = Path(__file__).parents[2] / "docs" / "new-method.md"


def test_the_rows_are_those_of_a_sweeps_report(run, gridid):
    run("method=chow_liu,ols experiment=tour split=validation seed=0,1 samples=60 noise.level=0.01")
    gridid("report", "out")
    reported = pd.read_csv("out/report/rankings.csv")
    table = evaluate({"chow_liu": ChowLiu(), "ols": "ols"}, "tour", seeds=[0, 1], settings=SMALL)
    assert len(table) == 12 and set(table["origin"]) == {"validation split"}
    reported[["outside", "suspect"]] = reported[["outside", "suspect"]].fillna("")
    pd.testing.assert_frame_equal(table, reported, check_dtype=False, rtol=1e-5)


def test_an_instance_keeps_its_state_and_a_name_takes_settings():
    swept = evaluate("variance_tree", settings=SMALL | {"method.changes": np.array([True, False])})
    by_name = swept.query("method == 'variance_tree (changes=False)'")["score"]
    assert list(evaluate(VarianceTree(changes=False), settings=SMALL)["score"]) == list(by_name)
    assert list(evaluate(VarianceTree(), settings=SMALL)["score"]) != list(by_name)
    assert set(evaluate("chow_liu+prepared", settings=SMALL)["method"]) == {"chow_liu+prepared"}


def test_a_feeder_is_solved_once_for_all_calls(monkeypatch):
    monkeypatch.setattr(evaluation, "_solved", solved := {})
    evaluate("ols", settings=SMALL)
    ((key, states),) = solved.items()
    evaluate(ChowLiu(), settings=SMALL | {"noise.level": 0.1})
    assert len(solved) == 1 and solved[key] is states


@pytest.mark.usefixtures("start_method")
@pytest.mark.slow
def test_a_crash_or_a_hang_costs_its_cell_and_warns():
    class Fragile(ChowLiu):
        def fit(self, data, prior):
            import os
            import time

            return os._exit(3) if len(data.buses) < 8 else time.sleep(60)

    with pytest.warns(RuntimeWarning, match="Fragile has no result in 2 of 2 scenarios"):
        table = evaluate([Fragile(), "chow_liu"], settings=SMALL | {"timeout": 3})
    voltages = table.query("question == 'voltages'").groupby("method")["score"]
    assert voltages.min()["Fragile"] == 1 > voltages.max()["chow_liu"]


def test_a_module_is_found_in_the_working_folder_as_it_is_now(run, scaling):
    def error(factor):
        scaling("mine", factor)
        from mine import Mine

        table = evaluate(Mine(), settings=SMALL | {"noise.level": 0, "observability": 1.0})
        return table.query("question == 'impedances'")["score"].item()

    assert error(1) < 1e-3 < 0.3 < error(2.0)


def test_an_instance_is_run_as_it_is_in_memory(run, scaling):
    scaling("mine", "FACTOR")
    import mine

    mine.FACTOR = 1
    table = evaluate(mine.Mine(), settings=SMALL | {"noise.level": 0, "observability": 1.0})
    assert table.query("question == 'impedances'")["score"].item() < 1e-3


def test_a_lone_method_gains_nothing_by_skipping_the_hard_scenarios():
    class Choosy(ChowLiu):
        def fit(self, data, prior):
            if len(data.buses) > 8:
                raise NotApplicableError("too large")
            return super().fit(data, prior)

    settings = SMALL | {"feeder": ["ieee8", "ieee37"], "observability": 1.0}
    with pytest.warns(RuntimeWarning, match="no result in 1 of 2 scenarios: too large"):
        choosy = evaluate(Choosy(), settings=settings).set_index("question")
    willing = evaluate(ChowLiu(), settings=settings).set_index("question")
    assert choosy.at["voltages", "score"] > willing.at["voltages", "score"]
    assert set(choosy["scenarios"]) == {2}


def locked():
    method = OLS()
    method.lock = threading.Lock()
    return method


@pytest.mark.parametrize(
    ("method", "arguments", "cause"),
    [
        (OLS, {}, r"instance of the method, as in OLS\(\)"),
        ("olz", {}, "did you mean ols"),
        (42, {}, "int is no method"),
        ([], {}, "no method"),
        (locked(), {}, "cannot be copied"),
        ([VarianceTree(), VarianceTree(False)], {}, "two methods are called VarianceTree"),
        (OLS(), {"settings": {"method.ridge": 1}}, "cannot change an instance"),
        ("ols", {"settings": {"noize": 1}}, "did you mean noise"),
        ("ols", {"seeds": []}, "no scenario"),
        ("joint_ml_homes", {"settings": SMALL}, "skipped: the method models only low-voltage"),
    ],
)
def test_a_mistake_is_named(method, arguments, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(method, **arguments)


@pytest.mark.slow
def test_the_guides_search_runs_as_a_plain_script_and_finds_a_better_setting(tmp_path):
    section = GUIDE.read_text("utf-8").partition("### Search for the best settings")[2]
    search, comparison = re.findall(r"(?ms)^```python\n(.*?)^```", section)
    check = "assert study.best_value < 0.8 * max(trial.value for trial in study.trials)\n"
    (tmp_path / "search.py").write_text(search + check + comparison)
    shutil.copy(GUIDE.parents[1] / "examples" / "nearest_voltage.py", tmp_path)
    done = subprocess.run(
        [sys.executable, "search.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "tuned" in done.stdout and len(list(tmp_path.glob("[!_]*"))) == 2
