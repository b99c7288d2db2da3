"""What held the rivals back stays mended. No seed here played a part in developing them."""

import numpy as np
import pytest

from gridid.feeders import Feeder, Line, ScaledLoads, simulate
from gridid.methods import (
    AlternatingMin,
    ChowLiu,
    LaplacianSweep,
    LinDistFlow,
    PaToPa,
    ZeroInjection,
)
from gridid.methods.yu.screening import candidate_pairs

SEEDS = (3000, 3001, 3002)


def mean(scored, method, cases, name):
    return np.mean([getattr(scored(method, case), name) for case in cases])


def test_patopa_prunes_until_nothing_changes(scenario, scored):
    cases = [scenario("ieee69", 500, 0.001, seed=seed) for seed in SEEDS]
    assert mean(scored, PaToPa(), cases, "jaccard") > 0.76


def test_the_fits_for_pruning_do_not_run_away(scenario, scored):
    cases = [scenario("ieee8", 500, 0.04, seed=seed) for seed in range(3000, 3010)]
    assert mean(scored, PaToPa(), cases, "jaccard") > 0.95


@pytest.mark.parametrize("noise", [0, 0.001, 0.01])
def test_screening_keeps_every_line_of_ieee123(scenario, noise):
    case = scenario("ieee123", 300, noise, seed=SEEDS[0])
    data = case.measurements
    kept = {frozenset(data.buses[k] for k in pair) for pair in candidate_pairs(data, 700)}
    assert len(kept) == 700 and {line.ends for line in case.feeder.lines} <= kept


@pytest.mark.parametrize("inverse", [False, True])
def test_the_laplacian_withstands_some_noise(scenario, scored, inverse):
    cases = [scenario("ieee37", 500, 0.001, seed=seed) for seed in SEEDS]
    assert mean(scored, LaplacianSweep(inverse=inverse), cases, "jaccard") > 0.9


def test_cross_validation_does_not_inflate_the_reactances(scenario, scored):
    cases = [scenario("ieee37", 500, 0.1, observability=0.75, seed=seed) for seed in SEEDS]
    assert mean(scored, AlternatingMin(), cases, "tve_x") < 0.6


@pytest.mark.parametrize("method", [ZeroInjection, AlternatingMin, LinDistFlow])
def test_the_sources_power_reveals_a_single_hidden_load(scored, method):
    lines = tuple(Line(*ends, 0.1 * k, 0.1 * k) for k, ends in enumerate(["sa", "ab", "ac"], 1))
    feeder = Feeder("three", 11, "s", lines, dict.fromkeys("abc", 10))
    case = simulate(feeder, 300, observability=2 / 3, loads=ScaledLoads(jitter=0.1), seed=SEEDS[0])
    assert "a" not in case.measurements.buses
    assert scored(method(), case).tve_x < scored(method(source_power=False), case).tve_x / 3


@pytest.mark.parametrize(
    "method",
    [
        ChowLiu(),
        LaplacianSweep(),
        LinDistFlow(source_power=False),
        AlternatingMin(source_power=False),
    ],
)
def test_a_method_that_disclaims_the_sources_power_does_without(scenario, method):
    data, prior = scenario("ieee13", 100, 0.001, observability=0.75).inputs(method.needs)
    with_it = method.fit(data, prior).lines
    data.p_kw[:, data.source_column] = data.q_kvar[:, data.source_column] = np.nan
    assert "source power" not in method.needs.extras and method.fit(data, prior).lines == with_it


@pytest.mark.parametrize(
    ("samples", "noise", "observability", "seed"),
    [(100, 0.01, 0.45, 2), (1440, 0.1, 0.6, 2), (500, 0.1, 0.45, 1), (500, 0.1, 0.45, 2)],
)
def test_singular_equations_do_not_blow_the_reactances_up(
    scenario, scored, samples, noise, observability, seed
):
    case = scenario("ieee69", samples, noise, observability=observability, seed=seed)
    assert scored(LinDistFlow(), case).tve_x < 1.2
