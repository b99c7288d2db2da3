"""Verdicts follow their rules, and a reproduction writes what it promises."""

import inspect
from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks.reproduction.claims import Check, Claim, within
from gridid.benchmarks.reproduction.measuring import measurements_of
from gridid.benchmarks.reproduction.paper import Paper, study_in
from gridid.benchmarks.sweep.fingerprint import Fingerprints
from gridid.benchmarks.sweep.registry import built_in_methods, options

YES, NO = Check("yes.", True), Check("no.", False)
COMMITTED = Path(__file__).parents[3] / "results" / "papers"


@pytest.mark.parametrize(
    ("rule", "trend", "cause", "verdict", "note"),
    [
        (YES, NO, YES, "reproduced", ""),
        (NO, YES, YES, "same trend", "Cause: yes."),
        (NO, NO, None, "not reproduced", "The cause is unknown."),
        (
            NO,
            None,
            NO,
            "not reproduced",
            "The cause is unknown. This was tested, and does not explain it: no.",
        ),
    ],
)
def test_verdicts(rule, trend, cause, verdict, note):
    claim = Claim("c", "1", "2", rule, trend, cause)
    assert (claim.verdict, claim.note) == (verdict, note)


def test_within_is_two_sided():
    assert [within(2, value, 1).holds for value in (0.4, 0.6, 1.9, 2.1)] == [
        False,
        True,
        True,
        False,
    ]


def test_a_quick_run_resumes_after_a_kill_and_writes_every_figure_and_claim(
    gridid, started, wait_for
):
    command = ["reproduce", "yu", "--quick", "--out", "papers"]

    def measured():
        return {path: path.stat().st_mtime_ns for path in Path("papers/cases").glob("*.json")}

    with started(*command):
        wait_for(lambda: len(measured()) >= 3)
    kept = measured()
    status, out, _ = gridid(*command, "hydra/launcher=basic")
    assert f"{len(measured()) - len(kept)} measured, {len(kept)} reused" in out
    assert kept.items() < measured().items()
    assert status == 0 and "reduced" in out and Path("papers/mlflow.db").exists()
    assert {path.name for path in Path("papers/yu2018").iterdir()} == {
        path.name for path in (COMMITTED / "yu2018").iterdir()
    }
    claims = pd.read_csv("papers/claims.csv")
    assert list(claims)[:6] == ["paper", "claim", "published", "measured", "verdict", "note"]
    assert list(claims["verdict"][[0, 3]]) == ["reproduced", "not reproduced"]


def test_the_readme_gives_the_committed_tally():
    claims = pd.read_csv(COMMITTED / "claims.csv")
    facts, claims = (claims[claims["about"] == kind] for kind in ("feeder", "method"))
    tally, readme = (
        claims["verdict"].value_counts(),
        (COMMITTED.parents[1] / "README.md").read_text(),
    )
    agreeing = (facts["verdict"] == "reproduced").sum()
    assert f"{agreeing} of the {len(facts)} facts" in " ".join(readme.split())
    sentence = (
        f"Of {len(claims)} claims about methods, {tally['reproduced']} are reproduced, "
        f"{tally['same trend']} show "
        f"the same trend and {tally['not reproduced']} are not reproduced"
    )
    assert sentence in " ".join(readme.split())
    assert set(claims["run"]) == {"full"} and claims["paper"].nunique() == 5


def test_an_unknown_paper_is_refused(gridid):
    status, _, err = gridid("reproduce", "yu2019")
    assert status == 2 and "did you mean yu2018" in err


def test_a_paper_keeps_its_own_settings(gridid):
    status, _, err = gridid("reproduce", "yu", "samples=10")
    assert status == 2 and "leave out samples=10" in err


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("name", options("paper"))
def test_every_case_fits_its_study_and_has_a_file_of_its_own(name, quick):
    paper = Paper.load(name, quick)
    measurements = measurements_of(paper, Path("cases"), Fingerprints())
    assert {one.module for one in measurements} == set(paper.modules)
    assert len({one.path for one in measurements}) == len(measurements)
    for one in measurements:
        inspect.signature(study_in(one.module).measure).bind(paper.settings, **one.case)


def test_the_oracle_is_never_worse_than_the_default(gridid):
    settings = ["--quick", "--out", "papers", "mlflow.enabled=false", "hydra/launcher=basic"]
    assert gridid("reproduce", "tuning", *settings)[0] == 0
    table = pd.read_csv("papers/tuning/oracle.csv")
    untuned = {"ols", "chow_liu", "joint_ml", "joint_ml_known", "joint_ml_phasor"}
    untuned |= {"joint_ml_candidates", "joint_ml_homes", "voltage_clustering", "free_regression"}
    assert set(table["method"]) == set(built_in_methods()) - untuned
    assert (table["oracle (%)"] <= table["default (%)"]).all() and table["ratio there"].max() > 1
