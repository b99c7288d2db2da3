"""Energies that are easily mistaken give the power that was drawn, and only the gaps they must."""

import numpy as np
import pandas as pd
import pytest

from gridid.feeders.formats.readings.exports.reading import read_export
from gridid.feeders.formats.readings.exports.vocabulary import Vocabulary

SAMPLES = 200
TIMES = 1.7e9 + 900.0 * np.arange(SAMPLES)
NET, IMPORT, EXPORT = "Energy (kWh)", "Import (kWh)", "Export (kWh)"


@pytest.fixture
def kwh():
    """What five homes use in each quarter of an hour, with shape (times, homes)."""
    return np.random.default_rng(0).uniform(0.05, 0.4, (SAMPLES, 5)).round(3)


def register(kwh, start=5000):
    return start + kwh.cumsum(axis=0)


def read_kw(energies, seconds=TIMES):
    """The first home's power at each time, from a (times, homes) array for each heading."""
    columns = {heading: values.ravel() for heading, values in energies.items()}
    table = pd.DataFrame({"timestamp": seconds.repeat(5), "bus": list("abcde") * len(seconds)})
    found, _ = read_export(table.assign(voltage_v=230.0, **columns), Vocabulary())
    (power,) = (s for s in found if (s.bus, s.channel.quantity) == ("a", "active"))
    return power.at(seconds)


def assert_power(kw, kwh, gaps):
    assert np.flatnonzero(np.isnan(kw)).tolist() == list(gaps)
    assert np.delete(kw, gaps) == pytest.approx(4 * np.delete(kwh[:, 0], gaps))


@pytest.mark.parametrize("heading", ["1.8.0 (kWh)", NET])
@pytest.mark.parametrize(
    ("rows", "value", "gaps"),
    [
        (range(50, 54), 123456, range(50, 55)),
        ([50], 12, [50, 51]),
        (range(4), 123456, range(1, 5)),
        (range(196, 200), 12, range(196, 200)),
    ],
    ids=["high", "low", "at the start", "at the end"],
)
def test_a_value_that_stands_in_for_a_register_is_a_gap(kwh, heading, rows, value, gaps):
    values = register(kwh)
    values[rows, 0] = value
    assert_power(read_kw({heading: values}), kwh, [0, *gaps])


@pytest.mark.parametrize(("heading", "start"), [("1.8.0 (kWh)", 3), (NET, 5000)])
def test_frequent_zeros_in_a_register_are_gaps(kwh, heading, start):
    values = register(kwh, start)
    values[5::12, 0] = 0
    assert_power(read_kw({heading: values}), kwh, sorted([0, *np.r_[5:200:12, 6:200:12]]))


@pytest.mark.parametrize(("exports", "exchange"), [([], 150), ([10, 20], 50)])
def test_an_idle_register_of_an_exchanged_meter_costs_one_reading(kwh, exports, exchange):
    exported = np.zeros_like(kwh)
    exported[exports, 0] = 0.01
    values = register(exported, start=7)
    values[exchange:, 0] = 0
    kw = read_kw({"1.8.0 (kWh)": register(kwh), "2.8.0 (kWh)": values})
    assert_power(kw, kwh - exported, [0, exchange])


def test_the_zero_at_which_a_new_meter_starts_is_a_reading(kwh):
    values = register(kwh, start=0)
    values[100:, 0] -= values[100, 0]
    assert_power(read_kw({IMPORT: values}), kwh, [0, 100])


def test_the_zeros_before_a_register_first_moves_are_readings(kwh):
    kwh[:60, 0], kwh[60, 0] = 0, 2
    kwh[61:, 0] /= 50
    assert_power(read_kw({IMPORT: register(kwh, start=0)}), kwh, [0])


def test_a_street_lamp_is_off_and_its_meter_has_not_failed(kwh):
    kwh[:, 0] = np.where(np.arange(SAMPLES) % 96 < 40, 0, 0.25 + kwh[:, 0] / 1000)
    assert_power(read_kw({IMPORT: kwh}), kwh, [])
    assert_power(read_kw({IMPORT: register(kwh)}), kwh, [0])


