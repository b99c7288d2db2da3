"""The methods of Brouillon, Zhang and Park on balanced feeders, on seeds new to them."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from gridid.feeders import (
    FieldNoise,
    Households,
    PmuNoise,
    RelativeNoise,
    load_feeder,
    random_feeder,
    simulate,
)
from gridid.methods import BayesianEIV, ChowLiu, NewtonRaphson, RecursiveGrouping
from gridid.methods.brouillon.likelihood import Likelihood
from gridid.methods.yu.errors_in_variables import MeterErrors
from gridid.methods.zhang.refinement import PowerBalance
from gridid.methods.zhang.regression import Candidates

SEED = 5100


def true_lines(case):
    """The pairs of columns that the feeder's lines join, and their admittances."""
    buses = case.measurements.buses
    pairs = np.array([[buses.index(bus) for bus in ends] for ends in case.feeder.edges])
    return pairs, np.array([1 / line.impedance for line in case.feeder.lines])


@pytest.mark.parametrize("method", [BayesianEIV(), NewtonRaphson()], ids=["eiv", "newton"])
@pytest.mark.parametrize("feeder", [load_feeder("ieee37"), random_feeder(25, ways=2, loops=2)])
def test_exact_readings_give_the_exact_network_loops_and_all(scored, method, feeder):
    scores = scored(method, simulate(feeder, 300, seed=SEED))
    assert scores.jaccard == 1 and scores.tve_x < 1e-4 and scores.tve_r < 1e-4


def test_the_likelihood_is_chi_squared_at_the_truth_and_has_that_gradient():
    case = simulate(load_feeder("ieee8"), 2000, noise=PmuNoise(0.01), seed=SEED)
    data, (pairs, y) = case.measurements, true_lines(case)
    likelihood = Likelihood.of(data, MeterErrors.of(data, case.accuracy), pairs, centred=False)
    y = np.concatenate([y.real, y.imag])
    assert likelihood.misfit(y) / (2 * data.voltage_v.size) == pytest.approx(1, abs=0.1)
    slope = approx_fprime(1.05 * y, likelihood.misfit, 1e-7 * abs(y))
    assert likelihood.normal_equations(1.05 * y)[1] == pytest.approx(-slope / 2, rel=1e-3)


def test_the_priors_improve_on_the_maximum_likelihood(scenario, scored):
    case = scenario("ieee37", 500, 0.01, seed=SEED)
    with_priors, without = (scored(BayesianEIV(rounds=n, refit=False), case) for n in (3, 0))
    assert with_priors.tve_y < without.tve_y / 2


@pytest.mark.parametrize(("noise", "centred"), [(PmuNoise(0.02), False), (FieldNoise(0.2), True)])
def test_the_means_are_given_up_only_if_they_do_not_fit(scored, noise, centred):
    case = simulate(load_feeder("ieee13"), 1000, noise=noise, seed=SEED)
    assert BayesianEIV().fit(*case.inputs(BayesianEIV.needs)).details["centred"] == centred
    assert scored(BayesianEIV(), case).tve_x < 0.03


def test_a_newton_step_is_that_of_the_whole_jacobian_with_every_angle_in_it(scenario):
    case = scenario("ieee8", 12, seed=SEED)
    data, (pairs, y) = case.measurements, true_lines(case)
    volts, source = data.voltage_v.mean(), data.source_column
    injections = -data.load_va / volts**2
    magnitudes = data.voltage_v / volts * np.random.default_rng(0).normal(1, 1e-7, (12, 8))
    incidence = np.eye(8)[pairs[:, 0]] - np.eye(8)[pairs[:, 1]]

    def powers(unknowns):
        v = magnitudes * np.exp(1j * np.insert(unknowns[14:].reshape(-1, 7), source, 0, axis=1))
        admittance = incidence.T * unknowns[:14].view(complex) @ incidence
        return (v * np.conj(v @ admittance)).ravel().view(float)

    start = np.append(y.view(float), np.delete(np.radians(data.angle_deg), source, axis=1))
    jacobian = np.array([powers(start + h) - powers(start - h) for h in 1e-4 * np.eye(98)]).T / 2e-4
    whole = np.linalg.lstsq(jacobian, injections.ravel().view(float) - powers(start))[0]
    step = PowerBalance(Candidates(pairs, y), magnitudes, injections, source).step()
    assert step == pytest.approx(whole[:14].view(complex), rel=1e-3)


def test_recursive_grouping_finds_the_hidden_forks_of_a_balanced_feeder(scenario, scored):
    case = scenario("ieee37", 1440, observability=0.45, seed=SEED)
    scores = scored(RecursiveGrouping(), case)
    assert scores.split_jaccard > 0.8 and scores.tve_z < scored(ChowLiu(), case).tve_z / 2


def test_recursive_grouping_puts_a_meter_at_its_fork(scenario):
    case = scenario("ieee13", seed=SEED)
    estimate = RecursiveGrouping().fit(*case.inputs(RecursiveGrouping.needs))
    assert {line.ends for line in estimate.lines} == {line.ends for line in case.feeder.lines}


def test_recursive_grouping_places_the_meters_that_have_no_load(scored):
    case = simulate(load_feeder("ieee37"), 500, loads=Households(placement="published"), seed=SEED)
    scores = scored(RecursiveGrouping(), case)
    assert scores.jaccard == 1 and scores.tve_x < 0.02


def test_the_refit_gives_the_true_lines_what_the_false_ones_took(scored):
    case = simulate(load_feeder("ieee37"), 1344, noise=RelativeNoise(0.015), seed=SEED)
    refitted, plain = (scored(BayesianEIV(refit=refit), case) for refit in (True, False))
    assert refitted.jaccard == 1 > plain.jaccard and refitted.tve_x < plain.tve_x
