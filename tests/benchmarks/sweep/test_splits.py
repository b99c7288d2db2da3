"""Training and validation data share nothing with the test data, and Python gets the same."""

import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from gridid.benchmarks import scenarios
from gridid.benchmarks.sweep.cells import Job
from gridid.benchmarks.sweep.fingerprint import Fingerprints
from gridid.benchmarks.sweep.plan import plan
from gridid.benchmarks.sweep.registry import options
from gridid.benchmarks.sweep.scenarios import configs_of
from gridid.benchmarks.sweep.store import read_results
from gridid.feeders import load_feeder, published_voltages
from gridid.feeders.networks.stand_ins import stand_in

SMALL = {"feeder": "ieee13", "samples": 20, "noise.level": 0, "observability": 1}


def test_no_seed_and_no_line_is_shared():
    every = [
        s
        for split in ("test", "train", "validation")
        for s in scenarios("tour", split, (0, 1), SMALL)
    ]
    assert len({scenario.seed for scenario in every}) == 6
    reactances = [{line.x_ohm for line in scenario.feeder.lines} for scenario in every[1:]]
    assert len(set.union(*reactances)) == sum(map(len, reactances))
    assert every[0].feeder == load_feeder("ieee13")


@pytest.mark.parametrize("name", ["ieee8", "ieee13", "ieee37", "ieee69", "ieee123"])
def test_a_stand_in_is_of_like_size_and_kind(name):
    true = load_feeder(name)
    like = stand_in(true, seed=3)
    for size in (lambda f: f.buses, lambda f: f.lines, lambda f: f.configurations):
        assert len(size(like)) == len(size(true))
    assert sum(like.loads.values()) == pytest.approx(sum(true.loads.values()))
    for lines in like.configurations:
        assert nx.is_tree(nx.Graph([(line.from_bus, line.to_bus) for line in lines]))
    drops = [1 - abs(published_voltages(feeder)).min() for feeder in (like, true)]
    assert drops[0] == pytest.approx(drops[1], rel=0.35)


def test_homes_and_three_phase_feeders_have_a_stand_in():
    assert len(stand_in(load_feeder("european_lv"), 0).customers) == 55
    for name in ("ieee13_3ph", "ieee13_regulated"):
        assert bool(stand_in(load_feeder(name), 0).controls) == name.endswith("regulated")


@pytest.mark.parametrize("name", options("experiment"))
def test_python_has_the_scenarios_that_hydra_composes(name):
    if name == "measured_loads":
        pytest.importorskip("simbench")
    with plan([f"experiment={name}", "seed=2", "method=ols"]) as planned:
        composed = [job.key for job in planned.jobs]
    direct = [Job(c, Fingerprints(), {}).key for c in configs_of(name, {"seed": 2})]
    assert direct == composed


def test_python_needs_no_hydra():
    script = "import sys; from gridid.benchmarks import scenarios; next(scenarios())"
    subprocess.run(
        [sys.executable, "-c", f"{script}; assert 'hydra' not in sys.modules"], check=True
    )


def test_splits_are_recorded_and_ranked_apart(run, gridid):
    status, out, _ = run("split=test,train method=ols,tls")
    rows = read_results(Path("out"))
    assert status == 0 and "train split" in out and rows["scenario"].nunique() == 2
    assert list(rows["split"]) == ["test", "train"] * 2 and np.all(rows["seed"] == 0)
    out = gridid("report", "out")[1]
    assert "fully metered, by" in out and "fully metered, train split, by" in out
    assert "did you mean train" in run("split=trian")[2]
