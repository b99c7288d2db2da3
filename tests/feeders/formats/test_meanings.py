"""Columns that change what the others mean are applied, or asked about."""

import numpy as np
import pandas as pd
import pytest
from streets import street

from gridid.feeders import FileLoads, InputError, Sensors, read_feeder, simulate
from gridid.feeders.formats.readings.meters import read_readings

CLEAN = street(0, homes=4, days=1).readings.query("bus != 'tx'").drop(columns="phase")
FACTOR = CLEAN["bus"].map({"h2": 5}).fillna(1)
DIVIDED = CLEAN.assign(p_kw=CLEAN["p_kw"] / FACTOR, q_kvar=CLEAN["q_kvar"] / FACTOR)


def by_channel(table, *kept):
    return table.melt(["timestamp", "bus", *kept], var_name="channel")


def wide(table):
    table = table.pivot(index="timestamp", columns="bus")
    return table.set_axis([f"{bus} {signal}" for signal, bus in table.columns], axis=1)


def by_day(table, *kept):
    table = by_channel(table, *kept)
    table = table.assign(
        date=table["timestamp"].dt.date, at=table["timestamp"].dt.strftime("%H:%M")
    )
    return table.pivot(
        index=["bus", "channel", "date", *kept], columns="at", values="value"
    ).reset_index()


LAYOUTS = {
    "long": lambda t: t,
    "wide": wide,
    "a column beside channels": lambda t: by_channel(t, "Multiplier"),
    "a channel": by_channel,
    "days": lambda t: by_day(t, "Multiplier"),
    "a list of meters": lambda t: [
        t.drop(columns="Multiplier"),
        t[["bus", "Multiplier"]].drop_duplicates(),
    ],
}


def is_clean(read):
    true = read_readings(CLEAN, False).data
    return all(
        np.allclose(read.data.signals[k], v, equal_nan=True) for k, v in true.signals.items()
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_multiplier_is_asked_about_and_then_applied_or_not(layout):
    divided, whole = (LAYOUTS[layout](t.assign(Multiplier=FACTOR)) for t in (DIVIDED, CLEAN))
    with pytest.raises(InputError, match=r"h2 a factor of 5.*Multiplier=ignore.*=multiplier"):
        read_readings(divided, False)
    assert is_clean(read_readings(divided, False, columns={"Multiplier": "multiplier"}))
    assert is_clean(read_readings(whole, False, columns={"Multiplier": "ignore"}))
    assert is_clean(read_readings(LAYOUTS[layout](CLEAN.assign(Multiplier=1)), False))


def test_a_voltage_ratio_scales_the_powers_too_and_an_exponent_its_own_row():
    table = DIVIDED.assign(voltage_v=CLEAN["voltage_v"] / FACTOR, **{"PT ratio": FACTOR})
    assert is_clean(read_readings(table, False, columns={"PT ratio": "vt_ratio"}))
    table = by_channel(CLEAN)
    exponent = np.where(table["channel"] == "voltage_v", -1, -3)
    table = table.assign(value=table["value"] / 10.0**exponent, Scaler=exponent)
    assert is_clean(read_readings(table, False, columns={"Scaler": "exponent"}))


@pytest.mark.parametrize("heading", ["Factor", "K factor", "Wandlerkonstante", "综合倍率"])
def test_a_multiplier_goes_by_many_names(heading):
    with pytest.raises(InputError, match="h2 a factor of 5"):
        read_readings(DIVIDED.assign(**{heading: FACTOR}), False)


def test_each_phase_has_its_own_direction():
    table = CLEAN.query("bus < 'h3'").assign(phase=lambda t: t["bus"].str[1], bus="shop")
    table = table.assign(Dir=table["phase"].map({"1": "I", "2": "E"})).sort_values("timestamp")
    found = read_readings(table, False).data.p_kw
    assert (np.sign(found[:, :2]) == [1, -1]).all()
    with pytest.raises(InputError, match="direction 'up' is unclear"):
        read_readings(table.assign(Dir="up"), False)


def test_generation_beside_a_load_that_never_exports_is_asked_about():
    table = CLEAN.assign(p_kw=CLEAN["p_kw"] + 2, pv_kw=2.0)
    with pytest.raises(InputError, match="pv_kw=export_kw"):
        read_readings(table, False)
    assert is_clean(read_readings(table, False, columns={"pv_kw": "export_kw"}))


def test_a_total_power_is_shared_by_volts_and_amperes():
    one = CLEAN.query("bus != 'h4'").pivot(index="timestamp", columns="bus").droplevel(0, axis=1)
    volts, kw = one.iloc[:, :3].to_numpy(), one.iloc[:, 3:6].to_numpy()
    table = pd.DataFrame({"timestamp": one.index, "bus": "shop", "p_kw": kw.sum(axis=1)})
    for k in range(3):
        table[[f"V{k + 1} (V)", f"I{k + 1} (A)"]] = np.c_[volts[:, k], 1e3 * kw[:, k] / volts[:, k]]
    table["q_kvar"] = 0.0
    assert read_readings(table, False).data.p_kw[:, :3] == pytest.approx(kw)


def lines_of(tmp_path, header, *rows, **options):
    (tmp_path / "l.csv").write_text("\n".join([f"from_bus,to_bus,{header}", *rows]))
    feeder = read_feeder(tmp_path / "l.csv", kv=11, **options)
    return {line.from_bus + line.to_bus: line.impedance for line in feeder.lines}


@pytest.mark.parametrize(
    "marks",
    [
        "status 1 0",
        "In-Service TRUE false",
        "Switch_state Closed N.O.",
        "Position Closed OPEN",
        "open no yes",
    ],
)
def test_an_open_line_is_left_out(tmp_path, marks):
    heading, closed, opened = marks.split()
    rows = f"s,a,1,1,{closed}", "s,b,2,1,", f"a,b,3,1,{opened}"
    assert lines_of(tmp_path, f"r_ohm,x_ohm,{heading}", *rows) == {"sa": 1 + 1j, "sb": 2 + 1j}


def test_a_load_on_an_open_lines_row_stays_at_its_bus(tmp_path):
    rows = "from_bus,to_bus,r_ohm,x_ohm,p_kw,status", "s,a,1,1,5,1", "s,b,2,1,,1", "a,b,,,7,0"
    (tmp_path / "l.csv").write_text("\n".join(rows))
    assert read_feeder(tmp_path / "l.csv", kv=11).loads == {"a": 5, "b": 7}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("R (Ω/km),X (Ω/km),Length (m)", "0.4,0.2,2500"),
        ("r_ohm_per_km,x_ohm_per_km,length_km,parallel", "0.4,0.2,5,2"),
        ("R (ohm/mile),X (ohm/mile),Length (ft)", "2,1,2640"),
        ("r_ohm,x_ohm,length", "1,0.5,7"),
    ],
)
def test_impedances_per_length(tmp_path, header, row):
    assert lines_of(tmp_path, header, f"s,a,{row}") == pytest.approx({"sa": 1 + 0.5j})


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("R (ohm/km),X (ohm/km)", ["s,a,1,1"], "no column length_km"),
        ("R (ohm/km),X (ohm/km),Length", ["s,a,1,1,1"], "'Length' needs one of these units"),
        ("r_ohm,x_ohm,status", ["s,a,1,1,planned"], "row 2: 'planned' does not say"),
        ("r_ohm,x_ohm,status", [], "no lines under its header"),
        ("r_ohm,x_ohm", ["Sub,Mill,1,1", "Mil,Farm,1,1"], "2 pieces, headed by Sub, Mil;"),
    ],
)
def test_an_unclear_table_of_lines_names_its_cause(tmp_path, header, rows, cause):
    with pytest.raises(InputError, match=cause):
        lines_of(tmp_path, header, *rows)


