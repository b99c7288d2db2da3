"""Rankings on made-up scores, and the pages from a real sweep."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridid.benchmarks.report.drawing import short_names
from gridid.benchmarks.report.ranking import Group, grouped, rank
from gridid.benchmarks.report.shipped import BASELINE
from gridid.benchmarks.report.summary import labelled, percent
from gridid.benchmarks.sweep.store import read_results

GROUP = Group("phasor-blind", partly_metered=False, score="tve_x")


def cells(**errors):
    """One row per method and seed. An error of None is a failure."""
    return pd.DataFrame(
        [
            {"label": label, "feeder": "f", "seed": seed, "scenario": str(seed), "tve_x": error}
            | {"status": "failed" if error is None else "ok"}
            | {"track": GROUP.track, "observability": 1.0, "given": "nothing"}
            | dict.fromkeys(["tve_y", "tve_z", "jaccard", "split_jaccard", "fit_seconds"], np.nan)
            | dict.fromkeys(["voltage_error", "voltage_error_y", "phase_accuracy"], np.nan)
            for label, values in errors.items()
            for seed, error in enumerate(values)
        ]
    ).astype({"tve_x": float})


def test_failing_on_the_hard_cell_does_not_help():
    table = rank(GROUP, cells(quits=[0.01, None], tries=[0.01, 0.5], wild=[0.01, 50])).table
    assert dict(zip(table["method"], table["rank"], strict=True)) == {
        "tries": 1,
        "quits": 2,
        "wild": 2,
    }
    assert (
        list(table["error"]) == pytest.approx([0.005**0.5, 0.1, 0.1]) and table["failed"].sum() == 1
    )


def test_pairing_separates_methods_whose_intervals_overlap():
    base = np.array([0.001, 0.01, 0.1, 0.003, 0.03])
    ranking = rank(GROUP, cells(a=base, b=1.1 * base))
    assert ranking.table["high"][0] > ranking.table["low"][1]
    pair = ranking.pairs.set_index(["method", "against"]).loc["b", "a"]
    assert [pair["low"], pair["high"], pair["wins"]] == pytest.approx([1.1, 1.1, 0])


def test_the_interval_is_the_normal_one_for_many_seeds():
    logs = np.random.default_rng(0).normal(-4, 0.5, 200)
    row = rank(GROUP, cells(a=np.exp(logs))).table.iloc[0]
    assert np.log(row["high"] / row["low"]) == pytest.approx(
        2 * 1.96 * logs.std() / 200**0.5, rel=0.1
    )
    assert np.isnan(rank(GROUP, cells(a=[0.1])).table["low"][0])


def test_methods_are_compared_on_the_scenarios_they_share():
    ranking = rank(GROUP, cells(few=[0.02], every=[0.01, 0.9]))
    assert (ranking.table["method"][0], ranking.scenarios, ranking.left_out) == ("every", 1, 1)


def test_fully_and_partly_metered_cells_are_ranked_apart_each_by_its_score():
    full = cells(a=[0.02, 0.02], b=[0.01, 0.01]).assign(tve_z=0.5)
    partly = cells(a=[9, 9], b=[0.1, 0.1]).assign(observability=0.6, tve_z=[0.04, 3, 0.3, 0.3])
    older = cells(c=[0.001, 0.001]).assign(observability=0.6, given="")
    rankings = {g.name: rank(g, own).table for g, own in grouped(pd.concat([full, partly, older]))}
    assert {name: list(table["method"]) for name, table in rankings.items()} == {
        "phasor-blind, fully metered": ["b", "a"],
        "phasor-blind, partly metered": ["a", "b"],
        "phasor-blind, partly metered, older rows": ["c"],
    }
    table = rankings["phasor-blind, partly metered"]
    assert list(table["error"]) == pytest.approx([0.2, 0.3]) and list(table["capped"]) == [0.5, 0]


def test_the_page_says_what_each_method_was_given(run, gridid):
    run("method=laplacian_sweep,chow_liu observability=1.0,0.6")
    assert gridid("report", "out")[0] == 0
    page = Path("out/report/leaderboard.md").read_text()
    assert all(f"| TVE {name} | Interval | Capped | Voltage error |" in page for name in "xZ")
    assert len(re.findall(r"laplacian_sweep .* R/X library \|", page)) == 2
    assert len(re.findall(r"chow_liu .* nothing \|", page)) == 2


@pytest.mark.usefixtures("faulty")
def test_folders_merge_into_one_self_contained_page(run, gridid):
    run("noise.level=0,0.01 seed=0,1")
    run("noise.level=0,0.01 seed=0,1 method=faulty.Raises method.name='<i>a_b|c' output=other")
    assert gridid("report", "out", "other", "--out", "page")[0] == 0
    html = Path("page/index.html").read_text()
    assert "&lt;b&gt;went" in html and "<b>" not in html and "<i>" not in html
    assert [source[:10] for source in re.findall(r'(?:src|href)="([^"]*)', html)] == [
        "data:image"
    ] * 3
    markdown = Path("page/leaderboard.md").read_text()
    assert r"| 2 | &lt;i>a_b\|c | 100% |" in markdown
    assert all(Path("page", name).exists() for name in re.findall(r"\]\((.*?)\)", markdown))
    assert r"\textless{}i\textgreater{}a\_b" in Path("page/tables.tex").read_text()


def test_a_report_of_nothing_says_so(gridid):
    status, _, err = gridid("report", "nowhere")
    assert status == 2 and "no results at nowhere" in err


def test_the_readmes_table_gives_the_ranking_of_the_shipped_tour():
    errors = {}
    for group, own in grouped(labelled(read_results(BASELINE).query("noise == 'relative'"))):
        for row in rank(group, own).table.itertuples():
            errors[row.method, group.partly_metered] = percent(row.error)
    readme = (Path(__file__).parents[3] / "README.md").read_text("utf-8")
    quoted = {
        (method, partly_metered): error
        for line in re.findall(r"(?m)^\|.*%.*\|$", readme)
        for partly_metered, cell in zip((False, True), line.split("|")[2:4], strict=True)
        for method, error in re.findall(r"`(\w+)` ([\d.]+%)", cell)
    }
    assert len(quoted) > 12 and quoted.items() <= errors.items()


@pytest.mark.parametrize("style", ["54123450000000{:04}", "DE00{:02}5620000000000000A", "m{}"])
def test_shortened_meter_numbers_still_differ(style):
    names = short_names([style.format(k) for k in range(30)])
    assert len(set(names.values())) == 30 and max(map(len, names.values())) <= 14
