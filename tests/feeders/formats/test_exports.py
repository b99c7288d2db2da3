"""One set of readings, written in every layout that meter systems export, reads back the same."""

import shlex
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from gridid.feeders import Households, InputError, random_feeder, simulate
from gridid.feeders.formats.readings.exports.channels import NOT_USED, channel_of
from gridid.feeders.formats.readings.meters import read_readings, readings_table

SIGNALS = ["voltage_v", "p_kw", "q_kvar"]
HEADINGS = [
    ("Voltage (V)", "Active power (kW)", "Reactive power (kvar)"),
    ("V", "kW", "kVAr"),
    ("u_v", "p_kw", "q_kvar"),
    ("AvgVoltage [V]", "ActivePower [kW]", "ReactivePower [kvar]"),
]
NAMES = ["M{:02}", "Bus {}", "{}", "5412345000000{:05}", "P{}", "flat_{}_b", "Süd-{}.x"]
STEPS = [1, 5, 15, 30, 60]


def made(seed, samples=60, minutes=None):
    """Seeded readings, and their long table. The source reads only its voltage."""
    return deepcopy(simulated(seed, samples, minutes))


@cache
def simulated(seed, samples, minutes):
    rng = np.random.default_rng(seed)
    minutes = minutes or STEPS[seed % len(STEPS)]
    loads = Households(step_minutes=minutes, start_hour=int(rng.integers(24)), pv=0.3, pv_size=3)
    data = simulate(
        random_feeder(6, seed), samples, loads=loads, held_out=1, seed=seed
    ).measurements
    names = [NAMES[seed % len(NAMES)].format(k + 1) for k in range(6)]
    data = replace(data, buses=tuple(names), source=names[data.source_column], angle_deg=None)
    data.p_kw[:, data.source_column] = data.q_kvar[:, data.source_column] = np.nan
    table = readings_table(data, minutes, loads.start_hour)
    table.attrs = {"hours": minutes / 60, "headings": HEADINGS[seed % len(HEADINGS)], "rng": rng}
    return data.columns(np.argsort(names)), table


def headed(table):
    return table.rename(columns=dict(zip(SIGNALS, table.attrs["headings"], strict=True)))


def pivoted(table):
    return headed(table).pivot(index="timestamp", columns="bus")


def wide(table, style):
    frame = pivoted(table)
    frame.columns = [style.format(signal=signal, bus=bus) for signal, bus in frame.columns]
    return frame.to_csv()


def merged_cells(table):
    frame = pivoted(table).swaplevel(axis=1).sort_index(axis=1)
    buses, signals = zip(*frame.columns, strict=True)
    upper = [bus if k % 3 == 0 else "" for k, bus in enumerate(buses)]
    return f",{','.join(upper)}\nTime,{','.join(signals)}\n" + frame.to_csv(header=False)


def channels(table):
    rows = table.melt(["timestamp", "bus"], var_name="channel").dropna()
    units = rows["channel"].map(dict(zip(SIGNALS, ["kV", "W", "kvar"], strict=True)))
    names = dict(zip(SIGNALS, ["Voltage", "Active power", "Reactive power"], strict=True))
    rows = rows.assign(
        channel=rows["channel"].map(names),
        unit=units,
        value=rows["value"] * units.map({"kV": 1e-3, "W": 1e3, "kvar": 1}),
    )
    status = rows[:9].assign(channel="Status", unit="", value="fine")
    return pd.concat([rows, status]).rename(columns={"bus": "Meter ID"})


def times_across(table):
    rows = headed(table).melt(["timestamp", "bus"], var_name="channel")
    rows = rows.assign(date=rows["timestamp"].dt.date, time=rows["timestamp"].dt.strftime("%H:%M"))
    return rows.pivot(index=["bus", "channel", "date"], columns="time", values="value").to_csv()


def energy(table, running=False):
    p, q = (table[name] * table.attrs["hours"] for name in SIGNALS[1:])
    parts = {"Import (kWh)": p, "Export (Wh)": -1e3 * p, "R+ [kvarh]": q, "R- [kvarh]": -q}
    parts = {name: part.clip(lower=0) for name, part in parts.items()}
    if running:
        parts = {name: 900 + part.groupby(table["bus"]).cumsum() for name, part in parts.items()}
    return table.drop(columns=SIGNALS[1:]).assign(**parts)


def current(table):
    kva = np.hypot(table["p_kw"], table["q_kvar"])
    amperes = np.sign(table["p_kw"]) * 1e3 * kva / table["voltage_v"]
    others = {"Current (A)": amperes, "cos phi": abs(table["p_kw"]) / kva}
    return table.drop(columns=SIGNALS[1:]).assign(**others)


