"""Readings that are spoiled as meter systems spoil them read back clean, or as gaps."""

import gzip
import io
import zipfile
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from gridid.feeders import (
    FileLoads,
    Households,
    InputError,
    load_feeder,
    random_low_voltage,
    read_feeder,
    simulate,
)
from gridid.feeders.formats.readings.exports.channels import FACTORS, NOT_USED, channel_of
from gridid.feeders.formats.readings.meters import read_readings, readings_table
from gridid.feeders.formats.tables import archives

SIGNALS = ["voltage_v", "p_kw", "q_kvar"]
SAMPLES, HOURS = 288, 0.25
START = pd.Timestamp("2024-10-25 22:00", tz="UTC")  # the clocks go back 27 hours later


@cache
def clean(seed=0):
    """Three days of a street, rounded as meters round, as a long table in UTC."""
    feeder = random_low_voltage(8, seed, three_phase=0)
    loads = Households(pv=0.3 * (seed % 2), pv_size=3)
    data = simulate(feeder, SAMPLES, loads=loads, held_out=1, seed=seed).measurements
    table = readings_table(data, 15).round({"voltage_v": 1, "p_kw": 3, "q_kvar": 3})
    return table.assign(timestamp=START + (table["timestamp"] - table["timestamp"].min()))


@cache
def as_read(seed):
    return read_readings(clean(seed), "tx")


def rows_of(table, bus):
    return table.index[table["bus"] == bus]


@pytest.fixture
def read(tmp_path):
    def written(table, **options):
        table.to_csv(tmp_path / "r.csv", index=False)
        return read_readings(tmp_path / "r.csv", "tx", **options)

    return written


def lost_of(found, seed=0):
    """How many clean values are gaps in what was `found`. All others have to be equal."""
    true, stamps = as_read(seed), clean(seed).drop_duplicates("timestamp")
    assert (found.data.buses, found.data.phases) == (true.data.buses, true.data.phases)
    on_the_wall = true.seconds + [time.utcoffset().total_seconds() for time in local(stamps)]
    clocks = (true.seconds, true.seconds + 900, on_the_wall)  # the second is of intervals' ends
    clock = min(clocks, key=lambda clock: abs(clock[-1] - found.seconds[-1]))
    times = abs(found.seconds[:, None] - clock).argmin(axis=1)
    for name in SIGNALS:
        assert np.nanmax(abs(found.data.signals[name] - true.data.signals[name][times])) < 1e-4
    return sum(
        np.isfinite(true.data.signals[name]).sum() - np.isfinite(found.data.signals[name]).sum()
        for name in SIGNALS
    )


def local(table):
    return table["timestamp"].dt.tz_convert("Europe/Berlin")


