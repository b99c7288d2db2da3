"""The fixed errors of meters, and the shapes of generated feeders."""

import networkx as nx
import numpy as np
import pytest

from gridid.feeders import (
    FieldNoise,
    Households,
    InputError,
    PmuNoise,
    Sensors,
    load_feeder,
    random_feeder,
    simulate,
)


def read(samples=40, feeder="ieee123", noise=None, loads=None, **sensors):
    case = simulate(
        load_feeder(feeder), samples, noise=noise, loads=loads, sensors=Sensors(**sensors)
    )
    return case.measurements


def test_gains_are_fixed_and_separate_for_each_signal():
    exact, data = read(), read(voltage_gain=1e-3, power_gain=1e-2)
    gains = [data.signals[k] / exact.signals[k] - 1 for k in ("voltage_v", "p_kw", "q_kvar")]
    assert max(np.ptp(gain, axis=0).max() for gain in gains) < 1e-12
    assert [gain[0].std() for gain in gains] == pytest.approx([1e-3, 1e-2, 1e-2], rel=0.2)
    assert abs(np.corrcoef(gains[1][0], gains[2][0])[0, 1]) < 0.3


def test_an_angle_error_turns_the_power_and_keeps_its_size():
    turn = read(power_angle_deg=0.5).load_va / read().load_va
    assert abs(turn) == pytest.approx(1) and np.ptp(np.angle(turn), axis=0).max() < 1e-12
    assert np.angle(turn[0], deg=True).std() == pytest.approx(0.5, rel=0.2)


def test_voltage_steps():
    exact, data = read(), read(voltage_step_v=2)
    assert (data.voltage_v % 2 == 0).all() and abs(data.voltage_v - exact.voltage_v).max() <= 1


def test_wrong_clocks_shift_every_signal_of_some_meters():
    exact, data = read(), read(wrong_clocks=3, clock_minutes=30)
    wrong = np.flatnonzero((data.p_kw != exact.p_kw).any(axis=0))
    assert len(wrong) == 3 and data.source_column not in wrong
    for k in wrong:
        got, true = (np.stack([v[:, k] for v in d.signals.values()]) for d in (data, exact))
        assert np.allclose(got[:, 2:], true[:, :-2]) or np.allclose(got[:, :-2], true[:, 2:])


def test_reversed_meters():
    signs = read(reversed_meters=4).load_va / read().load_va
    assert np.isclose(signs, -1).all(axis=0).sum() == 4 and np.allclose(abs(signs), 1)


def test_a_reading_is_the_mean_of_a_finer_simulation():
    fine = read(60, "ieee13", loads=Households(step_minutes=5))
    assert read(20, "ieee13", substeps=3).voltage_v == pytest.approx(
        fine.voltage_v.reshape(20, 3, -1).mean(axis=1), rel=1e-12
    )


def test_a_field_meter_errs_mostly_alike():
    errors = read(200, noise=FieldNoise(0.3)).voltage_v / read(200).voltage_v - 1
    assert errors.mean(axis=0).std() == pytest.approx(1e-3, rel=0.2)
    assert errors.std(axis=0).mean() == pytest.approx(np.hypot(1e-4, 3e-4 / 12**0.5), rel=0.1)


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [({"wrong_clocks": 11}, "only 10 buses"), ({"wrong_clocks": 1, "clock_minutes": 400}, "half")],
)
def test_faults_that_cannot_be_are_refused(sensors, cause):
    with pytest.raises(InputError, match=cause):
        read(feeder="ieee13", **sensors)


def test_ways_loops_and_branching():
    graph = nx.Graph(random_feeder(50, 3, ways=4, loops=3).edges)
    assert nx.is_connected(graph) and len(nx.cycle_basis(graph)) == 3
    assert random_feeder(50, 3, ways=4).tree.parents.count("0") == 4
    assert nx.diameter(nx.Graph(random_feeder(50, branching=0).edges)) == 49
    with pytest.raises(InputError, match="too few"):
        random_feeder(4, ways=4)


def test_a_pmu_errs_in_each_phasor_on_its_own():
    exact, case = (
        simulate(load_feeder("ieee8"), 4000, noise=PmuNoise(level)) for level in (0, 0.03)
    )
    true, read = exact.measurements, case.measurements
    errors = np.log([read.phasor_v / true.phasor_v, read.current_a / true.current_a])
    parts = np.vstack([errors.real, errors.imag]).reshape(4, -1)
    assert np.cov(parts) / 1e-8 == pytest.approx(np.eye(4), abs=0.03)
    for name, stated in case.accuracy._asdict().items():
        assert np.std(read.signals[name] - true.signals[name], 0) == pytest.approx(stated, rel=0.08)
