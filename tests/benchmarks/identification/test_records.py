"""`identify --records` on circuits that are written here, with readings from OpenDSS alone."""

from pathlib import Path

import numpy as np
import pandapower
import pandas as pd
import pytest
from circuits import load_voltages, readings_of

from gridid.benchmarks import identify
from gridid.feeders import InputError

# Each bus has its parent, its line's length in km, and its phases. Bus d has no load, and no meter.
FEEDER = {
    "a": ("sub", 1.0, "1.2.3"),
    "b": ("a", 1.2, "1.2.3"),
    "c": ("b", 0.8, "1.2.3"),
    "d": ("a", 1.0, "1.2.3"),
    "e": ("d", 1.5, "1.2.3"),
    "f": ("d", 0.9, "1.2.3"),
    "g": ("c", 1.1, "1.2.3"),
    "h": ("e", 1.3, "1.2.3"),
    "i": ("b", 1.4, "2"),
    "j": ("f", 1.0, "1.2.3"),
}
OHM_PER_KM = 0.4 + 0.35j
HEAD = """new circuit.c bus1=sub basekv=11 r1=0 x1=1e-4 r0=0 x0=1e-4
new linecode.three nphases=3 r1=0.4 x1=0.35 r0=0.8 x0=1.2 c1=0 c0=0 units=km
new linecode.thin nphases=3 r1=0.9 x1=0.38 r0=1.3 x0=1.25 c1=0 c0=0 units=km
new linecode.one nphases=1 rmatrix=[0.9] xmatrix=[0.7] cmatrix=[0] units=km
new line.tie bus1=c bus2=h linecode=three length=1.2 units=km enabled=no
"""
TAIL = "set voltagebases=[11]\ncalcvoltagebases\nsolve\n"


def script(is_balanced):
    rows = []
    for bus, (parent, km, phases) in FEEDER.items():
        phases = "1.2.3" if is_balanced else phases
        code = "three" if len(phases) > 1 else "one"
        rows += [f"new line.{bus} bus1={parent}.{phases} bus2={bus}.{phases} linecode={code}"]
        rows += [f"~ length={km} units=km"]
        if is_balanced and bus != "d":
            rows += [f"new load.{bus} bus1={bus} kv=11 kw=600"]
        elif bus != "d":
            on = phases.split(".")
            rows += [f"new load.{bus}{p} bus1={bus}.{p} phases=1 kv=6.35 kw=200" for p in on]
    return HEAD + "\n".join(rows) + "\n"


def circuit(folder, text, source, **options):
    """Write the true script, and return it with its readings."""
    (folder / "true.dss").write_text(text + TAIL)
    return folder / "true.dss", readings_of(folder / "true.dss", source, 300, **options)


@pytest.fixture(scope="module")
def unbalanced(tmp_path_factory):
    return circuit(tmp_path_factory.mktemp("unbalanced"), script(False), "sub", noise=3e-5)


@pytest.fixture(scope="module")
def balanced(tmp_path_factory):
    table = circuit(tmp_path_factory.mktemp("balanced"), script(True), "sub", noise=3e-5)[1]
    return table[table["phase"] == 1].drop(columns="phase")


def spoilt(true, folder, edits):
    path = folder / "Master.dss"
    path.write_text(true.read_text().replace(TAIL, "\n".join(edits) + "\n" + TAIL))
    return path


def sure(found):
    rows = found.corrections.query("finding == 'corrected' and confidence >= 0.9")
    return {(row.kind, *sorted({row.from_bus, row.to_bus} - {""})) for row in rows.itertuples()}


def edited_voltages(records, found):
    (edits := records.with_name("edits.dss")).write_text(found.edits)
    return load_voltages(records, edits)


def table_of_lines(**parents):
    rows = [(parents.get(bus, parent), bus, km) for bus, (parent, km, _) in FEEDER.items()]
    table = pd.DataFrame(rows, columns=["from_bus", "to_bus", "km"])
    ohm = OHM_PER_KM * table.pop("km").to_numpy()
    return table.assign(r_ohm=ohm.real, x_ohm=ohm.imag)


