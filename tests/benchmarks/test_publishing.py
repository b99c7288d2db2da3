"""`make results` computes what an edit has moved and no more, in a fresh clone too."""

import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks.publishing.__main__ import check, parts_of, remake
from gridid.benchmarks.publishing.folders import publish_study
from gridid.benchmarks.publishing.studies import Study
from gridid.benchmarks.publishing.tables import Leaderboard
from gridid.benchmarks.report.entrants import is_ours
from gridid.benchmarks.report.shipped import FOLDER
from gridid.benchmarks.reproduction.paper import OWN_STUDIES
from gridid.benchmarks.sweep import runner
from gridid.benchmarks.targets.joint_ml import leaderboard
from gridid.feeders import InputError

SERIAL = ["hydra/launcher=basic"]
SMALL = ["feeder=ieee8", "samples=40", "noise.level=0.001,0.01", "method.only=[ols,chow_liu]"]


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    remake([Leaderboard(results := tmp_path_factory.mktemp("results"), "small", [SMALL])], SERIAL)
    return results


@pytest.fixture
def board(published, tmp_path):
    """Gives the leaderboard as the code now has it, in a copy of the results."""
    shutil.copytree(published, tmp_path / "results")
    return lambda: Leaderboard(tmp_path / "results", "small", [SMALL])


@pytest.fixture
def fits(monkeypatch):
    """The classes that are fitted from now on."""
    targets, fit = [], runner.Batch._fit

    def counted(self, child, recipes, *more):
        targets.extend(recipe.target.rpartition(".")[2] for recipe in recipes)
        return fit(self, child, recipes, *more)

    monkeypatch.setattr(runner.Batch, "_fit", counted)
    return targets


def as_a_fresh_clone(part):
    shutil.rmtree(part.results / "runs")


def test_an_edit_of_the_report_fits_nothing(board, edit, fits):
    as_a_fresh_clone(board())
    edit("benchmarks.reproduction.page")
    edit("benchmarks.gate")
    assert str(board().status()) == "current"
    edit("benchmarks.report.pages")
    assert str(board().status()) == "draw"
    rows, drawing = board().path.read_text(), board().path.parent / "figures" / "feeder_0.png"
    drawing.unlink()
    remake([board()], SERIAL)
    assert not fits and drawing.exists() and board().path.read_text() == rows
    assert board().status().is_current


def test_an_edit_of_one_method_fits_that_method_alone(board, edit, fits):
    as_a_fresh_clone(board())
    before = board().rows().set_index("cell")
    edit("methods.chow_liu")
    status = board().status()
    assert (status.to_fit, status.names) == (2, ["chow_liu"])
    assert status.seconds == pytest.approx(
        before.query("method == 'chow_liu'")["fit_seconds"].sum()
    )
    remake([board()], SERIAL)
    after = board().rows().set_index("cell")
    assert fits == ["ChowLiu"] * 2 and board().status().is_current
    pd.testing.assert_frame_equal(*(rows.query("method == 'ols'") for rows in (before, after)))


def test_an_edit_of_a_score_fits_nothing_where_the_estimates_are(board, edit, fits):
    edit("benchmarks.scoring.scores")
    assert str(board().status()) == "score 4 again, draw"
    remake([board()], SERIAL)
    assert not fits and board().status().is_current


def test_the_check_fails_on_a_wrong_current_row_and_lists_an_outdated_one(board, edit, capsys):
    assert check([board()], SERIAL) and "of 4 current cells, 0 moved" in capsys.readouterr().out
    rows = board().rows()
    rows.loc[rows["method"] == "chow_liu", "tve_z"] += 0.2
    rows.to_csv(board().path, index=False)
    assert not check([board()], SERIAL) and "chow_liu on ieee8" in capsys.readouterr().out
    edit("methods.chow_liu")
    assert check([board()], SERIAL) and "fit 2 of 4 (chow_liu" in capsys.readouterr().out