def per_phase(table, style, total=False):
    """Volts to neutral, and each phase's power."""
    columns = {
        style.format(symbol, "123"[k], "abc"[k], unit): table[name]
        / (3**0.5 if symbol == "U" else 3)
        for name, symbol, unit in zip(SIGNALS, "UPQ", ["V", "kW", "kvar"], strict=True)
        for k in range(3)
        if symbol == "U" or not total
    }
    totals = {"P total (kW)": table["p_kw"], "Q total (kvar)": table["q_kvar"]}
    return table[["timestamp", "bus"]].assign(**columns, **totals)


def jittered(table):
    off = table.attrs["rng"].integers(-19, 20, len(table))
    return table.assign(timestamp=table["timestamp"] + pd.to_timedelta(off, "s"))


def with_units_row(table):
    header, body = (
        table.set_axis(["Time", "Meter", "U", "P", "Q"], axis=1).to_csv(index=False).split("\n", 1)
    )
    return f"{header}\n,,V,[kW],kvar\n{body}Total,,,123.4,56.7\n"


def spelled(table, number):
    return table.assign(
        **{name: table[name].map(number, na_action="ignore") for name in SIGNALS[1:]}
    )


def in_cells(table):
    def watts(kw):
        return f"{kw!r} kW" if round(kw) % 2 else f"{1e3 * kw!r}W"

    cells = {"U": table["voltage_v"].map("{!r} V".format)}
    cells["P"] = table["p_kw"].map(watts, na_action="ignore")
    return table.drop(columns=SIGNALS[:2]).assign(**cells)


