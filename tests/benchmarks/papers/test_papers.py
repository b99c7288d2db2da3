"""A reproduction writes what it promises."""

import inspect
from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks.papers.ardakanian.circuits import circuit_of
from gridid.benchmarks.reproduction.measuring import measurements_of
from gridid.benchmarks.reproduction.paper import load_suite, study_in
from gridid.benchmarks.sweep.fingerprint import Fingerprints
from gridid.benchmarks.sweep.registry import built_in_class, built_in_methods, options

COMMITTED = Path(__file__).parents[3] / "results" / "papers"


@pytest.mark.slow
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
    assert claims["verdict"][0] == "reproduced" and claims["source"].notna().all()
    assert "verdict" not in pd.read_csv("papers/extensions.csv")


def test_an_unknown_paper_is_refused(gridid):
    status, _, err = gridid("reproduce", "yu2019")
    assert status == 2 and "did you mean yu2018" in err


def test_the_authors_circuits_have_the_published_nodes():
    """Table I gives 35 and 95 nodes, and the scripts list 75 of the second for Y22."""
    small, long = circuit_of("13 buses"), circuit_of("34 buses")
    assert (len(small.feeder.nodes), len(long.feeder.nodes), len(long.scored)) == (35, 95, 75)


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("name", options("paper"))
def test_every_case_fits_its_study_and_has_a_file_of_its_own(name, quick):
    suite = load_suite(name, quick)
    measurements = measurements_of(suite, Path("cases"), Fingerprints())
    assert {one.module for one in measurements} == set(suite.modules)
    assert len({one.path for one in measurements}) == len(measurements)
    for one in measurements:
        inspect.signature(study_in(one.module).measure).bind(suite.settings, **one.case)


@pytest.mark.slow
def test_the_oracle_is_never_worse_than_the_default(gridid):
    settings = ["--quick", "--out", "papers", "mlflow.enabled=false", "hydra/launcher=basic"]
    earlier = "paper,claim,published,measured,verdict,note,rule,run,about,version\n"
    earlier += "yu2018,a,1,2,same trend,b,c,full,method,0.1\n"  # as an earlier release wrote it
    Path("papers").mkdir()
    Path("papers/claims.csv").write_text(earlier)
    assert gridid("reproduce", "tuning", *settings)[0] == 0
    assert Path("papers/claims.csv").read_text().splitlines()[1] == earlier.splitlines()[1] + ",,"
    table = pd.read_csv("papers/tuning/oracle.csv")
    untuned = {"ols", "chow_liu", "joint_ml", "joint_ml_known", "joint_ml_phasor"}
    untuned |= {"joint_ml_candidates", "joint_ml_homes", "voltage_clustering", "free_regression"}
    untuned |= {"as_recorded", "ensemble_phases", "transformer_pairing"}  # for low voltage alone
    untuned |= {"impedance_regression", "impedance_regression_phasor"}
    untuned |= {"chow_liu_voltage", "variance_tree", "inverse_covariance"}
    tasks = {name: built_in_class(name).needs.task for name in built_in_methods()}
    untuned |= {name for name, task in tasks.items() if task.has_records or task.changes}
    assert set(table["method"]) == set(built_in_methods()) - untuned
    assert (table["oracle (%)"] <= table["default (%)"]).all() and table["ratio there"].max() > 1
