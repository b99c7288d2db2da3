"""`identify` on circuits that are written here for OpenDSS, with none of gridid's simulator."""

from functools import cache
from pathlib import Path

import numpy as np
import pandapower
import pandas as pd
import pytest

from gridid.benchmarks import identify
from gridid.feeders import InputError
from gridid.feeders.engine import node_voltages, open_circuit

REGULATOR = """
new transformer.r{0} phases={1} buses=[sub{2} out{2}] kvs=[{3} {3}] kvas=[9000 9000] xhl=0.001
~ %loadloss=0.001
new regcontrol.r{0} transformer=r{0} winding=2 vreg=121 band=2 ptratio=52.92 ctprim=100 r=2 x=2
"""
SOURCE = "new circuit.c bus1=sub basekv=11 r1=0 x1=1e-4 r0=0 x0=1e-4\n"
BALANCED = SOURCE + REGULATOR.format("", 3, "", 11) + "".join(
    f"new line.{end} bus1={start} bus2={end} r1=0.5 x1=0.4 r0=0.5 x0=0.4 c1=0 c0=0 length=1\n"
    for start, end in [("out", "m"), ("m", "n"), ("n", "o"), ("m", "p")]
)  # fmt: skip
MAIN = "rmatrix=[0.9 | 0.3 0.9 | 0.3 0.3 0.9] xmatrix=[2 | 1 2.1 | 0.7 0.8 2] cmatrix=[0|0 0|0 0 0]"
UNBALANCED = SOURCE + "".join(REGULATOR.format(k, 1, f".{k}", 6.351) for k in (1, 2, 3)) + f"""
new line.m bus1=out bus2=m {MAIN} length=1
new line.n bus1=m bus2=n {MAIN} length=0.8
new line.o phases=1 bus1=m.2 bus2=o.2 rmatrix=[1.5] xmatrix=[1.2] cmatrix=[0] length=1
new line.p phases=2 bus1=n.1.3 bus2=p.1.3 rmatrix=[1|0.2 1] xmatrix=[1|0.4 1] cmatrix=[0|0 0]
new transformer.q buses=[n q] conns=[wye wye] kvs=[11 0.4] kvas=[800 800] xhl=4 %loadloss=1
new capacitor.n bus1=n kv=11 kvar=450
"""  # fmt: skip
SERVICES = SOURCE + f"""
new line.m bus1=sub bus2=m {MAIN} length=1
new line.n bus1=m bus2=n {MAIN} length=0.8
""" + "".join(
    f"new transformer.{name} phases=1 buses=[n.{k} {name}.{k}] kvs=[6.351 0.24] kvas=[500 500] "
    "xhl=2 %loadloss=1\n"
    for k, name in enumerate("uvw", 1)
)  # fmt: skip
LOADS = {
    SERVICES: [
        *(f"phases=1 bus1={bus}.{k} kv=6.35" for bus in "mn" for k in (1, 2, 3)),
        *(f"phases=1 bus1={name}.{k} kv=0.24" for k, name in enumerate("uvw", 1)),
    ],
    BALANCED: [f"bus1={bus} kv=11" for bus in "mnop"],
    UNBALANCED: [
        *(f"phases=1 bus1={bus}.{k} kv=6.35" for bus in "mn" for k in (1, 2, 3)),
        *(f"phases=1 bus1=q.{k} kv=0.23" for k in (1, 2, 3)),
        "phases=1 bus1=o.2 kv=6.35",
        "phases=1 bus1=p.1.3 conn=delta kv=11",
    ],
}


@cache
def metered(script):
    """The readings of each terminal of the loads, and the regulators' ratios."""
    loads, rng, rows, taps = LOADS[script], np.random.default_rng(0), [], []
    made = [f"new load.l{k} {load} vminpu=0.5 vmaxpu=2" for k, load in enumerate(loads)]
    engine = open_circuit([*script.split("\n"), *made, "set tolerance=1e-9 maxiterations=50"])
    for sample, time in enumerate(pd.date_range("2025-03-03", periods=400, freq="15min")):
        kw = (
            1800 / len(loads) * (1 + 0.4 * np.sin(sample / 15)) * rng.lognormal(0, 0.15, len(loads))
        )
        kvar = kw * rng.uniform(0.2, 0.6, len(loads))
        engine.Text.Commands([f"load.l{k}.kw={kw[k]} kvar={kvar[k]}" for k in range(len(loads))])
        engine.Solution.Solve()
        volts, names = node_voltages(engine), ["", *map(str.lower, engine.Circuit.YNodeOrder())]
        powers = {f"sub.{k}": complex(np.nan, np.nan) for k in (1, 2, 3)}
        for k in range(len(loads)):
            engine.Loads.Name(f"l{k}")
            drawn = np.array(engine.CktElement.Powers()).view(complex)
            powers |= {
                names[at]: s for at, s in zip(engine.CktElement.NodeRef(), drawn, strict=True) if at
            }
        for node, kva in powers.items():
            read = abs(volts[node]) * rng.normal(1, 2e-5)
            rows.append((time, *node.split("."), read, kva.real, kva.imag))
        taps.append([abs(volts.get(f"out.{k}", np.nan) / volts[f"sub.{k}"]) for k in (1, 2, 3)])
    columns = ["timestamp", "bus", "phase", "voltage_v", "p_kw", "q_kvar"]
    return pd.DataFrame(rows, columns=columns), np.array(taps)


@cache
def identified(script):
    return identify(metered(script)[0], "sub")


