"""Every command replaces only files that it wrote, and that the user has not changed since."""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from gridid.benchmarks import identify
from gridid.benchmarks.cli import COMMANDS
from gridid.benchmarks.output.folder import OutputFolder
from gridid.feeders import InputError
from gridid.feeders.formats.scratch import scratch_folder

GIVEN = Path(__file__).parents[1] / "released" / "536a281"
SMALL = "feeder=ieee8 samples=30 mlflow.enabled=false hydra/launcher=basic"
ONE_CELL = f"{SMALL} method=ols noise.level=0 observability=1"
# Each command that writes, into the folder `out`. `{given}` has its inputs.
WRITING = {
    "run": f"run {ONE_CELL} output=out",
    "report": "report {given}/submitted.csv --alone --out out",
    "gate": f"gate {ONE_CELL} samples=300 --junit out/gate.xml",
    "examples": "examples out",
    "export": f"export {SMALL} output=out --track phasor-blind",
    "submit": "submit {given}/data {given}/estimates --name mine --track phasor-blind --out out",
    "simulate": f"simulate {SMALL} output=out",
    "identify": "identify {given}/site/readings.csv --source 150 --out out",
    "reproduce": "reproduce lin2021 --quick --out out mlflow.enabled=false hydra/launcher=basic",
}
# Names that a user may well have, many of which some command writes or once removed.
NAMES = [
    "readings.csv",
    "lines.csv",
    "all_lines.csv",
    "meters.csv",
    "transformers.csv",
    "taps.csv",
    "circuit.dss",
    "summary.txt",
    "summary.png",
    "results.csv",
    "references.bib",
    "index.html",
    "index.csv",
    "tables.tex",
    "claims.csv",
    "README.md",
    "gate.xml",
    "learned.py",
    "notes.txt",
    ".hidden.tmp",
    "figures/mine.pdf",
    "figures/time.png",
    "truth/lines.csv",
    "phasor-blind/notes.txt",
    "phasor-blind/0123456789abcdef/estimate.csv",
    "cells/mine.json",
    "lin2021/paper.pdf",
    "lin2021/README.md",
    "cases/mine.json",
]


def files_in(folder):
    paths = (path for path in Path(folder).rglob("*") if ".gridid" not in path.parts)
    return {path: path.read_bytes() for path in paths if path.is_file()}