@pytest.mark.parametrize(("idle", "then"), [(10, 0.2), (2, 1.0)])
def test_a_register_that_rests_is_not_stuck(kwh, idle, then):
    kwh[50 : 50 + idle, 0], kwh[50 + idle, 0] = 0, then
    assert_power(read_kw({IMPORT: register(kwh)}), kwh, [0])


def test_a_tariff_that_rests_is_not_stuck(kwh):
    kwh[55] = 1.5
    is_peak = np.isin(np.arange(SAMPLES), range(50, 55))[:, None]
    tariffs = {"T1 (kWh)": register(kwh * ~is_peak), "T2 (kWh)": register(kwh * is_peak)}
    assert_power(read_kw(tariffs), kwh, [0])


def test_a_vacant_homes_register_follows_its_column(kwh):
    kwh[:, 0] = 0
    assert_power(read_kw({NET: register(kwh, start=3)}), kwh, [0])


def test_a_heading_settles_what_a_few_readings_cannot(kwh):
    assert_power(read_kw({"1.8.0 (kWh)": register(kwh[:6], start=3)}, TIMES[:6]), kwh[:6], [0])


def test_an_export_of_zeros_under_a_registers_code_costs_no_reading(kwh):
    assert_power(read_kw({"1.8.0 (kWh)": kwh, "2.8.0 (kWh)": 0 * kwh}), kwh, [])


@pytest.mark.parametrize("headings", [(IMPORT, EXPORT), ("1.8.0 (kWh)", "2.8.0 (kWh)")])
def test_a_rare_export_in_intervals_is_no_register(kwh, headings):
    exported = np.zeros_like(kwh)
    exported[60, 0] = 0.5
    kw = read_kw(dict(zip(headings, (kwh, exported), strict=True)))
    assert_power(kw, kwh - exported, [])


def test_idle_registers_with_failed_readings_are_still_registers(kwh):
    values = np.full_like(kwh, 0.6)
    values[[50, 120]] = 0
    kw = read_kw({"1.8.0 (kWh)": register(kwh), "2.8.0 (kWh)": values})
    assert kw[122:] == pytest.approx(4 * kwh[122:, 0])


def test_an_idle_register_that_often_fails_follows_its_column(kwh):
    kwh[:, 0] = 0
    values = register(kwh)
    values[5::20, 0] = 0
    assert np.nanmedian(read_kw({IMPORT: values})) == 0


def test_a_meter_may_give_intervals_where_the_others_give_registers(kwh):
    values = register(kwh)
    values[:, 0] = kwh[:, 0]
    assert_power(read_kw({IMPORT: values}), kwh, [])


def test_steady_imports_are_no_registers(kwh):
    steady = 50 + kwh / 10
    assert_power(read_kw({IMPORT: steady}), steady, [])


def test_a_generators_net_register_counts_down_from_zero(kwh):
    kwh[:, 0] *= -1
    assert_power(read_kw({NET: register(kwh, start=0)}), kwh, [0])


@pytest.mark.parametrize(("heading", "start"), [(NET, 5000), ("Cumulative energy (kWh)", 0)])
def test_net_registers_may_all_go_both_ways(kwh, heading, start):
    assert_power(read_kw({heading: register(kwh - 0.22, start)}), kwh - 0.22, [0])


def test_a_register_read_at_uneven_times_is_divided_by_each_span():
    spans = np.random.default_rng(0).integers(600, 1200, SAMPLES)
    kwh = np.tile(2 * spans[:, None] / 3600, 5)
    kw = read_kw({IMPORT: register(kwh)}, TIMES[0] + spans.cumsum())
    assert kw[1:] == pytest.approx(2)


@pytest.mark.parametrize("heading", ["1.8.0 (kWh)", IMPORT, NET])
@pytest.mark.parametrize("usual", [0.06, 0.08, 0.1, 0.13, 0.2])
def test_coarsely_rounded_intervals_are_no_registers(kwh, heading, usual):
    coarse = (usual + (kwh - 0.2) / 3).round(1)
    coarse[::40] += 0.1 * (usual > 0.1)
    assert_power(read_kw({heading: coarse}), coarse, [])


