"""`gridid run` and `gridid list`, as a user meets them."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks.sweep.registry import built_in_class, built_in_methods, options
from gridid.benchmarks.sweep.store import MEASURED, SCORES, read_results
from gridid.feeders import FEEDERS


@pytest.fixture
def plots():
    """Here each sweep is plotted."""


def results(folder="out"):
    return read_results(Path(folder))


def test_every_method_gets_a_row_and_mlflow_the_same_numbers(run):
    status, out, _ = run("-m method=all observability=1.0,0.6 noise.level=0.01 mlflow.enabled=true")
    rows = results()
    of_homes = {"joint_ml_homes", "free_regression", "voltage_clustering"}
    of_homes |= {"as_recorded", "ensemble_phases", "transformer_pairing"}
    tasks = {name: built_in_class(name).needs.task for name in built_in_methods()}
    blind = {name for name, task in tasks.items() if not (task.has_records or task.changes)}
    assert sorted(rows["method"]) == sorted(2 * list(blind - of_homes))
    assert status == 0 and set(rows["status"]) == {"ok"}
    assert "mlflow ui --backend-store-uri" in out and Path("out/summary.png").stat().st_size > 1e4
    assert rows["jaccard"].isna().equals(~rows["track"].str.endswith("blind"))
    assert json.loads(rows["config"][0])["loads"]["step_minutes"] == 15

    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{Path('out/mlflow.db').resolve()}")
    runs = client.search_runs([client.get_experiment_by_name("gridid").experiment_id])
    runs = [found for found in runs if "gridid.cell" in found.data.tags]
    assert len(runs) == len(rows)
    for found in runs:
        row = rows.set_index("cell").loc[found.data.tags["gridid.cell"]]
        assert found.data.metrics == row[MEASURED].dropna().to_dict()
        assert found.data.params["method"] == row["method"]
    assert [a.path for a in client.list_artifacts(runs[0].info.run_id)] == ["estimate.json"]


def test_parallel_and_serial_runs_agree_and_seeds_differ(run):
    settings = "method=patopa noise.level=0.01 seed=0,1"
    run(settings)
    run(f"{settings} hydra/launcher=joblib output=parallel")
    pd.testing.assert_frame_equal(results()[SCORES], results("parallel")[SCORES], check_exact=True)
    assert results()["tve_x"].nunique() == 2


def test_one_setting_gives_any_method_prepared_readings(run, request, monkeypatch):
    Path("own.py").write_text("from gridid.methods import PaToPa\nclass Mine(PaToPa): pass")
    monkeypatch.syspath_prepend(Path.cwd())
    request.addfinalizer(lambda: sys.modules.pop("own", None))
    settings = "feeder=ieee13 noise=field samples=400"
    run(f"{settings} method=own.py:Mine,joint_ml prepared=both")
    rows = results().set_index("method")
    assert list(rows.index) == ["Mine", "Mine+prepared", "joint_ml"]
    assert rows["tve_x"]["Mine+prepared"] < rows["tve_x"]["Mine"] / 2
    assert rows["scenario"].nunique() == 1 and rows["code"].nunique() == 3
    assert "0 computed, 1 reused" in run(f"{settings} method=own.py:Mine+prepared --resume")[1]
    assert "0 computed, 1 reused" in run(f"{settings} method=own.py:Mine --resume")[1]


def test_measured_loads_say_what_to_install(run, monkeypatch):
    monkeypatch.setattr("gridid.feeders.loads.recorded.find_spec", lambda name: None)
    status, _, err = run("experiment=measured_loads loads.min_homes=6")
    assert status == 2 and "pip install simbench" in err


def test_balanced_methods_take_the_positive_sequence_of_a_three_phase_feeder(run):
    status, out, _ = run("feeder=ieee13_3ph_35 method=ols,lasso,chow_liu")
    assert status == 0 and list(results()["status"]) == ["ok"] * 3
    assert list(results()["phases"]) == ["three", "three", "positive sequence"]
    assert "chow_liu (sequence)" in out and results()["tve_z"].notna().all()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("feeder=ieee31", "unknown feeder 'ieee31'"),
        ("prepared=maybe", "prepared must be true, false or both"),
        ("method=patopo", "did you mean patopa"),
        ("noise.level=0,-0.1", "noise.level must be"),
        ("noise.level=loud", "noise.level must be"),
        ("observability=0", "(0, 1]"),
        ("observability=1.5", "(0, 1]"),
        ("samples=0", "samples must be"),
        ("samples=2.5", "whole number"),
        ("method=all samples=3", "too few samples"),
        ("sample=3", "did you mean samples"),
        ("loads.steps=3", "loads.step_minutes"),
        ("method=all method.nothing=1", "no method has"),
        ("method=nowhere.Method", "cannot load"),
        ("method=gridid.methods.Ols", "check the class's name"),
        ("method=chow_liu method.ridge=1", "this method has no settings"),
        ("method=pathlib.PurePath", "is no method"),
        ("feeder.configuration=2", "no configuration 2"),
        ("seed=[1", "cannot use the settings"),
        ("ieee8", "key=value"),
        ("~seed", "leave it out"),
        ("method=glob(nobody*)", "matches nothing"),
        ("method=[ols,tls]", "type method=ols,tls"),
        ("output=out/${feeder.name} feeder=ieee8,ieee13", "out/ieee8 and out/ieee13"),
        ("output=null", "output=my-sweep"),
        ("hydra.sweep.dir=", "output=my-sweep"),
        ("hydra.sweep.subdir=${seed}", "share one folder"),
        ("hydra/sweeper=optuna", "list the values"),
        ("hydra.sweeper._target_=optuna.Sweeper", "list the values"),
        ("hydra.launcher=basic", "hydra/launcher=basic"),
        ("hydra/launcher=joblib hydra.launcher.n_jobs=0", "cannot be 0"),
        ("mlflow=off", "mlflow.enabled=false"),
        ("mlflow.enabled=maybe", "true or false"),
        ("method=joint_ml method.hidden_loads=some", "true or false"),
        ("sensors=foo", "sensors.missing="),
        ("noise._target_=null", "needs a _target_"),
        ("sensors._target_=builtins.dict", "cannot be the sensors"),
        ("samples=1000000000", "lower samples"),
        ("held_out=1000000000", "lower held_out"),
        ("feeder=random feeder.buses=100000", "the limit is 10,000"),
        ("feeder=random feeder.buses=9000 feeder.loops=10000000", "the limit is 10,000"),
        ("feeder=random_unbalanced feeder.buses=100000", "the limit is 10,000"),
        ("feeder=random_lv feeder.homes=100000", "the limit is 10,000"),
        ("feeder=random_transformers feeder.transformers=1000", "the limit is 10,000"),
        ("method=ols,tls method.name=x", "two methods are called x"),
        ("+mlflow.enabeld=false", "did you mean mlflow.enabled"),
        ("seed=range(0,100000)", "more than 20,000 jobs"),
        ("seed=range(0,1000000000000)", "values of seed"),
    ],
)
def test_bad_settings_give_one_line_and_write_nothing(run, settings, cause):
    status, _, err = run(settings)
    assert status == 2 and cause in err and err.count("\n") == 1 and not Path("out").exists()


def test_an_overloaded_scenario_fails_alone(run):
    status, _, err = run("loads.scale=1000,1")
    assert status == 1 and "does not converge" in err and err.count("\n") == 1
    assert list(results()["status"]) == ["failed", "ok"]


@pytest.mark.usefixtures("faulty", "start_method")
def test_raising_hanging_and_dying_cost_one_cell_each(run):
    status, _, err = run(
        "method=faulty.Raises,faulty.Hangs,faulty.Dies,faulty.Declines,ols timeout=3"
    )
    rows = results()
    assert status == 1 and "Traceback" not in err
    assert list(rows["status"]) == ["failed", "timeout", "failed", "skipped", "ok"]
    assert "exit status 3" in rows["reason"][2] and rows[SCORES][:4].isna().all(axis=None)
    record = json.loads(Path(f"out/cells/{rows['cell'][0]}.json").read_text())
    assert "faulty.py" in record["traceback"]


@pytest.mark.usefixtures("faulty")
def test_details_of_any_type_are_stored(run):
    assert run("method=faulty.Chatty")[0] == 0
    record = json.loads(Path(f"out/cells/{results()['cell'][0]}.json").read_text())
    details = record["estimate"]["details"]
    assert details.pop("function").startswith("<function")
    assert details == {"('a', 'b')": [1.5, 2.0], "3": ["1j"], "itself": "...", "count": 4}


def test_an_awkward_folder_and_name_stay_text(gridid):
    folder = "my results, v=2 (${x})"
    settings = ["method=ols", "method.name='=cmd()'", "mlflow.enabled=false", f"output={folder}"]
    assert gridid("run", "feeder=ieee8", "samples=30", *settings)[0] == 0
    assert ",'=cmd()," in Path(folder, "results.csv").read_text()
    assert results(folder)["method"][0] == "=cmd()"


def test_a_foreign_results_file_is_left_alone(run):
    Path("out").mkdir()
    Path("out/results.csv").write_text("mine,too\n1,2\n")
    assert run()[0] == 2 and Path("out/results.csv").read_text() == "mine,too\n1,2\n"


@pytest.mark.parametrize(
    ("name", "jobs"), [("tour", 20), ("gate", 20), ("standard", 240), ("instruments", 100)]
)
def test_named_sweeps_expand(gridid, name, jobs):
    status, out, _ = gridid("run", f"experiment={name}", "method=ols", "--dry-run")
    assert status == 0 and f"{jobs} cells in {jobs} jobs" in out


def test_own_config_groups_are_found(run):
    Path("mine/method").mkdir(parents=True)
    Path("mine/method/gentle.yaml").write_text(
        "_target_: gridid.methods.Lasso\nname: gentle\npenalty: 0.01\n"
    )
    assert run("method=gentle --config-dir mine")[0] == 0
    assert results()["method_settings"][0] == "penalty=0.01"


def test_list_shows_every_choice(gridid):
    out = gridid("list")[1]
    assert all(name in out for name in (*FEEDERS, *built_in_methods(), *options("experiment")))
    assert set(FEEDERS) <= set(options("feeder"))
