"""`make results` computes what an edit has moved and no more, in a fresh clone too."""

import shutil

import pandas as pd
import pytest

from gridid.benchmarks.publishing.__main__ import check, parts_of
from gridid.benchmarks.publishing.folders import publish_study
from gridid.benchmarks.publishing.studies import Study
from gridid.benchmarks.publishing.tables import Leaderboard
from gridid.benchmarks.sweep import runner
from gridid.feeders import InputError

SERIAL = ["hydra/launcher=basic"]
SMALL = ["feeder=ieee8", "samples=40", "noise.level=0.001,0.01", "method.only=[ols,chow_liu]"]


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    Leaderboard(results := tmp_path_factory.mktemp("results"), "small", [SMALL]).remake(SERIAL)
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
    assert str(board().status()) == "current"
    edit("benchmarks.report.pages")
    assert str(board().status()) == "draw"
    rows, drawing = board().path.read_text(), board().path.parent / "figures" / "feeder_0.png"
    drawing.unlink()
    board().remake(SERIAL)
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
    board().remake(SERIAL)
    after = board().rows().set_index("cell")
    assert fits == ["ChowLiu"] * 2 and board().status().is_current
    pd.testing.assert_frame_equal(*(rows.query("method == 'ols'") for rows in (before, after)))


def test_an_edit_of_a_score_fits_nothing_where_the_estimates_are(board, edit, fits):
    edit("benchmarks.scoring.scores")
    assert str(board().status()) == "score 4 again, draw"
    board().remake(SERIAL)
    assert not fits and board().status().is_current


def test_the_check_fails_on_a_wrong_current_row_and_lists_an_outdated_one(board, edit, capsys):
    assert check([board()], SERIAL) and "of 4 current cells, 0 moved" in capsys.readouterr().out
    rows = board().rows()
    rows.loc[rows["method"] == "chow_liu", "tve_z"] += 0.2
    rows.to_csv(board().path, index=False)
    assert not check([board()], SERIAL) and "chow_liu on ieee8" in capsys.readouterr().out
    edit("methods.chow_liu")
    assert check([board()], SERIAL) and "fit 2 of 4 (chow_liu" in capsys.readouterr().out


def test_a_paper_is_drawn_again_from_its_published_cases(tmp_path, edit, capsys):
    paper = Study(tmp_path, "papers/lin2021", quick=True)
    paper.remake(SERIAL)
    as_a_fresh_clone(paper)
    assert paper.status().is_current
    claims = (tmp_path / "papers" / "claims.csv").read_text()
    edit("benchmarks.report.plotting")
    assert str(paper.status()) == "draw"
    capsys.readouterr()
    paper.remake(SERIAL)
    assert " 0 measured" in capsys.readouterr().out and paper.status().is_current
    assert (tmp_path / "papers" / "claims.csv").read_text() == claims
    edit("benchmarks.papers.lin.as_ranked")
    status = paper.status()
    assert status.names == ["as_ranked"] and 0 < status.to_fit < status.total and status.seconds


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
