"""Changes in sweeps, reports, commands and exports."""

import sys
from pathlib import Path
from textwrap import dedent

import pandas as pd
import pytest

from gridid.benchmarks.sweep.store import read_results

TRIP = "feeder=ieee8 samples=200 changes.count=1 changes.kinds=[trip] noise=field"
WATCHER = """
    import sys
    meters = len(open(sys.argv[1] + "/meters.csv").readlines()) - 1
    was_dead = False
    for line in sys.stdin:
        sample, *values = line.split(",")
        is_dead = 0 in map(float, values[:meters])
        print({}, flush=True)
        was_dead = is_dead
"""


def command(answer):
    Path("watch.py").write_text(dedent(WATCHER).format(answer))
    program = f"method.command={sys.executable} -S watch.py"
    return "method=command", "method.track=magnitude-online", program


@pytest.mark.usefixtures("no_pdfs")
def test_a_sweep_ranks_online_and_offline_methods_apart(run, gridid):
    assert run(f"{TRIP} method=cusum,joint_ml_changes,streaming_lindistflow,chow_liu")[0] == 0
    rows = read_results(Path("out")).set_index("method")
    assert list(rows["change_f1"][:3]) == [1, 1, 0] and rows["change_delay"]["cusum"] == 0
    assert "changes of the network" in rows["outside"]["chow_liu"]
    assert rows["given"]["streaming_lindistflow"] == "source power, records"
    assert gridid("report", "out", "--alone")[0] == 0
    ranked = pd.read_csv("out/report/rankings.csv").query("question == 'changes'")
    assert dict(zip(ranked["method"], ranked["track"], strict=True)) == {
        "joint_ml_changes": "magnitude-offline",
        "cusum": "magnitude-online",
        "streaming_lindistflow": "magnitude-online",
    }
    page = Path("out/report/leaderboard.md").read_text("utf-8")
    assert "False alarms a week" in page and "Reporting nothing has 0.000" in page


@pytest.mark.usefixtures("plots")
def test_an_online_program_answers_each_sample_before_it_gets_the_next(gridid):
    settings = *TRIP.split(), "output=out", "mlflow.enabled=false", "hydra/launcher=basic"
    assert gridid("run", *settings, *command("sample * (is_dead != was_dead)"))[0] == 0
    row = read_results(Path("out")).iloc[0]
    assert (row["change_f1"], row["change_delay"]) == (1, 0)
    for answer, cause in (("'working'", "answer with an empty line"), ("1 / 0", "ZeroDivision")):
        status, _, err = gridid("run", *settings, *command(answer))
        assert status == 1 and cause in " ".join(err.split())


def test_the_exported_truth_is_a_perfect_submission_and_no_online_track_is_exported(gridid):
    settings = "feeder=ieee13", "samples=200", "changes.count=2", "output=data"
    assert gridid("export", *settings, "--track", "magnitude-offline")[0] == 0
    (given,) = Path("data/magnitude-offline").iterdir()
    assert {"switches.csv", "records.csv", "quiet.csv"} <= {path.name for path in given.iterdir()}
    submit = "submit", "data", "data/truth", "--name", "mine", "--out", "out", "--track"
    assert gridid(*submit, "magnitude-offline")[0] == 0
    row = read_results(Path("out")).iloc[0]
    assert list(row[["change_f1", "change_jaccard", "topology_jaccard"]]) == [1, 1, 1]
    for words in ((*submit, "magnitude-online"), ("export", *settings, "--track", "phasor-online")):
        status, _, err = gridid(*words)
        assert status == 2 and "looking ahead" in " ".join(err.split())
