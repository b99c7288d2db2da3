"""A failure says where it happened, and the debugger can stop there."""

import io
import re
import subprocess
import sys
from pathlib import Path

import pytest

STOPS = """\
from gridid.methods import OLS
class Stops(OLS):
    def fit(self, data, prior):
        secret = 6 * 7
        breakpoint()
        return super().fit(data, prior)
"""


@pytest.mark.usefixtures("faulty")
def test_a_failure_names_the_users_line_and_its_traceback(run):
    status, _, err = run("method=faulty.Raises")
    (line,) = re.findall(r"at faulty.py:(\d+)", err)
    assert (
        status == 1
        and "raise ValueError" in Path("faulty.py").read_text().split("\n")[int(line) - 1]
    )
    (path,) = re.findall(r"traceback is in (\S+)\. ", err)
    assert "in fit" in Path(path).read_text()


def test_a_breakpoint_needs_pdb_and_then_stops(run):
    Path("stops.py").write_text(STOPS)
    assert "--pdb, at stops.py:5" in run("method=stops.py:Stops")[2]
    words = (
        "run method=stops.py:Stops feeder=ieee8 samples=40 output=out mlflow.enabled=false --pdb"
    )
    program = Path(sys.executable).with_name("gridid")  # as pytest has a debugger of its own
    out = subprocess.check_output([program, *words.split()], input="p secret\nc\n", text=True)
    assert "(Pdb) 42" in out and "1 computed" in out
    assert run("method=stops.py:Stops")[0] == 1  # the debugged fit is not reused


@pytest.mark.usefixtures("faulty")
def test_pdb_stops_at_the_first_exception(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("p data.n_samples + 2\nquit\n"))
    status, out, err = run("method=faulty.Raises seed=0,1 --pdb")
    assert status == 1 and "42" in out and err.count("Traceback") == 1