def test_a_balanced_feeder_behind_a_regulator():
    found, ratios = identified(BALANCED), metered(BALANCED)[1][:, 0]
    assert set(found.lines["from_bus"] + found.lines["to_bus"]) == {"subm", "mn", "no", "mp"}
    assert found.lines[["r_ohm", "x_ohm"]].to_numpy() == pytest.approx(
        np.tile([0.5, 0.4], (4, 1)), rel=0.04
    )
    (regulator,) = found.regulators.itertuples()
    assert regulator.tap_changes == np.count_nonzero(abs(np.diff(ratios)) > 0.003) > 10
    assert regulator.step == pytest.approx(0.00625, rel=0.02) and found.voltage_error < 0.02
    assert "Is the source really" not in found.summary


def test_an_unbalanced_feeder_gets_its_phases_matrices_and_equipment():
    found = identified(UNBALANCED)
    lines = found.lines.set_index("to_bus")
    assert lines["phases"].to_dict() == {"m": "abc", "n": "abc", "o": "b", "p": "ac", "q": "abc"}
    assert lines["from_bus"].to_dict() == {"m": "sub", "n": "m", "o": "m", "p": "n", "q": "n"}
    assert lines.loc["n", "x_ohm"] == pytest.approx(0.8 * (6.1 - 2.5) / 3, rel=0.02)
    main = found.matrices.query("to_bus == 'n'")["x_ohm"].to_numpy()
    assert main == pytest.approx(0.8 * np.array([2, 1, 0.7, 2.1, 0.8, 2]), abs=0.03)
    assert found.capacitors.groupby("bus")["kvar"].sum().to_dict() == pytest.approx(
        {"n": 450}, rel=0.1
    )
    kinds = found.regulators.groupby("to_bus")["kind"].agg(set).to_dict()
    assert kinds == {"m": {"regulator"}, "q": {"transformer"}}
    ratios = metered(UNBALANCED)[1][:, 1]
    at_changes = ratios[np.append(True, abs(np.diff(ratios)) > 0.003)]
    assert found.taps.query("phase == 2")["ratio"].to_numpy() == pytest.approx(
        at_changes, abs=0.002
    )


def test_each_customer_may_have_a_service_transformer():
    found = identified(SERVICES)
    assert set(found.lines["from_bus"] + found.lines["to_bus"]) == {"subm", "mn", "nu", "nv", "nw"}
    ratios = found.regulators.set_index("to_bus")["mean_ratio"].to_dict()
    assert ratios == pytest.approx(dict.fromkeys("uvw", 0.24 / 6.351), rel=0.003)
    assert "for a home" not in found.summary


def test_gaps_do_not_hide_the_taps():
    table = metered(UNBALANCED)[0]
    lost = np.random.default_rng(1).random(len(table)) < 0.03
    found, whole = identify(table[~lost], "sub"), identified(UNBALANCED)
    pd.testing.assert_frame_equal(
        *(own.lines[["from_bus", "to_bus", "phases", "x_ohm"]] for own in (found, whole)), rtol=0.05
    )


def test_a_wrong_current_transformer_ratio_leaves_its_false_fork_in_doubt():
    table = metered(UNBALANCED)[0].copy()
    table.loc[table["bus"] == "o", ["p_kw", "q_kvar"]] *= 2
    lines = identify(table, "sub").lines.set_index("to_bus")
    assert lines.loc["o", "from_bus"] == "m" or lines.loc["o", "confidence"] <= 0.5
    assert lines.loc[["n", "p", "q"], "confidence"].min() > 0.9


@pytest.mark.parametrize("script", [BALANCED, UNBALANCED], ids=["balanced", "unbalanced"])
def test_the_exported_circuits_give_the_voltages_that_were_read(script):
    found, table = identified(script), metered(script)[0]
    files, read = found.files(), table[table["timestamp"] == pd.Timestamp(found.time)]
    volts = node_voltages(open_circuit(files["circuit.dss"].splitlines()))
    solved = [abs(volts[node]) for node in read["bus"] + "." + read["phase"]]
    assert solved == pytest.approx(read["voltage_v"].to_numpy(), rel=4e-4)
    net = pandapower.from_json_string(files["pandapower.json"])
    pandapower.runpp(net, numba=False)
    balanced = (net.res_bus["vm_pu"] * net.bus["vn_kv"] * 1e3 / 3**0.5).set_axis(net.bus["name"])
    means = read[read["bus"].isin(["m", "n"])].groupby("bus")["voltage_v"].mean()
    assert balanced[means.index].to_numpy() == pytest.approx(means.to_numpy(), rel=0.002)


def test_the_command_writes_each_file_and_scores_its_lines(gridid):
    metered(UNBALANCED)[0].replace({"bus": {"o": "=o; new"}}).to_csv("readings.csv", index=False)
    status, out, _ = gridid("identify", "readings.csv", "--out", "model")
    assert status == 0 and "A regulator on abc between sub and m" in out
    written = {path.stem for path in Path("model").glob("*.csv")}
    assert written == {"lines", "matrices", "regulators", "taps", "capacitors"}
    assert "'=o; new" in Path("model/matrices.csv").read_text("utf-8")
    assert open_circuit(
        Path("model/circuit.dss").read_text("utf-8").splitlines()
    ).Solution.Converged()
    assert "jaccard" in gridid("score", "model/lines.csv", "model/lines.csv")[1]


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda t: t.assign(p_kw=-t["p_kw"], q_kvar=-t["q_kvar"]), {}, "sign looks wrong"),
        (lambda t: t.query("not (bus == 'sub' and phase == '2')"), {}, "no voltage on phase 2"),
        (lambda t: t.assign(phase=t["phase"].where(t["bus"] != "o")), {}, "o names no phase"),
        (lambda t: t, {"method": "chow_liu"}, "leave out --method"),
    ],
)
def test_what_cannot_be_modelled_is_named(spoil, options, cause):
    with pytest.raises(InputError, match=cause):
        identify(spoil(metered(UNBALANCED)[0]), "sub", **options)
