"""The tracks with records, from a sweep to its tables, and through files."""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks import score, true_estimate
from gridid.benchmarks.sweep.store import read_results
from gridid.feeders import Fault, InputError, Needs, RecordErrors, load_feeder, simulate

NEEDS = Needs(topology="records")
RETURNS_THE_RECORDS = """
import sys, csv
rows = [row for row in csv.reader(open(sys.argv[1] + "/records.csv"))]
closed = rows[0].index("closed")
lines = [rows[0], *(row for row in rows[1:] if row[closed].lower() in ("1", "true"))]
csv.writer(open(sys.argv[2] + "/lines.csv", "w")).writerows(row[:4] for row in lines)
"""


@pytest.fixture(scope="module")
def spoilt():
    errors = RecordErrors(wrong_laterals=0.1, wrong_conductors=0.2)
    return simulate(load_feeder("ieee37"), 8, observability=0.7, records=errors, held_out=2)


def fault_scores(scenario, faults):
    scores = score(replace(true_estimate(scenario, NEEDS), faults=tuple(faults)), scenario, NEEDS)
    return scores.fault_precision, scores.fault_recall


def test_a_list_of_faults_is_scored_by_what_it_has_and_lacks(spoilt):
    true = true_estimate(spoilt, NEEDS).faults
    named = {fault.place[1] for fault in true}
    sound = next(line for line in spoilt.records.lines if line.ends not in named)
    false = Fault("connection", (sound.from_bus, sound.to_bus))
    turned = [Fault(fault.kind, fault.buses[::-1]) for fault in true]
    assert fault_scores(spoilt, turned) == fault_scores(spoilt, 2 * true) == (1, 1)
    assert fault_scores(spoilt, true[:2]) == (1, 2 / len(true))
    assert fault_scores(spoilt, [*true, false]) == (len(true) / (len(true) + 1), 1)
    assert fault_scores(spoilt, [])[1] == 0


@pytest.mark.parametrize(
    "fault",
    [
        Fault("length", ("701", "702")),
        Fault("phase", ("701", "702")),
        Fault("connection", ("701", "nowhere")),
        Fault("connection", None),
        Fault("impedance", ("701", "702"), 7),
        "701-702",
    ],
)
def test_a_malformed_fault_is_refused(spoilt, fault):
    with pytest.raises(InputError, match="Fault"):
        fault_scores(spoilt, [fault])


def test_the_scores_of_a_model_are_those_of_the_blind_track(spoilt):
    blind = true_estimate(spoilt, Needs())
    blind = replace(blind, lines=tuple(replace(a, r_ohm=1.2 * a.r_ohm) for a in blind.lines))
    ours, theirs = score(replace(blind, junctions=()), spoilt, NEEDS), score(blind, spoilt, Needs())
    assert replace(ours, fault_precision=None, fault_recall=None) == theirs


def test_the_records_own_score_stands_beside_any_method_that_gets_them(run, gridid):
    assert run("feeder=ieee13 method=ac_fit records.length_spread=0.1,0.3")[0] == 0
    rows = read_results(Path("out")).set_index("method")
    assert set(rows["track"]) == {"magnitude-records"}
    assert rows.loc["unchanged_records", "tve_z"].nunique() == 2
    assert gridid("report", "out", "--methods", "ac_fit", "--out", "report")[0] == 0
    ranked = pd.read_csv("report/rankings.csv").groupby("question")["method"].agg(set)
    assert len(ranked) == 3 and all({"ac_fit", "unchanged_records"} <= some for some in ranked)


@pytest.mark.usefixtures("plots")
def test_a_program_gets_the_records_as_a_file(gridid):
    Path("same.py").write_text(RETURNS_THE_RECORDS)
    program = ["method=command", f"method.command={sys.executable} same.py"]
    settings = "method.track=magnitude-records feeder=ieee13 samples=8 observability=0.7 output=out"
    serial = ["mlflow.enabled=false", "hydra/launcher=basic"]
    assert gridid("run", *program, *settings.split(), *serial)[0] == 0
    scores = read_results(Path("out"))[["topology_jaccard", "tve_lines", "tve_z"]]
    assert len(scores) == 2 and list(scores.iloc[0]) == pytest.approx(list(scores.iloc[1]))


@pytest.mark.parametrize(
    ("feeder", "track"),
    [("ieee13", "magnitude"), ("ieee13_3ph", "phasor"), ("random_lv feeder.homes=8", "homes")],
)
def test_the_exported_truth_has_every_fault(gridid, feeder, track):
    settings = f"feeder={feeder} samples=8 records.wrong_laterals=0.2 records.wrong_phases=0.5"
    assert gridid("export", *settings.split(), "output=data")[0] == 0
    words = f"data data/truth --name truth --track {track}-records --out scored"
    status, out, _ = gridid("submit", *words.split())
    assert status == 0 and "unchanged_records" in out
    rows = read_results(Path("scored")).set_index("method")
    truth, unchanged = rows.loc["truth"], rows.drop("truth").iloc[0]
    assert truth["fault_precision"] == truth["fault_recall"] == 1 and truth["tve_lines"] < 1e-9
    assert unchanged["fault_recall"] == 0 and unchanged["tve_lines"] > 0.05


def test_a_three_phase_export_has_all_that_the_unchanged_records_score_by(gridid):
    assert gridid("export", "feeder=ieee13_3ph", "samples=8", "output=data")[0] == 0
    (given,) = Path("data/magnitude-records").iterdir()
    (found := Path("found", given.name)).mkdir(parents=True)
    lines = pd.read_csv(given / "records.csv").query("closed == 1")
    lines.to_csv(found / "lines.csv", index=False)
    pd.read_csv(given / "record_matrices.csv").merge(lines[["from_bus", "to_bus"]]).to_csv(
        found / "matrices.csv", index=False
    )
    (given / "record_admittance.csv").rename(found / "admittance.csv")
    words = "data found --name copy --track magnitude-records --out scored"
    assert gridid("submit", *words.split())[0] == 0
    scores = read_results(Path("scored"))["tve_z"]
    assert scores[0] == pytest.approx(scores[1], rel=1e-4)
