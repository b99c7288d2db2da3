"""`joint_ml` outside the ideal world: other shapes of feeder, faulty meters, and wrong models."""

from dataclasses import replace

import numpy as np
import pytest

from gridid.benchmarks import score
from gridid.feeders import (
    FieldNoise,
    Households,
    Measurements,
    MeterNoise,
    Prior,
    RelativeNoise,
    Sensors,
    Topology,
    Tree,
    load_feeder,
    random_feeder,
    simulate,
)
from gridid.methods import JointML, JointMLCandidates, JointMLKnown, JointMLPhasor, LinDistFlow


def fitted(case, method=JointML):
    return method().fit(*case.inputs(method.needs))


def ends(network):
    return {line.ends for line in network.lines}


def exact(case, signal):
    """What perfect meters would have read, in the columns of the readings."""
    order = [case.states.nodes.index(bus) for bus in case.measurements.buses]
    return getattr(case.states, signal)[:, order]


@pytest.mark.parametrize("seed", range(6))
def test_exact_with_several_ways_out_of_the_source(scored, seed):
    feeder = random_feeder(40, seed, ways=1 + seed, branching=seed / 5)
    scores = scored(JointML(), simulate(feeder, 150, seed=seed))
    assert scores.jaccard == 1 and scores.tve_x < 1e-5


@pytest.mark.parametrize("method", [JointML, JointMLPhasor])
@pytest.mark.parametrize("loops", [1, 2, 3])
def test_exact_with_loops(scored, method, loops):
    scores = scored(method(), simulate(random_feeder(30, loops, ways=2, loops=loops), 200))
    assert scores.jaccard == 1 and scores.tve_y < 1e-5


def test_a_loop_is_found_through_real_meters():
    case = simulate(random_feeder(20, 1, loops=1), 700, noise=FieldNoise(0.2))
    assert ends(fitted(case)) == ends(case.feeder)


def test_the_meshed_cigre_network_as_pandapower_solves_it():
    import pandapower as pp
    from pandapower import networks, toolbox

    net, rng, rows = networks.create_cigre_network_mv(), np.random.default_rng(0), []
    net.switch["closed"], net.line["c_nf_per_km"] = True, 0.0
    net.ext_grid["bus"], net.trafo["in_service"] = 1, False
    toolbox.drop_buses(net, [0, 12, 13, 14])
    net.load.drop(net.load.index, inplace=True)
    pp.create_loads(net, net.bus.index[1:], p_mw=0.0)
    for _ in range(80):
        net.load["p_mw"], net.load["q_mvar"] = rng.uniform(0, [[0.6], [0.2]], (2, 10))
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        rows.append(net.res_bus[["vm_pu", "p_mw", "q_mvar"]].to_numpy() * [20e3, 1e3, 1e3])
    data = Measurements(tuple(map(str, net.bus.index)), "1", *np.transpose(rows, (2, 0, 1)))
    found = {line.ends: line.impedance for line in JointML().fit(data, Prior()).lines}
    true = {
        frozenset(map(str, (ln.from_bus, ln.to_bus))): complex(ln.r_ohm_per_km, ln.x_ohm_per_km)
        * ln.length_km
        for ln in net.line.itertuples()
    }
    assert len(true) == 12 and found == pytest.approx(true, rel=1e-4)


def test_each_gain_is_learned_and_costs_little(scored):
    sound, faulty = (
        simulate(load_feeder("ieee37"), noise=MeterNoise(0.01), sensors=Sensors(voltage_gain=gain))
        for gain in (0, 7e-4)
    )
    estimate = fitted(faulty)
    assert score(estimate, faulty, JointML.needs).tve_x < 1.5 * scored(JointML(), sound).tve_x
    data, found = faulty.measurements, estimate.details["voltage_gains"]
    gains = (data.voltage_v / abs(exact(faulty, "voltage_v"))).mean(axis=0)
    true = dict(zip(data.buses, gains / gains[data.source_column] - 1, strict=True))
    assert found == pytest.approx({bus: true[bus] for bus in found}, abs=1e-4) and len(found) == 35


@pytest.mark.parametrize("drift", [0, 0.01])
def test_wrong_clocks_and_signs_are_named_and_corrected(drift):
    sensors = Sensors(wrong_clocks=2, reversed_meters=2, source_drift=drift)
    case = simulate(load_feeder("ieee37"), noise=RelativeNoise(1e-4), sensors=sensors)
    read, true = case.measurements.p_kw, exact(case, "power_kva").real
    clocks, signs = {}, set()
    for k, bus in enumerate(case.measurements.buses):
        lag = min((0, 4, -4), key=lambda d: np.std(abs(read[:, k]) - abs(np.roll(true[:, k], d))))
        clocks |= {bus: lag} if lag else {}
        signs |= {bus} if read[:, k].mean() * true[:, k].mean() < 0 else set()
    estimate = fitted(case)
    details = estimate.details
    assert details["clock_offsets"] == clocks and len(clocks) == 2
    assert set(details["reversed"]) == signs and len(signs) == 2
    assert score(estimate, case, JointML.needs).tve_x < 0.02


def test_generators_and_spiky_loads_are_no_faults():
    loads = Households(pv=0.5, pv_size=6, step_minutes=1, start_hour=9)
    case = simulate(random_feeder(30, 2, ways=3), loads=loads, noise=FieldNoise(0.2))
    assert (case.measurements.p_kw.mean(axis=0) < 0).sum() > 10
    details = fitted(case).details
    assert not (details["reversed"] or details["clock_offsets"] or details["clock_drifts"])
    assert details["filled_in"] < 20 and not details["misfit"]


