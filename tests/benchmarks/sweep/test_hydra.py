"""What users of Hydra type works as it does there. The refusals are in test_run.py."""

from pathlib import Path

import pytest
import yaml

from gridid.benchmarks.sweep.plan import plan
from gridid.benchmarks.sweep.store import read_results


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        (
            "glob(joint*,exclude=[*records*,*changes*,*online*])",
            [f"joint_ml{end}" for end in ("", "_candidates", "_homes", "_known", "_phasor")],
        ),
        (
            "glob([a*,*ls],exclude=[ac*,ad*,*records])",
            ["alternating_min", "as_recorded", "ols", "tls"],
        ),
    ],
)
def test_globs(pattern, names):
    with plan([f"method={pattern}"]) as planned:
        assert [cell.name for cell in planned.cells] == names


def test_cfg_shows_the_configuration_and_runs_nothing(gridid):
    status, out, _ = gridid("run", "--cfg", "job", "samples=77", "output=o/${samples}")
    shown = yaml.safe_load(out)
    assert status == 0 and (shown["samples"], shown["output"]) == (77, "o/${samples}")
    assert "hydra" not in shown and not list(Path().iterdir())
    part = gridid("run", "--cfg", "hydra", "--resolve", "-p", "hydra.sweep", "output=mine")[1]
    assert yaml.safe_load(part)["dir"] == "mine"


def test_hydras_other_flags_say_what_to_type(gridid, capsys):
    with pytest.raises(SystemExit, match="2"):
        gridid("run", "--config-path", "conf")
    assert "--config-dir DIR" in capsys.readouterr().err


@pytest.mark.parametrize(
    "setting", ["output=out/${feeder.name}", "hydra.sweep.dir=out/ieee8", "hydra.run.dir=out/ieee8"]
)
def test_ways_to_name_the_folder(gridid, setting):
    settings = ["feeder=ieee8", "samples=30", "method=ols", "mlflow.enabled=no", setting]
    assert gridid("run", *settings)[0] == 0
    assert len(read_results(Path("out/ieee8"))) == 1
    assert [path.name for path in Path().iterdir()] == ["out"] and not list(Path().rglob("*.db"))


def test_no_means_no():
    with plan(["method=zero_injection", "method.positive=no", "method.both=on"]) as planned:
        assert planned.cells[0].method.changed == {"positive": False, "both": True}


def test_one_setting_follows_another():
    with plan(["feeder=random", "feeder.buses=5", "feeder.seed=${seed}", "seed=3,4"]) as planned:
        assert [job.config["feeder"]["seed"] for job in planned.jobs] == [3, 4]


def test_jobs_can_be_launched_a_few_at_a_time(run):
    assert run("seed=0,1,2 hydra.sweeper.max_batch_size=2")[0] == 0
    assert list(read_results(Path("out"))["status"]) == ["ok"] * 3


def test_speed_reports_the_share_of_time_in_fits(gridid):
    Path("dawdle.py").write_text(
        "import time\nfrom gridid.methods import OLS\nclass Dawdle(OLS):\n"
        "    def fit(self, *inputs):\n        time.sleep(0.5)\n"
        "        return super().fit(*inputs)\n"
    )
    settings = ["method=dawdle.py:Dawdle", "feeder=ieee8", "mlflow.enabled=false"]
    status, out, _ = gridid("speed", "--only", "sweep", *settings)
    seconds = float(out.partition("took ")[2].partition(" s on 1 core")[0])
    share = float(out.partition("in fits: ")[2].partition("%")[0]) / 100
    assert status == 0 and 0.5 / (seconds + 0.1) <= share < 1


