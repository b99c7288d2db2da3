"""A stored cell is reused only if the code that made it is the code that is there now."""

import importlib
import os
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest

from gridid.benchmarks.sweep.fingerprint import Fingerprints
from gridid.benchmarks.sweep.imports import is_installed

NAMES = (f"mine{number}" for number in count())


def gridid_run(folder, methods):
    """In a process of its own, which has imported nothing of the user's yet."""
    command = [Path(sys.executable).with_name("gridid"), "run", "feeder=ieee8", "samples=30"]
    command += [f"method={methods}", "mlflow.enabled=false", "hydra/launcher=basic", "--resume"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return done.stdout + done.stderr


def test_changed_code_recomputes_that_method_alone(tmp_path):
    (tmp_path / "helpers").mkdir()  # with no __init__.py
    (tmp_path / "mine.py").write_text(
        "from gridid.methods import ChowLiu\nfrom helpers.tools import FACTOR\n"
        "def make(): return ChowLiu()\n"
    )
    (tmp_path / "helpers" / "tools.py").write_text("FACTOR = 1")
    assert "2 computed" in gridid_run(tmp_path, "mine.make,ols")
    (tmp_path / "helpers" / "tools.py").write_text("FACTOR = 20")
    assert "1 computed, 1 reused" in gridid_run(tmp_path, "mine.make,ols")


def test_a_method_that_is_edited_while_it_runs_is_computed_again(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from pathlib import Path\nfrom gridid.methods import OLS\n"
        "class Mine(OLS):\n"
        "    def fit(self, data, prior):\n"
        "        Path(__file__).write_text('from gridid.methods import TLS as Mine')\n"
        "        return super().fit(data, prior)\n"
    )
    assert "mine.py changed while the sweep ran" in gridid_run(tmp_path, "mine.Mine")
    again = gridid_run(tmp_path, "mine.Mine")
    assert "1 computed, 0 reused" in again and "changed while" not in again


@pytest.mark.parametrize(
    ("code", "file"),
    [
        ("import helper", "helper.py"),
        ("import bare.deeper.helper", "bare/deeper/helper.py"),
        ("from bare import helper", "bare/helper.py"),
        ("import package.helper", "package/__init__.py"),
        ("def fit():\n    from bare.helper import f", "bare/helper.py"),
        ("importlib.import_module('helper')", "helper.py"),
        ("import helper", "elsewhere/helper.py"),
    ],
)
def test_what_a_method_depends_on(tmp_path, monkeypatch, code, file):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("x = 1")
    (tmp_path / "unused.py").write_text("x = 1")
    (tmp_path / f"{(name := next(NAMES))}.py").write_text(f"import numpy, json\n{code}")
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")
    monkeypatch.syspath_prepend(tmp_path)
    fingerprint = Fingerprints().of(name)
    assert set(fingerprint.written) == {tmp_path / f"{name}.py", tmp_path / file}
    assert fingerprint.edited() == []
    (tmp_path / file).unlink()
    assert fingerprint.edited() == [tmp_path / file]


def test_a_methods_fingerprint_leaves_other_methods_out():
    files = Fingerprints().of("gridid.methods.chow_liu", "gridid.benchmarks.scoring.scores").written
    assert {"graphs.py", "powerflow.py"} <= {path.name for path in files}
    assert not {"yu", "lin", "joint"} & {path.parent.name for path in files}


@pytest.fixture
def digest_of(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def take(code):
        (tmp_path / f"{(name := next(NAMES))}.py").write_text(code)
        importlib.invalidate_caches()
        return Fingerprints().of(name).hashes[name]

    return take


@pytest.mark.parametrize(
    "code",
    [
        "y = " + " + ".join(["x"] * 400),
        "y = " + " + ".join(["x"] * 20_000),
        "if x: pass\n" + "elif x: pass\n" * 900,
        "y = x + 0x" + "f" * 5000,
        "y = x + '\\ud800'",
        "from .... import x",
    ],
    ids=["formula", "vast formula", "branches", "integer", "surrogate", "import"],
)
def test_any_module_has_a_fingerprint_that_follows_it(digest_of, code):
    assert digest_of(code) == digest_of(code) != digest_of(code.replace("x", "z", 1))


def test_layout_and_docstrings_do_not_count_and_structure_does(digest_of):
    assert digest_of("'One.'\ndef f():\n  'Two.'\n  g()") == digest_of("def f(): 'Three.'; g()")
    assert digest_of("f(a,b) # one") == digest_of("f(\n  a,\n  b,\n)\n")
    unlike = ["f(a, b)", "f(b, a)", "f((a, b))", "f(a)(b)", "f(1)", "f('0x1')", "f(1.0)", "f(True)"]
    unlike += ["if a:\n  b\n  c", "if a:\n  b\nc", "if a:\n  b\nelse:\n  c", "a[b:]", "a[:b]"]
    unlike += ["{**a, b: c}", "{b: a, **c}", "f(None)", "f(...)", "f('')"]
    assert len(set(map(digest_of, unlike))) == len(unlike)


def test_a_package_that_pip_put_in_any_folder_is_not_followed(tmp_path, monkeypatch):
    for folder in ("vast", "vast-1.0.dist-info"):
        (tmp_path / folder).mkdir()
    (tmp_path / "vast" / "__init__.py").touch()
    (tmp_path / "vast-1.0.dist-info" / "RECORD").write_text("vast/__init__.py,sha256=x,0\n")
    (tmp_path / "beside.py").touch()
    (tmp_path / f"{(name := next(NAMES))}.py").write_text("import vast, beside")
    monkeypatch.syspath_prepend(tmp_path)
    assert set(Fingerprints().of(name).hashes) == {name, "beside"}


@pytest.mark.skipif(os.name == "nt", reason="links need rights there")
def test_an_install_by_links_is_the_users_code(tmp_path):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "mine").mkdir()
    (tmp_path / "site-packages" / "mine").symlink_to(tmp_path / "mine")
    assert not is_installed(tmp_path / "site-packages" / "mine" / "model.py")
    assert is_installed(tmp_path / "site-packages" / "other" / "model.py")