def test_a_clock_that_is_off_by_part_of_a_sample_is_named():
    sensors = Sensors(wrong_clocks=1, clock_minutes=5, substeps=3)
    case = simulate(load_feeder("ieee13"), noise=FieldNoise(0.2), sensors=sensors)
    error = np.std(case.measurements.p_kw - exact(case, "power_kva").real, axis=0)
    assert list(fitted(case).details["clock_drifts"]) == [case.measurements.buses[error.argmax()]]


@pytest.mark.parametrize("method", [JointML, JointMLPhasor])
def test_forks_with_no_meter_are_kept(scenario, method):
    case = scenario("ieee37", 500, 0.001, observability=0.6)
    estimate = fitted(case, method)
    scores = score(estimate, case, method.needs)
    assert estimate.junctions and scores.split_jaccard == 1 and scores.tve_z < 0.05


def test_forks_with_no_load_are_found_from_the_misfit():
    case = simulate(
        load_feeder("ieee37"), loads=Households(placement="published"), observability=0.99
    )
    estimate = fitted(case)
    assert not estimate.details["hidden_loads"]
    assert score(estimate, case, JointML.needs).tve_z < 1e-5


def test_hidden_loads_are_found_with_no_reading_of_the_supply():
    case = simulate(load_feeder("ieee37"), noise=FieldNoise(0.2), observability=0.7)
    data = case.measurements
    data.p_kw[:, data.source_column] = data.q_kvar[:, data.source_column] = np.nan
    estimate = fitted(case)
    assert estimate.details["hidden_loads"] and score(estimate, case, JointML.needs).tve_z < 0.1


def test_twins_share_their_confidence(scenario):
    lines = fitted(scenario("ieee123", loads=Households(placement="published"))).lines
    through = [ln.confidence for ln in lines if len(ln.ends & {"108", "300"}) == 1]
    assert through == pytest.approx([0.5, 0.5], abs=0.02)
    assert np.median([line.confidence for line in lines]) > 0.99


@pytest.mark.parametrize("configuration", [0, 5])
def test_the_true_candidate_is_chosen(scored, configuration):
    case = simulate(load_feeder("ieee123", configuration), 200, noise=FieldNoise(0.2))
    ours, rival = scored(JointMLCandidates(), case), scored(LinDistFlow(), case)
    assert ours.jaccard == 1 and ours.tve_x < rival.tve_x / 2


def test_a_wrong_topology_is_contradicted_where_it_is_wrong():
    case = simulate(load_feeder("ieee37"), noise=FieldNoise(0.2))
    data, prior = case.inputs(JointMLKnown.needs)
    assert not JointMLKnown().fit(data, prior).details["misfit"]
    edges = [("703", bus) if bus == "710" else (up, bus) for up, bus in case.feeder.tree.edges]
    wrong = Topology(Tree.from_edges("799", edges), np.full(35, np.nan))
    misfit = JointMLKnown().fit(data, Prior((wrong,))).details["misfit"]
    assert max(misfit, key=misfit.get) == "710" and "742" not in misfit


@pytest.mark.slow
def test_no_line_is_sure_where_the_feeder_was_switched():
    before, after = (
        simulate(load_feeder("ieee123", k), 400, noise=FieldNoise(0.2)) for k in (0, 3)
    )
    signals = {
        name: np.vstack([values[:200], after.measurements.signals[name][200:]])
        for name, values in before.measurements.signals.items()
    }
    found = fitted(replace(before, measurements=replace(before.measurements, **signals)))
    assert found.details["cause"]["kind"] == "step"
    assert found.details["cause"]["size"] == pytest.approx(200, abs=3)
    sure = {line.ends for line in found.lines if line.confidence >= 0.9}
    assert len(sure) > 30 and not sure & (ends(before.feeder) ^ ends(after.feeder))


@pytest.mark.parametrize("seed", range(4))
def test_any_topology_with_unmetered_junctions_gives_finite_lines(seed):
    case = simulate(random_feeder(30, seed), 60, noise=MeterNoise(0.5), observability=0.3)
    other = Topology(random_feeder(30, seed + 1).tree, np.full(29, np.nan))
    lines = JointMLKnown().fit(case.inputs(JointMLKnown.needs)[0], Prior((other,))).lines
    assert np.isfinite([(ln.r_ohm, ln.x_ohm, ln.x_std_ohm) for ln in lines]).all()


def test_sure_lines_exist_under_heavy_noise():
    sure = []
    for seed in range(4):
        case = simulate(random_feeder(40, seed, ways=3), 100, noise=FieldNoise(3), seed=seed)
        sure += [ln.ends in ends(case.feeder) for ln in fitted(case).lines if ln.confidence >= 0.9]
    assert np.mean(sure) >= 0.97 and 40 < len(sure) < 150


@pytest.mark.parametrize("seed", [3002, 3003])
def test_outliers_do_not_pass_for_a_reversed_sign(seed):
    sensors = Sensors(source_drift=0.01, missing=0.05, outliers=0.01)
    case = simulate(
        load_feeder("ieee13"), noise=RelativeNoise(0.001), sensors=sensors, held_out=1, seed=seed
    )
    assert fitted(case).details["reversed"] == []


def test_a_lone_fork_might_be_a_triangle():
    feeder = load_feeder("ieee13")
    loads = dict.fromkeys(set(feeder.buses) - {"650", "684"}, 300 + 100j)
    case = simulate(
        replace(feeder, loads=loads), loads=Households(placement="published"), observability=0.99
    )
    assert [ln.confidence for ln in fitted(case).lines if "fork1" in ln.ends] == [0.5] * 3