def seconds(table):
    return (table["timestamp"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds()


def with_start_and_end(table):
    start = table["timestamp"]
    clocks = {"End time": start + pd.Timedelta(minutes=15), "Start time": start}
    clocks = {name: column.dt.strftime("%H:%M") for name, column in clocks.items()}
    return table.drop(columns="timestamp").assign(Date=start.dt.date, **clocks)


def with_only_ends(table):
    return with_start_and_end(table).drop(columns="Start time")


def stamped(column, **others):
    return lambda t: t.assign(timestamp=column(t), **{k: make(t) for k, make in others.items()})


TIMES = {
    "yymmddhhmm": stamped(lambda t: t["timestamp"].dt.strftime("%y%m%d%H%M")),
    "compact with a T": stamped(lambda t: t["timestamp"].dt.strftime("%Y%m%dT%H%M")),
    "a Dutch meter's": stamped(
        lambda t: (
            local(t).dt.strftime("%y%m%d%H%M%S")
            + local(t).dt.strftime("%Z").map({"CEST": "S", "CET": "W"})
        )
    ),
    "a spreadsheet's days": stamped(lambda t: (seconds(t) / 86400 + 25569).round(5)),
    "milliseconds with jitter": stamped(
        lambda t: (1e3 * seconds(t) + np.random.default_rng(0).integers(4000, size=len(t))).astype(
            "int64"
        )
    ),
    "local time": stamped(lambda t: local(t).dt.tz_localize(None)),
    "a zone's name": stamped(lambda t: local(t).dt.strftime("%Y-%m-%d %H:%M %Z")),
    "an unknown zone": stamped(lambda t: local(t).dt.strftime("%Y-%m-%d %H:%M Europe/Berlin")),
    "a column of zones": stamped(
        lambda t: local(t).dt.tz_localize(None), timezone=lambda t: local(t).dt.strftime("%Z")
    ),
    "a column of offsets": stamped(
        lambda t: local(t).dt.tz_localize(None),
        utc_offset=lambda t: local(t).dt.strftime("%z").astype(int) * 60 // 100,
    ),
    "an epoch too": stamped(
        seconds, DATE=lambda t: t["timestamp"].dt.date, TIME=lambda t: t["timestamp"].dt.time
    ),
    "an epoch and a date": stamped(seconds, date=lambda t: t["timestamp"].dt.date),
    "start and end": with_start_and_end,
    "only the end": with_only_ends,
}


def energies(table, running):
    """Import and export apart, in the columns `+p`, `-p`, `+q` and `-q`."""
    parts = {
        sign + name[0]: (int(f"{sign}1") * HOURS * table[name]).clip(lower=0)
        for sign in "+-"
        for name in SIGNALS[1:]
    }
    if running:
        parts = {name: 500 + part.groupby(table["bus"]).cumsum() for name, part in parts.items()}
    return table.drop(columns=SIGNALS[1:]).assign(**parts)


def in_tariffs(table, headings, running):
    by_day = table["timestamp"].dt.hour.between(7, 21)
    day, night = (
        energies(table.assign(p_kw=table["p_kw"] * on), running) for on in (by_day, ~by_day)
    )
    parts = [day["+p"], night["+p"], day["-p"], night["-p"]]
    others = day.drop(columns=["+p", "-p"]).rename(columns={"+q": "R+ (kvarh)", "-q": "R- (kvarh)"})
    return others.assign(**dict(zip(headings, parts, strict=True)))


def in_quadrants(table):
    energy, exports = energies(table, running=False), table["p_kw"] < 0
    parts = (
        energy["+q"] * ~exports,
        energy["+q"] * exports,
        energy["-q"] * exports,
        energy["-q"] * ~exports,
    )
    energy = energy.drop(columns=["+q", "-q"]).rename(columns={"+p": "A+ (kWh)", "-p": "A- (kWh)"})
    return energy.assign(**{f"Q{k} (kvarh)": part for k, part in enumerate(parts, 1)})


def with_extremes(table):
    volts = table["voltage_v"]
    return table.rename(columns={"voltage_v": "Uavg"}).assign(
        Umin=volts - 1, **{"U max": volts + 1}
    )


def tariff_headings(form, *parts):
    return [form.format(way, part) for way in ("Import", "Export") for part in parts]


SIGNED = ["Ri+", "Rc+", "Ri-", "Rc-"]
OBIS_TARIFFS = [f"1-0:{c}.8.{e} (kWh)" for c in "12" for e in "12"]
CHANNELS = {
    "powers": lambda t: t,
    "extremes": with_extremes,
    "net power by OBIS": lambda t: t.rename(columns={"p_kw": "1.0.16.7.0.255 (kW)"}),
    "a direction": lambda t: t.assign(
        p_kw=t["p_kw"].abs(), Direction=np.where(t["p_kw"] < 0, "Export", "Import")
    ),
    "quadrants": in_quadrants,
    "T1 and T2": lambda t: in_tariffs(t, tariff_headings("{} {} kWh", "T1", "T2"), running=True),
    "1 and 2": lambda t: in_tariffs(t, tariff_headings("{} {} (kWh)", 1, 2), running=False),
    "peak and off-peak": lambda t: in_tariffs(
        t, tariff_headings("{} {} (kWh)", "peak", "off-peak"), False
    ),
    "Ri and Rc": lambda t: in_quadrants(t).rename(
        columns={f"Q{k} (kvarh)": f"{name} (kvarh)" for k, name in enumerate(SIGNED, 1)}
    ),
    "OBIS of intervals": lambda t: in_tariffs(t, OBIS_TARIFFS, running=False),
    "OBIS": lambda t: in_tariffs(t, OBIS_TARIFFS, running=True),
}


def figures_of(table):
    channels = {name: channel_of(name) or NOT_USED for name in table}
    return [name for name, c in channels.items() if c != NOT_USED and c.quantity not in FACTORS]


def with_codes(table, rng):
    codes = [65535, -9999, 99999.9, 4294967.295, 32767, 1e20, 8888.8, "unavailable", "#DIV/0!"]
    for _ in range(4):
        rows = rows_of(table, f"h{rng.integers(1, 9)}")[rng.integers(3, SAMPLES - 8) :]
        table.loc[rows[: rng.integers(1, 4)], rng.choice(figures_of(table))] = codes[
            rng.integers(len(codes))
        ]


def with_an_outage(table, rng):
    rows = rows_of(table, f"h{rng.integers(1, 9)}")[rng.integers(3, SAMPLES - 8) :][:5]
    (volts,) = (name for name in figures_of(table) if channel_of(name).quantity == "voltage")
    table.loc[rows, volts] = [rng.uniform(175, 225), 1.2, 0, 0.4, rng.uniform(90, 225)]


def with_estimates(table, rng):
    good, bad = [("A", "E"), ("valid", "substituted"), ("", "S14"), ("OK", "missing")][
        rng.integers(4)
    ]
    rows = rows_of(table, f"h{rng.integers(1, 9)}")[rng.integers(3, SAMPLES - 30) :][:20]
    table["Quality flag"] = good
    table.loc[rows, "Quality flag"] = bad
    for name in figures_of(table):
        table.loc[rows, name] = table.loc[rows[0], name]


def with_a_new_meter(table, rng):
    rows = rows_of(table, f"h{rng.integers(1, 9)}")[rng.integers(20, SAMPLES - 20) :]
    jump = rng.choice([-499, 40, 3000])
    for name in figures_of(table):
        if channel_of(name).energy and table.loc[rows[0], name] > 499:
            table.loc[rows, name] += jump


def behind_a_ratio(table, rng):
    """Put one meter behind a current transformer, and return the meaning of the new column."""
    is_behind = table["bus"] == f"h{rng.integers(1, 9)}"
    powers = [name for name in figures_of(table) if channel_of(name).quantity != "voltage"]
    table.loc[is_behind, powers] /= 40
    heading, ratio = [("Multiplier", "40"), ("CT ratio", "200/5"), ("Wandlerfaktor", "x40")][
        rng.integers(3)
    ]
    table[heading] = np.where(is_behind, ratio, rng.choice(["1", ""]))
    return {heading: "multiplier"}


def packed(table, folder, how):
    halves = [part.to_csv(index=False).encode() for part in (table[:1100], table[1100:])]
    if how == 0:
        (folder / "a.csv").write_bytes(halves[0])
        (folder / "b.csv.gz").write_bytes(gzip.compress(halves[1]))
    else:
        with zipfile.ZipFile(folder / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("export/a.csv", halves[0])
            archive.writestr("export/b.csv.gz", gzip.compress(halves[1]))
    return folder


@pytest.mark.parametrize("form", TIMES)
def test_every_form_of_time_gives_the_same_energies(read, form):
    found = read(TIMES[form](in_quadrants(clean())))
    is_ambiguous = form in ("local time", "an unknown zone")
    assert lost_of(found) == 8 * 27 * is_ambiguous
    assert any("clocks go back" in note for note in found.notes) == is_ambiguous


@pytest.mark.parametrize("form", CHANNELS)
def test_every_form_of_channel_gives_the_same_powers(read, form):
    lost = lost_of(read(CHANNELS[form](clean(1))), 1)
    assert lost == 27 * (form in ("T1 and T2", "OBIS"))  # a register has no first interval


@pytest.mark.parametrize("seed", range(24))
def test_spoiled_in_several_ways_it_reads_back_clean_wherever_it_reads(tmp_path, seed):
    rng, table = np.random.default_rng(seed), clean(seed % 4)
    dirty = CHANNELS[rng.choice(list(CHANNELS))](table).copy()
    with_a_new_meter(dirty, rng)
    columns = behind_a_ratio(dirty, rng) if seed % 3 == 0 else {}
    dirty = dirty.astype(dict.fromkeys(figures_of(dirty), object))
    for spoil in (with_an_outage, with_codes, with_estimates):
        spoil(dirty, rng)
    dirty = TIMES[rng.choice(list(TIMES))](dirty)
    found = read_readings(packed(dirty, tmp_path, seed % 2), "tx", columns=columns)
    assert 60 < lost_of(found, seed % 4) < 450


def test_the_summary_counts_by_meter_and_cause(read):
    table = clean().astype({"p_kw": object}).assign(status="ok")
    table.loc[rows_of(table, "h1")[5:8], "status"] = "estimated"
    table.loc[rows_of(table, "h2")[9], "p_kw"] = "unavailable"
    table.loc[rows_of(table, "h3")[[20, 40]], "p_kw"] = -9999
    table.loc[rows_of(table, "h4")[30], "voltage_v"] = 3.1
    table.loc[rows_of(table, "h5")[50], "p_kw"] = 41.3
    notes = [note for note in read(table).notes if note.startswith("Readings dropped")]
    causes = {"marked": "h1 (3)", "word": "h2 (1)", "for an error": "h3 (2)", "outage": "h4 (1)"}
    for cause, count in (causes | {"voltages rule out": "h5 (1)"}).items():
        assert any(cause in note and f": {count}." in note for note in notes)


@pytest.mark.parametrize("kw", [7.4, 22, 50])  # the last pulls the voltage down by over 10%
def test_a_charger_that_shows_in_the_voltage_is_kept(read, kw):
    table, feeder = clean().copy(), random_low_voltage(8, 0, three_phase=0)
    rows, ohm = (
        rows_of(table, "h1")[100:103],
        feeder.secondaries().sensitivity(["h1"], np.array([1]))[0, 0].real,
    )
    table.loc[rows, "p_kw"] += kw
    table.loc[rows, "voltage_v"] -= ohm * 1e3 * kw / 230
    assert np.nanmax(read(table).data.p_kw) > kw and not np.isnan(read(table).data.p_kw[:, 0]).any()


def with_a_register(table):
    kwh = 5000 + (HOURS * table["p_kw"]).groupby(table["bus"]).cumsum()
    return table.drop(columns="p_kw").assign(**{"1.8.0 (kWh)": kwh})


def test_a_register_that_often_drops_to_zero(read):
    table = with_a_register(clean())
    table.loc[rows_of(table, "h3")[5::8], "1.8.0 (kWh)"] = 0
    assert lost_of(read(table)) == 27 + 2 * 36


def test_a_register_that_sticks_gives_no_false_zeros(read):
    table, rows = with_a_register(clean()), rows_of(clean(), "h3")[60:73]
    table.loc[rows, "1.8.0 (kWh)"] = table.loc[rows[0], "1.8.0 (kWh)"]
    assert lost_of(read(table)) == 27 + 13


def test_an_export_register_may_count_down(read):
    table = energies(clean(1), running=True)
    table["-p"] *= -1
    headings = {"+p": "1.8.0", "-p": "2.8.0", "+q": "3.8.0", "-q": "4.8.0"}
    units = {"p": "kWh", "q": "kvarh"}
    table = table.rename(columns={k: f"{code} ({units[k[1]]})" for k, code in headings.items()})
    assert lost_of(read(table), 1) == 27


def test_a_net_register_that_often_falls_is_a_register(read):
    table = clean().assign(q_kvar=lambda t: t["q_kvar"] - t["q_kvar"].median())
    kvarh = 5000 + (HOURS * table["q_kvar"]).groupby(table["bus"]).cumsum()
    found = read(table.drop(columns="q_kvar").assign(**{"Reactive energy (kvarh)": kvarh}))
    assert found.data.q_kvar[:, :8] == pytest.approx(read(table).data.q_kvar[1:, :8])


def test_a_lone_voltage_far_above_the_others_is_a_code(read):
    table = clean().copy()
    table.loc[rows_of(table, "h3")[50:54], "voltage_v"] = 255
    assert lost_of(read(table)) == 4


@pytest.mark.parametrize("heading", ["Read Type", "ReadingType", "Data source"])
def test_a_column_of_marks_is_told_by_its_values_too(read, heading):
    table = clean().assign(**{heading: "Actual"})
    table.loc[rows_of(table, "h3")[200:210], heading] = "Estimated"
    assert lost_of(read(table)) == 30


def test_tariffs_that_are_blank_in_turn(read):
    by_day, kwh = clean()["timestamp"].dt.hour.between(7, 21), HOURS * clean(1)["p_kw"]
    parts = {"T1 (kWh)": kwh.where(by_day), "T2 (kWh)": kwh.mask(by_day)}
    assert lost_of(read(clean(1).drop(columns="p_kw").assign(**parts)), 1) == 0


def test_the_repeated_hour_is_left_out_though_its_stamps_jitter(read):
    jitter = pd.to_timedelta(np.random.default_rng(0).uniform(-9, 9, len(clean())), unit="s")
    found = read(clean().assign(timestamp=local(clean()).dt.tz_localize(None) + jitter))
    assert lost_of(found) == 8 * 27


def test_marks_of_unknown_meaning_are_named_until_the_user_explains_them(read):
    table = clean().assign(**{"Voltage status": 0})
    table.loc[rows_of(table, "h1")[:7], "Voltage status"] = 8
    assert any("'8' (7)" in note and "--invalid" in note for note in read(table).notes)
    assert lost_of(read(table, invalid=["8"])) == 7


def test_a_wide_tables_marks_go_with_their_own_meter(read):
    table = clean().query("bus != 'tx'").assign(status="A")
    table.loc[rows_of(table, "h2")[:5], "status"] = "E"
    wide = table.drop(columns="phase").pivot(index="timestamp", columns="bus")
    wide.columns = [f"{bus} {signal}" for signal, bus in wide.columns]
    found = read_readings(wide, None).data
    assert np.isnan(found.p_kw[:, :8]).sum(axis=0).tolist() == [0, 5, 0, 0, 0, 0, 0, 0]


def test_powers_that_are_stamped_at_their_end_are_put_beside_their_voltages(tmp_path):
    table = clean()
    later = table.assign(timestamp=table["timestamp"] + pd.Timedelta(minutes=15))
    frames = [
        table.drop(columns=SIGNALS[1:]),
        later.drop(columns="voltage_v").dropna(subset="p_kw"),
    ]
    found = read_readings(frames, "tx")
    assert lost_of(found) == 0 and any("one interval earlier" in n for n in found.notes)


@pytest.mark.parametrize("is_the_voltages", [True, False])
def test_only_the_voltages_own_angle_is_used(is_the_voltages):
    data = simulate(load_feeder("ieee13"), 100).measurements
    if not is_the_voltages:
        data = replace(data, angle_deg=np.degrees(np.angle(data.load_va)))
    table = readings_table(data, 15).rename(columns={"angle_deg": "Phase angle (deg)"})
    assert (read_readings(table, "650").data.angle_deg is not None) == is_the_voltages


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (
            lambda t: t.assign(p_kw=100 * t["p_kw"], q_kvar=100 * t["q_kvar"]),
            "much for a home.*'p_kw'",
        ),
        (lambda t: t.assign(timestamp=t["timestamp"] + pd.Timedelta(days=36500)), "dates come out"),
        (
            lambda t: t.assign(timestamp=START + 96 * (t["timestamp"] - START)),
            "interval comes out as 24 h",
        ),
        (lambda t: t.drop(rows_of(t, "h3")[:150]), "gaps at h3"),
        (lambda t: t.assign(**{"Boiler (kWh)": 0.5}), "energy in 'Boiler .kWh.' is left out"),
        (lambda t: t.assign(export_kw=np.where(t["bus"] == "h2", 65535, 0)), "h2 has no valid"),
    ],
)
def test_what_looks_wrong_is_said(read, change, doubt):
    assert not any(note.startswith("Take care") for note in read(clean()).notes)
    assert pd.Series(read(change(clean())).notes).str.match(f"Take care.*{doubt}").any()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("100,NEM12,202401040000,A,B\n200,N1,E1,1,E1,N1,S1,kWh,30,\n", "NEM12.*no voltage channel"),
        (
            clean().replace({"bus": r"h\d"}, "4.10E+12", regex=True).to_csv(),
            "spreadsheet has rounded",
        ),
        (clean().replace({"bus": r"h\d"}, "street", regex=True).to_csv(), "tells its meters"),
        ("200,N1,E1,1,E1,N1,S1,kWh,30,\n300,20240101,0.1,0.2\n", "NEM12"),
        (
            clean()
            .assign(timestamp=lambda t: seconds(t) + 20 * (t["bus"] == "h1"))
            .replace({"bus": r"h[12]"}, "4.10E+12", regex=True)
            .to_csv(),
            "spreadsheet has rounded",
        ),
        (clean().assign(timestamp="2.02410E+11").to_csv(), "time .* rounded by a spreadsheet"),
        (
            clean().assign(p_kw=lambda t: t["p_kw"].mask(t["bus"] == "h3", 65.535)).to_csv(),
            "h3 has only one of P and Q.*error code",
        ),
    ],
    ids=[
        "NEM12",
        "rounded ids",
        "no ids",
        "part of NEM12",
        "ids and clocks",
        "stamps",
        "all codes",
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, text, cause):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_readings(tmp_path / "r.csv", None)


