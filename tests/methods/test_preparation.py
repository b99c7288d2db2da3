"""The preparation of readings. No seed here played a part in developing it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gridid.feeders import (
    FieldNoise,
    InputError,
    MeterNoise,
    RelativeNoise,
    Sensors,
    load_feeder,
    random_low_voltage,
    simulate,
)
from gridid.feeders.meters.faults import with_signs_reversed
from gridid.methods import (
    ChowLiu,
    FreeRegression,
    JointML,
    LaplacianSweep,
    LinDistFlow,
    PaToPa,
    Prepared,
    check_method,
    prepare,
)
from gridid.methods.preparation.faults import Faults

SEED = 5000


@cache
def in_the_field(name, seed=SEED, observability=1.0, **faults):
    sensors = Sensors(**{"source_drift": 0.01, "missing": 0.01, "substeps": 3} | faults)
    feeder = random_low_voltage(30) if name == "homes" else load_feeder(name)
    noise = FieldNoise(0.2)
    return simulate(
        feeder, 1344, noise=noise, sensors=sensors, observability=observability, seed=seed
    )


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.mark.parametrize("observability", [1.0, 0.75])
def test_gains_and_offsets_are_those_of_the_meters(observability):
    case = in_the_field("ieee37", observability=observability)
    data = case.measurements
    exact = case.states.voltage_v[:, [case.states.nodes.index(bus) for bus in data.buses]]

    def fixed_errors(readings):
        errors = np.nanmean(np.log(readings.phasor_v / exact), axis=0)
        return errors - errors[data.source_column]

    before, after = fixed_errors(data), fixed_errors(ready := prepare(data))
    assert rms(after.real) < rms(before.real) / 6 and rms(after.imag) < rms(before.imag) / 6
    stated = [ready.corrections.voltage_gains.get(bus, 0) for bus in data.buses]
    assert np.allclose(stated, before.real, atol=2e-4)


def test_gaps_are_filled_far_better_than_by_straight_lines(scenario):
    whole = scenario("ieee37", 500, seed=SEED).measurements
    gappy = scenario("ieee37", 500, seed=SEED, sensors=Sensors(missing=0.03)).measurements
    ready, lines = prepare(gappy), gappy.filled()
    for name, true in whole.signals.items():
        assert rms(ready.signals[name] - true) < rms(lines.signals[name] - true) / 10
        read = np.isfinite(gappy.signals[name])
        assert np.array_equal(ready.signals[name][read], true[read])
    assert ready.corrections.filled_in == 4 * np.isnan(gappy.voltage_v).sum()


@pytest.mark.parametrize("share", [0.001, 0.01])
def test_outliers_are_given_up(share):
    sound = in_the_field("ieee13", missing=0).measurements
    garbled = in_the_field("ieee13", missing=0, outliers=share).measurements
    ready = prepare(garbled)
    for name, true in prepare(sound).signals.items():
        assert rms(ready.signals[name] - true) < rms(garbled.signals[name] - true) / 4


def test_clocks_and_signs_are_set_right_in_homes(scored):
    sound, faulty = in_the_field("homes"), in_the_field("homes", wrong_clocks=2, reversed_meters=1)
    found = prepare(faulty.measurements).corrections
    late = {node.partition(".")[0]: abs(lag) for node, lag in found.clock_offsets.items()}
    assert list(late.values()) == [4, 4] and len(found.reversed) == 1
    method = Prepared(FreeRegression())
    error = scored(method, faulty).tve_z
    assert error < 1.1 * scored(method, sound).tve_z
    assert error < scored(FreeRegression(), faulty).tve_z / 3


@pytest.mark.parametrize("feeder", ["ieee8", "ieee69", "ieee13_3ph_35"])
@pytest.mark.parametrize(
    ("samples", "noise", "observability"),
    [(100, 0.1, 1.0), (100, 0, 0.6), (500, 0, 1.0), (500, 0.1, 0.6)],
)
def test_sound_readings_are_left_as_they_are(feeder, samples, noise, observability):
    options = {"noise": RelativeNoise(noise), "observability": observability, "seed": SEED}
    data = simulate(load_feeder(feeder), samples, **options).measurements
    for name, values in prepare(data).signals.items():
        assert np.mean(values != data.signals[name]) < 1e-3


def test_outliers_beside_a_drifting_source_are_not_taken_for_sampled_voltages():
    sensors = Sensors(source_drift=0.01, missing=0.05, outliers=0.01)
    for seed in range(SEED, SEED + 20):
        data = simulate(load_feeder("ieee8"), sensors=sensors, seed=seed).measurements
        assert not prepare(data).corrections.sampled_at


def test_noise_is_not_taken_for_gains():
    data = simulate(load_feeder("ieee123"), 100, noise=MeterNoise(0.2), seed=SEED).measurements
    assert prepare(data).corrections.voltage_gains == {}


@pytest.mark.parametrize("method", [LaplacianSweep(), LinDistFlow(), PaToPa()], ids=repr)
def test_the_rivals_withstand_fixed_errors_once_prepared(scored, method):
    case = in_the_field("ieee13")
    assert scored(Prepared(method), case).tve_x < 0.06 < scored(method, case).tve_x


def test_a_prepared_method_keeps_the_contract():
    check_method(Prepared(ChowLiu()))


def test_the_meters_are_checked_once(monkeypatch):
    data, prior = in_the_field("ieee8", reversed_meters=1).inputs(JointML.needs)
    ready = prepare(data)
    monkeypatch.setattr(Faults, "of", None)
    assert JointML().fit(ready, prior).details["reversed"] == list(ready.corrections.reversed) != []


@pytest.mark.parametrize("samples", [1, 2, 25, 60])
def test_scant_readings_do_no_harm(scenario, samples):
    data = scenario("ieee13", 60, 0.01, sensors=Sensors(missing=0.1)).measurements
    idle = replace(data, p_kw=0 * data.p_kw, q_kvar=np.nan * data.q_kvar)
    flat = replace(data, voltage_v=0 * data.voltage_v + 2400)
    for readings in (data, idle, flat, data.columns([data.source_column])):
        some = readings.rows(slice(samples))
        assert np.array_equal(np.isnan(prepare(some).voltage_v), np.isnan(some.filled().voltage_v))


def changed(data, name, where, value):
    values = data.signals[name].copy()
    values[where] = value
    return replace(data, **{name: values})


@pytest.mark.parametrize("kw", [2e3, 65535, 1e9])
@pytest.mark.parametrize("count", [1, 12])
def test_a_towering_load_does_not_vouch_for_itself(kw, count):
    data = in_the_field("ieee13", missing=0).measurements
    where = 100 * np.arange(1, count + 1), data.buses.index("646")
    ready = prepare(changed(data, "p_kw", where, kw))
    assert abs(ready.p_kw[where] - data.p_kw[where]).max() < data.p_kw[:, where[1]].std()


def test_a_towering_load_that_was_drawn_is_kept():
    feeder = load_feeder("ieee13")
    data = in_the_field("ieee13", missing=0).measurements
    bus, source = data.buses.index("646"), data.source_column
    ohm = feeder.network().impedance(data.buses)[:, bus]
    drawn = changed(data, "p_kw", (100, [bus, source]), data.p_kw[100, [bus, source]] + [2e3, -2e3])
    sagged = data.voltage_v[100] - ohm.real * 2e6 / data.voltage_v[100]
    assert prepare(changed(drawn, "voltage_v", 100, sagged)).p_kw[100, bus] == drawn.p_kw[100, bus]


@pytest.mark.parametrize("feeder", ["ieee13", "ieee69"])
def test_the_voltages_say_whether_the_source_or_the_loads_are_reversed(feeder):
    data = in_the_field(feeder).measurements
    source = np.arange(len(data.buses)) == data.source_column
    assert prepare(with_signs_reversed(data, source)).corrections.reversed == (
        data.nodes[data.source_column],
    )
    loads = np.array(data.buses) != data.source
    assert np.array_equal(prepare(with_signs_reversed(data, loads)).p_kw, prepare(data).p_kw)


@pytest.mark.parametrize("value", [0, -1, np.inf])
def test_an_impossible_voltage_is_a_gap(value):
    data = in_the_field("ieee13").measurements
    where = slice(200, 500), 4
    ready, lost = (prepare(changed(data, "voltage_v", where, v)) for v in (value, np.nan))
    assert np.array_equal(ready.voltage_v, lost.voltage_v)
    assert len(ready.corrections.voltage_gains) == len(data.buses) - 1


def test_a_long_gap_is_filled_from_the_other_meters():
    data = lost = in_the_field("ieee37", missing=0).measurements
    where = slice(200, 800), 4
    for name in data.signals:
        lost = changed(lost, name, where, np.nan)
    true, ready = (prepare(readings).voltage_v[where] for readings in (data, lost))
    assert rms(ready - true) < true.std() / 20


def test_a_stuck_meter_is_a_gap():
    data = in_the_field("ieee13", missing=0).measurements
    where, stuck, lost = (slice(201, 400), 4), data, data
    for name, values in data.signals.items():
        stuck, lost = (
            changed(stuck, name, where, values[200, 4]),
            changed(lost, name, where, np.nan),
        )
    assert np.array_equal(prepare(stuck).voltage_v, prepare(lost).voltage_v)


@pytest.mark.parametrize("value", [np.nan, 4000.0], ids=["lost", "constant"])
def test_a_meter_that_is_mostly_guessed_causes_no_gains(scenario, value):
    data = scenario("ieee37", 1000, 0.01, seed=SEED).measurements
    found = prepare(changed(data, "voltage_v", (slice(10, None), 7), value)).corrections
    assert found.voltage_gains == {} and found.mostly_filled_in == (data.buses[7],)


def test_what_cannot_be_prepared_is_refused(scenario):
    data = scenario("ieee13", 60).measurements
    for readings in (data.rows(slice(0)), replace(data, voltage_v=np.nan * data.voltage_v)):
        with pytest.raises(InputError, match="hold no voltage"):
            prepare(readings)
    with pytest.raises(InputError, match="takes Measurements, not dict"):
        prepare(data.signals)