def test_the_edits_bring_a_spoilt_script_back_to_the_true_circuit(unbalanced, tmp_path, gridid):
    true, readings = unbalanced
    edits = [
        "edit line.j bus1=e",
        "edit line.b linecode=thin length=1.2 units=km",
        "edit line.tie enabled=yes",
        "open line.h 1",
        "edit line.i bus1=b.3 bus2=i.3",
        "edit load.i2 bus1=i.3",
    ]
    records = spoilt(true, tmp_path, edits)
    readings.to_csv("readings.csv", index=False)
    status, out, _ = gridid("identify", "readings.csv", "--records", records, "--out", "model")
    assert status == 0 and "It solves with them" in out
    table = pd.read_csv("model/corrections.csv", keep_default_na=False)
    corrected = table[table["finding"] == "corrected"]
    assert {
        (row.kind, row.from_bus, row.to_bus, row.readings_say) for row in corrected.itertuples()
    } >= {
        ("connection", "e", "j", "j joins f"),
        ("connection", "c", "h", "open"),
        ("connection", "e", "h", "closed"),
        ("phase", "", "i", "phase 2"),
    }
    assert len(corrected) == 5 and ("impedance", "b") in zip(
        corrected["kind"], corrected["to_bus"], strict=True
    )
    assert corrected["voltage_change_percent"].astype(float).is_monotonic_decreasing
    assert "d" in set(pd.read_csv("model/lines.csv")["to_bus"])
    before, after = (
        abs(load_voltages(*scripts) / load_voltages(true) - 1).max()
        for scripts in ([records], [records, Path("model/corrections.dss").resolve()])
    )
    assert before > 0.005 and after < before / 10


SWITCHES = [
    "edit line.h bus1=es",
    "new line.real bus1=e bus2=es switch=yes",
    "edit line.tie bus2=hs enabled=yes",
    "new line.spare bus1=hs bus2=h switch=yes",
]


@pytest.mark.parametrize(
    ("edits", "faults"),
    [
        (["edit line.g switch=yes"], {("impedance", "c", "g")}),
        (["edit line.g r1=0 r0=0 x1=0.35 x0=1.2"], {("impedance", "c", "g")}),
        ([*SWITCHES, "open line.real 1"], {("connection", "e", "es"), ("connection", "h", "hs")}),
        ([*SWITCHES, "open line.real 1", "open line.spare 1"], {("connection", "e", "es")}),
    ],
    ids=["a line as a switch", "no resistance", "the wrong switch", "no supply"],
)
def test_switches_are_corrected_as_such(balanced, tmp_path, edits, faults):
    (true := tmp_path / "true.dss").write_text(script(True) + TAIL)
    records = spoilt(true, tmp_path, edits)
    found = identify(balanced, "sub", records=records)
    assert sure(found) == faults
    assert np.allclose(edited_voltages(records, found), load_voltages(true), rtol=2e-4)


def test_a_recorded_loop_that_is_not_there_is_opened_but_not_for_sure(balanced, tmp_path):
    (true := tmp_path / "true.dss").write_text(script(True) + TAIL)
    records = spoilt(true, tmp_path, ["edit line.tie enabled=yes"])
    first = identify(balanced, "sub", records=records).corrections.iloc[0]
    assert ({first.from_bus, first.to_bus}, first.readings_say) == ({"c", "h"}, "open")
    assert 0.5 < first.confidence < 0.9


@pytest.mark.parametrize("cause", ["The source's power would tell", "check its transformer ratio"])
def test_a_fault_of_the_metering_is_not_blamed_on_the_lines(balanced, tmp_path, cause):
    table_of_lines().to_csv(tmp_path / "gis.csv", index=False)
    readings = balanced[~balanced["bus"].isin(["b", "e"])] if "source" in cause else balanced.copy()
    readings.loc[(readings["bus"] == "h") & ("ratio" in cause), ["p_kw", "q_kvar"]] /= 2
    found = identify(readings, "sub", records=tmp_path / "gis.csv", force=True)
    assert not sure(found) and cause in " ".join(found.summary.split())


