"""`gridid identify` on readings with no powers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridid.benchmarks import identify


@pytest.fixture
def voltages(gridid):
    """Writes a simulated feeder's voltages alone into `volts.csv`, and returns them."""

    def write(settings="feeder=ieee37"):
        gridid("simulate", "samples=1000", "noise.level=0.001", *settings.split(), "output=true")
        table = pd.read_csv("true/readings.csv", dtype={"bus": str})
        table = table.filter(["timestamp", "bus", "phase", "voltage_v"])
        table.to_csv("volts.csv", index=False)
        return table

    return write


def test_voltages_give_a_topology_and_no_circuit(gridid, voltages):
    voltages()
    status, out, _ = gridid("identify", "volts.csv", "--source", "799", "--out", "model")
    assert status == 0 and "variance_tree found 35 lines" in out and "Voltage error" not in out
    assert {path.name for path in Path("model").glob("[!.]*")} == {
        "lines.csv",
        "feeder.png",
        "summary.txt",
    }
    assert list(pd.read_csv("model/lines.csv")) == ["from_bus", "to_bus"]
    _, out, err = gridid("score", "model", "true", "--json")
    scores = json.loads(out)
    assert scores["topology_jaccard"] > 0.85 and scores["tve_x"] is None and "topology" in err


def test_no_line_is_called_sure_when_forks_may_have_no_meter(gridid, voltages):
    voltages("feeder=ieee37 observability=0.75")
    found = identify("volts.csv", "799")
    assert all(line.confidence is None for line in found.feeder.lines)
    assert "does not say how sure" in found.summary and "in doubt: none" not in found.summary


def test_three_phases_give_one_too(gridid, voltages):
    buses = set(voltages("feeder=ieee13_3ph")["bus"])
    assert gridid("identify", "volts.csv", "--source", "650", "--out", "model")[0] == 0
    lines = pd.read_csv("model/lines.csv", dtype=str)
    assert set(lines["to_bus"]) == buses - {"650"}


def test_a_method_of_that_track_ignores_the_powers(gridid, voltages):
    voltages("feeder=ieee13")
    for readings, out in (("volts.csv", "a"), ("true/readings.csv", "b")):
        words = f"{readings} --source 650 --method chow_liu_voltage --out {out}"
        assert gridid("identify", *words.split())[0] == 0
    assert Path("a/lines.csv").read_text() == Path("b/lines.csv").read_text()


def test_voltages_that_are_only_noise_are_refused(gridid, voltages):
    table = voltages()
    table["voltage_v"] = np.random.default_rng(0).normal(4800, 5, len(table))
    table.to_csv("volts.csv", index=False)
    status, _, err = gridid("identify", "volts.csv", "--source", "799", "--out", "model")
    assert status == 2 and "follow no other's" in err


def test_a_stuck_meter_is_dropped_by_name(gridid, voltages):
    table = voltages("feeder=ieee13")
    table.loc[table["bus"] == "671", "voltage_v"] = 4000
    table.to_csv("volts.csv", index=False)
    out = " ".join(gridid("identify", "volts.csv", "--source", "650", "--out", "model")[1].split())
    assert "a meter that sticks: 671 (" in out and "671" not in Path("model/lines.csv").read_text()


def test_a_far_bus_as_the_source_and_coarse_rounding_are_refused(gridid, voltages):
    table = voltages("feeder=ieee13")
    assert "steadiest is 650" in gridid("identify", "volts.csv", "--source", "675", "--out", "m")[2]
    step = round(table.groupby("bus")["voltage_v"].std().median() / 2)
    table.assign(voltage_v=step * round(table["voltage_v"] / step)).to_csv("volts.csv", index=False)
    assert "too coarse" in gridid("identify", "volts.csv", "--source", "650", "--out", "m")[2]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "--source"),
        ("--source 650 --topology true/lines.csv", "voltages alone give only a topology"),
        ("--source 650 --method joint_ml", "no column p_kw"),
    ],
)
def test_what_is_lacking_is_named(gridid, voltages, words, cause):
    voltages("feeder=ieee13 samples=50")
    status, _, err = gridid("identify", "volts.csv", "--out", "model", *words.split())
    assert status == 2 and cause in err
