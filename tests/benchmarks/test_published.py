"""The committed results are whole, and the README and their pages say what they hold."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridid.benchmarks.publishing.overview import errors_in, table
from gridid.benchmarks.publishing.tables import SEEDS
from gridid.benchmarks.report.building import rankings_of
from gridid.benchmarks.report.entrants import labelled
from gridid.benchmarks.report.markdown import markdown_table
from gridid.benchmarks.report.pages import ranking_section
from gridid.benchmarks.report.shipped import shipped_experiments
from gridid.benchmarks.reproduction.claims import UNKNOWN_CAUSE
from gridid.benchmarks.scoring.marks import SCORING
from gridid.benchmarks.sweep.plan import plan
from gridid.benchmarks.sweep.store import read_results

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "results"
README = (ROOT / "README.md").read_text("utf-8")


def sentences_of(page):
    return " ".join((ROOT / page).read_text("utf-8").split())


SENTENCES = sentences_of("README.md")


def test_every_missed_target_says_what_was_tested():
    missed = pd.read_csv(RESULTS / "targets" / "targets.csv").query("outcome != 'met'")
    unexplained = missed[missed["note"].fillna(UNKNOWN_CAUSE).str.contains(UNKNOWN_CAUSE)]
    page = sentences_of("docs/results.md")
    assert [target for target in unexplained["target"] if target not in page] == []


def test_the_shipped_scores_are_of_todays_definitions():
    assert set(shipped_experiments()["scoring"]) == {SCORING}


@pytest.mark.parametrize("name", shipped_experiments()["origin"].unique())
def test_a_leaderboard_is_whole_and_its_page_is_of_its_rows(name):
    rows = labelled(read_results(RESULTS / name))
    with plan([f"experiment={name}", SEEDS]) as planned:
        assert set(rows["scenario"]) == {job.key for job in planned.jobs}
        assert len(rows) == len(planned.cells)
    assert rows["seed"].nunique() >= 3 and set(rows["status"]) <= {"ok", "skipped"}
    page = (RESULTS / name / "leaderboard.md").read_text("utf-8")
    assert all(markdown_table(ranking_section(r).table) in page for r in rankings_of(rows))


def test_the_extensions_include_those_that_need_an_optional_package():
    assert "SimBench" in (RESULTS / "papers" / "extensions.csv").read_text("utf-8")


def test_the_readmes_table_is_that_of_the_committed_rows():
    assert table(errors_in(RESULTS)) in README


def test_a_figure_in_that_table_by_hand():
    rows = pd.read_csv(RESULTS / "standard" / "results.csv").query("samples == 1440")
    errors = rows.query("method == 'joint_ml' and observability == 0.75")["tve_z"].clip(1e-4, 1)
    (row,) = re.findall(r"(?m)^\|.*`joint_ml` \(ours\) \|.*$", README)
    assert f"{100 * errors.prod() ** (1 / len(errors)):.2g}%" == row.split("|")[-3].strip(" *")


def test_that_table_shows_a_rival_at_the_better_of_its_two_forms():
    rows = pd.read_csv(RESULTS / "field" / "results.csv").query("observability == 1")
    errors = geometric_means(rows[rows["feeder"].str.startswith("ieee")], "tve_x")
    (row,) = re.findall(r"(?m)^\|.*`patopa` .*$", README)
    assert row.split("|")[4].split()[0] == f"{errors[['patopa', 'patopa+prepared']].min():.0%}"


def geometric_means(rows, score):
    logs = np.log(rows[score].fillna(1).clip(1e-4, 1))
    return np.exp(logs.groupby(rows["method"]).mean())


def test_the_readme_says_where_our_entry_loses():
    rows = pd.read_csv(RESULTS / "standard" / "results.csv").query("observability == 1")
    noisy = rows.query("noise_level > 0")
    errors = noisy.pivot(index="scenario", columns="method", values="tve_x").clip(1e-4, 1)
    share = (errors["laplacian_sweep"] < errors["joint_ml"]).mean()
    assert f"`laplacian_sweep` beats it in {share:.0%} of the noisy scenarios" in SENTENCES
    share = (errors["bayesian_eiv"] < errors["joint_ml_phasor"]).mean()
    assert f"`bayesian_eiv` beats ours in {share:.0%} of them" in SENTENCES
    low = geometric_means(rows.query("noise_level == 0.001"), "tve_x")
    assert f"has {low['laplacian_sweep']:.2%} against {low['joint_ml']:.2%}" in SENTENCES
    means = rows.groupby("feeder").apply(geometric_means, "tve_x", include_groups=False)
    assert set(means.query("laplacian_sweep < joint_ml").index) == {"ieee8", "ieee13"}


def test_the_readmes_figures_for_homes():
    rows = pd.read_csv(RESULTS / "low_voltage" / "results.csv")
    rows = rows[rows["feeder"].isin(["european_lv", "random_lv60"])]
    full, part = (geometric_means(rows[rows["observability"] == o], "tve_z") for o in (1, 0.8))
    ours, ours_part = full.pop("joint_ml_homes"), part.pop("joint_ml_homes")
    assert full.idxmin() == part.idxmin() == "recursive_grouping+prepared"
    assert f"errs by {ours:.1%} and the best rival, Park's, by {full.min():.1%}" in SENTENCES
    assert f"they err by {ours_part:.1%} and {part.min():.0%}" in SENTENCES
    phases = rows.pivot(index="scenario", columns="method", values="phase_accuracy")
    theirs, ours = phases[["ensemble_phases", "joint_ml_homes"]].dropna().mean()
    assert f"gets {theirs:.0%} of them right, and [ours {ours:.0%}]" in SENTENCES


def test_the_readmes_figures_for_unbalanced_feeders():
    rows = pd.read_csv(RESULTS / "three_phase" / "results.csv").query("track == 'phasor-blind'")
    errors = geometric_means(rows, "tve_z")
    ours = errors.pop("joint_ml_phasor")
    assert f"errs by {ours:.2%} and the best rival from phasors by {errors.min():.0%}" in SENTENCES
    every_bus = rows[~rows["settings"].str.contains("sensors.at=loads")]
    errors = every_bus.query("feeder == 'ieee123_regulated' and noise_level < 0.0005").pivot(
        index="scenario", columns="method", values="tve_z"
    )
    ours = errors.pop("joint_ml_phasor")
    assert f"ours errs by {ours.median():.0%} and can lose" in SENTENCES
    assert (errors.min(axis=1) < ours).mean() > 0.5


def test_the_cost_of_moving_taps_to_least_squares():
    rows = pd.read_csv(RESULTS / "three_phase" / "results.csv")
    rows = rows[rows["settings"].str.contains("sensors.at=loads")]
    errors = rows.query("method == 'ols+prepared' and samples == 1344").pivot_table(
        index="feeder", columns="noise_level", values="tve_z", aggfunc="median"
    )
    page = (ROOT / "docs" / "three-phase.md").read_text("utf-8")
    printed = re.findall(r"(?m)^\| (\d+)-bus \| moving \|(.*)$", page)
    assert len(printed) == 4
    for buses, cells in printed:
        measured = list(100 * errors.loc[f"ieee{buses}_regulated"])
        assert list(map(float, re.findall(r"[\d.]+", cells))) == pytest.approx(measured, rel=0.02)


def test_the_cost_of_measured_loads_to_our_entry():
    page = sentences_of("docs/joint-ml.md")
    cells = "method == 'joint_ml' and observability in (0.75, 0.6) and samples == 500"
    figures = [
        f"{100 * geometric_means(rows[rows['noise_level'] == level], 'tve_z').item():.2g}%"
        for name in ("measured_loads", "standard")
        for rows in [pd.read_csv(RESULTS / name / "results.csv").query(cells)]
        for level in (0.001, 0.01)
    ]
    sentence = "it is {} at a noise of 0.001, and {} at 0.01. With synthetic homes it is {} and {}."
    assert sentence.format(*figures) in page


def test_no_doc_has_a_placeholder_left_in_it():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]:
        assert not re.search(r"@@|TODO|TBD", page.read_text("utf-8")), page.name


def test_every_link_in_the_docs_leads_somewhere():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8").lower())
                slugs = [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
                assert anchor in slugs, f"{page.name}: {target}#{anchor}"
