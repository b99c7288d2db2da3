"""An entry in the table of metrics or of tasks reaches every command, with no other edit."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks.scoring.comparison import Comparison
from gridid.benchmarks.scoring.metrics import METRICS
from gridid.benchmarks.scoring.questions import QUESTIONS
from gridid.feeders import Accuracy
from gridid.feeders.meters.tasks import TASKS

ROOT = Path(__file__).parents[3]
METRIC = """
    Metric(
        "recall", "edges", lambda edges: len(edges.found & edges.true) / len(edges.true),
        label="Recall", title="True lines found", definition="The share of the lines found.",
        is_share=True, gated=True,
    ),
"""
TASK = """
    Task(
        "volts", "blind", "Volts alone", withheld=("p_kw", "q_kvar", "angle_deg"),
        questions=("topology",),
    ),
"""
METHOD = """
import numpy as np
from gridid.methods import Estimate, Line, Method, Needs

class Star(Method):
    needs = Needs(signals="volts", accuracy=True)

    def fit(self, data, prior):
        assert np.isnan(data.p_kw).all() and np.isnan(data.q_kvar).all() and data.angle_deg is None
        assert np.isnan(prior.accuracy.q_kvar).all() and np.isfinite(prior.accuracy.voltage_v).all()
        return Estimate(tuple(Line(data.source, b, 0, 0) for b in data.buses if b != data.source))
"""
SESSION = """
from pathlib import Path
import pandas as pd
from gridid.benchmarks.cli import main

case = "feeder=ieee8 samples=40 mlflow.enabled=false hydra/launcher=basic".split()
assert main(["run", *case, "method=mine.Star,ols", "output=out"]) == 0
assert main(["report", "out", "--alone"]) == 0
assert main(["export", *case, "output=data", "--track", "volts-blind"]) == 0
gate = ["gate", *case, "noise.level=0", "method=mine.Star", "--baseline", "mine.csv"]
assert main([*gate, "--update"]) == 0
pd.read_csv("mine.csv").assign(recall=1.0).to_csv("mine.csv", index=False)
assert main(gate) == 1
(truth,) = Path("data/truth").glob("*/lines.csv")
main(["score", str(truth), str(truth), "--json"])
"""


def test_the_tables_name_only_what_exists():
    assert {metric.form for metric in METRICS.values()} <= set(Comparison.__annotations__)
    assert all(question.metric.gated for question in QUESTIONS.values())
    for task in TASKS.values():
        assert set(task.questions) <= set(QUESTIONS)
        assert set(task.withheld) <= set(Accuracy._fields)


@pytest.mark.slow
def test_a_metric_and_a_track_take_one_entry_each(tmp_path):
    copy = tmp_path / "copy" / "gridid"
    for package in ("benchmarks", "conf", "feeders", "methods"):
        shutil.copytree(ROOT / package, copy / package)
    for name, entry in {"benchmarks/scoring/metrics": METRIC, "feeders/meters/tasks": TASK}.items():
        path = copy / f"{name}.py"
        path.write_text(
            path.read_text("utf-8").replace("_TABLE = (", "_TABLE = (" + entry), "utf-8"
        )
    (tmp_path / "mine.py").write_text(METHOD)
    done = subprocess.run(
        [sys.executable, "-c", SESSION],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(copy.parent), "COLUMNS": "200", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    star = pd.read_csv(tmp_path / "out" / "results.csv").set_index("method").loc["Star"]
    assert list(star[["status", "track", "questions", "given"]]) == [
        "ok",
        "volts-blind",
        "topology",
        "meter accuracy",
    ]
    assert star["recall"] == pytest.approx(1 / 7)  # the one line that leaves the source
    page = (tmp_path / "out/report/leaderboard.md").read_text("utf-8")
    assert "Volts alone" in page and "| 1 | Star | 0.077 |" in page  # 1 of 13 lines
    assert "True lines found" in (tmp_path / "out/report/index.html").read_text("utf-8")
    (powers,) = (tmp_path / "data/volts-blind").glob("*/p_kw.csv")
    assert pd.read_csv(powers, header=None).isna().all(axis=None)
    assert "recall 1 -> 0.1429" in done.stdout
    assert json.loads(done.stdout[done.stdout.rindex("{") :])["recall"] == 1
