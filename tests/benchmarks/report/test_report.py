"""The pages from a real sweep."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridid.benchmarks.report.drawing import short_names
from gridid.benchmarks.report.entrants import labelled
from gridid.benchmarks.report.figures.feeders import drawings
from gridid.benchmarks.report.plotting import method_looks
from gridid.benchmarks.report.ranking import rankings_of
from gridid.benchmarks.report.shipped import shipped_rows
from gridid.benchmarks.scoring.marks import TOLERANCE, checksum
from gridid.benchmarks.sweep.registry import built_in_methods
from gridid.benchmarks.sweep.rows import ADAPTER
from gridid.benchmarks.sweep.store import read_results, rows_of


@pytest.fixture
def pdfs():
    """These reports are drawn whole."""


def test_a_report_of_nothing_but_skips_says_why(run, gridid):
    run("method=lindistflow feeder=random_loops")
    status, _, err = gridid("report", "out")
    assert status == 2 and "every cell was skipped" in err and "meshed" in err


def test_ours_and_what_is_outside_a_paper_are_marked(run, gridid):
    out = run("method=joint_ml,laplacian_sweep,chow_liu observability=1.0,0.6")[1]
    told = gridid("report", "out", "--alone")[1]
    full, partly = Path("out/report/leaderboard.md").read_text("utf-8").split("\n## ")[1:3]
    for text in (out, told, partly):
        assert "joint_ml (ours)" in text and "laplacian_sweep †" in text
        assert "chow_liu †" not in text
    assert "†" not in full and "true network" not in full and "true network" in partly
    assert r"laplacian\_sweep \dag{}" in Path("out/report/tables.tex").read_text()
    assert "joint_ml" in set(pd.read_csv("out/report/pairs.csv")["method"])


def test_a_prepared_form_is_within_the_assumptions_that_fixed_errors_break(run):
    run("method=laplacian_sweep feeder=ieee8,random_loops noise=field prepared=both")
    outside = labelled(read_results(Path("out")))["outside"]
    faults = "uncorrected meter faults"
    assert list(outside) == [faults, "", f"{faults}, loops", "loops"]


def test_the_page_says_what_each_method_was_given(run, gridid):
    run("method=laplacian_sweep,chow_liu observability=1.0,0.6")
    assert gridid("report", "out")[0] == 0
    page = Path("out/report/leaderboard.md").read_text()
    assert all(text in page for text in ("| Topology Jaccard |", "| TVE lines |", "| TVE Z |"))
    assert len(re.findall(r"laplacian_sweep .* R/X library \|", page)) == 6
    assert len(re.findall(r"chow_liu .* nothing \|", page)) == 6


@pytest.mark.usefixtures("faulty")
def test_folders_merge_into_one_self_contained_page(run, gridid):
    run("noise.level=0,0.01 seed=0,1")
    run("noise.level=0,0.01 seed=0,1 method=faulty.Raises method.name='<i>a_b|c' output=other")
    assert gridid("report", "out", "other", "--out", "page")[0] == 0
    html = Path("page/index.html").read_text()
    assert "&lt;b&gt;went" in html and "<b>" not in html and "<i>" not in html
    assert {source[:10] for source in re.findall(r'(?:src|href)="([^"]*)', html)} == {"data:image"}
    markdown = Path("page/leaderboard.md").read_text()
    assert r"| 2 | &lt;i>a_b\|c † | 100% | 100% to 100% |" in markdown
    assert all(Path("page", name).exists() for name in re.findall(r"\]\((.*?)\)", markdown))
    assert r"\textless{}i\textgreater{}a\_b" in Path("page/tables.tex").read_text()


def test_a_report_of_nothing_says_so(gridid):
    status, _, err = gridid("report", "nowhere")
    assert status == 2 and "no results at nowhere" in err


def report_rows(folder="out"):
    text = Path(folder, "report", "leaderboard.md").read_text()
    return [
        sorted(set(re.findall(r"(?m)^\| \d+ \| (\w+) ", part))) for part in text.split("\n## ")[1:]
    ]


@pytest.mark.parametrize(
    ("change", "origin"),
    [
        ({"checksum": "1.5"}, "other data"),
        ({"checksum": "", "scoring": "", "given": "", "questions": ""}, "other scoring"),
    ],
)
@pytest.mark.usefixtures("no_pdfs")
def test_rows_whose_data_or_scoring_differ_are_ranked_apart(run, gridid, change, origin):
    run("method=ols,tls")
    assert gridid("report", "out", "--alone")[2] == "" and len(report_rows()[0]) == 2
    table = pd.read_csv("out/results.csv", dtype=str, keep_default_na=False)
    table.loc[0, list(change)] = list(change.values())
    table.to_csv("out/results.csv", index=False)
    status, _, error = gridid("report", "out", "--alone")
    assert status == 0 and "ranked apart" in error and origin in error
    assert sorted(report_rows()[:2]) == [["ols"], ["tls"]]
    assert origin in Path("out/report/index.html").read_text()


@pytest.mark.parametrize(
    ("settings", "rival"),
    [
        ("experiment=standard feeder=ieee8 noise.level=0.01 samples=100", "patopa"),
        ("experiment=instruments feeder=ieee8 noise.level=0.1 loads.placement=published", "patopa"),
        ("experiment=field feeder=ieee8 noise.level=0.2", "patopa"),
        (
            "experiment=low_voltage feeder=random_lv samples=672 sensors.voltage_step_v=0.1 "
            "sensors={known_phases:0}",
            "joint_ml_homes",
        ),
    ],
)
@pytest.mark.usefixtures("no_pdfs")
def test_each_experiments_shipped_scores_join_those_of_the_same_data(gridid, settings, rival):
    method = "free_regression" if rival.endswith("homes") else "ols"
    chosen = [*settings.split(), f"method={method}", "observability=1.0", "seed=2"]
    gridid("run", *chosen, "output=out", "mlflow.enabled=false", "hydra/launcher=basic")
    _, out, error = gridid("report", "out")
    assert rival in out and not error
    if "standard" in settings:
        table = pd.read_csv("out/results.csv")
        table.assign(checksum=table["checksum"] + 1e-3).to_csv("out/results.csv", index=False)
        _, out, error = gridid("report", "out")
        assert rival not in set(pd.read_csv("out/report/rankings.csv")["method"])
        assert "Shipped scores are left out for 1 scenario" in error


def test_the_checksum_tells_other_noise_but_not_rounding(scenario):
    data, rng = scenario("ieee13", noise=0.001).measurements, np.random.default_rng(0)

    def moved(share):
        voltages = data.voltage_v * (1 + share * rng.standard_normal(data.voltage_v.shape))
        return abs(float(checksum(replace(data, voltage_v=voltages))) - float(checksum(data)))

    assert moved(1e-9) < TOLERANCE < np.median([moved(1e-5) for _ in range(9)])


def test_methods_that_find_the_same_lines_share_a_drawing(run):
    run("method=ols,tls,chow_liu,laplacian_sweep samples=300")
    rows = labelled(read_results(Path("out"))).assign(origin="", folder="out")
    (plot,) = drawings(rows, rankings_of(rows))
    titles = [axis.get_title().splitlines() for axis in plot.figure.axes]
    (right,) = [lines for lines in titles if "Jaccard 1.00" in lines[0]]
    assert len(right) == (rows["jaccard"] == 1).sum() >= 3 and sum(map(len, titles)) == 4


def entrants(*methods, settings="", phases=""):
    columns = {"method": methods, "method_settings": settings, "phases": phases}
    rest = {"track": "phasor-blind", "split": "test", "samples": 9, "seed": 0, "format_version": 1}
    return labelled(rows_of(pd.DataFrame(columns | rest).to_dict("records")))


def test_a_method_looks_the_same_whatever_it_is_drawn_with():
    tuned = entrants("ols", settings="scale=2")
    every = method_looks(pd.concat([entrants(*built_in_methods(), "mine"), tuned]))
    for name in built_in_methods():
        label = (rows := entrants(name, "mine"))["label"][0]
        assert method_looks(rows)[label] == every[label]
    rivals = [look["color"] for name, look in every.items() if not name.startswith("joint_ml")]
    assert len(set(rivals)) == len(rivals)


@pytest.mark.parametrize("style", ["54123450000000{:04}", "DE00{:02}5620000000000000A", "m{}"])
def test_shortened_meter_numbers_still_differ(style):
    names = short_names([style.format(k) for k in range(30)])
    assert len(set(names.values())) == 30 and max(map(len, names.values())) <= 14


@pytest.mark.parametrize("others", [["free_regression"], []])
def test_a_method_that_finds_only_phases_is_ranked_only_on_those(gridid, others):
    methods = ",".join(["voltage_clustering", *others])
    settings = f"feeder=random_lv feeder.homes=12 samples=100,200 method={methods} output=out"
    gridid("run", *settings.split(), "mlflow.enabled=false", "hydra/launcher=basic")
    status, out, _ = gridid("report", "out", "--out", "pages")
    ranked = pd.read_csv("pages/rankings.csv").groupby("question")["method"].agg(set).to_dict()
    assert status == 0 and ranked.pop("phases") == {"voltage_clustering", *others}
    assert ranked == ({"voltages": set(others)} if others else {})
    assert ("do not answer this question: voltage_clustering" in out) == bool(others)


def test_a_method_keeps_its_look_on_the_positive_sequence():
    for name in ("patopa+prepared", "joint_ml_known"):
        plain, adapted = method_looks(entrants(name, name, phases=["", ADAPTER])).values()
        assert plain == adapted


def test_the_published_loads_are_ranked_apart_from_a_load_at_every_bus():
    def voltages(rows):
        rankings = (r for r in rankings_of(labelled(rows)) if r.name == "voltages")
        return {ranking.group.origin: ranking.table.set_index("method") for ranking in rankings}

    rows = shipped_rows("instruments").query("track == 'phasor-blind'")
    everywhere, published = (own for _, own in rows.groupby("placement"))
    apart = voltages(rows)
    for origin, own in {"": everywhere, "published loads": published}.items():
        assert list(voltages(own)[""]["score"]) == list(apart[origin]["score"])
    assert not apart[""]["outside"]["patopa"] and apart["published loads"]["outside"]["patopa"]
