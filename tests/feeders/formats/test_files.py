"""Users' feeders and load profiles."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridid.benchmarks.sweep.store import read_results
from gridid.feeders import (
    FileLoads,
    InputError,
    SimBench,
    load_feeder,
    published_voltages,
    random_feeder,
    read_feeder,
)
from gridid.feeders.formats.circuits.lines import read_lines
from gridid.feeders.formats.circuits.opendss import to_opendss
from gridid.feeders.networks.snapshot import Snapshot

CIRCUITS = {
    "13Bus/IEEE13Nodeckt.dss": "ieee13",
    "34Bus/ieee34Mod1.dss": None,
    "37Bus/ieee37.dss": "ieee37",
    "123Bus/IEEE123Master.dss": "ieee123",
}
QUICK = ["samples=150", "method=ols", "mlflow.enabled=false", "output=out"]
CASE = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % loads in kW, converted below
  1 3   0  0 0 0 1 1 0 11 1 1 1;
  2 1 100 60 0 0 1 1 0 11 1 1.1 0.9;
  3 1 500/2 0 0 0 1 1 0 11 1 1.1 0.9
];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [ % r and x in ohms, converted below
  1 2 0.5 0.25 0 0 0 0 0 0 1 -360 360;
  2 3 1.5 0.75 0 0 0 0 0 0 1 -360 360;
  1 3 9   9    0 0 0 0 0 0 0 -360 360;
];
mpc.bus_name = {'50%; a'; 'b'; 'c'};
"""
CONVERSION = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
volts = mpc.bus(1, BASE_KV) * 1e3; va = mpc.baseMVA * 1e6;  % both bases
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / va);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) ./ 1e3;
"""


@pytest.fixture
def read(tmp_path):
    def from_text(name, text, **options):
        (tmp_path / name).write_text(text)
        return read_feeder(tmp_path / name, **options)

    return from_text


def ohms(feeder):
    return {line.ends: line.impedance for line in feeder.lines}


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_the_ieee_circuits_load_and_run(reference, gridid, circuit):
    path = reference(f"opendss/{circuit}")
    status, out, _ = gridid("run", "feeder=file", f"feeder.path={path}", *QUICK)
    assert status == 0 and "Contracted: transformers" in out
    assert read_results(Path("out"))["jaccard"][0] == 1
    if name := CIRCUITS[circuit]:
        feeder, ours = read_feeder(path), load_feeder(name)
        assert (feeder.source, feeder.kv) == (ours.source, pytest.approx(ours.kv))
        assert sum(feeder.loads.values()) == pytest.approx(sum(ours.loads.values()))
        shared = {ends: z for ends, z in ohms(ours).items() if ends != {"632", "671"}}
        assert {ends: ohms(feeder)[ends] for ends in shared} == pytest.approx(shared, abs=1e-7)


def test_a_circuit_can_only_describe(read, tmp_path):
    feeder, folder = random_feeder(12), Path.cwd()
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts" / "Net.DSS").write_text(to_opendss(Snapshot.of(feeder)))
    script = f"""Set editor="touch {tmp_path}/edited" datapath={tmp_path}/made
