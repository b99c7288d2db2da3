"""A stored result is reused only while the files that its method read are unchanged."""

import hashlib
import os
import shutil
import sys
from pathlib import Path
from textwrap import dedent

import pytest

from gridid.benchmarks.sweep.imports import is_installed
from gridid.benchmarks.sweep.store import read_results

READER = """
    import functools, glob, multiprocessing, os, subprocess, sys, tempfile
    from dataclasses import replace
    from pathlib import Path
    import numpy as np
    from gridid.methods import OLS, Estimate

    cached = functools.cache(np.loadtxt)
    {at_import}

    class Scaled(OLS):
        {in_class}

        def fit(self, data, prior):
            factor = float({in_fit})
            lines = super().fit(data, prior).lines
            return Estimate(tuple(replace(ln, x_ohm=factor * ln.x_ohm) for ln in lines))
"""
UNSEEN = """subprocess.check_output([sys.executable, "-c", "print(open('w/1.txt').read())"])"""
WAYS = {
    "in fit": {"in_fit": "np.loadtxt('w/1.txt')"},
    "at import": {"at_import": "W = np.loadtxt('w/1.txt')", "in_fit": "W"},
    "cached": {"in_class": "def __init__(self): self.w = cached('w/1.txt')", "in_fit": "self.w"},
    "declared": {"in_class": "data_files = ['w']", "in_fit": UNSEEN},
}


@pytest.fixture
def reader(run, tmp_path, monkeypatch):
    """Writes a method that scales its reactances, and gives a function that sweeps it afresh."""
    monkeypatch.syspath_prepend(tmp_path)
    Path("w").mkdir()
    Path("w/1.txt").write_text("1.1")

    def make(**parts):
        parts = {"at_import": "", "in_class": ""} | parts
        Path("reader.py").write_text(dedent(READER).format(**parts))

        def sweep(settings=""):
            sys.modules.pop("reader", None)
            status, out, err = run(f"method=reader.Scaled {settings}")
            assert status == 0, err
            return "0 computed" not in out, round(read_results(Path("out"))["tve_x"].iloc[-1], 3)

        return sweep

    yield make
    sys.modules.pop("reader", None)


@pytest.mark.parametrize("way", WAYS)
def test_new_weights_give_new_scores(reader, way):
    sweep = reader(**WAYS[way])
    assert sweep() == (True, 0.1)
    Path("w/1.txt").write_text("1.1")
    assert sweep() == (False, 0.1)
    Path("w/1.txt").write_text("1.2")
    assert sweep() == (True, 0.2)


def test_a_newer_checkpoint_in_a_folder_is_seen(reader):
    sweep = reader(in_fit="np.loadtxt(max(glob.glob('w/*.txt')))")
    assert sweep() == (True, 0.1)
    Path("w/2.txt").write_text("1.3")
    assert sweep() == (True, 0.3)


@pytest.mark.skipif(sys.platform != "linux", reason="only a forked process is seen")
def test_what_a_pool_of_processes_reads_is_seen(reader):
    sweep = reader(
        in_fit="multiprocessing.get_context('fork').Pool(1).apply(np.loadtxt, ['w/1.txt'])"
    )
    sweep()
    Path("w/1.txt").write_text("1.2")
    assert sweep() == (True, 0.2)


@pytest.mark.skipif(os.name == "nt", reason="links need rights there")
@pytest.mark.parametrize("latest", ["Path('w/latest/x').resolve()", "max(glob.glob('w/?/x'))"])
def test_the_latest_run_is_followed(reader, latest):
    Path("w/a").mkdir()
    Path("w/b").mkdir()
    Path("w/a/x").write_text("1.1")
    Path("w/latest").symlink_to("a")
    sweep = reader(in_fit=f"np.loadtxt({latest})")
    assert sweep() == (True, 0.1)
    Path("w/b/x").write_text("1.2")
    Path("w/latest").unlink()
    Path("w/latest").symlink_to("b")
    assert sweep() == (True, 0.2)


def test_rows_of_two_versions_are_warned_of(reader, run):
    reader(**WAYS["in fit"])("seed=0,1")
    Path("w/1.txt").write_text("1.2")
    assert f"different versions of {Path('w/1.txt')}" in run("method=reader.Scaled")[2]
    assert "warning" not in run("method=reader.Scaled seed=0,1")[2]


def test_logs_and_scratch_files_do_not_count_and_force_reruns(reader):
    noisy = """def weight(self):
            print("fitting", file=open("log.txt", "a"))
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "x").write_text("1.1")
                return Path(folder, "x").read_text()""".replace("\n    ", "\n")
    sweep = reader(in_class=noisy, in_fit="self.weight()")
    assert [sweep()[0], sweep()[0], sweep("--force")[0]] == [True, False, True]


def test_a_copy_of_a_project_goes_by_its_own_files(reader, tmp_path_factory, monkeypatch):
    sweep = reader(in_fit="np.loadtxt(Path.cwd() / 'w/1.txt')")
    sweep()
    monkeypatch.chdir(shutil.copytree(".", tmp_path_factory.mktemp("copy") / "project"))
    Path("w/1.txt").write_text("1.2")
    assert sweep() == (True, 0.2)


def test_a_large_file_is_hashed_once(reader, monkeypatch):
    Path("big.bin").write_bytes(bytes(2_000_000))
    hashed, digest = [], hashlib.file_digest
    monkeypatch.setattr(hashlib, "file_digest", lambda f, n: hashed.append(f.name) or digest(f, n))
    sweep = reader(in_fit="1.1 + open('big.bin', 'rb').read(1)[0]")
    sweep("seed=0,1,2")
    sys.modules["gridid.benchmarks.sweep.data_files"]._hash.cache_clear()  # as in a new process
    assert not sweep("seed=0,1,2")[0]
    assert [Path(name).name for name in hashed].count("big.bin") == 1


def test_a_declared_file_that_is_missing_is_refused(reader, run):
    reader(in_class="data_files = ['model.onnx']", in_fit="1")
    status, _, err = run("method=reader.py:Scaled")
    assert status == 2 and "no file model.onnx" in err


@pytest.mark.skipif(os.name == "nt", reason="links need rights there")
def test_an_install_by_links_is_the_users_code(tmp_path):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "mine").mkdir()
    (tmp_path / "site-packages" / "mine").symlink_to(tmp_path / "mine")
    assert not is_installed(tmp_path / "site-packages" / "mine" / "model.py")
    assert is_installed(tmp_path / "site-packages" / "other" / "model.py")