def test_a_source_for_each_phase_is_one_source(tmp_path):
    more = "New Vsource.{} phases=1 bus1=s.{} basekv=6.351 angle={}"
    script = [
        "New Circuit.c phases=1 bus1=s.1 basekv=6.351",
        more.format("b", 2, -120),
        more.format("c", 3, 120),
        "New Line.l bus1=s bus2=a r1=0.3 x1=0.4 r0=1 x0=1 c1=0 c0=0 length=2",
        "New Load.a bus1=a kv=11 kw=300 kvar=90",
    ]
    (path := tmp_path / "c.dss").write_text("\n".join(script))
    feeder = read_feeder(path)
    assert (feeder.kv, feeder.lines[0].impedance) == (11, pytest.approx(0.6 + 0.8j))
    assert not any("Warning" in note for note in feeder.notes)
    drifting = Sensors(source_drift=0.02)
    data = simulate(read_feeder(path, model="three_phase"), 20, sensors=drifting).measurements
    volts = data.voltage_v[:, np.array(data.buses) == data.source]
    assert np.ptp(volts, axis=1).max() < 0.1 * volts.std()


KW = CLEAN.pivot(index="timestamp", columns="bus", values="p_kw")
LONG = CLEAN[["timestamp", "bus", "p_kw"]]
PROFILES = {
    "long, in kWh": LONG.assign(kWh=LONG["p_kw"] / 4).drop(columns="p_kw"),
    "a whole export": CLEAN,
    "days": by_day(LONG).drop(columns="channel"),
    "reactive": KW.add_suffix("_pload").join(KW.add_suffix("_qload")).reset_index(),
    "solar": KW.join(KW.add_suffix("_pv")).reset_index(),
    "export": KW.add_suffix(" import (kW)")
    .join((0 * KW + 1).add_suffix(" export (kW)"))
    .reset_index(),
    "numbered": KW.set_axis([f"Load {k}" for k in range(1, 5)], axis=1).reset_index(),
    "numbered like phases": KW.set_axis([f"U{k}" for k in range(1, 5)], axis=1).reset_index(),
    "named like ids": KW.set_axis(["home", "house", "meter", "site"], axis=1).reset_index(),
    "numbered intervals": by_day(LONG)
    .drop(columns="channel")
    .set_axis(["LCLid", "day", *(f"hh_{k}" for k in range(96))], axis=1),
    "a row for each direction": pd.concat(
        [LONG.assign(Flow="Delivered"), LONG.assign(Flow="Received", p_kw=9)]
    ),
    "a street's name": KW.rename(columns={"h1": "Solar Street 1"}).reset_index(),
    "solar first": KW.join(KW.add_prefix("PV ")).reset_index(),
    "minutes": KW.assign(minute=15 * np.arange(96)),
}


@pytest.mark.parametrize("layout", PROFILES)
def test_profiles_come_in_the_layouts_of_exports(tmp_path, layout):
    PROFILES[layout].to_csv(path := tmp_path / "solar_homes_q1.csv", index=False)
    header, rows = path.read_text().split("\n", 1)
    path.write_text(f"{header}\n{rows}\n\n")
    kva, step = FileLoads(path=str(path)).recording()
    assert step == 15 and kva.real == pytest.approx(KW.to_numpy())
    path.write_text(header)
    with pytest.raises(InputError, match="no readings under its header"):
        FileLoads(path=str(path))
