"""Readings files in every form that they come in: the same data, or a message with the row."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gridid.feeders import Households, InputError, Line, load_feeder, simulate
from gridid.feeders.formats.circuits.lines import lines_table, read_lines
from gridid.feeders.formats.readings.exports import reading as module
from gridid.feeders.formats.readings.meters import read_readings, readings_table
from gridid.feeders.formats.tables import files as tables
from gridid.feeders.formats.writing import csv_text

NAMES = {
    "150": "Süd",
    "1": "007",
    "2": "NA",
    "3": "7",
    "4": "1e3",
    "5": "a b",
    "6": "null",
    "7": "1.0",
}


@pytest.fixture(scope="module")
def data():
    made = simulate(load_feeder("ieee8"), 30, loads=Households(step_minutes=60)).measurements
    made = replace(made, buses=tuple(NAMES[bus] for bus in made.buses), source="Süd")
    return made.columns(np.argsort(made.buses))


@pytest.fixture
def table(data):
    """Thirty hours that run from 31 October into November."""
    frame = readings_table(data, 60)
    return frame.assign(timestamp=frame["timestamp"] + pd.Timedelta(days=304))


@pytest.fixture
def read(tmp_path):
    def from_file(content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        (tmp_path / "r.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_readings(tmp_path / "r.csv", options.pop("source", "Süd"), **options)

    return from_file


def assert_same(found, data):
    assert found.buses == data.buses
    for name, values in data.signals.items():
        np.testing.assert_allclose(found.signals[name], values, rtol=1e-9, atol=1e-9)


def dated(table, style):
    return table.assign(timestamp=table["timestamp"].dt.strftime(style))


def in_units(table, **columns):
    for old, (new, factor) in columns.items():
        table = table.assign(**{old: table[old] * factor}).rename(columns={old: new})
    return table


def csv(table, **options):
    return table.to_csv(index=False, **options)


FORMS = {
    "plain": csv,
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "UTF-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "UTF-16 unmarked": lambda t: csv(t).encode("utf-16-be"),
    "code page": lambda t: csv(t, lineterminator="\r\n").encode("cp1252"),
    "decomposed accents": lambda t: csv(t).replace("ü", "u\u0308"),
    "old Mac line ends": lambda t: csv(t, lineterminator="\r"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "thousands": lambda t: csv(t.assign(voltage_v=t["voltage_v"].map("{:,.9f}".format))),
    "title": lambda t: "sep=,\nMeter export, feeder 4\n\n" + csv(t) + "End of report\n",
    "blank rows": lambda t: csv(t).replace("\n", "\n\n,,,,,\n  \n", 40),
    "header again": lambda t: csv(t[:100]) + csv(t[100:]),
    "spaces": lambda t: csv(t).replace(",", " , "),
    "case and order": lambda t: csv(
        t.rename(columns=lambda c: c.upper().replace("_", " ")).iloc[:, ::-1]
    ),
    "extra column": lambda t: t.assign(remark="ok, checked").to_csv(),
    "shuffled": lambda t: csv(t.sample(frac=1, random_state=0)),
    "kV and MW": lambda t: csv(
        in_units(
            t, voltage_v=("Voltage (kV)", 1e-3), p_kw=("P [MW]", 1e-3), q_kvar=("q_mvar", 1e-3)
        )
    ),
    "W and rad": lambda t: csv(
        in_units(
            t,
            p_kw=("Active power in W", 1e3),
            q_kvar=("Q (var)", 1e3),
            angle_deg=("angle_rad", np.pi / 180),
        )
    ),
    "day first": lambda t: csv(dated(t, "%d/%m/%Y %H:%M")),
    "dotted": lambda t: csv(dated(t, "%d.%m.%y %H:%M:%S")),
    "month first": lambda t: csv(dated(t, "%m/%d/%Y %I:%M %p")),
    "month names": lambda t: csv(dated(t, "%d-%b-%Y %H:%M")),
    "Zulu": lambda t: csv(dated(t, "%Y-%m-%dT%H:%M:%SZ")),
    "24:00": lambda t: csv(t).replace("2024-11-01 00:00", "2024-10-31 24:00"),
    "epoch": lambda t: csv(t.assign(timestamp=t["timestamp"].dt.as_unit("s").astype("int64"))),
    "date and time": lambda t: csv(dated(t, "%H:%M").assign(Date=t["timestamp"].dt.date)),
    "voltage with no unit": lambda t: csv(t.rename(columns={"voltage_v": "Voltage"})),
    "supply positive": lambda t: csv(t.assign(p_kw=t["p_kw"].abs(), q_kvar=t["q_kvar"].abs())),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_data(read, table, data, form):
    assert_same(read(FORMS[form](table)).data, data)


def test_excel_parquet_and_frames(table, data, tmp_path):
    with pd.ExcelWriter(tmp_path / "r.xlsx") as book:
        pd.DataFrame({"About": ["an export"]}).to_excel(book, sheet_name="notes")
        table.to_excel(book, sheet_name="readings", startrow=3, index=False)
    table.astype({"bus": "category"}).to_parquet(tmp_path / "r.parquet")
    for source in (
        tmp_path / "r.xlsx",
        tmp_path / "r.parquet",
        table,
        table.set_index(["timestamp", "bus"]),
    ):
        assert_same(read_readings(source, "Süd").data, data)


def test_offsets_order_the_hour_that_repeats(read, table, data):
    local = (
        (table["timestamp"] - pd.Timedelta(days=4, hours=10))
        .dt.tz_localize("UTC")
        .dt.tz_convert("Europe/Berlin")
    )
    assert_same(read(table.assign(timestamp=local).sample(frac=1, random_state=0)).data, data)
    twice = local.dt.tz_localize(None)[::8].dt.hour.eq(2).to_numpy()
    assert_same(read(table.assign(timestamp=local.dt.tz_localize(None))).data, data.rows(~twice))


def test_day_and_month_are_asked_for_only_where_the_order_depends_on_them(read, table, data):
    daily = table["timestamp"].min() + 24 * (table["timestamp"] - table["timestamp"].min())
    harmless = dated(
        table.assign(timestamp=table["timestamp"] + pd.Timedelta(days=3)), "%d/%m/%Y %H:%M"
    )
    assert_same(read(harmless).data, data)
    step = (daily - daily.min()).dt.days
    unclear = table.assign(timestamp=[f"{1 + k % 10}/{1 + k // 10}/2024" for k in step])
    with pytest.raises(InputError, match=r"row \d+.*--day-first"):
        read(unclear)
    assert_same(read(unclear, day_first=True).data, data)


def test_gaps_and_repeats_are_counted(read, table):
    table = table.astype({"p_kw": object})
    loads = table.index[table["bus"] == "7"]
    table.loc[loads[0], "p_kw"], table.loc[loads[1], "voltage_v"] = "n/a", 0
    found = read(pd.concat([table.drop(loads[2:5]), table[:2]]))
    assert np.isnan(found.data.p_kw).sum() == 5
    assert "Repeated rows dropped: 2." in found.notes and any(
        "Gaps: 5 " in note for note in found.notes
    )


def test_the_source_needs_only_its_voltage(read, table):
    for value in (np.nan, 0):
        table.loc[table["bus"] == "Süd", ["p_kw", "q_kvar"]] = value
        found = read(table, source="SÜD").data
        assert np.isnan(found.p_kw).all(axis=0).tolist() == [bus == "Süd" for bus in found.buses]


def changed(table, row, **values):
    table = table.astype(dict.fromkeys(values, object))
    table.loc[row - 2, list(values)] = list(values.values())
    return table


FAULTS = {
    "row 242: .* conflicts with row 5": lambda t: pd.concat([t, changed(t, 5, p_kw=1)[3:4]]),
    "row 7: p_kw is '1.2.3'": lambda t: changed(t, 7, p_kw="1.2.3"),
    "row 9: bus is empty": lambda t: changed(t, 9, bus=" "),
    "row 10: the time 'soon'": lambda t: changed(t, 10, timestamp="soon"),
    "row 2: .*no time zone": lambda t: changed(t, 99, timestamp="2024-10-31T12:00:00+01:00"),
    r"row \d+: bus 7 reads 4.1": lambda t: t.assign(
        voltage_v=t["voltage_v"].mask(t["bus"] == "7", t["voltage_v"] / 1e3)
    ),
    "row 4: 7 values": lambda t: csv(t[:2]) + "2024-10-31,7,4100,5,1,2,0\n",
    r"row \d+: .*looks like kV": lambda t: t.assign(voltage_v=t["voltage_v"] / 1e3),
    r"row \d+: .*under a kV heading": lambda t: t.rename(columns={"voltage_v": "voltage_kv"}),
    r"row \d+: .*sign looks wrong": lambda t: t.assign(p_kw=-t["p_kw"], q_kvar=-t["q_kvar"]),
    r"row \d+: .*would carry .*e\+05 A": lambda t: t.assign(
        p_kw=1e3 * t["p_kw"], q_kvar=1e3 * t["q_kvar"]
    ),
    r"row \d+: .*would carry 0\.": lambda t: t.assign(
        p_kw=t["p_kw"] / 1e3, q_kvar=t["q_kvar"] / 1e3
    ),
    r"row \d+: .*different units": lambda t: t.assign(q_kvar=1e3 * t["q_kvar"]),
    r"row 2: .*decimals or thousands": lambda t: (
        t.round().astype({"p_kw": int, "q_kvar": int, "angle_deg": int}).assign(voltage_v="4,160")
    ),
    "'power' needs a unit.*--columns 'power=": lambda t: t.rename(columns={"p_kw": "power"}),
    r"'U \(pu\)' needs a unit": lambda t: t.rename(columns={"voltage_v": "U (pu)"}),
    "row 6: .*unit does not go with": lambda t: changed(t, 6, p_kw="3 kvar"),
    "no column voltage_v": lambda t: t.drop(columns="voltage_v"),
    "both 'p_kw' and 'P MW'": lambda t: t.assign(**{"P MW": 1}),
    "source bus 'Süd' is in no row": lambda t: t[t["bus"] != "Süd"],
    "line 242 .* not UTF-8": lambda t: csv(t).encode() + b"\xff",
    "no readings": lambda t: t[:0],
    "is empty": lambda t: "",
    "no column bus.*--columns 'mittari=": lambda t: t.rename(columns={"bus": "mittari"}),
    "a MATLAB file": lambda t: b"MATLAB 5.0 MAT-file, Platform: GLNXA64" + bytes(200),
    "a binary file": lambda t: bytes([0, 0, 0, 7, 200, 9, 0, 0]) * 50,
    "is JSON": lambda t: t.to_json(orient="records", date_format="iso"),
    "cannot read": lambda t: b"PK\x03\x04 not a workbook",
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(read, table, message):
    with pytest.raises(InputError, match=message):
        read(FAULTS[message](table))


@pytest.mark.parametrize(("owner", "limit"), [(tables, "MAX_ROWS"), (module, "MAX_BUSES")])
def test_limits(read, table, monkeypatch, owner, limit):
    monkeypatch.setattr(owner, limit, 5)
    with pytest.raises(InputError, match="over the limit of 5"):
        read(table)


def odd_names(rng, count):
    alphabet = list("aZ09 ,;\"'=+-@.é中|/")
    names = {"".join(rng.choice(alphabet, rng.integers(1, 7))).strip() for _ in range(9 * count)}
    return [str(name) for name in rng.permutation(sorted(names - {""}))[:count]]


@pytest.mark.parametrize("seed", range(20))
def test_readings_survive_writing_and_reading(read, data, seed):
    rng = np.random.default_rng(seed)
    names = odd_names(rng, 8)
    data = replace(data, buses=tuple(names), source=names[data.source_column]).rows(np.arange(30))
    lost = (rng.random(data.p_kw.shape) < 0.05) & (np.arange(8) != data.source_column)
    for values in data.signals.values():
        values[lost] = np.nan
    text = csv_text(
        readings_table(data, rng.choice([1 / 60, 1, 15, 1440])).sample(frac=1, random_state=seed)
    )
    found = read(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), source=data.source).data
    assert_same(found, data.columns(np.argsort(names)))


@pytest.mark.parametrize("seed", range(20))
def test_lines_survive_writing_and_reading(tmp_path, seed):
    rng = np.random.default_rng(seed)
    names = odd_names(rng, 9)
    lines = tuple(
        Line(names[rng.integers(k)], names[k], *rng.lognormal(0, 4, 2)) for k in range(1, 9)
    )
    (tmp_path / "l.csv").write_text(csv_text(lines_table(lines)), "utf-8")
    assert read_lines(tmp_path / "l.csv").lines == lines
