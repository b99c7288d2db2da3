"""Unbalanced feeders whose regulators act: their simulation, their scores, and the methods."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gridid.benchmarks import score, true_estimate
from gridid.feeders import (
    AbsoluteNoise,
    FieldNoise,
    Households,
    Line,
    MeterNoise,
    RelativeNoise,
    Sensors,
    load_feeder,
    random_unbalanced,
    simulate,
)
from gridid.feeders.networks.equipment import Conductor
from gridid.methods import (
    OLS,
    AdaptiveLasso,
    ChowLiu,
    Estimate,
    JointML,
    JointMLKnown,
    JointMLPhasor,
    LinDistFlow,
    Needs,
    OnPositiveSequence,
    PaToPa,
    prepare,
)
from gridid.methods.preparation.regulators import Regulation

FINE = AbsoluteNoise(2e-5)


def read(feeder, samples=400, noise=FINE, observability=1, **sensors):
    return simulate(
        feeder,
        samples,
        noise=noise,
        observability=observability,
        loads=Households(placement="published"),
        sensors=Sensors(**{"at": "loads", "source_drift": 0.005} | sensors),
        seed=100,
    )


@cache
def regulated(buses, *arguments, **options):
    feeder = load_feeder(f"ieee{buses}_regulated") if buses else random_unbalanced(16, 100)
    return read(feeder, *arguments, **options)


@cache
def found(buses, method=JointML):
    return method().fit(*regulated(buses).inputs(method.needs))


@pytest.mark.parametrize("buses", [13, 34, 37, 123, None])
def test_each_state_obeys_ohms_law_at_its_own_taps(buses):
    case = regulated(buses, 48)
    states = case.states
    assert np.ptp(states.taps, axis=0).max() >= 2 and not (states.taps % 1).any()
    for k in (0, 47):
        admittance = case.feeder.with_taps(states.taps[k]).admittance()
        assert admittance @ states.voltage_v[k] == pytest.approx(states.current_a[k], abs=1e-3)


def test_a_regulator_holds_its_compensated_voltage_within_its_band():
    """The published settings: 122 V and a band of 2 V, 20:1, 700 A, and 3 + j9 V."""
    states = regulated(13, 48).states
    at, supply = (states.nodes.index(node) for node in ("rg60.1", "650.1"))
    amperes = states.current_a[:, supply] / (1 + 0.00625 * states.taps[:, 0])
    relay = abs(states.voltage_v[:, at] / 20 - (3 + 9j) * amperes / 700)
    assert relay == pytest.approx(122, abs=1.001)


def test_a_generated_line_has_the_impedance_of_kerstings_example():
    """His overhead line of 336 kcmil has about 0.46 + j1.07 ohm a mile, and 0.16 + j0.44 mutual."""
    feeder = random_unbalanced(30, 1)
    trunk = feeder.conductors[feeder.segments[0].conductor]
    assert trunk.balanced_ohm_per_mile == pytest.approx(0.306 + 0.627j, abs=0.01)
    assert {len(part.phases) for part in feeder.segments} >= {1, 3}


@pytest.mark.parametrize("at", ["loads", "buses"])
@pytest.mark.parametrize("buses", [13, 37, 123])
def test_the_true_network_scores_nothing_with_or_without_its_regulators(buses, at):
    case = regulated(buses, 48, at=at)
    whole = true_estimate(case, Needs())
    neutral = case.feeder.with_taps([0] * len(case.feeder.regulators))
    for estimate in (whole, replace(whole, admittance=neutral.admittance())):
        scores = score(estimate, case, Needs())
        assert scores.split_jaccard == 1 and max(scores.tve_z, scores.voltage_error) < 1e-5
    longer = replace(whole, admittance=neutral.admittance() / 2)
    assert score(longer, case, Needs()).tve_z == pytest.approx(1, abs=0.1)


def test_a_line_may_end_at_either_side_of_a_switch_and_nowhere_else():
    case = regulated(13, 48)
    whole = true_estimate(case, Needs())

    def with_675_at(bus):
        lines = [Line(bus, "675", 0, 0) if ln.to_bus == "675" else ln for ln in whole.lines]
        return score(replace(whole, lines=tuple(lines)), case, Needs()).split_jaccard

    assert with_675_at("671") == 1 and with_675_at("670") == pytest.approx(9 / 11)


@pytest.mark.parametrize(
    "options", [{}, {"noise": MeterNoise(0.2)}, {"substeps": 3}, {"missing": 0.01}], ids=str
)
def test_the_taps_are_found_from_the_readings_alone(options):
    case = regulated(13, 672, **options)
    data = case.measurements
    regulation = Regulation.of(data)
    for phase, true in enumerate(case.states.taps.T, 1):
        seen = regulation.logs[:, regulation.zones[data.nodes.index(f"671.{phase}")]]
        off = seen / 0.00625 - true
        assert np.mean(abs(off - np.median(off)) < 0.3) > 0.9 and np.std(true) > 1
    behind = {node for node in data.nodes if not node.startswith("650")}
    assert set(prepare(data).corrections.regulated) == behind


@pytest.mark.parametrize(
    "options",
    [
        {"observability": 0.6},
        {"observability": 0.75, "noise": FieldNoise(0.5), "sensors": Sensors(outliers=0.01)},
        {"sensors": Sensors(wrong_clocks=2, voltage_step_v=20)},
    ],
    ids=["hidden loads", "outliers", "clocks and steps"],
)
def test_faults_and_hidden_loads_pass_for_no_regulator(options):
    for seed in range(3):
        data = simulate(load_feeder("ieee13"), 500, seed=seed, **options).measurements
        assert not Regulation.of(data).taps


def test_neighbours_whose_clocks_are_equally_wrong_pass_for_no_regulator():
    options = {"noise": RelativeNoise(0.001), "sensors": Sensors(wrong_clocks=2), "seed": 4000}
    data = simulate(load_feeder("ieee37"), 500, held_out=1, **options).measurements
    corrections = prepare(data).corrections
    assert corrections.clock_offsets == {"702": -4, "713": -4} and not corrections.regulated


def test_a_meter_with_a_wrong_clock_shows_the_taps_at_the_wrong_times():
    data = regulated(13).measurements
    is_late = np.isin(data.buses, ["675", "692"])
    signals = {k: np.where(is_late, np.roll(v, 4, axis=0), v) for k, v in data.signals.items()}
    sound, mended = prepare(data), prepare(replace(data, **signals))
    assert mended.corrections.regulated == sound.corrections.regulated
    for name, tolerance in (("voltage_v", 0.5), ("angle_deg", 0.01)):  # a tap step is 15 V
        errors = abs(mended.signals[name] - sound.signals[name])[:-4]
        assert np.quantile(errors, 0.99) < tolerance


@pytest.mark.parametrize(
    ("buses", "method"), [(13, JointML), (37, JointML), (37, JointMLPhasor), (None, JointML)]
)
def test_joint_ml_finds_the_feeder(buses, method):
    scores = score(found(buses, method), regulated(buses), method.needs)
    assert scores.split_jaccard >= 0.9 and max(scores.tve_z, scores.voltage_error) < 0.015


def test_it_finds_the_published_matrices_capacitors_and_ratios():
    by_end = {one.to_bus: one for one in found(13).branches}
    main = np.array([[0.3465 + 1.0179j, 0.156 + 0.5017j], [0.156 + 0.5017j, 0.3375 + 1.0478j]])
    assert by_end["670"].ohm[:2, :2] == pytest.approx(main * 667 / 5280, rel=0.05)
    assert by_end["611"].phases == (3,) and by_end["646"].phases == (2, 3)
    assert by_end["675"].capacitors_s * 2401.8**2 == pytest.approx(200e3, rel=0.05)
    assert by_end["634"].ratios == pytest.approx(0.48 / 4.16, rel=0.002)
    (head,) = (one for one in by_end.values() if one.from_bus == "650")
    true = 1 + 0.00625 * regulated(13).states.taps
    assert not head.ratio_at_end and head.tap_ratios == pytest.approx(true, abs=0.002)


def test_the_phases_may_rotate_the_other_way():
    case = regulated(13)
    data, prior = case.inputs(JointML.needs)
    estimate = JointML().fit(replace(data, phases=tuple(4 - k for k in data.phases)), prior)
    own, usual = ({one.to_bus: one.ohm for one in e.branches} for e in (estimate, found(13)))
    assert estimate.rotation == -1 and own["670"][::-1, ::-1] == pytest.approx(
        usual["670"], rel=0.02
    )


def test_a_regulator_whose_taps_are_not_found_is_named(monkeypatch):
    monkeypatch.setattr(Regulation, "of", Regulation.none)
    estimate = JointML().fit(*regulated(13).inputs(JointML.needs))
    (head,) = (line for line in estimate.lines if line.from_bus == "650")
    assert head.to_bus in estimate.diagnostics.unresolved and head.x_std_ohm >= head.x_ohm


@pytest.mark.parametrize("method", [OLS(), AdaptiveLasso()], ids=["ols", "adaptive_lasso"])
@pytest.mark.parametrize("name", ["ieee13_3ph", "ieee37_3ph"])
def test_a_regression_predicts_exact_voltages_where_no_current_is_drawn(scored, name, method):
    case = read(load_feeder(name), 200, AbsoluteNoise(0), source_drift=0)
    assert scored(method, case).voltage_error < 1e-4


def test_least_squares_finds_the_impedances_of_the_34_bus_feeder_with_fixed_taps(scored):
    case = read(load_feeder("ieee34_3ph"), 1344, AbsoluteNoise(0))
    assert scored(OLS(), case).tve_z < 1e-4


@pytest.mark.parametrize(
    ("method", "share"), [(PaToPa(), 0.2), (ChowLiu(), 0.4), (JointMLKnown(), 0.5)], ids=str
)
def test_the_adapter_finds_the_coupling_of_transposed_lines(method, share):
    feeder = random_unbalanced(8, 3)
    r, x = ([own, share * own, own, share * own, share * own, own] for own in (0.5, 1.0))
    usual = replace(
        feeder.with_taps([0] * len(feeder.regulators)),
        conductors={"usual": Conductor(r, x, [0] * 6)},
        segments=tuple(part._replace(phases="abc", conductor="usual") for part in feeder.segments),
        capacitors=(),
    )
    case = simulate(usual, 400, noise=AbsoluteNoise(1e-6), sensors=Sensors(at="loads"))
    adapted = OnPositiveSequence(method)
    estimate = adapted.fit(*case.inputs(adapted.needs))
    assert score(estimate, case, adapted.needs).tve_z < 0.07


def test_the_adapter_does_not_pass_capacitors_off_as_unmetered_loads():
    case = read(load_feeder("ieee13_regulated"))
    rival, ours = (
        score(method.fit(*case.inputs(method.needs)), case, method.needs).tve_z
        for method in (OnPositiveSequence(LinDistFlow()), OnPositiveSequence(JointMLKnown()))
    )
    assert rival < 1.2 * ours


def test_the_adapter_leaves_balanced_readings_as_they_are(scenario):
    inputs = scenario("ieee8").inputs(Needs())
    estimate = OnPositiveSequence(ChowLiu()).fit(*inputs)
    assert isinstance(estimate, Estimate) and estimate.lines == ChowLiu().fit(*inputs).lines
