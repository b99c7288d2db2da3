"""Programs written against a release keep working, and what it stored opens whole.

Each folder beside this file holds what that commit wrote. Never regenerate one.
"""

import json
import runpy
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks.sweep.store import Store, read_results

FIRST, SECOND = (Path(__file__).with_name(commit) for commit in ("c7836a4", "1bca464"))
# Defaults that held a method back. Each of the old values can still be given.
ITERATIONS = {"iterations POSITIONAL_OR_KEYWORD 10": "iterations POSITIONAL_OR_KEYWORD 30"}
CORRECTED = {
    "gridid.methods.EIV": ITERATIONS,
    "gridid.methods.PaToPa": ITERATIONS
    | {
        "slack POSITIONAL_OR_KEYWORD 0.2": "slack POSITIONAL_OR_KEYWORD None",
        "rounds POSITIONAL_OR_KEYWORD 5": "rounds POSITIONAL_OR_KEYWORD None",
    },
}
PLUGIN = ["method=plugin.py:NearestVoltage", "feeder=ieee8,ieee13", "hydra/launcher=basic"]


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(Path(__file__).with_name("describe.py")))["interface"]()


@pytest.fixture(params=[FIRST, SECOND], ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return json.loads((release / "interface.json").read_text("utf-8"))


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("plugin", None)


def breaks(released, now):
    """What a call that worked with the `released` parameters would trip over."""
    positional = [p for p in released if "KEYWORD_ONLY" not in p and "VAR_KEYWORD" not in p]
    demanded = {p.rpartition(" ")[0] for p in released if p.endswith("required")}
    now = [f"{kind} required" if (kind := " ".join(p.split()[:2])) in demanded else p for p in now]
    lost = [p for p in released if p not in now]
    moved = [p for k, p in enumerate(positional) if p in now and now.index(p) != k]
    new = [p for p in now if p not in released and p.endswith("required") and "VAR_" not in p]
    return lost + moved + new


def test_each_kind_of_break_is_seen():
    a, b, c = (f"{name} POSITIONAL_OR_KEYWORD 1" for name in "abc")
    assert not breaks([a, b], [a, b, c]) and not breaks(["a POSITIONAL_OR_KEYWORD required"], [a])
    assert all(breaks([a, b], now) for now in ([a], [b, a], [a, b, "c KEYWORD_ONLY required"]))


def test_names_and_signatures(released, today):
    assert set(released["names"]) <= set(today["names"])
    found = {}
    for name, parameters in released["names"].items():
        corrected = CORRECTED.get(name, {})
        found[name] = breaks([corrected.get(p, p) for p in parameters], today["names"][name])
    assert {name: faults for name, faults in found.items() if faults} == {}


def demanded(flags):
    return {flag for flag, (values, required) in flags.items() if required and values != "*"}


def test_commands_and_flags(released, today):
    for command, flags in released["commands"].items():
        now = today["commands"][command]
        assert all(now[flag][0] == values for flag, (values, _) in flags.items())
        assert demanded(now) <= demanded(flags)


def test_config_options(released, today):
    for group, options in released["options"].items():
        assert options.items() <= today["options"][group].items()


@pytest.mark.parametrize("release", [SECOND], indirect=True)
def test_settings_and_columns(released, today):
    for name, keys in released["settings"].items():
        assert set(keys) <= set(today["settings"][name])
    for name, columns in released["columns"].items():
        assert today["columns"][name][: len(columns)] == columns


def options_of(row):
    """The files in conf/ that a row was made with, where they are not the default ones."""
    generated = {"random_lv6": "random_lv", "random10_ways2_loops2": "random"}
    return {"noise": row.noise, "feeder": generated.get(row.feeder, row.feeder)}


def test_every_stored_setting_is_taken_and_names_the_same_cell(release, gridid):
    """Each row's full configuration, given back as settings."""
    rows = pd.read_csv(release / "folder" / "results.csv")
    for row in rows.itertuples():
        settings = [f"method={row.method}", "output=out", "timeout=60", "hydra/launcher=basic"]
        settings += [f"{group}={option}" for group, option in options_of(row).items()]
        settings += ["mlflow.enabled=false", "mlflow.uri=null", "mlflow.experiment=mine"]
        for key, value in json.loads(row.config).items():
            if isinstance(value, dict):
                settings += [f"{key}.{name}={json.dumps(v)}" for name, v in value.items()]
            else:
                settings.append(f"{key}={value}")
        assert gridid("run", *settings)[0] == 0
    again = pd.read_csv("out/results.csv")
    assert list(again)[: rows.shape[1]] == list(rows)
    same = ["cell", "scenario", "track", "settings", "bound_tve_x"]
    pd.testing.assert_frame_equal(again[same], rows[same], rtol=1e-4)
    adapted = again["phases"] == "positive sequence"  # which a release skipped
    assert list(again["status"]) == list(rows["status"].mask(adapted, "ok"))
    scores = list(rows.loc[:, "jaccard":"voltage_error"])
    if release == FIRST:
        scores.remove("tve_y")  # `ols` now hands in the whole matrix that it estimates
    else:
        scores += ["tve_z", "split_jaccard", "voltage_error_y", "checksum", "scoring"]
    ols = rows["method"] == "ols"  # a closed form: its scores move only if a column's meaning does
    pd.testing.assert_frame_equal(again.loc[ols, scores], rows.loc[ols, scores], rtol=1e-4)


@pytest.mark.usefixtures("stored")
def test_a_result_folder_opens_whole(gridid):
    texts = {"checksum": str, "scoring": str}
    written = pd.read_csv("folder/results.csv", float_precision="round_trip", dtype=texts)
    rows = read_results(Path("folder"))
    for name, column in written.items():
        assert list(rows[name][column.notna()]) == list(column.dropna())
    for key in rows["cell"]:
        record = json.loads(Path(f"folder/cells/{key}.json").read_bytes())
        assert Store(Path("folder")).read(key) == record

    status, out, _ = gridid("report", "folder", "--alone")
    page = Path("folder/report/leaderboard.md").read_text("utf-8")
    assert status == 0 and all(method in page for method in rows["method"])
    assert all(method in out for method in rows["method"][rows["status"] == "ok"])
    assert Path("folder/report/figures/feeder_0.png").exists()  # drawn from the cell files

    settings = "feeder=ieee8 samples=30 method=ols output=folder mlflow.enabled=false"
    assert gridid("run", *settings.split())[0] == 0
    pd.testing.assert_frame_equal(read_results(Path("folder"))[:-1], rows)


@pytest.mark.usefixtures("stored")
def test_mlflow_still_knows_the_runs_that_it_has(gridid):
    from mlflow import MlflowClient

    released = json.loads(Path("mlflow_rows.json").read_bytes())
    assert f"{len(released)} new runs" in gridid("sync", "folder")[1]
    client = MlflowClient(f"sqlite:///{Path('folder/mlflow.db').resolve().as_posix()}")
    runs = client.search_runs([client.get_experiment_by_name("gridid").experiment_id])
    assert sorted(run.data.tags["gridid.row"] for run in runs) == released


@pytest.mark.usefixtures("stored")
def test_a_plugin_passes_the_gate_on_its_baseline(gridid):
    status, out, _ = gridid("gate", *PLUGIN, "--baseline", "baseline.csv")
    assert status == 0 and "8 passed, 0 failed" in out and "better" not in out


@pytest.mark.usefixtures("stored")
def test_a_score_that_is_newer_than_the_baseline_is_not_compared(gridid):
    pd.read_csv("baseline.csv").drop(columns="tve_r").to_csv("older.csv", index=False)
    status, out, _ = gridid("gate", *PLUGIN, "observability=1.0", "--baseline", "older.csv")
    assert status == 0 and "4 passed, 0 failed" in out and "better" not in out


@pytest.mark.usefixtures("stored")
def test_readings_and_lines_open_whole(gridid):
    status, out, _ = gridid("identify", "readings.csv", "--source", "150", "--out", "model")
    assert status == 0 and "480 rows" in out
    scores = json.loads(gridid("score", "model/lines.csv", "lines.csv", "--json")[1])
    assert scores["jaccard"] == 1 and scores["tve_x"] < 1e-3 and scores["tve_r"] < 1e-3


@pytest.mark.usefixtures("stored")
@pytest.mark.parametrize("release", [SECOND], indirect=True)
def test_homes_readings_give_the_same_files(gridid):
    status, out, _ = gridid("identify", "street/readings.csv", "--out", "model")
    assert status == 0 and "864 rows" in out
    for name in ("meters.csv", "lines.csv"):
        then, now = pd.read_csv(f"street/model/{name}"), pd.read_csv(f"model/{name}")
        assert list(now)[: then.shape[1]] == list(then) and len(now) == len(then)
    found, true = pd.read_csv("model/meters.csv"), pd.read_csv("street/meters.csv")
    pd.testing.assert_frame_equal(found[list(true)], true, atol=1e-3)
