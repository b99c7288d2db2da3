"""`identify` on streets from another solver, with the faults that real readings have."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from streets import street

from gridid.benchmarks import UnsupportedError, identify
from gridid.feeders import RelativeNoise, load_feeder, simulate
from gridid.feeders.formats.readings.meters import read_readings, readings_table


def words(found):
    return " ".join(found.summary.split())


@pytest.mark.parametrize("seed", range(3))
def test_a_small_street_stays_at_its_busbar_and_foreign_homes_do_not(seed):
    case = street(seed, foreign=seed % 3)
    meters = identify(case.readings, "tx").meters.set_index("bus").loc[case.truth.index]
    own = ~case.truth["is_foreign"]
    assert list(meters["transformer"] == "tx") == list(own)
    assert list(meters["phase"][own]) == list(case.truth["phase"][own])
    assert np.median(abs(meters["r_ohm"] / case.truth["r_ohm"] - 1)[own]) < 0.05


def test_a_foreign_home_is_not_sure_where_the_busbar_cannot_confirm_it():
    for seed in range(4):
        case = street(seed, foreign=2, kva=630)
        meters = identify(case.readings, "tx", force=True).meters.set_index("bus")
        foreign = meters.loc[case.truth.index[case.truth["is_foreign"]]]
        assert not (foreign["transformer_confidence"][foreign["transformer"] == "tx"] >= 0.9).any()


def test_the_records_name_the_phases_of_a_busbar_that_hardly_moves():
    for seed in range(3):
        case = street(seed, homes=12, days=3, kva=1e5)
        table, rng = case.readings, np.random.default_rng(seed)
        table["voltage_v"] += (table["bus"] == "tx") * rng.normal(0, 0.3, len(table))
        table["phase"] = table["phase"].fillna(table["bus"].map(case.truth["phase"]))
        phases = identify(table, "tx", force=True).meters.set_index("bus")["phase"]
        assert list(phases[case.truth.index]) == list(case.truth["phase"])


def test_a_source_is_inferred_from_its_power_and_a_home_with_pv_is_none():
    homes = street(0, pv=(20, 3, 3, 4)).readings.query("bus != 'tx'")
    assert read_readings(homes, None).data.source == "root"
    total = homes.groupby("timestamp", as_index=False)[["p_kw", "q_kvar"]].sum()
    volts = (
        street(0, pv=(20, 3, 3, 4))
        .readings.query("bus == 'tx'")
        .groupby("timestamp")
        .mean(numeric_only=True)
    )
    both = pd.concat([homes, total.assign(bus="tx", voltage_v=volts["voltage_v"].to_numpy())])
    assert [read_readings(both, told).data.source for told in (None, False)] == ["tx", "root"]


def test_a_customer_with_three_phases_and_no_power_is_no_source():
    case = street(0, homes=12)
    table = case.readings
    assert read_readings(table, None).data.source == "tx"
    shop = table["bus"].isin(case.truth.drop_duplicates("phase").index)
    unread = table[shop].assign(
        phase=table["bus"].map(case.truth["phase"]), bus="shop", p_kw=np.nan, q_kvar=np.nan
    )
    both = pd.concat([table[~shop].query("bus != 'tx'"), unread])
    assert read_readings(both, None).data.source == "root"


def test_a_frozen_meter_and_an_export_that_reads_0_are_named_and_do_no_harm():
    case = street(0, days=8, pv=(4, 4))
    table = case.readings.assign(p_kw=lambda t: t["p_kw"].clip(lower=0))
    frozen, signals = table.index[table["bus"] == "h5"][300:380], ["voltage_v", "p_kw", "q_kvar"]
    table.loc[frozen, signals] = table.loc[frozen[0], signals].to_numpy(float)
    found = identify(table, "tx")
    assert "sticks: h5 (79)" in words(found) and "read as 0: h1 (" in words(found)
    assert max(abs(found.meters.set_index("bus")["r_ohm"] / case.truth["r_ohm"] - 1)) < 0.1


def test_currents_with_no_sign_are_refused_by_name():
    table = street(0, pv=(5, 4)).readings
    kva = np.hypot(table["p_kw"], table["q_kvar"])
    table = table.assign(current_a=1e3 * kva / table["voltage_v"], pf=abs(table["p_kw"]) / kva)
    with pytest.raises(UnsupportedError, match=r"at h1, h2 export.*signed power"):
        identify(table.drop(columns=["p_kw", "q_kvar"]), "tx")


@pytest.mark.parametrize("buses", ["bus == bus", "bus != 'tx'"])
def test_a_grid_with_no_neutral_is_refused_by_name(buses):
    with pytest.raises(UnsupportedError, match="no neutral") as refusal:
        identify(street(0, homes=12, days=7, wires=3).readings.query(buses))
    assert refusal.value.found is None


def test_each_meter_has_its_own_kind_of_voltage():
    case = street(0, sampled=["tx", "h1", "h2", "h3", "h4", "h5"])
    found = identify(case.readings, "tx")
    assert "end, and means at h6, h7, h8, h9," in words(found) and "clock" not in found.summary
    assert np.median(abs(found.meters.set_index("bus")["r_ohm"] / case.truth["r_ohm"] - 1)) < 0.06


def test_angles_count_against_the_sources():
    scenario = simulate(load_feeder("ieee13_3ph"), 150, noise=RelativeNoise(0.001))
    table = readings_table(scenario.measurements, 15)
    turn = np.repeat(60 + 30 * (np.arange(150) % 37 == 5), len(table) // 150)
    turned = table.assign(angle_deg=(table["angle_deg"] + turn + 180) % 360 - 180)
    plain, other = (identify(one, scenario.feeder.source).lines for one in (table, turned))
    pd.testing.assert_frame_equal(plain, other, rtol=1e-3)


def test_unmetered_loads_are_named_only_if_the_sources_power_shows_them():
    whole = street(2, homes=12).readings
    metered = whole[~whole["bus"].isin(["h1", "h2", "h3", "h4", "h5"])].copy()
    text = words(identify(metered, "tx", force=True))
    assert "does not fit" in text and "Some loads have no meter" not in text
    supply = whole.groupby("timestamp")[["p_kw", "q_kvar"]].sum().to_numpy() / 3
    metered.loc[metered["bus"] == "tx", ["p_kw", "q_kvar"]] = np.tile(supply, (3, 1))
    assert "Some loads have no meter" in words(identify(metered, "tx", force=True))


def test_an_equal_sharing_is_named_when_the_fit_is_poor():
    case = street(4, homes=12)
    table = case.readings.assign(
        phase=lambda t: t["phase"].fillna(t["bus"].map(case.truth["phase"]))
    )
    shop = table[table["bus"].isin(case.truth.drop_duplicates("phase").index)]
    one = shop.groupby("timestamp")[["p_kw", "q_kvar"]].sum().assign(bus="shop")
    one[["V1 (V)", "V2 (V)", "V3 (V)"]] = shop.pivot(index="timestamp", columns="phase")[
        "voltage_v"
    ]
    with pytest.raises(UnsupportedError, match="had to be shared equally"):
        identify([table.drop(shop.index), one], "tx")


def test_homes_whose_lines_are_in_doubt_get_their_phases_and_no_network(gridid):
    case = street(0, homes=12)
    noise = np.random.default_rng(0).normal(0, 0.3, len(case.readings))
    case.readings.assign(voltage_v=lambda t: t["voltage_v"] + noise * (t["bus"] != "tx")).to_csv(
        "r.csv"
    )
    status, _, err = gridid("identify", "r.csv", "--source", "tx", "--out", "model")
    assert status == 2 and "lines are in doubt" in err
    assert {path.name for path in Path("model").glob("[!.]*")} == {"meters.csv", "summary.txt"}
    meters = pd.read_csv("model/meters.csv", index_col="bus")
    sure = meters.query("phase_confidence >= 0.9")["phase"]
    assert list(sure) == list(case.truth["phase"][sure.index]) and meters["r_ohm"].isna().all()
    case.readings.to_csv("clean.csv")
    for name, status in (("clean.csv", 0), ("r.csv", 2)):
        assert gridid("identify", name, "--source", "tx", "--out", "model")[0] == status
        assert pd.read_csv("model/meters.csv")["r_ohm"].notna().all()


def test_names_that_no_font_has_give_no_warning():
    found = identify(
        street(0, homes=4).readings.replace({"bus": {"h1": "住宅一"}}), "tx", force=True
    )
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert found.files()["feeder.png"].startswith(b"\x89PNG")