def test_records_in_another_unit_are_said_to_be(balanced, tmp_path):
    table = table_of_lines()
    table[["r_ohm", "x_ohm"]] *= 10
    table.to_csv(tmp_path / "gis.csv", index=False)
    found = identify(balanced, "sub", records=tmp_path / "gis.csv")
    assert "about 10 times the readings'" in " ".join(found.summary.split())


def test_a_true_script_is_confirmed_and_gets_no_edits(unbalanced):
    true, readings = unbalanced
    found = identify(readings, "sub", records=true)
    assert set(found.corrections["finding"]) == {"confirmed"} and found.edits is None


def test_lines_in_series_with_no_meter_between_them_cannot_be_told(balanced, tmp_path):
    table = table_of_lines(g="pole")
    table.loc[table["to_bus"] == "g", ["r_ohm", "x_ohm"]] /= 2
    half = table[table["to_bus"] == "g"].assign(from_bus="c", to_bus="pole")
    pd.concat([table, half, half.assign(to_bus="spare")]).to_csv(tmp_path / "gis.csv", index=False)
    rows = identify(balanced, "sub", records=tmp_path / "gis.csv").corrections
    untold = rows.query("kind == 'impedance' and finding != 'confirmed'")
    assert set(untold["to_bus"]) == {"pole", "g", "spare"}
    assert set(untold["finding"]) == {"the readings cannot tell"}


def test_a_lateral_on_a_run_of_poles_is_placed_no_better_than_near_one(balanced, tmp_path):
    table = table_of_lines(c="a").query("to_bus != 'i'")
    poles = pd.DataFrame({"from_bus": ["b", "p1", "p2"], "to_bus": ["p1", "p2", "i"]})
    ohm = OHM_PER_KM * np.array([0.001, 0.7, 0.7])
    table = pd.concat([table, poles.assign(r_ohm=ohm.real, x_ohm=ohm.imag)])
    table.to_csv(tmp_path / "gis.csv", index=False)
    rows = identify(balanced, "sub", records=tmp_path / "gis.csv").corrections
    said = rows.query("finding == 'corrected'")["readings_say"]
    assert set(said) == {"c joins b or near it"}


def test_a_line_of_0_ohm_is_measured_and_is_no_fault(balanced, tmp_path):
    table = table_of_lines(j="e")
    table.loc[table["to_bus"] == "c", ["r_ohm", "x_ohm"]] = 0
    table.to_csv(tmp_path / "gis.csv", index=False)
    found = identify(balanced, "sub", records=tmp_path / "gis.csv")
    lines = found.lines.set_index("to_bus")
    assert sure(found) == {("connection", "e", "j")} and found.edits is None
    assert lines["from_bus"].to_dict() == {bus: row[0] for bus, row in FEEDER.items()}
    true = table_of_lines().set_index("to_bus")["r_ohm"]
    assert lines["r_ohm"].to_dict() == pytest.approx(true.to_dict(), rel=0.05)


def test_a_pandapower_network_has_its_switches_checked(balanced, tmp_path):
    net = pandapower.create_empty_network()
    at = {bus: pandapower.create_bus(net, 11, name=bus.upper()) for bus in ["sub", *FEEDER]}
    pandapower.create_ext_grid(net, at["sub"])
    lines = [(parent, bus, km) for bus, (parent, km, _) in FEEDER.items()] + [("c", "h", 1.2)]
    for start, end, km in lines:
        line = pandapower.create_line_from_parameters(net, at[start], at[end], km, 0.4, 0.35, 0, 1)
        pandapower.create_switch(net, at[start], line, "l", closed=(start, end) != ("e", "h"))
    pandapower.to_json(net, tmp_path / "net.json")
    found = identify(balanced, "sub", records=tmp_path / "net.json")
    assert sure(found) == {("connection", "C", "H"), ("connection", "E", "H")}


