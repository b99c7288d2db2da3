"""Events, model updates, the streaming estimator and the controller."""

from dataclasses import replace

import numpy as np
import pytest

from gridid.benchmarks.papers.ardakanian.circuits import tripped
from gridid.benchmarks.papers.ardakanian.data import solved, through_event
from gridid.benchmarks.papers.xu.control import measure
from gridid.benchmarks.papers.xu.settings import Settings
from gridid.benchmarks.reproduction.paper import read_settings
from gridid.feeders import AbsoluteNoise, Households, InputError, Line, load_feeder, simulate
from gridid.methods import Estimate, EventDetector, EventLocaliser, ModelUpdate, VoltageController

LOADS = Households(step_minutes=1, start_hour=12)


def event_readings(before, after, quiet, later):
    points, kva = (
        LOADS.points(before),
        LOADS.demand(before, quiet + later, np.random.default_rng(0)),
    )
    states = solved(before, points, kva[:quiet]), solved(after, points, kva[quiet:])
    return through_event(*states, before)


def test_a_switching_is_seen_at_once_and_located():
    before = load_feeder("ieee13_3ph")
    after = before.toggled(("671", "692"), ("680", "692"))
    data = event_readings(before, after, 60, 23)
    detector = EventDetector(before.admittance(), before.nodes).calibrate(data.rows(slice(30)))
    assert list(np.flatnonzero(detector.alarms(data))) == list(range(60, 83))
    event, true = (
        EventLocaliser(detector).locate(data.rows(slice(60, None))),
        after.admittance() - before.admittance(),
    )
    assert event.buses == ("671", "680", "692")
    assert np.linalg.norm(event.change - true) < 1e-4 * np.linalg.norm(true)
    assert EventLocaliser(detector).locate(data.rows(slice(60))).buses == ()


def test_a_trip_is_located():
    before = load_feeder("ieee13_3ph")
    data = event_readings(before, tripped(before, "611"), 40, 10)
    detector = EventDetector(before.admittance(), before.nodes).calibrate(data.rows(slice(40)))
    assert EventLocaliser(detector).locate(data.rows(slice(40, None))).buses == ("611", "684")


def test_false_alarms_come_at_the_chosen_rate_and_a_wrong_model_is_not_white():
    feeder = load_feeder("ieee13")
    data = simulate(feeder, 4000, noise=AbsoluteNoise(1e-5), loads=LOADS).measurements
    detector = EventDetector(feeder.admittance(), feeder.nodes, 0.05).calibrate(
        data.rows(slice(1500))
    )
    assert detector.alarms(data.rows(slice(1500, None))).mean() == pytest.approx(0.05, rel=0.35)
    assert detector.whiteness(data) > 0.01
    assert (
        replace(detector, admittance=1.2 * detector.admittance).calibrate(data).whiteness(data)
        < 1e-6
    )
    with pytest.raises(InputError, match="calibrate"):
        EventDetector(feeder.admittance(), feeder.nodes).alarms(data)


@pytest.mark.parametrize("norm", ["ridge", "lasso"])
def test_an_outdated_model_is_corrected(scenario, norm):
    case = scenario("ieee13", 60)
    feeder, data = case.feeder, case.measurements
    outdated = replace(feeder, lines=(replace(feeder.lines[0], r_ohm=1), *feeder.lines[1:]))
    found = ModelUpdate(outdated.admittance(), feeder.nodes, norm).fit(data).admittance
    assert found == pytest.approx(data.aligned(feeder.admittance(), feeder.nodes), abs=1e-3)


def test_the_controller_matches_the_closed_form_on_one_line():
    controller = VoltageController("s", 1.0, ["b"], q_kvar=(-900, 900), weights=[1], beta=100)
    model = Estimate((Line("s", "b", 0.1, 0.05),))  # 1 kV and 1 MVA make ohms per unit
    shortfall = 0.95**2 - (1 - 2 * 0.1 * 0.8)
    expected = 100 * 0.1 * shortfall / (1 + 100 * 0.1**2)
    assert controller.dispatch(model, {"b": 800})["b"] == pytest.approx(1e3j * expected, rel=1e-4)
    assert controller.dispatch(model, {"b": 100})["b"] == pytest.approx(0, abs=0.1)


def test_two_ders_at_one_bus_act_like_one_of_half_the_weight():
    model, limits = Estimate((Line("s", "b", 0.1, 0.05),)), {"q_kvar": (-900, 900), "beta": 100}
    one = VoltageController("s", 1.0, ["b"], weights=[1], **limits).dispatch(model, {"b": 800})
    two = VoltageController("s", 1.0, ["b", "b"], weights=[2, 2], **limits)
    assert two.dispatch(model, {"b": 800}) == pytest.approx(one, rel=1e-3)


def test_the_closed_loop_follows_a_reconfiguration():
    settings = read_settings(Settings, "xu2020")
    settings.control.seconds, settings.control.switch_at = 16, 5
    watched, steps = (measure(settings, k, 0).to_dict("records") for k in ("none", "data-driven"))
    assert (watched[3]["configuration"], watched[-1]["configuration"]) == (0, 3)
    assert steps[4]["voltages"].min() < 0.94 and steps[-1]["voltages"].min() > 0.948
