"""OpenDSS scripts: what is run, what the equivalent is, and the circuit as it is."""

from pathlib import Path

import numpy as np
import pytest

from gridid.benchmarks.sweep.store import read_results
from gridid.feeders import (
    InputError,
    load_feeder,
    published_voltages,
    random_feeder,
    read_feeder,
    simulate,
)
from gridid.feeders.engine import as_complex, node_voltages, open_circuit
from gridid.feeders.formats.circuits import equivalent
from gridid.feeders.formats.circuits.opendss import reading, rules, to_opendss
from gridid.feeders.networks.snapshot import Snapshot

NETWORK = """Clear
New Circuit.c basekv=11 bus1=s mvasc3=1e7 mvasc1=1e7
New Linecode.km nphases=3 r1=0.2 x1=0.3 r0=0.5 x0=0.9 c1=0 c0=0
New Line.first bus1=s bus2=a linecode=km length=1
New Line.second bus1=a bus2=b linecode=km length=3
"""
LOADS = "New Load.a bus1=a kv=11 kw=200 kvar=50\nNew Load.b bus1=b kv=11 kw=600 kvar=200\n"
TIE = "New Line.tie bus1=s bus2=b switch=y\n"
USUAL = (3, 800, 0.8 + 1.2j)
QUICK = ["samples=150", "mlflow.enabled=false", "output=out"]


@pytest.fixture
def read(tmp_path):
    def from_texts(text, others=(), **options):
        for name, content in {"feeder.dss": text, **dict(others)}.items():
            (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
            (tmp_path / name).write_text(content)
        return read_feeder(tmp_path / "feeder.dss", **options)

    return from_texts


def totals(feeder):
    kw, ohm = sum(feeder.loads.values()).real, sum(line.impedance for line in feeder.lines)
    return pytest.approx((len(feeder.buses), kw, ohm), rel=1e-6)


def warnings(feeder):
    return " ".join(note for note in feeder.notes if note.startswith("Warning"))


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        (TIE + "New SwtControl.t SwitchedObj=Line.tie Action=open Delay=0\nSolve", USUAL),
        (TIE + "New SwtControl.t SwitchedObj=Line.tie Normal=open", USUAL),
        (TIE + "New Relay.t MonitoredObj=Line.tie act=open", USUAL),
        (TIE + "New Recloser.t MonitoredObj=Line.tie Action=open", USUAL),
        (TIE + "disa Line.tie", USUAL),
        (TIE + "op Line.tie 2", USUAL),
        ("Open Line.second 1\nClose Line.second 1", USUAL),
        ("Open Line.second 1", (2, 200, 0.2 + 0.3j)),
        ("Open Line.second 1 2", (3, 600, 0.8 + 1.2j)),
        ("Set loadmu=0.5", (3, 400, 0.8 + 1.2j)),
        ("Solve loadmult=(1 4 /) mode=daily", (3, 200, 0.8 + 1.2j)),
        ("Load.a.status=fixed\nSet loadmult=0.5", (3, 500, 0.8 + 1.2j)),
        ("Set %growth=10 year=3", (3, 968, 0.8 + 1.2j)),
        ("Load.a.xfkva=1000 pf=0.8\nSet allocationfactors=0.1", (3, 680, 0.8 + 1.2j)),
        ("e Line.second len=4", (3, 800, 1 + 1.5j)),
        ("Select Line.second\nlength=4", (3, 800, 1 + 1.5j)),
        ("var @km=(2 2 +)\nEdit Line.second length=@km", (3, 800, 1 + 1.5j)),
        ("Batchedit Line..* length=2 ! both", USUAL),
        ("New Line.second length=4", (3, 800, 1 + 1.5j)),
        ("Set frequency=300\nSolve mode=harmonic", USUAL),
        ("New Fault.f bus1=b\nNew Fuse.f MonitoredObj=Line.second ratedcurrent=90\nSolve", USUAL),
        ("New EnergyMeter.m Line.first\nSolve\nRemove Line.second no", (2, 200, 0.2 + 0.3j)),
        ("Set allowduplicates=yes\nNew Load.b bus1=b kv=11 kw=100", (3, 900, 0.8 + 1.2j)),
        ("New Load.roof bus1=b kv=11 kw=-500", USUAL),
        ("ClearAll\n" + NETWORK + LOADS, USUAL),
        ("Line.second.switch=y linecode=km length=3", USUAL),
    ],
)
def test_a_statement_that_changes_the_network_is_followed(read, statements, expected):
    feeder = read(NETWORK + LOADS + statements)
    assert totals(feeder) == expected and not warnings(feeder)


