"""`identify` on exports that cover several transformers, or have sampled or polled voltages."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridid.benchmarks import identify
from gridid.feeders import (
    Households,
    InputError,
    Sensors,
    random_low_voltage,
    random_neighbourhood,
    simulate,
)
from gridid.feeders.engine import node_voltages, open_circuit
from gridid.feeders.formats.readings.meters import read_readings, readings_table
from gridid.feeders.scenario import exact_states
from gridid.methods import Diagnostics, JointMLHomes


@cache
def town(split_phase):
    feeder = random_neighbourhood(6 if split_phase else 2, 12, 101, split_phase)
    return simulate(feeder, 600, sensors=Sensors(source_drift=0.005, known_transformers=1))


def table(split_phase):
    return readings_table(town(split_phase).measurements, 15)


def words(found):
    return " ".join(found.summary.split())


@pytest.mark.parametrize("split_phase", [False, True])
def test_the_exported_circuits_give_the_voltages_that_were_read(split_phase, tmp_path):
    import pandapower as pp

    readings = table(split_phase).drop(columns="transformer")
    found = identify(readings)
    assert "transformers.csv" in found.write(tmp_path)
    assert len(found.transformers) == len(town(split_phase).feeder.transformers)
    meters = found.meters.drop_duplicates("bus", keep=False).set_index("bus")
    peak = readings[(readings["timestamp"] == found.time) & readings["bus"].isin(meters.index)]
    read = peak.set_index("bus")["voltage_v"][meters.index]

    script = (tmp_path / "circuit.dss").read_text()
    assert script.count("windings=3") == 6 * split_phase
    nodes = node_voltages(open_circuit(script.splitlines()))
    solved = [abs(nodes[f"{b}.{p}"] - nodes.get(f"{b}.4", 0)) for b, p in meters["phase"].items()]
    assert np.abs(solved - read).max() < 0.15 * np.ptp(read)

    net = pp.from_json(str(tmp_path / "pandapower.json"))
    pp.runpp_3ph(net, numba=False)
    volts = net.res_bus_3ph.set_axis(net.bus["name"]) * net.bus["vn_kv"].iloc[0] * 1e3 / 3**0.5
    other = [volts.loc[bus, f"vm_{'abc'[phase - 1]}_pu"] for bus, phase in meters["phase"].items()]
    assert np.abs(other - read).max() < 0.15 * np.ptp(read)


def test_records_name_the_transformers_and_a_wrong_one_is_named(tmp_path):
    readings, true = table(True), town(True).feeder.transformer_of
    names = {"tx1": "T 01", "tx2": "=2+2", "tx3": "a.b"}
    readings["transformer"] = readings["transformer"].replace(names)
    wrong = max(true, key=lambda bus: list(true.values()).count(true[bus]))
    other = next(name for name in ("tx4", "tx5") if name != true[wrong])
    readings.loc[readings["bus"] == wrong, "transformer"] = other.upper()
    found = identify(readings.rename(columns={"transformer": "Xfmr ID"}))
    assert f"recorded transformer is wrong: {wrong}." in words(found)
    given = found.meters.set_index("bus")["transformer"].to_dict()
    assert given == {bus: names.get(name, name) for bus, name in true.items()}
    found.write(tmp_path)
    assert open_circuit((tmp_path / "circuit.dss").read_text().splitlines()).Solution.Converged()
    assert "\n=2+2" not in (tmp_path / "transformers.csv").read_text()


def test_simulate_identify_and_score_fit_together(gridid):
    settings = ["feeder=random_split_phase", "feeder.transformers=6", "samples=500"]
    assert gridid("simulate", *settings, "output=town")[0] == 0
    assert gridid("identify", "town/readings.csv", "--out", "town/model")[0] == 0
    status, out, _ = gridid("score", "town/model", "town", "--json")
    assert status == 0 and '"pair_jaccard": 1.0' in out and Path("town/model/feeder.png").exists()


def test_a_meter_called_transformer_in_a_wide_table_is_no_record():
    volts = table(True).pivot(index="timestamp", columns="bus", values="voltage_v").iloc[:50, :4]
    volts.columns = ["Transformer", "M01 voltage_v", "M02 voltage_v", "M03 voltage_v"]
    assert read_readings(volts.reset_index(), None).data.transformers is None


def test_the_flag_overrules_what_the_readings_show():
    sensors = Sensors(substeps=6, voltages="sampled")
    case = simulate(random_low_voltage(10, 100), 400, sensors=sensors)
    readings = readings_table(case.measurements, 15)
    assert "samples at each interval's end, as the readings show" in words(identify(readings))
    assert "samples at each" not in words(identify(readings, voltages="mean"))
    with pytest.raises(InputError, match="--voltages"):
        identify(readings, voltages="last")


def test_meters_that_are_polled_at_their_own_minutes():
    feeder = random_low_voltage(24, 101, ways=1, three_phase=0)
    states = exact_states(feeder, 300, Households(step_minutes=60), Sensors(substeps=6), 0)
    times = pd.date_range("2025-03-03", periods=1800, freq="10min")
    rows = [
        pd.DataFrame(
            {"timestamp": times[k % 6 :: 6], "bus": node[:-2], "voltage_v": own[k % 6 :: 6]}
        )
        for k, (node, own) in enumerate(zip(states.nodes, abs(states.voltage_v.T), strict=True))
    ]
    found = identify(pd.concat(rows[3:]))
    assert "polled at their own times, about every 1 h" in words(found)
    pairs = {(feeder.customers[bus], phase) for bus, phase in found.meters[["bus", "phase"]].values}
    assert len(pairs) == found.meters["phase"].nunique() == 3


def test_polls_are_interpolated_but_not_across_a_long_gap():
    start = pd.Timestamp("2025-03-03")
    rows = [
        (start + pd.Timedelta(minutes=minute), bus, 230 + minute / 600)
        for bus, first in {"a": 5, "b": 20, "c": 35, "d": 50}.items()
        for minute in range(first, 3000, 60)
        if bus != "a" or not 600 < minute < 900
    ]
    read = read_readings(pd.DataFrame(rows, columns=["timestamp", "bus", "voltage_v"]), None)
    expected = 230 + (read.seconds - start.timestamp())[:, None] / 36000
    assert np.nanmax(abs(read.data.voltage_v - expected)) < 1e-9
    assert np.isnan(read.data.voltage_v[1:-1, :4]).sum(axis=0).tolist() == [6, 0, 0, 0]


def test_split_phase_services_are_known_by_their_lines_if_a_method_does_not_say():
    class Tacit(JointMLHomes):
        def fit(self, data, prior):
            return replace(super().fit(data, prior), diagnostics=Diagnostics())

    found = identify(table(True), method=Tacit())
    assert found.files()["circuit.dss"].count("windings=3") == 6
    assert "lines below the transformers" in words(found)