def test_an_ignored_column_may_hold_anything(read):
    found = read(clean().assign(Serial="S-1"), columns={"Serial": "ignore"})
    assert lost_of(found) == 0


def test_no_file_is_passed_over_without_a_word(tmp_path):
    with zipfile.ZipFile(packed(clean(), tmp_path, 1) / "export.zip", "a") as archive:
        archive.writestr("terms.pdf", "%PDF")
    (tmp_path / "more").mkdir()
    (tmp_path / "day3.dat").touch()
    (note,) = (n for n in read_readings(tmp_path, "tx").notes if n.startswith("Not read"))
    assert note.endswith("day3.dat, more/, terms.pdf.")


def zipped(content, name="r.csv"):
    with zipfile.ZipFile(raw := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return raw.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped(bytes(2000)), "over the limit"),
        (gzip.compress(bytes(2000)), "over the limit"),
        (gzip.compress(bytes(2000)) + gzip.compress(b"a"), "over the limit"),  # it states 1 byte
        (zipped(zipped(zipped("a"), "b.zip"), "c.zip"), "within 2 others"),
        (gzip.compress(bytes(range(256)))[:-30] + bytes(4), "damaged"),
        (zipped("a", "notes.pdf"), "no file that ends in"),
    ],
    ids=range(6),
)
def test_an_archive_has_limits(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(archives, "MAX_BYTES", 1000)
    (tmp_path / "r.zip").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_readings(tmp_path / "r.zip", None)


def test_a_profile_takes_the_hours_of_both_clock_changes(tmp_path):
    hours = pd.date_range("2024-03-30", "2024-10-29", freq="h", tz="Europe/Berlin")
    table = pd.DataFrame({"timestamp": hours.tz_localize(None), "home": 1 + hours.hour})
    table.loc[table["timestamp"].duplicated(), "home"] = 99
    table.to_csv(tmp_path / "p.csv", index=False)
    kw = np.real(FileLoads(path=str(tmp_path / "p.csv")).recording()[0][:, 0])
    assert kw == pytest.approx(1 + np.arange(len(kw)) % 24)


def test_names_in_a_table_of_lines_follow_the_rules_of_readings(tmp_path):
    rows = "Main,Alder\nAlder,Birch\nALDER ,Cedar\nCedar,birch\n".replace("\n", ",0.1,0.1\n")
    (tmp_path / "l.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\n" + rows)
    feeder = read_feeder(tmp_path / "l.csv", source="main", kv=4.16)
    assert feeder.buses == ("main", "Alder", "Birch", "Cedar", "birch")
    assert any("'Birch' and 'birch' look alike" in note for note in feeder.notes)