@pytest.mark.parametrize(
    "statement",
    ["MakePosSeq", "Rephase start=Line.second", "Set cktmodel=pos", "Set new=1", "Frobnicate"],
)
def test_any_other_statement_is_refused(read, statement):
    with pytest.raises(InputError, match=r"line 8: cannot follow .* may change the network"):
        read(NETWORK + LOADS + statement)


def test_the_rules_name_only_what_the_engine_has():
    commands = rules.EDITING_COMMANDS | rules.RUN_COMMANDS | rules.SOLVING_COMMANDS
    assert commands | rules.PASSED_COMMANDS <= set(rules.language().commands)
    assert set(rules.language().options) >= rules.RUN_OPTIONS | rules.PASSED_OPTIONS


def test_no_spelling_of_a_statement_writes_a_file(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    statements = """New Loadshape.s npts=2 mult=[1 2]
        ~ a=dblsave
        Loadshape.s.ACT=sngsave
        Edit Loadshape.s mean=1 1 "" "" "" dblsave
        New Loadshape.t npts=2 dblfile=feeder.dss dblsave
        New EnergyMeter.m Line.first 1 save
        New Monitor.m Line.first 1 0 save
        New Generator.g bus1=b kv=11 kw=1 deb=y userm=library.so
        Set demandinterval=true trace=yes rec=yes querylog=yes log=yes
        Solve mode=daily
        sa circuit
        sh voltages
        ex voltages
        dump"""
    assert totals(read(NETWORK + LOADS + statements)) == USUAL
    assert [path.name for path in tmp_path.iterdir()] == ["feeder.dss"]


@pytest.mark.parametrize(
    "statements",
    [
        "Compile Parts/empty.dss\nRedirect loads.dss",
        "Redirect Parts/empty.dss\nRedirect parts\\LOADS",
        "cd Parts\nRedirect loads.dss",
        "Set DataPath='parts/'\nRedirect [loads.dss]",
        'Redirect "Parts//loads.dss" // a comment',
        "var @f=Parts/loads\nRedirect @f.dss",
        "Redirect file=(D:\\Old work\\Parts\\loads.dss)",
        "New Loadshape.s npts=1 mult=(file=parts\\DAY.csv) qmult=[file='parts/day.CSV' col=1]\n"
        "New Loadshape.t npts=1 csv=parts/Day.csv\n" + LOADS,
    ],
)
def test_files_are_found_as_opendss_finds_them(read, statements):
    others = {"Parts/empty.dss": "", "Parts/loads.dss": LOADS, "Parts/day.csv": "1\n"}
    assert totals(read(NETWORK + statements, others | {"loads.dss": "! not these"})) == USUAL


def test_a_circuit_is_read_at_its_own_frequency(read):
    fifty = NETWORK.replace("c0=0", "c0=0 basefreq=50").replace("=s ", "=s basefreq=50 freq=50 ", 1)
    assert totals(read(fifty + LOADS)) == USUAL
    assert totals(read('Set DefaultBaseFreq="50"\n' + NETWORK + LOADS)) == USUAL


def single(name, start, end, ohm=0.6 + 0.9j):
    return (
        f"New Line.{name} phases=1 bus1={start} bus2={end} rmatrix=[{ohm.real}] "
        f"xmatrix=[{ohm.imag}] cmatrix=[0] length=1\n"
    )


def test_lines_of_different_phases_and_neutrals_are_not_parallel(read):
    split = NETWORK + LOADS + "Disable Line.second\n"
    phases = "".join(single(f"p{k}", f"a.{k}", f"b.{k}") for k in (1, 2, 3))
    assert totals(read(split + phases)) == USUAL
    neutral = single("n", "a.4", "b.4") + "New Reactor.earth phases=1 bus1=a.4 r=1 x=0\n"
    assert totals(read(split + phases + neutral)) == USUAL
    twice = read(NETWORK + LOADS + "New Line.again like=second bus1=a bus2=b")
    assert totals(twice) == (3, 800, 0.5 + 0.75j)

    detour = single("p1", "a.1", "b.1") + single("p2", "a.2", "b.2")
    detour += single("out", "a.3", "c.3", 0.3 + 0.45j) + single("back", "c.3", "b.3", 0.3 + 0.45j)
    lowest = [abs(published_voltages(read(split + text))).min() for text in (detour, phases)]
    assert lowest[0] == pytest.approx(lowest[1])


@pytest.mark.parametrize(
    ("windings", "primary_kv", "secondary_kv"),
    [
        (["a.1 x.1.2", "a.2 x.2.3", "a.3 x.3.1"], 6.35, 3.3),
        (["a.1 x.1.2", "a.2 x.2.3"], 6.35, 3.3),
        (["a.1.2 x.1", "a.2.3 x.2", "a.3.1 x.3"], 11, 1.905),
        (["a.1 x.1", "a.2 x.2", "a.3 x.3"], 6.35, 1.905),
        (["a.1.2 x.1.2", "a.3.2 x.3.2"], 11, 3.3),
    ],
)
def test_the_voltage_behind_a_bank_of_single_phase_transformers(
    read, windings, primary_kv, secondary_kv
):
    bank = "".join(
        f"New Transformer.t{k} phases=1 buses=[{buses}] kvs=[{primary_kv} {secondary_kv}]\n"
        for k, buses in enumerate(windings)
    )
    below = "Line.second.bus1=x length=0.27\nNew Load.b bus1=b conn=delta kv=3.3 kw=800\n"
    feeder = read(NETWORK + bank + below + "Set voltagebases=[11 3.3]")
    assert totals(feeder) == USUAL and feeder.kv == 11 and not warnings(feeder)


def test_a_feeder_is_at_its_primary_voltage_however_many_services_it_has(read):
    services = "".join(
        f"New Transformer.t{k} phases=1 windings=3 buses=[b.{k} x{k}.1.0 x{k}.0.2] "
        f"kvs=[6.35 0.12 0.12] kvas=[50 50 50]\n"
        f"New Line.drop{k} phases=2 bus1=x{k} bus2=h{k} r1=0.01 r0=0.01 x1=0.002 x0=0.002\n"
        f"New Load.h{k} phases=1 bus1=h{k}.1.2 kv=0.24 kw=5\n"
        for k in (1, 2, 3)
    )
    feeder = read(NETWORK + services)
    assert feeder.kv == 11 and feeder.lines[-1].r_ohm == pytest.approx(0.01 * (11 / 0.208) ** 2)


def test_the_check_shows_both_solutions_and_what_is_lost(read):
    feeder = read(NETWORK + LOADS + "New Load.others bus1=s kv=11 kw=9200")
    assert "the file draws 10,000 kW and falls to 0.994 pu" in " ".join(feeder.notes)
    assert "keeps 800 of 10,000 kW" in warnings(feeder)


def test_the_check_catches_a_misread_line_or_load(read, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(reading, "self_and_mutual", lambda ohm: (ohm[0, 0] / 6, 0))
        assert "the file's voltage at b drops by 0.6" in warnings(read(NETWORK + LOADS))
    monkeypatch.setattr(equivalent, "_summed_loads", lambda *_: ({"b": 600 + 200j}, 0))
    assert "draw 800 kW, against 600 kW" in warnings(read(NETWORK + LOADS))


def test_the_loss_of_regulators_is_shown(reference):
    feeder = read_feeder(reference("opendss/34Bus/ieee34Mod1.dss"))
    assert "falls to 0.678 pu, and the file falls to 0.92" in warnings(feeder)
    assert not warnings(read_feeder(reference("opendss/123Bus/IEEE123Master.dss")))


def test_the_limit_counts_buses_after_trimming(read):
    script = to_opendss(Snapshot.of(random_feeder(2100)))
    with pytest.raises(InputError, match=r"2,100 buses.*feeder\.buses=2000"):
        read(script)
    assert len(read(script, buses=40).buses) == 40


@pytest.mark.parametrize("folders", [("north", "south"), ("x/v1", "y/v1")])
def test_two_master_files_stay_apart(gridid, folders):
    for folder, loads in zip(folders, (LOADS, LOADS.replace("600", "700")), strict=True):
        Path(folder).mkdir(parents=True)
        Path(folder, "Master.dss").write_text(NETWORK + "Redirect loads.dss")
        Path(folder, "loads.dss").write_text(loads)
    paths = ",".join(f"{folder}/Master.dss" for folder in folders)
    settings = ["run", "feeder=file", f"feeder.path={paths}", "method=ols", *QUICK]
    assert gridid(*settings)[0] == 0
    names = read_results(Path("out"))["feeder"]
    assert [name.partition("/Master")[0] for name in names] == list(folders)
    Path(folders[0], "loads.dss").write_text(LOADS.replace("600", "500"))
    assert "1 computed, 1 reused" in gridid(*settings)[1]


def test_a_baseline_under_other_keys_gates_as_long_as_the_readings_are_the_same(gridid):
    Path("Master.dss").write_text(NETWORK + "Redirect loads.dss")
    Path("loads.dss").write_text(LOADS)
    settings = ["feeder=file", "feeder.path=Master.dss", "method=ols", "noise.level=0"]
    gridid("gate", *settings, "--baseline", "own.csv", "--update")
    rows = read_results(Path("own.csv"))
    rows.assign(scenario="other" + rows["scenario"]).to_csv("own.csv", index=False)
    assert gridid("gate", *settings, "--baseline", "own.csv")[0] == 0
    Path("loads.dss").write_text(LOADS.replace("600", "500"))
    status, out, _ = gridid("gate", *settings, "--baseline", "own.csv")
    assert status == 1 and out.count("INCOMPARABLE") == len(rows)


@pytest.mark.parametrize("name", ["ieee13_3ph", "ieee37_3ph"])
def test_a_three_phase_circuit_is_used_as_it_is(read, gridid, name):
    ours = load_feeder(name)
    loads = [load.command(f"l{k}") for k, load in enumerate(ours.loads)]
    feeder = read("\n".join([*ours.commands(), *loads]), model="three_phase")
    assert feeder.nodes == ours.nodes and feeder.base_volts == pytest.approx(ours.base_volts, 1e-3)
    assert {*map(frozenset, feeder.edges)} == {*map(frozenset, ours.edges)}
    assert feeder.admittance() == pytest.approx(ours.admittance())
    assert [p[:3] for p in feeder.load_points(True)] == [p[:3] for p in ours.load_points(True)]
    settings = ["feeder=file", "feeder.path=feeder.dss", "feeder.model=three_phase", "method=ols"]
    assert gridid("run", *settings, *QUICK, "samples=300")[0] == 0
    gridid("run", f"feeder={name}", "method=ols", *QUICK, "samples=300")
    theirs, built_in = read_results(Path("out"))[["jaccard", "tve_y"]].to_numpy()
    assert theirs == pytest.approx(built_in, abs=0.01)


def test_taps_and_switches_stay_as_the_controls_left_them(read):
    controls = TIE + (
        "New SwtControl.t SwitchedObj=Line.tie Normal=closed Action=open Delay=0\n"
        "New Transformer.r buses=[s r] kvs=[11 11] xhl=0.01\nLine.first.bus1=r\n"
        "New RegControl.r transformer=r winding=2 vreg=124 ptratio=52.9\nSet loadmult=0.5\n"
        "New Loadshape.low npts=1 mult=[0.9]\nVsource.source.daily=low\nSolve"
    )
    script = NETWORK + LOADS + controls
    feeder, own = read(script, model="three_phase"), node_voltages(open_circuit(script.split("\n")))
    assert abs(own["r.1"] / own["s.1"]) > 1.02
    assert published_voltages(feeder) == pytest.approx([own[n] for n in feeder.nodes], rel=1e-4)


FOUR_WIRES = """New Circuit.c basekv=11
New Transformer.t buses=[sourcebus tx.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[400 400]
New Reactor.earth phases=1 bus1=tx.4 r=2 x=0
New Linecode.main nphases=4 rmatrix=[.3|.05 .3|.05 .05 .3|.05 .05 .05 .5]
~ xmatrix=[.8|.7 .8|.68 .7 .8|.66 .68 .7 .8] cmatrix=[0|0 0|0 0 0|0 0 0 0]
New Linecode.drop nphases=2 rmatrix=[1|0 1] xmatrix=[.1|0 .1] cmatrix=[0|0 0]
New Line.a bus1=tx.1.2.3.4 bus2=a.1.2.3.4 linecode=main length=0.1
New Line.b bus1=a.1.2.3.4 bus2=b.1.2.3.4 linecode=main length=0.1
""" + "".join(
    f"New Line.h{k} bus1={'ab'[k % 2]}.{k % 3 + 1}.4 bus2=h{k}.{k % 3 + 1}.4 linecode=drop "
    f"length=0.02\nNew Load.h{k} phases=1 bus1=h{k}.{k % 3 + 1}.4 kv=0.23 kw=1\n"
    for k in range(12)
)


def between_phase_and_neutral(feeder, phases):
    """The homes' impedance matrix from the busbar, by the whole circuit with its neutrals."""
    engine = open_circuit(feeder.commands())
    nodes = [name.lower() for name in engine.Circuit.YNodeOrder()]

    def across(bus, phase):
        neutral = f"{bus}.{feeder.neutrals.get(bus)}"
        return [(node == f"{bus}.{phase}") - (node == neutral) for node in nodes]

    homes = np.array([across(*home) for home in zip(feeder.buses[1:], phases, strict=True)])
    busbar = np.array([across(feeder.source, phase) for phase in phases])
    system = as_complex(engine.Circuit.SystemY()).reshape(len(nodes), len(nodes))
    return (homes - busbar) @ np.linalg.solve(system, homes.T)


def test_a_four_wire_street_is_metered_against_its_neutral(read, gridid):
    feeder = read(FOUR_WIRES, model="low_voltage")
    assert feeder.source == "tx" and feeder.customers["h4"] == (2,)
    states, phases = simulate(feeder, 20).states, np.arange(12) % 3 + 1
    impedance = between_phase_and_neutral(feeder, phases)
    drops = states.voltage_v[:, phases - 1] - states.voltage_v[:, 3:]
    assert drops == pytest.approx(-states.current_a[:, 3:] @ impedance.T, abs=1e-5)
    assert impedance[0, 0].real == pytest.approx(0.1 * (0.3 + 0.5 - 0.1) + 0.02 * 2)

    settings = ["feeder=file", "feeder.path=feeder.dss", "feeder.model=low_voltage"]
    assert gridid("run", *settings, "method=joint_ml_homes", *QUICK, "samples=700")[0] == 0
    row = read_results(Path("out")).iloc[0]
    assert row["phase_accuracy"] == 1 and row["tve_z"] < 0.1


def test_the_european_feeder_from_its_files_is_the_built_in_one(reference):
    feeder = read_feeder(reference("opendss/european_lv/Master.dss"), model="low_voltage")
    ours = load_feeder("european_lv")
    theirs = dict(zip(feeder.nodes, published_voltages(feeder), strict=True))
    assert [theirs[node] for node in ours.nodes] == pytest.approx(
        published_voltages(ours), abs=0.01
    )


@pytest.mark.parametrize(
    ("text", "model", "cause"),
    [
        (NETWORK + LOADS, "low_voltage", "no three-phase busbar"),
        (FOUR_WIRES, "three_phase", "returns through a neutral"),
        (FOUR_WIRES + "New Load.d phases=1 bus1=a.1.2 kv=0.4", "low_voltage", "between two phases"),
        (FOUR_WIRES + "New Line.c bus1=tx bus2=b linecode=main", "low_voltage", "form a loop"),
    ],
)
def test_what_cannot_be_used_as_it_is(read, text, model, cause):
    with pytest.raises(InputError, match=cause):
        read(text, model=model)
