"""What the last release's manual shows still works. `manual` has its commands and examples."""

import doctest
import pkgutil
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from gridid.benchmarks.sweep.registry import options

RELEASE = Path(__file__).with_name("536a281")
MANUAL = RELEASE / "manual"
PAGES = dict(
    re.findall(r"(?m)^\[(.*)\]\n((?:gridid .*\n)+)", (MANUAL / "commands.txt").read_text())
)
# Settings that shorten a command. A later setting replaces an earlier one.
FEW = ["feeder=ieee8", "samples=40", "seed=0", "noise.level=0.001", "observability=1.0"]
SERIAL = ["hydra/launcher=basic", "mlflow.enabled=false"]
SHORTER = {"gate": FEW + SERIAL, "export": FEW, "reproduce": ["--quick", *SERIAL]}


def test_its_names_and_options_are_there():
    assert all(map(pkgutil.resolve_name, (MANUAL / "names.txt").read_text().split()))
    chosen = [line.split("=") for line in (MANUAL / "options.txt").read_text().split()]
    assert [name for group, name in chosen if name not in options(group)] == []


def test_its_examples_print_what_they_show():
    outcome = doctest.testfile(str(MANUAL / "examples.txt"), module_relative=False)
    assert outcome.attempted > 200 and not outcome.failed


@pytest.mark.parametrize("page", PAGES)
@pytest.mark.usefixtures("no_pdfs")
def test_its_commands_succeed(gridid, page, tmp_path, monkeypatch, request, lins_quick_cases):
    """A sweep is checked in full, and run on one small scenario if a later command needs it."""
    if "octave" in PAGES[page] and not shutil.which("octave"):
        pytest.skip("GNU Octave is not installed")
    for path in (MANUAL / "mine.py", RELEASE / "plugin.py", RELEASE / "net.csv"):
        shutil.copy(path, tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    request.addfinalizer(lambda: [sys.modules.pop(name, None) for name in ("mine", "plugin")])
    for _, *words in map(shlex.split, PAGES[page].splitlines()):
        forms = [[*words, *SHORTER.get(words[0], ())]]
        if words[0] == "run":
            is_read = {"output=mine", "output=sweep", "output=my-sweep"}.intersection(words)
            forms = [[*words, "--dry-run"], *[[*words, *FEW, *SERIAL]] * len(is_read)]
        if words[0] == "reproduce":
            lins_quick_cases("results/runs/papers-quick")
        for form in forms:
            status, _, err = gridid(*form)
            assert status == 0, (form, err)