def lookalikes(table):
    """Every third row has its bus typed in another way."""
    wider = {k: k + 0xFEE0 for k in range(0x30, 0x3A)}
    other = table["bus"].map(
        lambda b: b.swapcase().translate(wider).replace(" ", "\xa0") + "\u200b"
    )
    return table.assign(bus=table["bus"].where(table.index // 6 % 3 > 0, other))


def by_signal(table):
    frame = pivoted(table)
    return {signal: frame[signal].dropna(axis=1, how="all") for signal in table.attrs["headings"]}


def by_meter(table):
    return {
        bus: rows.set_index("timestamp").drop(columns="bus")
        for bus, rows in headed(table).groupby("bus")
    }


def by_both(table):
    return {
        f"{bus}_{signal}": rows.set_index("timestamp")[signal].rename("value").dropna()
        for bus, rows in table.groupby("bus")
        for signal in SIGNALS
    }


def by_period(table):
    """Few of these files show by themselves that the month comes first."""
    table = table.assign(timestamp=table["timestamp"] + pd.Timedelta(days=11, hours=23))
    return {
        f"part {k}": rows.set_index(rows["timestamp"].dt.strftime("%m/%d/%Y %H:%M")).iloc[:, 1:]
        for k, rows in table.groupby(table.index // 50)
    }


def sheets(tables):
    return (
        "sheets",
        {name.replace("[", "(").replace("]", ")"): table for name, table in tables.items()},
    )


LAYOUTS = {
    "wide": lambda t: wide(t, "{bus} {signal}"),
    "wide, signal first": lambda t: wide(t, "{signal}:{bus}"),
    "wide, as pandas writes it": lambda t: pivoted(t).to_csv(),
    "wide, under merged cells": merged_cells,
    "wide, as a DataFrame": lambda t: ("frame", pivoted(t)),
    "a row per channel": channels,
    "a column per time of day": times_across,
    "a file per signal": by_signal,
    "a file per meter": by_meter,
    "a file per meter and signal": by_both,
    "a file per period": by_period,
    "a sheet per signal": lambda t: sheets(by_signal(t)),
    "a sheet per meter": lambda t: sheets(by_meter(t)),
    "energy": energy,
    "registers": lambda t: energy(t, running=True),
    "current and power factor": current,
    "columns per phase": lambda t: per_phase(t, "{0}_L{1} [{3}]"),
    "phases by letter": lambda t: per_phase(t, "{0}{2} ({3})"),
    "voltages per phase, total power": lambda t: per_phase(t, "{0}{1}_{3}", total=True),
    "stamps off by seconds": jittered,
    "rows of units and totals": with_units_row,
    "units in the cells": in_cells,
    "trailing minus": lambda t: spelled(t, lambda x: f"{abs(x)!r}{'-' * (x < 0)}"),
    "minus as brackets": lambda t: spelled(t, lambda x: f"({-x!r})" if x < 0 else x),
    "names that look different": lookalikes,
}


@pytest.fixture
def read(tmp_path):
    def written(content, source, **options):
        path = tmp_path / "export.csv"
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        elif isinstance(content, dict):
            path = tmp_path
            (path / "readme.txt").write_text("Exported for the study.\n")
            for name, table in content.items():
                table.to_csv(path / f"{name}.csv")
        elif content[0] == "frame":
            path = content[1]
        else:
            with pd.ExcelWriter(path := tmp_path / "export.xlsx") as book:
                for name, table in content[1].items():
                    table.to_excel(book, sheet_name=name)
        return read_readings(path, source, **options)

    return written


def assert_same(found, data):
    assert (found.buses, found.source, found.phases) == (data.buses, data.source, None)
    for name in SIGNALS:
        np.testing.assert_allclose(found.signals[name], data.signals[name], rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("seed", range(7))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_back_the_same(read, layout, seed):
    data, table = made(seed)
    found = read(LAYOUTS[layout](table), data.source).data
    assert_same(found, data.rows(slice(1, None)) if layout == "registers" else data)


@pytest.mark.parametrize("marks", ["start", "end", "instant"])
@pytest.mark.parametrize("slow", ["two meters", "the powers"])
def test_different_intervals_are_brought_to_one(read, marks, slow):
    data, table = made(3, samples=600, minutes=5)
    windows = {name: values.reshape(200, 3, -1) for name, values in data.signals.items()}
    means = {
        k: window[:, 0] if marks == "instant" else window.mean(axis=1)
        for k, window in windows.items()
    }
    expected = replace(data, **means)
    coarse, fine = readings_table(expected, 15), readings_table(data, 5)
    if marks == "end":
        coarse["timestamp"] += pd.Timedelta(minutes=15)
        fine["timestamp"] += pd.Timedelta(minutes=5)
    if slow == "two meters":
        rows = [coarse[coarse["bus"].isin(data.buses[:2])], fine[~fine["bus"].isin(data.buses[:2])]]
    else:
        rows = [coarse.drop(columns="voltage_v"), fine.drop(columns=SIGNALS[1:])]
    rows = pd.concat(rows)
    rows.attrs = table.attrs
    found = read(jittered(rows), data.source)
    assert_same(found.data, expected)
    assert any("brought to 15 min" in note and marks in note for note in found.notes)


def test_a_meter_that_is_read_daily_does_not_set_the_interval(read):
    data, table = made(0, samples=120, minutes=60)
    rare = table[table["bus"] == data.buses[0]][::24].assign(bus="old meter")
    found = read(pd.concat([table, rare]), data.source)
    assert_same(found.data, data)
    assert any("only every 24 h" in note and "old meter" in note for note in found.notes)


def test_a_register_that_is_reset_or_drops_out_leaves_gaps(read):
    data, table = made(2, samples=200)
    bus = next(b for k, b in enumerate(data.buses) if (data.p_kw[:, k] > 0).all())
    table, rows = energy(table, running=True), np.flatnonzero(table["bus"] == bus)
    table.loc[rows[50:], "Import (kWh)"] -= table.loc[rows[50], "Import (kWh)"] - 1
    table.loc[rows[120], "Import (kWh)"] = 0
    column = data.buses.index(bus)
    found, true = read(table, data.source).data.p_kw[:, column], data.p_kw[1:, column]
    known = ~np.isnan(found)
    assert found[known] == pytest.approx(true[known]) and 2 < np.sum(~known) < 8


def test_unbalanced_phases_stay_apart_and_a_meters_own_l1_is_no_phase(read):
    data, table = made(0)
    table[SIGNALS] /= [31, 2000, 2000]
    table = per_phase(table, "{0}_L{1} [{3}]")
    table["P_L2 [kW]"] *= 3
    assert read(table, data.source).data.phases == (1, 2, 3) * 6
    table.loc[table["bus"] != data.source, table.filter(regex="L[23]").columns] = 0
    assert sorted(read(table, data.source).data.phases) == [0] * 5 + [1, 2, 3]


def test_names_that_look_alike_and_disagree_are_kept_apart_and_named(read):
    data, table = made(0)
    first, second, *_ = (bus for bus in data.buses if bus != data.source)
    found = read(table.replace({"bus": {second: first.lower()}}), data.source)
    assert len(found.data.buses) == 6
    assert any(f"'{first}'" in note and f"'{first.lower()}'" in note for note in found.notes)


def test_the_summary_says_how_columns_were_understood(read):
    data, table = made(0)
    notes = "\n".join(read(current(table).assign(remark="ok"), data.source).notes)
    assert "'cos phi' is power factor" in notes and "Not used: 'remark'" in notes
    assert "one phase's" in notes and "lagging" in notes


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: current(t).assign(**{"Current (A)": 5, "cos phi": -0.9}), "exports or that it"),
        (lambda t: energy(t).assign(timestamp=t.index // 6), "bare numbers"),
        (
            lambda t: (
                per_phase(t, "{0}{1} {3}")
                .filter(regex="^[tb]|U1|[PQ]\\d")
                .rename(columns={"U1 V": "U (V)"})
            ),
            "between lines or to the neutral",
        ),
    ],
)
def test_what_is_ambiguous_is_refused(read, change, cause):
    data, table = made(0)
    with pytest.raises(InputError, match=cause):
        read(change(table), data.source)


def test_the_refusal_prints_the_flag_that_mends_it(gridid):
    data, table = made(2, samples=200)
    meanings = {"aika": "timestamp", "mittari": "bus", "jännite": "voltage_v", "teho, k": "p_kw"}
    table.set_axis([*meanings, "q_kvar"], axis=1).to_csv("r.csv", index=False, sep=";")
    command = ["identify", "r.csv", "--source", data.source, "--out", "model"]
    status, _, error = gridid(*command)
    flag = shlex.split(error[error.index("--columns") : error.index(", with each")])
    assert status and flag == ["--columns", "mittari=?,jännite=?,teho, k=?"]
    for heading, meaning in meanings.items():
        flag[1] = flag[1].replace(f"{heading}=?", f"{heading}={meaning}")
    assert gridid(*command, *flag)[0] == 0
    assert "no such heading" in gridid(*command, *flag, "--columns", "virta=current_a")[2]


@pytest.mark.parametrize(
    ("heading", "meaning", "size"),
    [
        ("Va (kV)", "voltage on phase 1", 1e3),
        ("U L1-L2", "line-to-line voltage", 1),
        ("Voltage Phase B", "voltage on phase 2", 1),
        ("va_deg", "the voltage's angle", 1),
        ("current_a", "current", 1),
        ("I_C (mA)", "current on phase 3", 1e-3),
        ("S (VA)", "apparent power", 1e-3),
        ("kWh delivered", "imported active energy", 1),
        ("A- [Wh]", "exported active energy", 1e-3),
        ("1-0:52.7.0", "voltage on phase 2", 1),
        ("1.8.0 (kWh)", "imported active energy", 1),
        ("Power factor (%)", "power factor", 0.01),
    ],
)
def test_headings(heading, meaning, size):
    assert (channel_of(heading).description, channel_of(heading).size) == (meaning, size)


@pytest.mark.parametrize("heading", ["Max voltage (V)", "Voltage THD", "Frequency (Hz)", "TX", "a"])
def test_headings_that_are_no_signal(heading):
    assert channel_of(heading) in (None, NOT_USED)


UNIT_LAYOUTS = {
    "long": lambda t: t,
    "wide": lambda t: wide(t, "{bus} {signal}"),
    "wide, signal first": lambda t: wide(t, "{signal} {bus}"),
    "a row per channel": lambda t: t.melt(["timestamp", "bus"], var_name="channel"),
    "a row of units": lambda t: "Time,Meter,U,P,Q\n,," + t.to_csv(index=False).split(",", 2)[2],
}


@pytest.mark.parametrize("layout", UNIT_LAYOUTS)
@pytest.mark.parametrize(
    "units",
    [("K V", "K Wh", "K Varh"), ("kV", "kW h", "kvar-h"), ("k_v", "k W·h", "K V Ar H")],
)
def test_a_unit_may_be_typed_with_gaps(read, layout, units):
    data, table = made(0)
    table[SIGNALS] *= [1e-3, table.attrs["hours"], table.attrs["hours"]]
    table = table.rename(columns=dict(zip(SIGNALS, units, strict=True)))
    assert_same(read(UNIT_LAYOUTS[layout](table), data.source).data, data)


def test_a_heading_with_gaps_in_its_unit_may_be_given_a_meaning(read):
    data, table = made(0)
    table = table.rename(columns={"p_kw": "Teho K W"})
    assert_same(read(table, data.source, columns={"Teho K W": "p_kw"}).data, data)


@pytest.mark.parametrize("style", ["{bus} {signal}", "{signal} {bus}"])
@pytest.mark.parametrize("name", ["{}", "Flat {}", "M-{}"])
def test_a_meters_letter_is_no_part_of_a_unit(read, style, name):
    data, table = made(0)
    names = dict(zip(data.buses, map(name.format, "AGHJKM"), strict=True))
    table["bus"], table.attrs["headings"] = table["bus"].map(names), ("Volts", "Wh", "varh")
    table[SIGNALS[1:]] *= 1e3 * table.attrs["hours"]
    data = replace(data, buses=tuple(names.values()), source=names[data.source])
    assert_same(read(wide(table, style), data.source).data, data)
