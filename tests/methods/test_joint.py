"""`joint_ml` against the truth, and the Cramer-Rao bound against closed forms and Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest

from gridid.benchmarks import cramer_rao, score
from gridid.feeders import (
    AbsoluteNoise,
    Feeder,
    Households,
    Line,
    MeterNoise,
    Needs,
    RelativeNoise,
    Sensors,
    load_feeder,
    random_feeder,
    simulate,
)
from gridid.methods import ChowLiu, JointML, JointMLKnown, JointMLPhasor
from gridid.methods.joint.meters.readings import Readings
from gridid.methods.joint.model.balanced import BalancedFit
from gridid.methods.joint.model.junctions import Junctions
from gridid.methods.joint.model.network import PerUnitNetwork
from gridid.methods.joint.search.moves import scored_moves

FIVE = ["ieee8", "ieee13", "ieee37", "ieee69", "ieee123"]


@pytest.mark.parametrize("feeder", FIVE)
def test_exact_from_clean_magnitudes(scenario, scored, feeder):
    scores = scored(JointML(), scenario(feeder))
    assert scores.jaccard == 1 and scores.tve_x < 1e-5 and scores.voltage_error < 1e-5


@pytest.mark.parametrize("feeder", FIVE)
def test_exact_but_for_unloaded_buses_with_the_same_readings(scenario, feeder):
    """Which of such twins is which is left to rounding, and the confidence has to say so."""
    case = scenario(feeder, loads=Households(placement="published"))
    data, estimate = case.measurements, JointML().fit(*case.inputs(JointML.needs))
    readings = np.vstack([data.voltage_v, data.p_kw]).T
    same = np.abs(readings[:, None] - readings).max(axis=2) < 1e-7
    first_twin = dict(zip(data.buses, same.argmax(axis=1), strict=True))
    voltage = dict(zip(data.buses, data.voltage_v.T, strict=True))

    def reactances(lines):
        return {
            frozenset(first_twin[bus] for bus in line.ends): line.x_ohm
            for line in lines
            if not np.allclose(*(voltage[bus] for bus in line.ends), rtol=0, atol=1e-7)
        }

    assert reactances(estimate.lines) == pytest.approx(reactances(case.feeder.lines), rel=1e-5)
    true = {line.ends for line in case.feeder.lines}
    assert all(line.confidence <= 0.5 for line in estimate.lines if line.ends not in true)
    assert score(estimate, case, JointML.needs).voltage_error < 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_exact_on_feeders_that_it_has_never_met(scored, seed):
    scores = scored(JointML(), simulate(random_feeder(50, seed), 150, seed=seed))
    assert scores.jaccard == 1 and scores.tve_x < 1e-5


def test_hidden_forks_are_found(scenario, scored):
    case = scenario("ieee37", 500, 0.001, observability=0.6)
    ours, baseline = scored(JointMLPhasor(), case), scored(ChowLiu(), case)
    assert ours.jaccard > 0.9 and ours.tve_x < baseline.tve_x / 4


def test_faults_cost_little(scored):
    faults = Sensors(source_drift=0.01, missing=0.05, outliers=0.01)
    sound, faulty = (
        scored(JointML(), simulate(load_feeder("ieee37"), noise=MeterNoise(0.01), sensors=sensors))
        for sensors in (Sensors(), faults)
    )
    assert faulty.jaccard == 1 and faulty.tve_x < 2 * sound.tve_x


def test_wrong_lines_have_less_confidence(scenario):
    case = scenario("ieee69", 100, 0.1)
    true = {line.ends for line in case.feeder.lines}
    lines = JointML().fit(*case.inputs(JointML.needs)).lines
    right, wrong = (
        [ln.confidence for ln in lines if (ln.ends in true) == kind] for kind in (True, False)
    )
    assert np.mean(wrong) < np.mean(right) - 0.15


@pytest.mark.parametrize(("signals", "weight"), [("magnitude", 1e-7), ("phasor", 1e-8)])
def test_the_gain_of_a_move_is_that_of_refitting_the_moved_tree(scenario, signals, weight):
    data = scenario("ieee8", 100, 0.05).inputs(Needs(signals=signals))[0]
    chain = Junctions(np.arange(7) - 1, np.arange(7))
    fit = BalancedFit.start(Readings.of(data, sorted(set(data.buses) - {data.source}), True), chain)
    fit = replace(  # weak readings keep every size near its positive prior
        fit,
        prior=replace(fit.prior, mean=100 * fit.prior.mean, scatter=10 * fit.prior.mean),
        noise=replace(fit.noise, precision=weight * fit.noise.precision),
    )
    moves, gains = scored_moves(fit, np.zeros((7, 7)), forks=True)
    refitted = []
    for move in moves:
        tree, origin = chain.after([move])
        refitted.append(fit.on(PerUnitNetwork.unknown(tree), origin).evidence - (move.line == -1))
    assert gains == pytest.approx(np.array(refitted) - fit.evidence, abs=1e-2)
    assert np.ptp(gains) > 0.1 and len(moves) > 20


def test_the_bound_of_one_line_is_the_textbook_one():
    feeder = Feeder("one", 10.0, "s", (Line("s", "b", 0.02, 0.01),), {"b": 100 + 40j})
    case = simulate(feeder, 200, noise=AbsoluteNoise(1e-6))
    load = 1e3 * case.states.power_kva[:, 1]
    expected = np.sqrt(2) * 1e-2 * 1e4 / np.linalg.norm(2 * load.real + load.imag)
    assert cramer_rao(case, Needs(topology="known")).lines[0].x_std_ohm == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize("method", [JointML, JointMLPhasor, JointMLKnown])
@pytest.mark.slow
def test_monte_carlo_meets_the_bound_and_the_stated_intervals(method):
    noise = RelativeNoise(0.003)
    exact = simulate(load_feeder("ieee8"), 200)
    true = {line.ends: line.x_ohm for line in exact.feeder.lines}
    errors, stated = [], []
    for seed in range(150):
        data, accuracy = noise.apply(
            exact.measurements, exact.feeder.base_volts, np.random.default_rng(seed)
        )
        case = replace(exact, measurements=data, accuracy=accuracy)
        found = {line.ends: line for line in method().fit(*case.inputs(method.needs)).lines}
        errors.append([found[ends].x_ohm - x for ends, x in true.items()])
        stated.append([found[ends].x_std_ohm for ends in true])
    bound = [line.x_std_ohm for line in cramer_rao(case, method.needs).lines]
    ratios = np.sqrt(np.mean(np.square(errors), axis=0)) / bound
    assert ratios == pytest.approx(np.ones(7), abs=0.3) and ratios.mean() == pytest.approx(
        1, abs=0.12
    )
    assert 0.9 < np.mean(np.abs(errors) < 1.96 * np.array(stated)) < 0.98


def test_the_bound_flags_lines_that_no_method_could_identify(scenario):
    dead = cramer_rao(
        scenario("ieee123", 50, 0.01, loads=Households(placement="published")), Needs()
    )
    assert {bus for _, bus in dead.unidentifiable} == {"61", "151", "250", "300", "450"}
    leaves = cramer_rao(scenario("ieee8", 50, 0.01, observability=4 / 7), Needs(topology="known"))
    assert set(leaves.unidentifiable) == {("3", "5"), ("5", "6")}  # in series, of one conductor
