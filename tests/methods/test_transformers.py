"""Homes of several transformers, and voltages that are not means, against the truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gridid.benchmarks import score, true_estimate
from gridid.benchmarks.scoring.comparison import Pair
from gridid.benchmarks.scoring.measures import pair_jaccard
from gridid.benchmarks.targets.homes import assumptions, streets
from gridid.benchmarks.targets.homes.settings import Settings
from gridid.benchmarks.targets.homes.transformers import path_error
from gridid.feeders import (
    AbsoluteNoise,
    Households,
    InputError,
    NotApplicableError,
    Prior,
    Sensors,
    random_low_voltage,
    random_neighbourhood,
    simulate,
)
from gridid.feeders.networks.powerflow import solve
from gridid.methods import EnsemblePhases, JointMLHomes, TransformerPairing, prepare
from gridid.methods.blakely.pairing import PUBLISHED, Pairs, corrected, regressions
from gridid.methods.homes.readings import Homes
from gridid.methods.joint.transformers.grouping import group_by_transformer

REAL = {"voltage_gain": 0.001, "voltage_step_v": 0.1, "source_drift": 0.005}
RECORDS = {
    "known_phases": 1,
    "wrong_phases": 0.1,
    "known_transformers": 1,
    "wrong_transformers": 0.1,
}
NEEDS = JointMLHomes.needs


@cache
def town(split_phase, **sensors):
    feeder = random_neighbourhood(12 if split_phase else 3, 14, 100, split_phase)
    loads = Households(pv=0.2, pv_size=3)
    return simulate(feeder, 1000, loads=loads, sensors=Sensors(**REAL | sensors), seed=100)


@cache
def street(**sensors):
    feeder = random_low_voltage(14, 100, three_phase=0)
    return simulate(feeder, 1000, sensors=Sensors(**REAL | sensors), seed=100)


def fitted(case, method=None):
    method = method or JointMLHomes()
    return method.fit(*case.inputs(method.needs))


@pytest.mark.parametrize("split_phase", [False, True])
def test_transformers_phases_and_paths_with_no_records(split_phase):
    case = town(split_phase)
    estimate = fitted(case)
    scores = score(estimate, case, NEEDS)
    assert scores.pair_jaccard == scores.phase_accuracy == 1 and scores.split_jaccard > 0.9
    assert path_error(estimate, case) < 0.03
    assert np.mean(np.array(list(estimate.transformer_confidence.values())) >= 0.9) > 0.85
    true = {transformer.busbar: transformer.ohm for transformer in case.feeder.transformers}
    for home, name in estimate.transformers.items():
        found, ohm = estimate.diagnostics.transformers[name], true[case.feeder.transformer_of[home]]
        assert abs(complex(found.r_ohm, found.x_ohm) - ohm) < 0.004 + 0.15 * abs(ohm)


def test_split_phase_transformers_with_no_q():
    case = town(True, powers="p")
    assert score(fitted(case), case, NEEDS).pair_jaccard > 0.95


def test_several_mains_of_one_transformer_stay_together():
    feeder = random_low_voltage(30, 100, ways=3)
    case = simulate(feeder, 1000, sensors=Sensors(**REAL, busbar=False))
    assert len(set(fitted(case).transformers.values())) == 1


def test_a_centre_tapped_service_drops_by_its_loop_and_its_transformer():
    feeder = random_neighbourhood(2, split_phase=True)
    points, home = feeder.load_points(False), next(iter(feeder.customers))
    demand = np.zeros((2, len(points)), complex)
    demand[1, 0] = 0.1
    volts = solve(feeder, points, demand).voltage_v
    (idle, loaded), primary = volts[:, 3], volts[:, feeder.customers[home][0] - 1]
    path = (
        feeder.secondaries().sensitivity([home], np.ones(1, int))[0, 0] + feeder.transformers[0].ohm
    )
    assert abs(idle) == pytest.approx(240 * 1.02, rel=1e-3)
    assert (idle * primary[1] / primary[0] - loaded) / np.conj(100 / loaded) == pytest.approx(
        path, rel=0.005
    )


@pytest.mark.parametrize("split_phase", [False, True])
def test_the_truth_scores_perfectly_and_one_big_transformer_does_not(split_phase):
    case = town(split_phase)
    true = true_estimate(case, NEEDS)
    scores = score(true, case, NEEDS)
    assert scores.pair_jaccard == scores.split_jaccard == scores.phase_accuracy == 1
    assert scores.tve_z < 1e-12 and scores.voltage_error < 1e-9
    assert score(replace(true, transformers={}), case, NEEDS).pair_jaccard < 0.4


def test_the_jaccard_index_over_pairs_by_hand():
    assert pair_jaccard(Pair("aaabb", "xxyyy")) == 2 / 6 and pair_jaccard(Pair("ab", "cd")) is None


def test_sampled_voltages_are_told_from_means_and_corrected_for():
    case = street(substeps=10, voltages="sampled")
    estimate = fitted(case)
    assert estimate.details["sampled_at"] == "end" and not estimate.details["hidden_loads"]
    assert path_error(estimate, case) < 0.03
    data = case.measurements
    earlier = replace(data, voltage_v=np.roll(data.voltage_v, 1, axis=0)).rows(slice(1, None))
    assert prepare(earlier).corrections.sampled_at == "start"
    assert prepare(street().measurements).corrections.sampled_at is None
    with pytest.raises(InputError, match="substeps"):
        Sensors(voltages="polled")


@pytest.mark.parametrize("powers", ["pq", "none"])
def test_the_meters_of_one_phase_are_not_surely_on_several(powers):
    case = street(busbar=False, powers=powers)
    kept = [k for k, node in enumerate(case.true_nodes) if node[-1] == "1" or node[:2] == "tx"]
    estimate = JointMLHomes().fit(case.measurements.columns(kept), Prior())
    assert len(set(estimate.phases.values())) == 1


@cache
def findings(broken):
    return assumptions.measure(Settings("", [], [], 700, 0, 0), broken, 100)


@pytest.mark.parametrize("broken", [streets.UNEQUAL, assumptions.FOREIGN, streets.STIFF])
@pytest.mark.slow
def test_what_is_sure_is_right_with_an_assumption_broken(broken):
    assert findings(broken).query("confidence >= 0.9")["right"].mean() >= 0.97


@pytest.mark.parametrize("broken", [streets.UNEQUAL, assumptions.FOREIGN, streets.STIFF])
def test_most_findings_stay_sure_with_an_assumption_broken(broken):
    assert (findings(broken)["confidence"] >= 0.9).mean() > 0.6


@pytest.mark.slow
def test_months_of_readings_do_not_join_transformers_by_a_slight_effect():
    scenario = simulate(
        random_neighbourhood(15, seed=8000, split_phase=True),
        11520,
        noise=AbsoluteNoise(1.25e-4),
        loads=Households(pv=0.2, pv_size=3),
        sensors=Sensors(source_drift=0.003, voltage_gain=0.001, voltage_step_v=0.1),
        seed=8000,
    )
    assert len(group_by_transformer(Homes.of(scenario.measurements)).groups) == 15


def test_the_rivals_mend_records_and_need_them():
    case = town(True, **RECORDS)
    data = case.measurements
    homes = [k for k, bus in enumerate(data.buses) if bus != data.source]
    true = [case.feeder.transformer_of[data.buses[k]] for k in homes]
    recorded = pair_jaccard(Pair([data.transformers[k] for k in homes], true))
    assert score(fitted(case, TransformerPairing()), case, NEEDS).pair_jaccard > recorded
    assert (
        score(fitted(street(**RECORDS), EnsemblePhases()), street(**RECORDS), NEEDS).phase_accuracy
        == 1
    )
    for method in (TransformerPairing(), EnsemblePhases()):
        with pytest.raises(NotApplicableError, match="records"):
            fitted(town(True), method)


def test_the_pairwise_regression_finds_the_reactance_between_two_services():
    rng = np.random.default_rng(0)
    amperes = rng.gamma(1, 5, (200, 3)) - 1j * rng.gamma(1, 2, (200, 3))
    ohm = np.array([0.03 + 0.01j, 0.02 + 0.005j, 0.04 + 0.06j])
    volts = rng.normal(240, 1, (200, 1)) - np.real(ohm * amperes)
    homes = Homes((*"abc",), (*"abc",), np.zeros(3), volts, amperes * volts, None, None, None)
    reactance, misfit = regressions(homes)
    assert reactance[0, 1:] == pytest.approx([0.015, 0.07]) and abs(misfit).max() < 1e-9


def test_a_flagged_home_goes_with_those_that_are_near_it():
    together = np.array([0, 0, 1, 1, 1])[:, None] == [0, 0, 1, 1, 1]
    pairs = Pairs(np.where(together, 0.9, 0.3), np.where(together, 0.01, 0.1), 0.0 * together)
    names = corrected(np.array([*"aaabb"]), pairs, PUBLISHED)
    assert names[0] == names[1] == "a" != names[2] == names[3] == names[4]


def test_a_vacant_home_joins_its_neighbours_and_links_no_others():
    class Vacant(Households):
        def profiles(self, points, edges, rng):
            demand = super().profiles(points, edges, rng)
            demand[:, [0, 9]] = 0.015 - 0.007j
            return demand

    feeder = random_neighbourhood(6, seed=100, split_phase=True)
    case = simulate(feeder, 800, loads=Vacant(), sensors=Sensors(**REAL), seed=100)
    estimate = fitted(case)
    assert score(estimate, case, NEEDS).pair_jaccard == 1
    assert max(line.r_ohm for line in estimate.lines) < 0.2


def test_transformers_on_a_primary_of_low_voltage_stay_apart():
    feeder = random_neighbourhood(8, seed=101, split_phase=True, other_homes=20)
    primaries = tuple(
        replace(ln, r_ohm=4 * ln.r_ohm, x_ohm=4 * ln.x_ohm).with_mutual(4 * ln.mutual)
        for ln in feeder.primaries
    )
    feeder = replace(feeder, supply=feeder.supply._replace(kv=4.16), primaries=primaries)
    case = simulate(feeder, 1000, sensors=Sensors(**REAL), seed=101)
    assert score(fitted(case), case, NEEDS).pair_jaccard == 1


def test_gaps_do_not_break_the_grouping():
    case = town(True, missing=0.05)
    assert score(fitted(case), case, NEEDS).pair_jaccard > 0.95
