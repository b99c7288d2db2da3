"""`identify` on the meters of homes."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridid.benchmarks import identify
from gridid.feeders import InputError, Sensors, load_feeder, random_low_voltage, simulate
from gridid.feeders.engine import open_circuit
from gridid.feeders.formats.readings.meters import read_readings, readings_table

SENSORS = {"voltage_gain": 0.001, "voltage_step_v": 0.1, "source_drift": 0.01}
FEEDER = random_low_voltage(16, 2, ways=1)
SINGLE = {bus: phases[0] for bus, phases in FEEDER.customers.items() if len(phases) == 1}


@cache
def campaign(feeder_seed=2, **sensors):
    feeder = random_low_voltage(16, feeder_seed, ways=1)
    return simulate(feeder, 700, sensors=Sensors(**SENSORS | sensors), seed=feeder_seed)


def table(**sensors):
    return readings_table(campaign(**sensors).measurements, 15)


def words(found):
    return " ".join(found.summary.split())


def phases_of(found):
    return found.meters[found.meters["bus"].isin(list(SINGLE))].set_index("bus")["phase"].to_dict()


def test_from_the_command_line_to_a_circuit_that_solves(gridid):
    settings = ["feeder=random_lv", "feeder.homes=16", "feeder.seed=2", "feeder.ways=1"]
    assert gridid("simulate", *settings, "samples=300", "output=data")[0] == 0
    status, out, _ = gridid("identify", "data/readings.csv", "--out", "model")
    assert status == 0 and "source is taken to be tx" in out and "Meters " in out
    found, true = (pd.read_csv(f"{folder}/meters.csv") for folder in ("model", "data"))
    columns = "bus phase phase_confidence r_ohm x_ohm voltage_gain note"
    assert " ".join(found) == f"{columns} transformer transformer_confidence"
    both = found.merge(true, on=["bus", "phase"])
    assert len(both) == len(true) and abs(both["r_ohm_x"] / both["r_ohm_y"] - 1).max() < 0.01

    readings = pd.read_csv("data/readings.csv")
    peak = readings[readings["timestamp"] == out.split("source voltage of ")[1][:19]]
    peak = peak.assign(phase=peak["phase"].fillna(peak["bus"].map(SINGLE)).astype(int))
    volts = peak.set_index(peak["bus"] + "." + peak["phase"].astype(str))["voltage_v"]
    engine = open_circuit(Path("model/circuit.dss").read_text().splitlines())
    solved = pd.Series(engine.Circuit.AllBusVMag(), engine.Circuit.AllNodeNames())[volts.index]
    drops, modelled = (
        v[[f"tx.{node[-1]}" for node in v.index]].to_numpy() - v for v in (volts, solved)
    )
    assert np.linalg.norm(modelled - drops) < 0.01 * np.linalg.norm(drops)

    import pandapower as pp

    net = pp.from_json("model/pandapower.json")
    pp.runpp_3ph(net, numba=False)
    by_bus = net.res_bus_3ph.set_axis(net.bus["name"]) * net.bus["vn_kv"].iloc[0] * 1e3 / 3**0.5
    other = [by_bus.loc[node[:-2], f"vm_{'abc'[int(node[-1]) - 1]}_pu"] for node in volts.index]
    assert other == pytest.approx(list(solved), abs=0.02)


def test_wrong_records_are_named_in_any_spelling():
    readings = table(known_phases=1)
    wrong = min(SINGLE)
    readings.loc[readings["bus"] == wrong, "phase"] = SINGLE[wrong] % 3 + 1
    found = identify(
        readings.assign(phase=readings["phase"].map({1: "L1", 2: "l2", 3: "L3"})), "TX"
    )
    assert phases_of(found) == SINGLE and f"recorded phase is wrong: {wrong}." in words(found)
    assert (found.meters["note"] != "").sum() == 1


def test_a_meter_of_another_transformer_is_named_and_left_out():
    other = table(feeder_seed=3).query("bus == 'h1'").assign(bus="odd")
    found = identify(pd.concat([table(), other]), "tx")
    assert "not to belong to this transformer, and are left out: odd." in words(found)
    assert "odd" not in found.feeder.buses and phases_of(found) == SINGLE


def test_with_no_source_and_no_phase_column():
    feeder = random_low_voltage(16, 2, ways=1, three_phase=0)
    data = simulate(feeder, 700, sensors=Sensors(**SENSORS), seed=2).measurements
    found = identify(readings_table(data, 15).query("bus != 'tx'").drop(columns="phase"))
    assert "first junction that all homes share" in words(found)
    phases = found.meters.set_index("bus")["phase"]
    pairs = {(phases[bus], true) for bus, true in feeder.customers.items()}
    assert len(pairs) == phases.nunique() == 3


def test_it_tells_homes_from_a_balanced_feeder_with_no_phase_column():
    readings = table().query("bus in @SINGLE or (bus == 'tx' and phase == 1)").drop(columns="phase")
    assert identify(readings, "tx").method == "joint_ml_homes"
    balanced = readings_table(simulate(load_feeder("ieee13"), 100).measurements, 15)
    low = balanced.drop(columns="angle_deg").assign(voltage_v=balanced["voltage_v"] / 10)
    assert identify(low, "650").method == "joint_ml"


def test_with_no_q():
    found = identify(table().drop(columns="q_kvar"), "tx")
    assert "r and x cannot be told apart" in words(found) and found.meters["x_ohm"].isna().all()
    assert "does not fit" not in words(found) and phases_of(found) == SINGLE


def test_with_voltages_alone(tmp_path):
    identify(table(), "tx").write(tmp_path)  # whose model must not pass for this run's
    found = identify(table().drop(columns=["p_kw", "q_kvar"]), "tx")
    assert phases_of(found) == SINGLE and "nothing of the lines" in words(found)
    assert sorted(found.write(tmp_path)) == sorted(path.name for path in tmp_path.glob("[!.]*"))


def test_only_an_earlier_runs_files_are_removed(tmp_path):
    (tmp_path / "lines.csv").write_text("my own")
    identify(table().drop(columns=["p_kw", "q_kvar"]), "tx").write(tmp_path)
    assert (tmp_path / "lines.csv").read_text() == "my own"


def test_impedances_that_no_street_has_are_refused():
    too_large = table().assign(p_kw=lambda t: 100 * t["p_kw"], q_kvar=lambda t: 100 * t["q_kvar"])
    with pytest.raises(
        InputError, match=r"ohm from the source, where a feeder at .* check the unit"
    ):
        identify(too_large, "tx")


def test_names_stay_text(tmp_path):
    names = {"h1": "=1+1", "h2": "a\nNew Line.x bus1=tx bus2=z", "h3": "fork1", "h4": "$x$"}
    found = identify(table().replace({"bus": names}), "tx")
    found.write(tmp_path)
    engine = open_circuit((tmp_path / "circuit.dss").read_text().splitlines())
    assert engine.Lines.Count() == len(found.feeder.lines)
    assert "'=1+1" in (tmp_path / "meters.csv").read_text()


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (
            lambda t: t.assign(phase=t["phase"].astype(object).fillna("north")),
            {},
            "'north' is none of",
        ),
        (lambda t: t, {"method": "chow_liu"}, "models balanced feeders"),
        (lambda t: t, {"rx_library": [1.0]}, "take no --topology or --rx-library"),
        (lambda t: t.assign(voltage_v=10 * t["voltage_v"]), {}, "every meter above 1 kV"),
        (lambda t: t.assign(voltage_v=230.0), {}, "voltage that varies"),
    ],
)
def test_refusals_name_their_cause(spoil, options, cause):
    with pytest.raises(InputError, match=cause):
        identify(spoil(table()), "tx", **options)


def test_a_balanced_feeder_needs_its_source():
    readings = readings_table(simulate(load_feeder("ieee13"), 50).measurements, 15)
    assert identify(readings).feeder.source == "650"
    with pytest.raises(InputError, match="name it with --source"):
        identify(readings.query("bus != '650'"))
    with pytest.raises(InputError, match="no column q_kvar"):
        identify(readings.drop(columns="q_kvar"), "650")


def test_a_slip_in_one_row_makes_no_home():
    readings = table()
    readings.loc[readings.index[readings["bus"] == min(SINGLE)][5], "bus"] = "slip"
    found = identify(readings, "tx")
    assert "next to no voltages: slip." in words(found) and phases_of(found) == SINGLE


@pytest.mark.parametrize(
    ("named", "phases"),
    [
        (lambda k: 1 + k % 3, {1, 2, 3}),
        (lambda k: np.where(k == 5, 1, 2), {2}),
        (lambda k: np.where(k < 300, 1, 3), {3}),
    ],
    ids=["in turn", "a slip", "a new record"],
)
def test_a_meter_whose_rows_name_several_phases(named, phases):
    readings = table()
    own = readings["bus"] == min(SINGLE)
    readings.loc[own, "phase"] = named(np.arange(own.sum()))
    data = read_readings(readings, "tx").data
    assert set(np.array(data.phases)[np.array(data.buses) == min(SINGLE)]) == phases
