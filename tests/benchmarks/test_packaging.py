"""The wheel is whole, and a user's method joins in from outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from gridid.benchmarks.sweep.store import read_results

ROOT = Path(__file__).parents[2]
FOLDERS = ("benchmarks", "conf", "examples", "feeders", "methods")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with the built wheel unpacked in it."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in (*FOLDERS, "results"):
        shutil.copytree(
            ROOT / name, source / name, ignore=shutil.ignore_patterns("runs", "__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "-wn"], cwd=source, check=True, capture_output=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    return site


def test_no_module_or_data_file_is_missing(installed):
    def listing(root):
        paths = (path for name in FOLDERS for path in (root / name).rglob("*.*"))
        return {path.relative_to(root) for path in paths if "__pycache__" not in path.parts}

    assert listing(installed / "gridid") == listing(ROOT)
    assert [path.name for path in installed.iterdir() if "dist-info" not in path.name] == ["gridid"]


def test_the_example_runs_from_the_wheel_and_is_ranked_with_the_shipped_scores(installed, tmp_path):
    shutil.copy(ROOT / "examples" / "nearest_voltage.py", tmp_path)
    plugin = tmp_path / "plugin-1.dist-info"
    plugin.mkdir()
    (plugin / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1\n")
    (plugin / "entry_points.txt").write_text(
        "[gridid.methods]\nnearest = nearest_voltage:NearestVoltage\n"
    )
    script = f"""
from gridid.benchmarks import cli
from gridid.methods import check_method
from nearest_voltage import NearestVoltage
assert cli.__file__.startswith({str(installed)!r})
check_method(NearestVoltage())
settings = ["output=out", "mlflow.enabled=false"]
settings += ["method=nearest,nearest_voltage.py:NearestVoltage"]
assert cli.main(["run", *settings]) == cli.main(["report", "out"]) == 0
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(installed), str(tmp_path)])}
    out = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    rows = read_results(tmp_path / "out")
    assert list(rows["method"]) == ["nearest", "NearestVoltage"] and set(rows["track"]) == {
        "phasor-blind"
    }
    ranked = out.partition("phasor-blind, fully metered")[2]
    assert "NearestVoltage" in ranked and "patopa" in ranked


@pytest.mark.slow
def test_the_learned_example_trains_from_the_wheel_and_beats_its_untrained_self(
    installed, tmp_path
):
    script = """
import runpy
from gridid.benchmarks import cli, scenarios, score
assert cli.main(["examples"]) == 0
Learned = runpy.run_path("learned.py", run_name="__main__")["Learned"]
scenario = next(scenarios(settings={"feeder": "ieee37"}))
for method in (Learned(), Learned([0] * 6)):
    print(score(method.fit(*scenario.inputs(method.needs)), scenario, method.needs).jaccard)
"""
    environment = os.environ | {"PYTHONPATH": str(installed), "OMP_NUM_THREADS": "1"}
    out = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    trained, untrained = map(float, out.split()[-2:])
    assert trained > 0.9 and untrained < 0.2
