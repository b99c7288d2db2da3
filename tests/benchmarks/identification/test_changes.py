"""`identify` on feeders that change while they are read, or that have capacitors."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandapower
import pandas as pd
import pytest

from gridid.benchmarks import identify
from gridid.feeders import Events, FieldNoise, load_feeder, simulate
from gridid.feeders.engine import node_voltages, open_circuit
from gridid.feeders.formats.circuits.lines import lines_table

TIMES = pd.date_range("2025-01-13", periods=480, freq="15min")


def table_of(data):
    columns = {name: data.signals[name].ravel() for name in ("voltage_v", "p_kw", "q_kvar")}
    columns |= {"phase": data.phases * data.n_samples} if data.phases else {}
    times = TIMES[: data.n_samples].repeat(len(data.buses))
    return pd.DataFrame({"timestamp": times, "bus": data.buses * data.n_samples, **columns})


def simulated(feeder, kind=None):
    events = Events(count=1, kinds=[kind], quiet=0.4) if kind else None
    return simulate(feeder, len(TIMES), noise=FieldNoise(0.2), changes=events, held_out=1)


def ends_in(table):
    return set(map(frozenset, zip(table["from_bus"], table["to_bus"], strict=True)))


def solved(found):
    engine = open_circuit(found.files()["circuit.dss"].splitlines())
    assert engine.Solution.Converged()
    return node_voltages(engine)


def test_the_command_writes_the_changes_and_the_network_at_the_end(gridid):
    scenario = simulated(load_feeder("ieee13"), "reconfiguration")
    table_of(scenario.measurements).to_csv("readings.csv", index=False)
    status, out, _ = gridid("identify", "readings.csv", "--source", "650", "--out", "model")
    assert status == 0 and "The feeder changed once" in out and "regulator" not in out
    changes, lines = (pd.read_csv(f"model/{name}.csv", dtype=str) for name in ("changes", "lines"))
    assert list(changes) == ["timestamp", "kind", "from_bus", "to_bus", "confidence"]
    assert set(pd.to_datetime(changes["timestamp"])) == {TIMES[scenario.changes[0].sample]}
    assert ends_in(changes) == {frozenset(change.buses) for change in scenario.changes}
    assert ends_in(lines) == {line.ends for line in scenario.feeder.lines}
    words = (
        "identify",
        "readings.csv",
        "--source",
        "650",
        "--out",
        "model",
        "--no-changes",
        "--force",
    )
    assert gridid(*words)[0] == 0 and not Path("model/changes.csv").exists()


def test_records_are_corrected_to_the_network_at_the_end(tmp_path):
    scenario = simulated(feeder := load_feeder("ieee13"), "reconfiguration")
    lines_table(feeder.lines).to_csv(tmp_path / "records.csv", index=False)
    found = identify(table_of(scenario.measurements), "650", records=tmp_path / "records.csv")
    assert list(found.changes["kind"]) == ["opened", "closed"]
    corrected = found.corrections.query("finding == 'corrected'")
    assert ends_in(corrected) == {frozenset(scenario.changes[0].buses)}


@pytest.mark.parametrize("is_switched", [False, True])
def test_a_capacitor_is_in_the_exported_circuits(is_switched):
    feeder = load_feeder("ieee13")
    on, off = (simulated(replace(feeder, capacitors=c)) for c in ({"675": 600.0}, {}))
    is_on = (np.asarray(TIMES.hour) < 12) | (not is_switched)
    halves = zip(on.measurements.signals.items(), off.measurements.signals.values(), strict=True)
    signals = {name: np.where(is_on[:, None], a, b) for (name, a), b in halves}
    found = identify(table_of(replace(on.measurements, **signals)), "650")
    assert len(found.changes) == 9 * is_switched and not found.diagnostics.loops
    assert set(found.capacitors["bus"]) == {"675"}
    assert set(found.capacitors["state"]) == {"off" if is_switched else "fixed"}
    assert found.capacitors["kvar"].sum() == pytest.approx(600, rel=0.1)
    true, peak = (off if is_switched else on).states, TIMES.get_loc(pd.Timestamp(found.time))
    volts = abs(true.voltage_v[peak])
    drops = 1 - volts / volts[0]
    net, nodes = pandapower.from_json_string(found.files()["pandapower.json"]), solved(found)
    pandapower.runpp(net, numba=False)
    assert len(net.shunt) == 1 and "Capacitor" in found.files()["circuit.dss"]
    by_name = dict(zip(net.bus["name"], net.res_bus["vm_pu"], strict=True))
    for model in (by_name, {bus: abs(nodes[f"{bus}.1"]) for bus in true.nodes}):
        modelled = np.array([1 - model[bus] / model["650"] for bus in true.nodes])
        assert np.linalg.norm(modelled - drops) < 0.03 * np.linalg.norm(drops)


def test_a_tie_that_closes_on_an_unbalanced_feeder_is_exported():
    scenario = simulated(load_feeder("ieee13_3ph_35"), "tie")
    found = identify(table_of(scenario.measurements), scenario.feeder.source)
    assert list(found.changes["kind"]) == ["closed"] and found.diagnostics.loops == 1
    assert ends_in(found.changes) <= ends_in(found.lines) and solved(found)


def tripped(feeder, dead, start):
    history = simulated(feeder, "trip").history
    periods = history.periods[0], history.periods[1]._replace(start=start, dead=frozenset(dead))
    events = SimpleNamespace(drawn=lambda *_: replace(history, periods=periods))
    data = simulate(feeder, len(TIMES), noise=FieldNoise(0.2), changes=events).measurements
    return table_of(data)


def test_meters_that_are_dead_nearly_throughout_do_not_spoil_the_others_lines():
    feeder, dead = load_feeder("ieee13"), {"645", "646"}
    found = identify(tripped(feeder, dead, 20), "650")
    assert ends_in(found.lines) == {ln.ends for ln in feeder.lines if ln.ends.isdisjoint(dead)}
    assert found.changes.empty and "nearly throughout" in " ".join(found.notes)


@pytest.mark.parametrize("start", [100, 280, 400])
def test_a_lateral_that_is_not_restored_is_left_out(start):
    feeder, dead = load_feeder("ieee13"), ["645", "646"]
    found = identify(tripped(feeder, dead, start), "650")
    assert not found.diagnostics.sampled_at
    assert found.changes.iloc[:, 1:4].to_numpy().tolist() == [["opened", "632", "645"]]
    assert {line.to_bus for line in found.feeder.lines} == set(feeder.buses) - {"650", *dead}
    assert solved(found) and "no voltage at the end: 645, 646" in found.summary


@pytest.mark.parametrize(("start", "reading"), [(180, 0.0), (320, 0.0), (250, np.nan)])
def test_a_meter_that_fails_for_good_is_no_change(start, reading):
    table = table_of(simulated(feeder := load_feeder("ieee13")).measurements)
    has_failed = (table["bus"] == "675") & (table["timestamp"] >= TIMES[start])
    table.loc[has_failed, ["voltage_v", "p_kw", "q_kvar"]] = reading
    found = identify(table, "650")
    assert found.changes.empty and "675 are silent for long" in found.summary
    assert ends_in(found.lines) == {line.ends for line in feeder.lines}


def test_a_change_is_found_while_a_lateral_is_cut_off():
    history = (scenario := simulated(feeder := load_feeder("ieee37"), "reconfiguration")).history
    first, last = history.periods
    dead = frozenset({"740"})
    periods = first, first._replace(start=150, dead=dead), last._replace(start=320, dead=dead)
    events = SimpleNamespace(drawn=lambda *_: replace(history, periods=periods))
    data = simulate(feeder, len(TIMES), noise=FieldNoise(0.2), changes=events).measurements
    changes = identify(table_of(data), feeder.source).changes
    later = changes[pd.to_datetime(changes["timestamp"]) == TIMES[320]]
    assert ends_in(later) == {frozenset(change.buses) for change in scenario.changes}


@pytest.mark.parametrize("factor", [0.992, 1.004, 1.008])
def test_a_step_of_the_sources_meter_is_no_capacitor(factor):
    table = table_of(simulated(load_feeder("ieee13")).measurements)
    at_source = table["bus"] == "650"
    table.loc[at_source, ["p_kw", "q_kvar"]] = np.nan
    table.loc[at_source & (table["timestamp"] >= TIMES[250]), "voltage_v"] *= factor
    assert identify(table, "650", force=True).changes.empty


def test_simulated_readings_come_with_their_changes(gridid):
    settings = "feeder=ieee13", "samples=400", "changes.count=1", "changes.kinds=[tie]"
    assert gridid("simulate", *settings, "noise=field", "output=true")[0] == 0
    found = identify("true/readings.csv", "650").changes
    true = pd.read_csv("true/changes.csv", dtype=str)
    assert ends_in(true) == ends_in(found) and list(true["timestamp"]) == list(found["timestamp"])
