"""The gate passes what is unchanged, and fails each kind of regression."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from gridid.benchmarks.gate import GATED, MISSING, compare
from gridid.benchmarks.report.shipped import BASELINE
from gridid.benchmarks.sweep.registry import built_in_class, built_in_methods
from gridid.benchmarks.sweep.store import read_results

pytestmark = pytest.mark.usefixtures("shared_power_flows")
SMALL = ["feeder=ieee13", "observability=1.0", "hydra/launcher=basic", "method=ols"]


def junit():
    return ElementTree.parse("results/runs/gate.xml").getroot()[0]


def test_the_committed_baseline_covers_everything():
    rows = read_results(BASELINE)
    prepared = {f"{name}+prepared" for name in built_in_methods() if "joint_ml" not in name}
    prepared -= {name for name in prepared if name.startswith(("as_recorded", "unchanged"))}
    prepared -= {
        f"{name}+prepared" for name in built_in_methods() if built_in_class(name).needs.changes
    }
    assert set(rows["method"]) <= set(built_in_methods()) | prepared
    assert set(rows["method"]) >= prepared
    assert set(rows["method"].str.removesuffix("+prepared")) == set(built_in_methods())
    assert rows.query("status != 'ok'")["reason"].str.contains("meshed|record").all()
    assert (
        rows["feeder"].nunique() >= 5
        and "field" in set(rows["noise"])
        and rows["noise_level"].max() > 0
        and rows["observability"].min() < 1
    )


def test_an_unchanged_method_passes(gridid):
    status, out, _ = gridid("gate", *SMALL)
    assert status == 0 and "2 passed, 0 failed" in out and junit().get("failures") == "0"


@pytest.mark.usefixtures("faulty")
@pytest.mark.parametrize(
    ("name", "sign"),
    [
        ("Biased", "tve_x"),
        ("DropsALine", "jaccard 1 -> 0.9"),
        ("Raises", "failed"),
        ("Declines", "skipped"),
    ],
)
def test_a_regression_fails(gridid, name, sign):
    status, out, _ = gridid("gate", *SMALL, f"method._target_=faulty.{name}")
    assert status == 1 and "WORSE  ols on ieee13" in out and sign in out
    assert sign in junit().find("testcase/failure").get("message")


@pytest.mark.parametrize(("error", "fails"), [(2e-4, False), (9e-4, True)])
def test_a_small_error_that_ranks_may_not_multiply(error, fails):
    row = read_results(BASELINE).query("status == 'ok'")[:1]
    (finding,) = compare(row.assign(tve_z=error), row.assign(tve_z=1e-4))
    assert bool(finding.worse) == fails


def test_a_cell_missing_from_either_side_fails():
    rows = read_results(BASELINE)
    for new, old in ((rows[1:], rows), (rows, rows[1:])):
        assert [f.failure for f in compare(new, old) if f.worse] == [MISSING]


def test_a_cell_that_the_baseline_lacks_is_not_called_worse(gridid):
    read_results(BASELINE).query("feeder == 'ieee8'").to_csv("mine.csv", index=False)
    status, out, _ = gridid("gate", *SMALL, "--baseline", "mine.csv")
    assert status == 1 and "MISSING ols on ieee13" in out and "WORSE" not in out
    assert "only the experiment `gate` is run" in " ".join(out.split())


@pytest.mark.slow
def test_a_method_for_homes_is_gated_on_the_validation_split(gridid):
    settings = ["method=as_recorded", "split=validation", "--baseline", "mine.csv", "--update"]
    assert gridid("gate", *settings, "hydra/launcher=basic")[0] == 0
    rows = read_results(Path("mine.csv"))
    assert len(rows) and set(rows["scenario"]).isdisjoint(read_results(BASELINE)["scenario"])


@pytest.mark.usefixtures("faulty")
def test_users_keep_a_baseline_of_their_own(gridid):
    def gate(target, *flags):
        return gridid("gate", "--baseline", "mine.csv", *SMALL, f"method._target_={target}", *flags)

    assert gate("faulty.Biased")[0] == 2
    assert gate("faulty.Biased", "--update")[0] == gate("faulty.Biased")[0] == 0
    accepted = Path("mine.csv").read_text()
    assert gate("faulty.Raises", "--update")[0] == 1 and Path("mine.csv").read_text() == accepted
    status, out, _ = gate("gridid.methods.OLS")
    assert status == 0 and "better ols" in out


def test_a_baseline_from_before_the_field_cells_or_the_prepared_forms_still_passes(gridid):
    rows = read_results(BASELINE).query("method == 'chow_liu'")
    settings = ["gate", "method=chow_liu", "hydra/launcher=basic", "--baseline", "mine.csv"]
    rows.query("noise == 'relative'").to_csv("mine.csv", index=False)
    status, out, _ = gridid(*settings)
    assert status == 0 and "20 passed, 0 failed" in out and "no cells of gate_field" in out
    rows.assign(tve_z=rows["tve_z"].where(rows["noise"] != "field", 0)).to_csv("mine.csv")
    assert "20 passed, 6 failed" in gridid(*settings)[1]


def test_a_baseline_from_before_a_built_in_method_still_passes(gridid):
    read_results(BASELINE).query("method != 'joint_ml_candidates'").to_csv("mine.csv", index=False)
    status, out, _ = gridid("gate", "feeder=ieee8", *SMALL[1:3], "--baseline", "mine.csv")
    assert status == 0 and " 0 failed" in out


def test_one_method_is_gated_on_the_feeders_that_suit_it(gridid):
    status, out, _ = gridid("gate", "method=unchanged_records_phasor", "hydra/launcher=basic")
    assert status == 0 and "gate: 2 passed, 0 failed" in out


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"checksum": "1.5"}, "checksum was 1.5"),
        ({"checksum": ""}, "checksum was lost"),
        ({"scoring": "9"}, "definition 9"),
        (dict.fromkeys(GATED, np.nan), "none of the gated scores"),
    ],
)
def test_what_cannot_be_compared_fails_by_name(gridid, change, cause):
    rows = read_results(BASELINE).query("method == 'ols' and feeder == 'ieee13'").copy()
    rows.loc[rows["noise_level"] == 0.001, list(change)] = list(change.values())
    rows.to_csv("mine.csv", index=False)
    status, out, _ = gridid("gate", *SMALL, "--baseline", "mine.csv")
    assert status == 1 and "1 passed, 1 failed" in out and junit().get("failures") == "1"
    assert "INCOMPARABLE ols on ieee13 noise_level=0.001" in out and cause in out
    assert gridid("gate", *SMALL, "--baseline", "mine.csv", "--update")[0] == 0
    assert gridid("gate", *SMALL, "--baseline", "mine.csv")[0] == 0


def test_an_earlier_scoring_gates_only_the_scores_that_kept_their_meaning():
    rows = read_results(BASELINE).query("method == 'ols' and observability == 0.6")[:1]
    earlier = rows.assign(scoring="1", checksum="")
    assert not compare(rows, earlier.assign(tve_z=0))[0].worse
    assert compare(rows, earlier.assign(tve_x=0))[0].worse[0].startswith("tve_x 0 ->")


def test_a_gate_that_compares_nothing_does_not_pass(gridid):
    read_results(BASELINE)[:1].assign(method="Mine", scenario="x").to_csv("mine.csv", index=False)
    settings = ["feeder=ieee8", "noise.level=0", "observability=1", "samples=40", SMALL[2]]
    status, _, err = gridid("gate", *settings, "--baseline", "mine.csv")
    assert status == 2 and "no cell has a score both here and in mine.csv" in err


@pytest.mark.parametrize(
    ("methods", "worse"),
    [
        (["method=old.py:Mine,new.py:Mine"], "old.py:Mine"),
        (["method=old.py:Mine", "method.first=true,false"], "Mine (first=False)"),
    ],
)
def test_no_method_hides_behind_another(gridid, scaling, methods, worse):
    setting = "def __init__(self, first=None): super().__init__(); self.first = first"
    gate = ["gate", *SMALL, "noise.level=0", *methods, "--baseline", "mine.csv"]
    scaling("old", 1.1, setting)
    scaling("new", 1.1)
    assert gridid(*gate, "--update")[0] == 0 and len(read_results(Path("mine.csv"))) == 2
    scaling("old", "1.1 if self.first else 1.9", setting)
    status, out, _ = gridid(*gate)
    assert status == 1 and f"WORSE  {worse} on" in out and "1 passed, 1 failed" in out


def test_an_update_keeps_the_users_columns_and_leaves_a_result_folder_alone(gridid, run):
    gate = ["gate", *SMALL, "--update", "--baseline"]
    gridid(*gate, "mine.csv")
    read_results(Path("mine.csv")).assign(why=["a", "b"]).to_csv("mine.csv", index=False)
    assert gridid(*gate, "mine.csv")[0] == 0
    assert list(read_results(Path("mine.csv"))["why"]) == ["a", "b"]
    run()
    assert gridid(*gate, "out/results.csv")[0] == 2 and len(read_results(Path("out"))) == 1


@pytest.mark.slow
def test_a_split_does_not_excuse_a_missing_cell_and_another_track_is_not_compared(gridid):
    rows = read_results(BASELINE).query("method == 'as_recorded'").reset_index(drop=True)
    rows.loc[rows["status"] == "ok", "track"] = "magnitude-blind"
    rows.loc[len(rows)] = rows.loc[1].to_dict() | {"scenario": "other", "feeder": "gone"}
    rows.to_csv("mine.csv", index=False)
    status, out, _ = gridid(
        "gate", "method=as_recorded", "split=test", SMALL[2], "--baseline", "mine.csv"
    )
    assert status == 1 and "MISSING as_recorded on gone" in out
    assert "its track was magnitude-blind" in out