Compile (parts\\net.dss)
New Loadshape.s npts=2 mult=[1 2] action=dblsave
DOScmd touch {tmp_path}/ran
cd {tmp_path}/Parts
Show voltages
Export voltages
/* New Line.extra bus1=1 bus2=9
*/
"""
    found = read("main.dss", script)
    assert ohms(found) == pytest.approx(ohms(feeder)) and found.loads == pytest.approx(feeder.loads)
    assert Path.cwd() == folder and "doscmd" in " ".join(found.notes)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["Net.DSS", "Parts", "main.dss"]


def test_a_line_behind_a_transformer_is_referred_to_the_main_voltage(read):
    found = read(
        "two.dss",
        """New Circuit.c bus1=s basekv=10
        New Line.a bus1=s bus2=a r1=1 r0=1 x1=2 x0=2
        New Line.b bus1=a bus2=b r1=1 r0=1 x1=2 x0=2
        New Transformer.t buses=[b low] kvs=[10 1]
        New Line.c bus1=low bus2=c r1=0.01 r0=0.01 x1=0.03 x0=0.03
        New Load.c bus1=c kv=1 kw=10 kvar=5""",
    )
    assert ohms(found)[frozenset("bc")] == pytest.approx(1 + 3j) and found.kv == 10


def test_pandapower_networks(gridid, tmp_path):
    import pandapower as pp
    from pandapower import networks

    net = networks.case33bw()
    pp.to_json(net, "baran.json")
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    feeder = read_feeder("baran.json")
    voltages = pd.Series(abs(published_voltages(feeder)) / 12660, list(map(int, feeder.buses)))
    assert abs(voltages - net.res_bus["vm_pu"]).max(skipna=False) < 1e-8

    pp.to_json(networks.create_cigre_network_mv(with_der="pv_wind"), "cigre.json")
    status, out, _ = gridid("run", "feeder=file", "feeder.path=cigre.json", *QUICK)
    assert status == 0 and "open switch (3)" in out and read_results(Path("out"))["jaccard"][0] == 1
    pp.to_json(networks.case9(), "grid.json")
    with pytest.raises(InputError, match="`gen` in service"):
        read_feeder("grid.json")


def test_matpower_code_that_converts_units_is_followed(read):
    feeder = read("tiny.m", CASE + CONVERSION)
    assert list(ohms(feeder).values()) == pytest.approx([0.5 + 0.25j, 1.5 + 0.75j])
    assert feeder.loads == pytest.approx({"2": 100 + 60j, "3": 250}) and feeder.kv == 11
    apparent = (
        "pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\nmpc.bus(:, PD) = "
        "mpc.bus(:, PD) * pf;"
    )
    assert read("tiny.m", CASE + CONVERSION + apparent).loads["2"] == pytest.approx(80 + 60j)
    per_unit = read("tiny.m", CASE.replace("in kW", "").replace("in ohms", ""))
    assert per_unit.lines[0].r_ohm == pytest.approx(0.5 * 12.1)


@pytest.mark.parametrize(
    ("code", "kw", "r_ohm"),
    [
        ("mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 2;", 175, 2),
        ("mpc.bus(2:end, PD) = [0.2; 0.3]; return; mpc.bus(2, PD) = 9;", 500, 2),
        ("other.branch = [1 2 3]; other.baseMVA = 1; old = mpc; old.bus(2, PD) = 9;", 350, 2),
        ("clc, disp('x = 1; % y'), fprintf('%d\\n', 3); day = datestr(now);", 350, 2),
        ("mpc.branch(3, :) = []; mpc.branch(end, BR_R) = 2^-1 * -2^2 / -12.1;", 350, 2.5),
        ("mpc.bus = [mpc.bus; 4 1 .05 -.01 0 0 1 1 0 11 1 1 1];"
         "mpc.branch(end + 1, 1:11) = [3 4 1/12.1 0.1 zeros(1, 6) 1];", 400, 3),
        ("for k = 1:size(mpc.bus, 1)\n if mpc.bus(k, PD) > 0.2\n mpc.bus(k, PD) = 0;\n"
         "else, mpc.bus(k, PD) = 2 * mpc.bus(k, PD); end\nend", 200, 2),
        ("mpc.bus(mpc.bus(:, BUS_I) == 3, PD) = 0; mpc.gencost = unknown(1);", 100, 2),
        ("mpc.dcline = [1 3 0 0 0];\nend\nfunction x = helper\nx = y;", 350, 2),
    ],
)  # fmt: skip
def test_ordinary_matlab_is_followed(read, code, kw, r_ohm):
    feeder = read("tiny.m", CASE + CONVERSION + code)
    assert sum(feeder.loads.values()).real == pytest.approx(kw)
    assert sum(line.r_ohm for line in feeder.lines) == pytest.approx(r_ohm)
    assert f"In pandapower the file draws {kw} kW" in feeder.notes[-1]


def test_the_case_is_told_from_other_structs(read, tmp_path):
    from scipy.io import savemat

    usual = read("tiny.m", CASE + CONVERSION)
    assert read("tiny.m", (CASE + CONVERSION).replace("mpc", "net")) == usual
    first = CASE.replace("mpc =", "[baseMVA, bus, gen, branch] =") + CONVERSION
    assert read("tiny.m", first.replace("mpc.", "")) == usual
    case = {
        "baseMVA": 1,
        "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, 10], [2, 1, 0.1, 0, 0, 0, 1, 1, 0, 10]],
        "branch": [[1, 2, 0.01, 0.02, 0, 0, 0, 0, 0, 0, 1]],
    }
    savemat(tmp_path / "a.mat", {"about": {"year": 2020}, "grid": case})
    assert read_feeder(tmp_path / "a.mat").lines[0].impedance == pytest.approx(1 + 2j)
    remark = CASE.replace("in kW", "").replace("in ohms", "in p.u. (converted from ohms)")
    assert read("tiny.m", remark).lines[0].r_ohm == pytest.approx(0.5 * 12.1)


def test_a_pandapower_network_with_a_slack_a_controller_and_a_switch_with_impedance(tmp_path):
    import pandapower as pp
    from pandapower import control, networks

    net = networks.case33bw()
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0, slack=True)
    pp.create_switch(net, 17, far := pp.create_bus(net, 12.66), "b", z_ohm=4)
    pp.create_load(net, far, 0.2)
    control.ConstControl(net, "load", "p_mw", [0])
    text = pp.to_json(net).replace("pandapower.control.controller.const_control", "their_own")
    (tmp_path / "net.json").write_text(text)
    pp.runpp(net, numba=False)
    feeder = read_feeder(tmp_path / "net.json")
    lowest = abs(published_voltages(feeder)).min() / 12660
    assert lowest == pytest.approx(net.res_bus["vm_pu"].min(), abs=1e-7)
    assert "controllers (1)" in feeder.notes[0] and "Warning" not in " ".join(feeder.notes)


@pytest.mark.parametrize("first", ["sub,A", "V,W", "-,-\nsub,A"])
def test_a_bus_that_is_named_like_a_unit_is_no_heading(tmp_path, first):
    (tmp_path / "lines.csv").write_text(f"from_bus,to_bus\n{first}\nA,B\n")
    lines = read_lines(tmp_path / "lines.csv", impedances=False).lines
    assert [f"{line.from_bus},{line.to_bus}" for line in lines] == [first.split()[-1], "A,B"]


def test_a_table_of_lines(read):
    feeder = read(
        "lines.csv", "From;To;R (Ω);X (Ω)\n007;NA;0,5;0,25\nNA;b;1;1\n".replace("Ω", "ohm")
    )
    assert feeder.source == "007" and feeder.lines[0].impedance == pytest.approx(0.5 + 0.25j)
    assert abs(published_voltages(feeder)).min() / 12470 == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.m", CASE, "no code converts it"),
        ("a.m", CASE + CONVERSION + "mpc = scale_load(2, mpc);", "line 21: cannot follow"),
        ("a.m", CASE + CONVERSION + "if x\nmpc.bus(2, PD) = 1;\nend", "cannot follow"),
        ("a.m", CASE + CONVERSION + "x = __import__('os')", "cannot follow"),
        ("a.m", CASE + CONVERSION + "k = factor(); mpc.bus(2, PD) = k;", "follow `k = factor"),
        ("a.m", CASE + CONVERSION + "my_script", "cannot follow"),
        ("a.m", CASE + CONVERSION + "x = evalc('mpc = 1');", "cannot follow"),
        ("a.m", CASE + CONVERSION + "mpc.dcline = [1 3 1 0 0];", "DC line"),
        ("a.m", CASE + CONVERSION + "mpc.bus(2, BASE_KV) = 0;", "bus 2 has no baseKV"),
        ("a.m", "mpc.baseMVA = 1;", "no whole MATPOWER case"),
        ("a.dss", "New Circuit.c\nNew Line.a bus1=sourcebus bus2=b linecode=none", "line 2"),
        ("a.dss", "Redirect a.dss", "includes itself"),
        ("a.dss", "Redirect b.dss", "no file b.dss"),
        ("a.dss", "Redirect C:\\old\\b.dss", "edit the path"),
        ("a.dss", "! nothing", "defines no circuit"),
        ("a.dss", "New Circuit.c\nNew Vsource.two bus1=b", "second source"),
        ("a.json", "{]", "no pandapower network"),
        ("a.csv", "from_bus,to_bus,r_ohm,x_ohm\na,b,1,1\nc,b,1,1", "feeder.source"),
        ("a.csv", "from_bus,to_bus,r_ohm,x_ohm\na,b,-1,1", "negative"),
        ("a.csv", "from_bus,to_bus,r_ohm,x_ohm\na,b,1,1\nb,a,2,1", "row 3.*twice"),
        ("a.raw", "", "cannot tell the format"),
    ],
)
def test_what_cannot_be_modelled_is_refused(read, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(name, text)


def test_an_edited_file_is_computed_again(gridid):
    settings = ["run", "feeder=file", "feeder.path=my lines.csv", *QUICK]
    for x_ohm in (1, 2):
        Path("my lines.csv").write_text(f"from_bus,to_bus,r_ohm,x_ohm\na,b,1,1\nb,c,1,{x_ohm}\n")
        assert "1 computed" in gridid(*settings)[1]


def test_profiles_are_replayed_in_time_order(tmp_path):
    hours = np.roll(np.arange(24), 5)
    pd.DataFrame({"Hour": hours, "home (W)": 1e3 + 9e3 * (hours >= 12), "remark": "ok"}).to_csv(
        tmp_path / "p.csv", sep=";", decimal=",", index=False
    )
    loads = FileLoads(path=str(tmp_path / "p.csv"), step_minutes=360, power_factor=(0.8, 0.8))
    demand = loads.unscaled(np.array([400]), np.array([120, 600, 840, 1320]), seed=0)[:, 0] / 400
    assert demand[[0, 2]] == pytest.approx([1 + 0.75j, 10 + 7.5j])


def test_measured_households_run(reference, gridid):
    path = reference("households_1min_kw.csv")
    assert gridid("run", "loads=file", f"loads.path={path}", *QUICK)[0] == 0
    assert read_results(Path("out"))["tve_x"][0] < 1e-6


def test_simbench_has_reactive_power_of_its_own():
    pytest.importorskip("simbench")
    demand = SimBench().demand(load_feeder("ieee13"), 300, np.random.default_rng(0))
    assert np.std(demand.imag / demand.real, axis=0).min() > 0.01 and demand.real.min() > 0


@pytest.fixture
def homes():
    times = pd.date_range("2024-10-26", periods=72, freq="h", name="timestamp")
    evening = 1 + 4 * (times.hour == 18)
    return pd.DataFrame({name: evening * (k + 2.0) for k, name in enumerate("ABC")}, times)


def replayed(table, path):
    table.to_csv(path)
    loads = FileLoads(path=str(path))
    return loads.recording().kva.real, " ".join(loads.notes)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("id", lambda t: np.arange(len(t))[::-1]),
        ("Zeile", lambda t: np.arange(len(t))),
        ("Total (kW)", lambda t: 1.1 * t.sum(axis=1)),
        ("alle", lambda t: t.sum(axis=1)),
        ("A (kvar)", lambda t: 0.3 * t["A"]),
        ("A [V]", lambda t: 230),
        ("outdoor temperature", lambda t: 9),
        ("weekday", lambda t: t.index.weekday),
    ],
)
def test_a_column_that_is_no_home_is_not_replayed(homes, tmp_path, heading, values):
    found, notes = replayed(homes.assign(**{heading: values}), tmp_path / "p.csv")
    assert found == pytest.approx(homes.to_numpy())
    why = "Left out as totals: Total." if heading == "Total (kW)" else f"Not used: '{heading}'"
    assert "Profiles: 'A', 'B', 'C'." in notes and why in notes


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t.tz_localize("Etc/GMT+8"),
        lambda t: t.tz_localize("Europe/Berlin", ambiguous=True),  # the clocks go back
        lambda t: t.set_index([pd.Index(t.index.date, name="date"), t.index.hour.rename("hour")]),
        lambda t: (1e3 * t).add_suffix(" (Wh)"),
    ],
)
def test_profiles_keep_their_local_time_of_day(homes, tmp_path, form):
    assert replayed(form(homes), tmp_path / "p.csv")[0] == pytest.approx(homes.to_numpy())


def test_rows_of_dashes_and_totals_and_padded_cells_are_no_readings(tmp_path):
    rows = [f"2024-03-11,{hour},{1 + hour % 2}" for hour in range(24)]
    rows[9] += "\0"
    (tmp_path / "p.csv").write_text("\n".join(["date,hour,home", ",-,-", *rows, "Total,276,36"]))
    assert FileLoads(path=str(tmp_path / "p.csv")).recording().kva.real.sum() == pytest.approx(36)
