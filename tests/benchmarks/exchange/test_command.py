"""Another program is a method like any other."""

import os
import shutil
import sys
import tempfile
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks.sweep.store import SCORES, read_results
from gridid.feeders import GridIdError
from gridid.methods import Command

SERIAL = ["feeder=ieee13", "samples=40", "mlflow.enabled=false", "hydra/launcher=basic"]


def command(line):
    return ["method=command", f"method.command={line}", "method.track=phasor-blind"]


@pytest.fixture
def octave():
    if not (shutil.which("octave") or os.environ.get("GRIDID_NEEDS_OCTAVE")):
        pytest.skip("GNU Octave is not installed")


@pytest.mark.usefixtures("octave")
@pytest.mark.parametrize(
    "line", ["octave spanning_tree.m", "octave --eval spanning_tree('{input}','{output}')"]
)
def test_the_octave_example_scores_as_its_python_twin(gridid, line, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    gridid("examples")
    settings = [*SERIAL, "observability=1,0.6"]
    assert gridid("run", *command(line), *settings, "output=m")[0] == 0
    gridid("run", "method=nearest_voltage.py:NearestVoltage", *settings, "output=py")
    sys.modules.pop("nearest_voltage")
    ours, twin = read_results(Path("m")), read_results(Path("py"))
    pd.testing.assert_frame_equal(ours[SCORES], twin[SCORES], rtol=1e-6)
    assert set(ours["method"]) == {"spanning_tree"}


@pytest.mark.usefixtures("octave")
def test_an_edited_script_is_rerun_and_fails_its_gate(gridid):
    gridid("examples")
    words = [*command("octave spanning_tree.m"), *SERIAL]
    gate = [
        "gate",
        *words,
        "feeder=ieee8",
        "noise.level=0",
        "observability=1",
        "--baseline",
        "b.csv",
    ]
    assert gridid(*gate, "--update")[0] == gridid(*gate)[0] == gridid("run", *words)[0] == 0
    assert "0 computed" in gridid("run", *words, "--resume")[1]
    script = Path("spanning_tree.m")
    script.write_text(script.read_text().replace("imag(ohm)", "9 * imag(ohm)"))
    assert "1 computed" in gridid("run", *words, "--resume")[1] and gridid(*gate)[0] == 1


@pytest.mark.parametrize(
    ("script", "status", "reason"),
    [
        ("sys.exit('out of cheese')", "failed", "exit status 1. It printed: out of cheese"),
        ("print('done')", "failed", "no estimate in its output folder"),
        ("open(sys.argv[2] + '/skipped.txt', 'w').write('too few')", "skipped", "too few"),
        ("time.sleep(60)", "timeout", "within 2 s"),
    ],
)
def test_a_program_that_gives_no_estimate(gridid, tmp_path, monkeypatch, script, status, reason):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    Path("my solver.py").write_text(f"import sys, time\n{script}")
    timeout = f"timeout={2 if status == 'timeout' else 60}"
    gridid("run", *command(f'"{sys.executable}" "my solver.py"'), *SERIAL, timeout, "output=out")
    (row,) = read_results(Path("out")).itertuples()
    assert row.status == status and reason in row.reason
    assert not list(tmp_path.glob("gridid-*"))


@pytest.mark.parametrize(
    ("words", "message"),
    [(["method=command"], "method.command="), (command("no-such-solver a"), "no program no-such")],
)
def test_a_command_that_cannot_run_is_refused(gridid, words, message):
    status, _, err = gridid("run", *words)
    assert status == 2 and message in err


def test_only_the_end_of_a_long_log_is_kept(scenario, tmp_path):
    (script := tmp_path / "chatty.py").write_text(
        "import os, sys, time\n"
        "for _ in range(500): print('x' * 100_000, flush=True)\n"
        "while os.fstat(1).st_size > 1e6: time.sleep(0.05)\n"
        "print('\\n' * 9 + 'the end')\n"
        "sys.exit(1)"
    )
    method, inputs = Command(f'"{sys.executable}" "{script}"'), scenario().inputs(Command.needs)
    with pytest.raises(GridIdError):
        Command(f'"{sys.executable}" -c 1').fit(*inputs)  # so that imports are not counted
    tracemalloc.start()
    with pytest.raises(GridIdError, match=r"It printed: the end$"):
        method.fit(*inputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