@pytest.mark.parametrize("other", [0, 0.1, 0.2])
@pytest.mark.parametrize("rows", [[], [50], [50, 120], range(5, 200, 10)])
def test_a_steady_homes_rounded_intervals_follow_the_other_homes(kwh, rows, other):
    kwh[:, 0] = 0.1
    kwh[rows, 0] = other
    assert_power(read_kw({"1.8.0 (kWh)": kwh.round(1)}), kwh, [])


def test_intervals_that_are_all_rounded_to_zero_or_one_are_no_registers(kwh):
    coarse = (kwh > 0.1).astype(float)
    assert_power(read_kw({"1.8.0 (kWh)": coarse}), coarse, [])


def test_a_meter_may_give_rounded_intervals_where_the_others_give_registers(kwh):
    values = register(kwh)
    values[:, 0] = kwh[:, 0] = np.where(kwh[:, 0] > 0.35, 0.2, 0.1)
    assert_power(read_kw({"1.8.0 (kWh)": values}), kwh, [])


@pytest.mark.parametrize("start", [0, 5000])
def test_a_coarsely_rounded_register_is_a_register(kwh, start):
    values = register(kwh, start).round()
    assert_power(read_kw({"1.8.0 (kWh)": values}), np.diff(values, axis=0, prepend=0), [0])


def test_an_idle_register_beside_intervals_goes_by_its_code(kwh):
    assert_power(read_kw({IMPORT: kwh, "2.8.0 (kWh)": np.full_like(kwh, 7)}), kwh, [0])


DROPOUTS = {
    "once": [50],
    "twice": [50, 120],
    "in runs": [*range(20, 30), 32, *range(120, 150)],
    "often": range(2, 198, 3),
    "at the end": [50, 198, 199],
}


@pytest.mark.parametrize("headings", [(IMPORT, EXPORT), ("1.8.0 (kWh)", "2.8.0 (kWh)")])
@pytest.mark.parametrize("exports", [[], [10, 100]])
@pytest.mark.parametrize("rows", DROPOUTS.values(), ids=DROPOUTS)
def test_an_idle_registers_dropouts_cost_only_their_intervals(kwh, headings, exports, rows):
    exported = np.zeros_like(kwh)
    exported[exports] = 0.01
    values = register(exported, start=7)
    values[rows] = 0
    kw = read_kw(dict(zip(headings, (register(kwh), values), strict=True)))
    assert_power(kw, kwh - exported, sorted({0, *rows, *np.add(rows, 1)} - {SAMPLES}))


@pytest.mark.parametrize("heading", ["1.8.0 (kWh)", IMPORT, NET])
@pytest.mark.parametrize(("value", "last"), [(0, 200), (12, 50), (123456, 50)])
def test_a_vacant_homes_failed_readings_leave_no_jump(kwh, heading, value, last):
    kwh[:, 0], rows = 0, np.arange(5, last, 20)
    values = register(kwh)
    values[rows, 0] = value
    assert_power(read_kw({heading: values}), kwh, sorted([0, *rows, *(rows + 1)]))


def test_a_new_register_rests_at_zero_between_false_values(kwh):
    kwh[:60, 0] = 0
    values = register(kwh, start=0)
    values[[10, 30], 0] = 123456
    assert_power(read_kw({"1.8.0 (kWh)": values}), kwh, [0, 10, 11, 30, 31])


def test_an_idle_register_may_fail_at_its_first_reading_too(kwh):
    kwh[:, 0] = 0
    values = register(kwh)
    values[[0, 50], 0] = 0
    assert_power(read_kw({"1.8.0 (kWh)": values}), kwh, [0, 1, 50, 51])


@pytest.mark.parametrize("headings", [(IMPORT, EXPORT), ("1.8.0 (kWh)", "2.8.0 (kWh)")])
def test_a_small_value_may_stand_in_for_an_idle_register_often(kwh, headings):
    imported, exported, rows = register(kwh), register(0 * kwh), np.arange(5, SAMPLES, 20)
    imported[rows] = exported[rows] = 12
    kw = read_kw(dict(zip(headings, (imported, exported), strict=True)))
    assert_power(kw, kwh, sorted([0, *rows, *(rows + 1)]))
