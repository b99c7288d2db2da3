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
            "glob(joint*)",
            [f"joint_ml{end}" for end in ("", "_candidates", "_homes", "_known", "_phasor")],
        ),
        ("glob([a*,*ls],exclude=ad*)", ["alternating_min", "as_recorded", "ols", "tls"]),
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
        assert planned.cells[0].part.changed == {"positive": False, "both": True}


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