def plant(names, text="mine\n"):
    for path in (Path("out", name) for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


@pytest.fixture
def command(gridid):
    return lambda name: gridid(*(word.format(given=GIVEN) for word in WRITING[name].split()))


def test_the_commands_that_write_are_all_tried():
    assert COMMANDS.keys() - WRITING.keys() == {"list", "score", "speed", "sync"}


@pytest.mark.parametrize("name", WRITING)
@pytest.mark.usefixtures("no_pdfs")
def test_foreign_files_are_never_changed(command, name, lins_quick_cases):
    """Among random files of the user's, and after random edits of what the command wrote."""
    if name == "reproduce":
        lins_quick_cases("out")
    assert command(name)[0] == 0
    listed = json.loads(Path("out/.gridid/files.json").read_bytes())
    Path("out").rename("written")
    for seed in range(4):
        rng, is_second_run = random.Random(f"{name} {seed}"), seed % 2 == 0
        if is_second_run:
            shutil.copytree("written", "out")
        # The first two rounds have nothing in the way, so that the command does all its work.
        in_the_way = rng.sample(sorted(listed), 1) if seed >= 2 else []
        mine = [*rng.sample(sorted(set(NAMES) - set(listed)), 18), *in_the_way]
        if name == "reproduce" and not is_second_run:  # measuring again would take long
            shutil.copytree("written/cases", "out/cases")
        plant(mine)
        before = files_in("out")
        status, _, err = command(name)
        assert [Path("out", one).read_text() for one in mine] == ["mine\n"] * len(mine)
        assert status == (2 if in_the_way else 0), err
        if in_the_way:
            assert str(Path("out", *in_the_way)) in err
            assert name == "reproduce" or files_in("out") == before
        shutil.rmtree("out")


@pytest.mark.parametrize(
    ("name", "work", "file"),
    [
        ("run", "commands.run.run_sweep", "summary.png"),
        ("report", "commands.report.rankings_of", "references.bib"),
        ("gate", "commands.gate.run_sweep", "gate.xml"),
        ("export", "exchange.export.scenarios_of", "index.csv"),
        ("submit", "exchange.submission.scenarios_of", "results.csv"),
        ("simulate", "sweep.cells.Job.solve", "readings.csv"),
        ("identify", "identification.pipeline.read_readings", "circuit.dss"),
        ("reproduce", "commands.reproduce.measure", "lin2021/fig1.pdf"),
    ],
)
def test_the_refusal_comes_before_the_work(command, monkeypatch, name, work, file):
    plant([file])
    monkeypatch.setattr(f"gridid.benchmarks.{work}", None)
    status, _, err = command(name)
    assert status == 2 and f"{Path('out', file)} (not written by gridid)" in err
    assert [path.name for path in Path("out").iterdir()] == [file.partition("/")[0]]


def test_homes_are_refused_their_own_tables_before_the_fit(tmp_path, monkeypatch):
    (tmp_path / "meters.csv").write_text("mine")
    monkeypatch.setattr("gridid.benchmarks.identification.homes.LowVoltage.fit", None)
    with pytest.raises(InputError, match=r"meters\.csv \(not written"):
        identify(GIVEN.with_name("1bca464") / "street" / "readings.csv", out=tmp_path)


def test_real_readings_in_the_plain_layout_are_not_taken_for_simulated_ones(command):
    shutil.copytree(GIVEN / "site", "out", ignore=shutil.ignore_patterns("all_lines.csv"))
    assert command("simulate")[0] == 2


def test_a_model_does_not_replace_the_simulated_truth(command):
    command("simulate")
    assert "lines.csv (written by gridid simulate)" in command("identify")[2]


def test_an_earlier_runs_other_files_go_unless_they_were_changed(tmp_path):
    out = OutputFolder(tmp_path, "identify")
    out.write({"a": "1", "old/b": "1", "c": "1"})
    (tmp_path / "c").write_text("mine")
    out.write({"a": "2"}, supersedes=["*"])
    assert files_in(tmp_path) == {tmp_path / "a": b"2", tmp_path / "c": b"mine"}
    assert not (tmp_path / "old").exists()


@pytest.mark.skipif(os.name == "nt", reason="links need rights there")
@pytest.mark.parametrize("obstacle", ["link", "broken link", "folder", "file above"])
def test_nothing_is_written_if_anything_is_in_the_way(tmp_path, obstacle):
    out = OutputFolder(tmp_path / "out", "report")
    out.write({"a": "1", "b/c": "1"})
    (path := out.path / "b" / "c").rename(tmp_path / "c")
    if obstacle == "folder":
        path.mkdir()
    elif obstacle == "file above":
        path.parent.rmdir()
        path.parent.touch()
    else:
        path.symlink_to(tmp_path / ("c" if obstacle == "link" else "nowhere"))
    with pytest.raises(InputError, match="will not replace"):
        out.write({"a": "2", "b/c": "2"})
    assert (out.path / "a").read_text() == (tmp_path / "c").read_text() == "1"


def test_a_list_of_files_reaches_no_further_than_its_folder(tmp_path):
    out = OutputFolder(tmp_path / "out", "report")
    out.write({"a": "1"})
    (tmp_path / "a").write_text("1")
    listed = out.state / "files.json"
    listed.write_text(listed.read_text().replace('"a"', '"../a"'))
    out.write({"b": "1"}, supersedes=["*"])
    assert (tmp_path / "a").exists()


@pytest.mark.parametrize("step", range(1, 7))
def test_the_next_run_goes_on_wherever_one_was_killed(tmp_path, monkeypatch, step):
    out = OutputFolder(tmp_path / "out", "report")
    out.write({"a": "1", "b": "1", "stale": "1"})
    steps, replace = iter(range(1, 99)), Path.replace

    def killing(path, target):
        if next(steps) == step:
            shutil.copytree(out.path, tmp_path / "killed")  # as a kill here would leave it
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", killing)
        out.write({"a": "2", "b": "2"}, supersedes=["*"])
    again = OutputFolder(tmp_path / "killed", "report")
    again.write({"a": "3", "b": "3"}, supersedes=["*"])
    left = {path.name for path in again.path.rglob("*")}
    assert left == {"a", "b", ".gridid", "lock", "files.json"}
    assert set(files_in(again.path).values()) == {b"3"}


def test_a_killed_processs_scratch_folder_is_removed_by_the_next(tmp_path, monkeypatch):
    code = "from gridid.feeders.formats.scratch import *\nwith scratch_folder(): os._exit(0)"
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(tmp_path)})
    (left,) = tmp_path.iterdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with scratch_folder() as first, scratch_folder():
        assert first.exists() and not left.exists()


def test_only_gridids_own_working_folders_are_cleared_up(command):
    plant([".parts-20240101/mine", ".tasks-my-1-abcdefgh/mine", ".tasks-host-7-abcdefgh/0"])
    command("simulate")
    left = {path.name for path in Path("out").glob(".[pt]*")}
    assert left == {".parts-20240101", ".tasks-my-1-abcdefgh"}


@pytest.mark.skipif(not Path("/dev/shm").is_dir(), reason="it needs a second file system")
def test_a_subfolder_may_be_on_another_disk(tmp_path):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as elsewhere:
        (tmp_path / "figures").symlink_to(elsewhere)
        for text in "12":
            OutputFolder(tmp_path, "report").write({"figures/a": text})
        assert files_in(elsewhere) == {Path(elsewhere, "a"): b"2"}
