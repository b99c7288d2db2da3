"""What each method must recover, judged against the feeder that made the data."""

from dataclasses import replace

import numpy as np
import pytest

from gridid.feeders import (
    Households,
    Line,
    RelativeNoise,
    ScaledLoads,
    Sensors,
    VoltageDriven,
    load_feeder,
    simulate,
)
from gridid.methods import (
    EIV,
    OLS,
    TLS,
    AdaptiveLasso,
    AlternatingMin,
    ChowLiu,
    LaplacianSweep,
    Lasso,
    LinDistFlow,
    PaToPa,
    ZeroInjection,
)

FIVE = ["ieee8", "ieee13", "ieee37", "ieee69", "ieee123"]


@pytest.mark.parametrize("feeder", FIVE[:3])
@pytest.mark.parametrize("method", [OLS, TLS, EIV, PaToPa, Lasso, AdaptiveLasso, LaplacianSweep])
def test_exact_on_clean_data(scenario, scored, method, feeder):
    scores = scored(method(), scenario(feeder))
    assert scores.jaccard == 1
    assert max(scores.tve_x, scores.tve_r, scores.tve_y, scores.voltage_error) < 1e-3


@pytest.mark.parametrize("feeder", ["ieee8", "ieee37"])
def test_lindistflow_is_close_at_full_load(scenario, scored, feeder):
    assert scored(LinDistFlow(), scenario(feeder)).tve_x < 0.05


@pytest.mark.parametrize("feeder", FIVE)
def test_lindistflow_error_vanishes_with_the_load(scenario, scored, feeder):
    errors = [
        scored(LinDistFlow(), scenario(feeder, 50, loads=Households(scale=scale))).tve_x
        for scale in (0.1, 0.001)
    ]
    assert errors[1] < 1e-3 and errors[1] == pytest.approx(errors[0] / 100, rel=0.2)


@pytest.mark.parametrize("configuration", range(9))
def test_lindistflow_picks_each_configuration(scored, configuration):
    loads = ScaledLoads(placement="published", step_minutes=1 / 60, start_hour=12)
    case = simulate(load_feeder("ieee123", configuration), 10, loads=loads, held_out=1)
    assert scored(LinDistFlow(), case).jaccard == 1


def test_lindistflow_names_the_lines_that_carry_nothing(scenario):
    case = scenario("ieee123", 10, loads=ScaledLoads(placement="published"))
    found = LinDistFlow().fit(*case.inputs(LinDistFlow.needs)).details["unidentifiable"]
    assert {bus for _, bus in found} == {"61", "151", "250", "300", "450"}


def test_alternating_min_beats_zero_injection(scenario, scored):
    case = scenario("ieee123", 500, observability=0.6, loads=Households(step_minutes=1))
    assert scored(AlternatingMin(), case).tve_x < scored(ZeroInjection(), case).tve_x


@pytest.mark.parametrize("both", [False, True])
def test_zero_injection_is_exact_at_light_load(scenario, scored, both):
    scores = scored(ZeroInjection(both=both), scenario("ieee13", loads=Households(scale=1e-3)))
    assert max(scores.tve_x, scores.tve_r) < 1e-3


def test_a_heavy_prior_returns_the_nominal_values(scenario):
    nominal = np.linspace(0.1, 0.7, 7)
    method = AlternatingMin(alpha=1e9, penalty=1, nominal_x_ohm=list(nominal))
    estimate = method.fit(*scenario("ieee8", observability=0.6).inputs(method.needs))
    assert [line.x_ohm for line in estimate.lines] == pytest.approx(nominal, rel=1e-4)


def test_chow_liu_finds_a_clean_tree(scenario, scored):
    scores = scored(ChowLiu(), scenario("ieee37"))
    assert scores.jaccard == 1 and scores.tve_x < 0.05


def test_patopa_withstands_noise_on_independent_voltages(scored):
    case = simulate(load_feeder("ieee8"), noise=RelativeNoise(0.1), loads=VoltageDriven())
    scores = scored(PaToPa(), case)
    assert scores.jaccard == 1 and scores.tve_x < 0.03


@pytest.mark.parametrize("method", [OLS, PaToPa, AdaptiveLasso])
def test_a_loop_is_found(scored, method):
    feeder = load_feeder("ieee13")
    meshed = replace(feeder, lines=(*feeder.lines, Line("646", "611", 0.1, 0.1)))
    scores = scored(method(), simulate(meshed, 200))
    assert scores.jaccard == 1 and scores.tve_x < 1e-3


def test_patopa_runs_without_some_angles(scenario, scored):
    case = scenario("ieee8", loads=VoltageDriven(), sensors=Sensors(angles=0.85))
    assert np.isnan(case.measurements.angle_deg).all(axis=0).sum() == 1
    assert scored(PaToPa(), case).jaccard > 0.5


def test_the_partition_recovers_the_block_of_the_independent_nodes(scenario):
    case = scenario("ieee13_3ph_35")
    estimate = AdaptiveLasso().fit(*case.inputs(AdaptiveLasso.needs))
    assert len(estimate.details["independent"]) == 27
    away = [n for n in estimate.nodes if n.split(".")[0] not in ("sourcebus", "650", "rg60", "632")]
    found = estimate.admittance[np.ix_(*[[estimate.nodes.index(n) for n in away]] * 2)]
    true = case.feeder.admittance()[np.ix_(*[[case.feeder.nodes.index(n) for n in away]] * 2)]
    assert np.linalg.norm(found - true) < 1e-4 * np.linalg.norm(true)