@pytest.mark.usefixtures("no_pdfs")
@pytest.mark.slow
def test_a_paper_is_drawn_again_from_its_published_cases(tmp_path, edit, capsys, lins_quick_cases):
    paper = partial(Study, tmp_path, "papers/lin2021", quick=True)
    lins_quick_cases(paper().work)
    remake([paper()], SERIAL)
    as_a_fresh_clone(paper())
    assert paper().status().is_current
    claims = (tmp_path / "papers" / "claims.csv").read_text()
    for module in ("report.pages", "report.ranking", "report.figures.curves", "targets.page"):
        edit(f"benchmarks.{module}")
    assert paper().status().is_current
    edit("benchmarks.report.plotting")
    assert str(paper().status()) == "draw"
    capsys.readouterr()
    remake([paper()], SERIAL)
    assert " 0 measured" in capsys.readouterr().out and paper().status().is_current
    assert (tmp_path / "papers" / "claims.csv").read_text() == claims
    edit("benchmarks.papers.lin.as_ranked")
    status = paper().status()
    assert status.names == ["as_ranked"] and 0 < status.to_fit < status.total and status.seconds


@pytest.mark.slow
def test_parts_are_drawn_side_by_side_and_all_recorded(board, capsys):
    results = board().results
    (results / "pages.json").unlink()
    (page := board().path.with_name("leaderboard.md")).unlink()
    study = partial(Study, results, "targets/three_phase", quick=True)
    remake([board(), study()], ["hydra.launcher.n_jobs=2"])
    assert page.exists() and board().status().is_current and study().status().is_current
    assert "three_phase, targets: " in capsys.readouterr().out
    targets = pd.read_csv(results / "targets" / "targets.csv")
    assert list(targets) == list(pd.read_csv(FOLDER / "targets" / "targets.csv"))
    text = (results / "targets" / "three_phase" / "README.md").read_text("utf-8")
    assert len(targets) and all(target in text for target in targets["target"])


def codes_of_our_studies():
    return {
        (one.module.split(".", 3)[3], one.case.get("method"), one.path): one.code.digest
        for name in OWN_STUDIES
        for one in Study(Path(), f"targets/{name}", quick=True).cases
    }


@pytest.mark.slow
def test_our_studies_measure_only_an_edited_rival_again_and_nothing_for_the_ranking(edit):
    before = codes_of_our_studies()
    edit("benchmarks.report.ranking")
    edit("benchmarks.report.entrants")
    assert codes_of_our_studies() == before
    edit("methods.guo.sweep")
    moved = {key[:2] for key, _ in codes_of_our_studies().items() - before.items()}
    assert {method for _, method in moved} == {"laplacian_sweep"}
    assert {study for study, _ in moved} >= {"tuning.oracle", "joint_ml.partial"}
    edit("methods.joint.estimator")
    moved = {key[1] for key, _ in codes_of_our_studies().items() - before.items()}
    assert {method for method in moved - {None} if not is_ours(method)} == {"laplacian_sweep"}


def test_other_scores_on_the_leaderboard_outdate_the_page_that_judges_them(tmp_path, monkeypatch):
    study, scores = Study(tmp_path, "targets/joint_ml", quick=True), tmp_path / "results.csv"
    monkeypatch.setattr(leaderboard, "DRAWN_FROM", [scores])
    scores.write_text("some")
    before = study.page_key()
    scores.write_text("others")
    assert study.page_key() != before


def test_parts_are_chosen_by_name_or_by_folder(tmp_path):
    names = [part.name for part in parts_of(tmp_path, ["gate", "papers", "field"])]
    assert (names[0], names[1], names[-1], len(names)) == (
        "field",
        "papers/ardakanian2019",
        "gate",
        7,
    )
    with pytest.raises(InputError, match="no part feild"):
        parts_of(tmp_path, ["feild"])


def test_publishing_a_study_replaces_its_own_rows_and_files_alone(tmp_path):
    files = {
        "kept/targets.csv": "study,version\nfirst,old\nsecond,old\nsecond,old\nthird,old\n",
        "kept/first/README.md": "old",
        "kept/second/README.md": "![stale](stale.png)",
        "kept/second/stale.png": "old",
        "kept/second/notes.txt": "mine",
        "run/targets.csv": "study,version\nsecond,new\n",
        "run/second/README.md": "new",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    publish_study(tmp_path / "run", "second", kept := tmp_path / "kept")
    assert list(pd.read_csv(kept / "targets.csv")["version"]) == ["old", "new", "old"]
    assert {f"{path.parent.name}/{path.name}": path.read_text() for path in kept.glob("*/*")} == {
        "first/README.md": "old",
        "second/README.md": "new",
        "second/notes.txt": "mine",
    }
