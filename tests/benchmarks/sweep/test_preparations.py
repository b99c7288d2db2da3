import time

import pytest

from gridid.benchmarks.sweep.fitting import Recipe, evaluate
from gridid.benchmarks.sweep.preparations import Preparations
from gridid.feeders import FieldNoise, Sensors, load_feeder, simulate
from gridid.methods import OLS, ChowLiu, LaplacianSweep, Prepared
from gridid.methods.preparation import steps
from gridid.methods.preparation.method import fit_prepared


class Vandal(ChowLiu):
    def fit(self, data, prior):
        estimate = super().fit(data, prior)
        data.voltage_v[:] = 1
        return estimate


@pytest.fixture(scope="module")
def faulty():
    return simulate(
        load_feeder("ieee13"), 300, noise=FieldNoise(0.2), sensors=Sensors(missing=0.01)
    )


def test_shared_readings_give_each_method_what_it_gets_alone(faulty):
    shared = Preparations()
    for method in (Vandal(), OLS(), LaplacianSweep()):
        inputs = faulty.inputs(Prepared(method).needs)
        alone = Prepared(method).fit(*inputs)
        estimate = fit_prepared(method, shared.of(inputs[0])[0], inputs[1])
        assert estimate.lines == alone.lines
        assert estimate.details["preparation"] == alone.details["preparation"]
    assert len(shared.done) == 2  # with angles, and without


def test_each_method_is_charged_for_the_one_preparation(faulty, monkeypatch):
    clock, prepare = [0.0], steps.prepare

    def in_a_minute(data):
        clock[0] += 60
        return prepare(data)

    monkeypatch.setattr(steps, "prepare", in_a_minute)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    shared, recipe = Preparations(), Recipe("gridid.methods.ChowLiu", {}, True, False)
    assert [evaluate(recipe, faulty, shared).row["fit_seconds"] for _ in range(2)] == [60, 60]
    assert clock == [60]