GLOBAL = "# @package _global_\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("samples: 77", "'# @package _global_' the first line"),
        ("hydra: {sweeper: {params: {seed: '0,1'}}}", "'# @package _global_' the first line"),
        (GLOBAL + "sampels: 77", "did you mean samples"),
        (GLOBAL + "noise.level: 0.1", "write noise.level as noise: {level: ...}"),
        (GLOBAL + "noise: {levle: 0.1}", "did you mean noise.level"),
        (GLOBAL + "loads: scaled", "override /loads: scaled"),
        (GLOBAL + "mlflow: {experiment_name: x}", "did you mean mlflow.experiment"),
        (GLOBAL + "sweeper: {params: {seed: '0,1'}}", "unknown setting 'sweeper'"),
        (GLOBAL + "hydra: {sweeper: {parms: {seed: '0,1'}}}", "parms"),
        (GLOBAL + "hydra: {sweep: {dir: elsewhere}}", "by output"),
        (GLOBAL + "hydra: {sweep: {subdir: a}}", "share one folder"),
        (GLOBAL + "method: {name: mine, only: [ols]}", "method.name renames one method"),
        (GLOBAL + "method: {_target_: gridid.methods.OLS, only: [tls]}", "method.only chooses"),
        (GLOBAL + "feeder: {name: ieee37}", "would undo feeder=ieee8"),
        (GLOBAL + "method:\n  penalty: ???", "penalty has no value"),
        (GLOBAL + "seed: 1\nseed: 2", "duplicate key"),
        (GLOBAL + "seed: [1", "not valid YAML"),
    ],
)
def test_nothing_in_an_experiments_file_is_ignored(gridid, text, cause):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text(text)
    status, _, err = gridid("run", "experiment=mine", "feeder=ieee8", "-cd", "conf", "--dry-run")
    assert status == 2 and cause in err and err.count("\n") == 1


def test_an_experiments_file_is_honoured_unless_a_built_in_one_hides_it(gridid):
    Path("conf/experiment").mkdir(parents=True)
    for name in ("mine", "tour"):
        Path(f"conf/experiment/{name}.yaml").write_text(
            GLOBAL + "samples: 77\ntag: a\noutput: o/${tag}"
        )
    out = gridid("run", "experiment=mine", "--config-dir", "conf", "--dry-run")[1]
    assert "samples: 77" in out and f"for {Path('o/a')}." in out
    status, _, err = gridid("run", "experiment=tour", "--config-dir", "conf", "--dry-run")
    assert status == 2 and "name of a built-in experiment" in err


def test_a_nested_target_is_built_as_in_hydra(run, module, scaling):
    scaling("inner", "self.by", "def __init__(self, by): super().__init__(); self.by = by")
    module(
        "outer",
        """
        from gridid.methods import OLS, Method
        class Last(Method):
            needs = OLS.needs
            def __init__(self, members, round_to):
                assert type(members) is list and round_to(1.26) == 1.3
                self.fit = members[-1].fit
            def fit(self, data, prior): ...
        """,
    )
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/last.yaml").write_text(
        "_target_: outer.Last\n"
        "members: [{_target_: gridid.methods.OLS}, {_target_: 'inner.py:Mine', by: 1.3}]\n"
        "round_to: {_target_: builtins.round, _partial_: true, ndigits: 1}\n"
    )
    assert run("method=last --config-dir conf")[0] == 0
    assert read_results(Path("out"))["tve_x"][0] == pytest.approx(0.3, abs=1e-3)
    scaling("inner", "2 * self.by - 1", "def __init__(self, by): super().__init__(); self.by = by")
    assert run("method=last --config-dir conf --resume")[0] == 0
    assert read_results(Path("out"))["tve_x"][0] == pytest.approx(0.6, abs=1e-3)
    status, _, err = run("method=last method._recursive_=false --config-dir conf")
    assert status == 2 and "'dict' object is not callable" in err


def test_a_setting_reaches_a_method_as_the_file_has_it(run, scaling):
    scaling("mine", "self.by[1]", "def __init__(self, by): super().__init__(); self.by = by")
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/own.yaml").write_text("_target_: mine.Mine\nby: {1: 1.5, other: 2}")
    assert run("method=own --config-dir conf")[0] == 0
    assert read_results(Path("out"))["tve_x"][0] == pytest.approx(0.5, abs=1e-3)
