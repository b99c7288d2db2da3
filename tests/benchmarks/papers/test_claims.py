"""Verdicts follow their rules, and the committed claims say where they come from."""

from itertools import product
from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks.reproduction.checks import Check
from gridid.benchmarks.reproduction.claims import Claim, below, within
from gridid.benchmarks.reproduction.paper import PAPERS, Paper
from gridid.benchmarks.reproduction.ranges import Trial, verdict_over
from gridid.benchmarks.targets.target import Target

YES, NO = Check("yes.", True), Check("no.", False)
ROOT = Path(__file__).parents[3]
CLAIMS = pd.read_csv(ROOT / "results" / "papers" / "claims.csv", keep_default_na=False)


def claim(rule, **checks):
    return Claim(claim="c", published="1", measured="2", rule=rule, **checks)


@pytest.mark.parametrize(
    ("rule", "checks", "verdict", "note"),
    [
        (YES, {"trend": NO, "cause": YES, "better": NO}, "reproduced", ""),
        (NO, {"better": YES, "trend": YES}, "better than published", ""),
        (NO, {"trend": YES, "cause": YES}, "same trend", "Cause: yes."),
        (NO, {"trend": NO}, "not reproduced", "The cause is unknown."),
        (
            NO,
            {"cause": NO},
            "not reproduced",
            "This explanation was tested, and does not account for the miss: no.",
        ),
    ],
)
def test_verdicts(rule, checks, verdict, note):
    judged = claim(rule, **checks)
    assert (judged.verdict, judged.note) == (verdict, note)


@pytest.mark.parametrize(
    ("checks", "outcome", "note", "rule"),
    [
        ({"rule": YES, "cause": YES}, "met", "Fast.", "Met if yes.."),
        ({"rule": NO, "cause": YES}, "missed", "Cause: yes. Fast.", "Met if no.."),
        ({"rule": NO, "near": NO}, "missed", "The cause is unknown. Fast.", "nearly met if no.."),
        ({"rule": NO, "near": YES}, "nearly met", "The cause is unknown. Fast.", "met if yes.."),
    ],
)
def test_a_targets_outcome(checks, outcome, note, rule):
    row = Target(name="t", goal="1", measured="2", remark="Fast.", **checks).row()
    assert (row["outcome"], row["note"]) == (outcome, note) and row["rule"].endswith(rule)


def test_better_than_published_begins_where_the_tolerance_ends():
    values = (0.4, 0.6, 1.9, 2.1)
    assert [within(2, value, 1).holds for value in values] == [False, True, True, False]
    assert [below(2, value, 1).holds for value in values] == [True, False, False, False]


def over_loads_and_bases(holds):
    return verdict_over(
        [
            Trial({"load": load, "base": base}, claim(Check("it does", holds(load, base))))
            for load, base in product((0.7, 0.5, 1.0), (1.0, 10.0))
        ]
    )


def test_a_claim_that_turns_on_an_unstated_setting_names_the_values():
    row = over_loads_and_bases(lambda load, base: load < 1)
    assert row["verdict"] == "depends on an unstated setting"
    assert (
        row["note"]
        == "It holds with 4 of the 6 plausible combinations: those with load 0.5 or 0.7."
    )
    row = over_loads_and_bases(lambda load, base: load == 1 and base == 10)
    assert row["note"].endswith("combinations: those with load 1 and base 10.")


@pytest.mark.parametrize(("holds", "verdict"), [(True, "reproduced"), (False, "not reproduced")])
def test_a_claim_that_no_setting_turns_keeps_its_verdict(holds, verdict):
    assert over_loads_and_bases(lambda load, base: holds)["verdict"] == verdict


@pytest.mark.parametrize("name", PAPERS)
def test_each_unstated_setting_is_explained_and_has_one_plausible_value(name):
    paper = Paper.load(name)
    assert paper.stated and set(paper.unstated) == set(paper.settings.plausible)
    assert all(value in paper.settings.plausible[key] for key, value in paper.chosen.items())


def test_each_committed_claim_stands_once_with_its_source_and_any_miss_has_a_cause():
    assert set(CLAIMS["paper"]) == set(PAPERS) and set(CLAIMS["run"]) == {"full"}
    assert not CLAIMS.duplicated(["paper", "claim"]).any()
    assert CLAIMS["source"].str.contains("Section|Table|Fig|Abstract").all()
    missed = CLAIMS[CLAIMS["verdict"].isin(["same trend", "not reproduced"])]
    assert missed["note"].str.startswith("Cause: ").all()