def test_meters_are_matched_by_a_table_and_the_rest_are_listed(balanced, tmp_path):
    table_of_lines(j="e").to_csv(tmp_path / "gis.csv", index=False)
    serials = {bus: f"00{k}" for k, bus in enumerate(["sub", *FEEDER], 1)}
    rows = (f"{int(serial)};{bus.upper()}" for bus, serial in serials.items() if bus != "g")
    (tmp_path / "meters.csv").write_text("\n".join(["Our meters", "", "Meter ID;Node", *rows]))
    readings = balanced.assign(bus=balanced["bus"].map(serials))
    found = identify(readings, "001", records=tmp_path / "gis.csv", meters=tmp_path / "meters.csv")
    assert set(found.lines["to_bus"]) == set(FEEDER) and "left out (1): 008" in found.summary
    assert sure(found) == {("connection", "e", "j")}


@pytest.mark.parametrize("has_services", [True, False])
def test_homes_are_matched_by_their_loads_and_put_on_their_true_phases(tmp_path, has_services):
    rows = [
        "new circuit.c bus1=p0 basekv=0.4 r1=0.002 x1=0.008 r0=0.002 x0=0.008",
        "new linecode.main nphases=3 r1=0.3 x1=0.08 r0=1.2 x0=0.3 c1=0 c0=0 units=km",
    ]
    for k in range(1, 13):
        pole, phase = (k + 2) // 3, k % 3 + 1
        if phase == 2:
            rows += [f"new line.p{pole} bus1=p{pole - 1} bus2=p{pole} linecode=main length=0.06"]
        rows += [
            f"new line.s{k} phases=1 bus1=p{pole}.{phase} bus2=s{k}.{phase} rmatrix=[0.04] "
            "xmatrix=[0.004] cmatrix=[0]",
            f"new load.home{k} bus1=s{k}.{phase} phases=1 kv=0.23 kw=4",
        ]
    true, readings = circuit(tmp_path, "\n".join(rows) + "\n", "p0", by_load=True)
    edits = [
        "edit line.s4 bus1=p2.3 bus2=s4.3",
        "edit load.home4 bus1=s4.3",
        "edit line.s11 bus1=p2.3",
    ]
    if not has_services:  # the loads are on the poles
        rows = [row for row in rows if not row.startswith("new line.s")]
        rows += [f"edit load.home{k} bus1=p{(k + 2) // 3}.{k % 3 + 1}" for k in range(1, 13)]
        true.write_text("\n".join([*rows, TAIL]))
        edits = ["edit load.home4 bus1=p2.3", "edit load.home11 bus1=p2.3"]
    records = spoilt(true, tmp_path, edits)
    found = identify(readings, "p0", records=records)
    fourth, eleventh = ("s4", "s11") if has_services else ("home4", "home11")
    assert sure(found) == {("phase", fourth), ("connection", *sorted(["p2", eleventh]))}
    assert np.allclose(edited_voltages(records, found), load_voltages(true), rtol=5e-4)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda t: t.replace(r"^(\w+)$", r"x\1", regex=True), {}, "give a table of meter and bus"),
        (lambda t: t.assign(r_ohm=0, x_ohm=0), {}, "has no impedances"),
        (lambda t: t.assign(r_ohm=-t["r_ohm"]), {}, "negative"),
        (lambda t: t, {"method": "joint_ml"}, "takes no records"),
        (lambda t: t, {"rx_library": [1]}, "--rx-library do not"),
        (lambda t: t, {"meters": pd.DataFrame({"meter": "a", "bus": ["b", "c"]})}, "at two buses"),
    ],
)
def test_bad_input_names_its_cause(balanced, tmp_path, change, options, cause):
    change(table_of_lines()).to_csv(tmp_path / "gis.csv", index=False)
    with pytest.raises(InputError, match=cause):
        identify(balanced, "sub", records=tmp_path / "gis.csv", **options)


def test_the_records_are_never_replaced_by_the_model(balanced, gridid):
    balanced.to_csv("readings.csv", index=False)
    table_of_lines().to_csv("lines.csv", index=False)
    before = Path("lines.csv").read_bytes()
    status, _, err = gridid("identify", "readings.csv", "--records", "lines.csv", "--out", ".")
    assert status == 2 and "lines.csv" in err and Path("lines.csv").read_bytes() == before
