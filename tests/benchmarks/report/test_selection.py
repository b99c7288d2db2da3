"""A report holds what its author chooses, and says what it leaves out."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridid.benchmarks.commands.report import labels
from gridid.benchmarks.report.selection import QUESTION_BY_SCORE

pytestmark = pytest.mark.usefixtures("faulty")
TOUR = "experiment=tour samples=300 noise.level=0.001 observability=1.0 method=faulty.Biased"


def ranked():
    return pd.read_csv("out/report/rankings.csv")


def test_a_report_shows_the_users_track_unless_others_are_named(run, gridid):
    run(TOUR)
    gridid("report", "out")
    assert set(ranked()["track"]) == {"phasor-blind"} and "patopa" in set(ranked()["method"])
    gridid("report", "out", "--methods", "all")
    assert ranked()["track"].nunique() > 3
    told = gridid("report", "out", "--methods", "Biased, patopa", "--methods", "chow_liu")[1]
    assert set(ranked()["method"]) == {"Biased", "patopa", "chow_liu"}
    for text in (told, Path("out/report/protocol.tex").read_text().replace("\\", "")):
        left_out = text.partition("are left out: ")[2].partition(".")[0].split(", ")
        assert {"joint_ml_phasor", "joint_ml"} <= set(left_out) and "lindistflow" not in left_out


def test_a_question_is_ranked_by_the_chosen_scores(run, gridid):
    run("method=faulty.Biased,ols noise.level=0.001 seed=0,1")
    rows = pd.read_csv("out/results.csv")
    gridid(
        "report", "out", "--alone", "--question", "topology,impedances", "--score", "mape_x,tve_r"
    )
    table = ranked().set_index(["question", "metric", "method"])["score"]
    assert set(table.index.droplevel(2)) == {
        ("topology", "topology_jaccard"),
        ("impedances", "mape_x"),
        ("impedances", "tve_r"),
    }
    mean = np.exp(np.log(rows.query("method == 'Biased'")["mape_x"]).mean())
    assert table["impedances", "mape_x", "Biased"] == pytest.approx(mean, rel=1e-4)
    compact = Path("out/report/compact.tex").read_text()
    assert compact.count(r"\label") == len({*compact.split(r"\label")[1:]}) == 3
    for name in ("leaderboard.md", "compact.tex", "protocol.tex"):
        assert Path("out/report", name).read_text("utf-8").count("a worse model can win by it") == 2


def test_every_score_on_offer_ranks(run, gridid):
    run("method=ols,chow_liu noise.level=0.001 loads.placement=published")
    scores = set(QUESTION_BY_SCORE) - {"phase_accuracy", "pair_jaccard", "change_f1"}
    assert gridid("report", "out", "--score", ",".join(scores))[0] == 0
    assert set(ranked()["metric"]) == scores


def test_a_label_replaces_a_name_and_keeps_its_marks(run, gridid):
    run("method=variance_tree method.changes=true,false observability=0.6")
    run("method=joint_ml observability=0.6")
    names = "variance_tree (changes=False)=Deka, as <published>,joint_ml=50% & more"
    assert gridid("report", "out", "--labels", names)[0] == 0
    assert set(ranked()["method"]) == {"variance_tree", "Deka, as <published>", "50% & more"}
    compact = Path("out/report/compact.tex").read_text()
    assert r"50\% \& more (gridid)" in compact and r"published\textgreater{} \dag{}" in compact
    assert "<published>" not in Path("out/report/index.html").read_text("utf-8")
    assert (
        "both be called A" in gridid("report", "out", "--labels", "variance_tree=A,joint_ml=A")[2]
    )
    gridid("report", "out", "--methods", "variance_tree", "--labels", "variance_tree=Deka")
    assert list(ranked()["method"]) == ["Deka"]


def test_labels_may_have_commas_and_brackets():
    assert labels("a (x=1 y=[1, 2])=A (k=3), 2020, b = B") == [
        ("a (x=1 y=[1, 2])", "A (k=3), 2020"),
        ("b", "B"),
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--methods olz", "did you mean ols"),
        ("--labels tls=TLS", "unknown method in --labels 'tls'"),
        ("--labels ols=Mine(ours)", "(ours) is one of gridid's marks"),
        ("--labels ols=joint_ml", "the name of another method"),
        ("--question topolgy", "did you mean topology"),
        ("--score tve_x --question voltages", "tve_x is a score of impedances"),
        ("--question phases", "none of these methods has phase_accuracy"),
        ("--methods ols,tls", "first run `gridid run method=tls output=out feeder=ieee8"),
    ],
)
def test_a_mistake_is_named(run, gridid, words, cause):
    run()
    status, _, err = gridid("report", "out", *words.split())
    assert status == 2 and cause in err and not Path("out/report").exists()


@pytest.mark.slow
def test_the_command_for_missing_rivals_runs_them_on_the_same_scenarios(run, gridid):
    run(
        "method=faulty.Biased split=validation seed=3 noise=snr noise.level=50 sensors.missing=0.01"
    )
    told = gridid("report", "out")[1]
    assert "ships no scores for the validation split" in told
    (command,) = (line for line in told.splitlines() if line.startswith("  gridid run"))
    assert gridid(*shlex.split(command)[1:], "mlflow.enabled=false", "hydra/launcher=basic")[0] == 0
    assert "ships no scores" not in gridid("report", "out")[1]
    assert {"Biased", "patopa", "joint_ml_phasor"} <= set(ranked()["method"])
    assert pd.read_csv("out/results.csv")["scenario"].nunique() == 1
