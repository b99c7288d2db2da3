"""Run every experiment, paper and target at one commit, and put what is kept into results/.

The work is done in results/runs/VERSION. So a stopped run goes on where it was, and nothing that
another commit computed is reused.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

from ..cli import main as gridid
from ..report.shipped import EXPERIMENTS, FOLDER
from ..sweep.fingerprint import DIRTY, code_version
from ..sweep.overrides import quoted
from .folders import publish_leaderboard, publish_studies
from .overview import publish_overview

SEEDS = "seed=0,1,2"
STUDIES = {"papers": ("all",), "targets": ("joint_ml", "homes", "three_phase", "tuning")}


def remake(results: Path, settings: list[str]) -> None:
    """The `settings` choose a launcher. The targets read the leaderboards, so those come first."""
    work = results / "runs" / code_version()
    settings = ["mlflow.enabled=false", *settings]
    for name in EXPERIMENTS:
        _run("run", f"experiment={name}", SEEDS, f"output={quoted(str(work / name))}", *settings)
        publish_leaderboard(work / name, results / name)
    for name, studies in STUDIES.items():
        for study in studies:
            _run("reproduce", study, "--out", str(work / name), *settings)
        publish_studies(work / name, results / name)
    _run("gate", "--update", *settings)
    publish_overview(results, results.parent / "README.md")


def _run(*words: str) -> None:
    print(f"\ngridid {' '.join(words)}", flush=True)
    if status := gridid(words):
        sys.exit(status)


if __name__ == "__main__":
    if not (FOLDER.parent / "pyproject.toml").exists():
        sys.exit("error: the results are remade in a checkout of gridid; run `make results` there")
    if code_version().endswith(DIRTY):
        sys.exit("error: results name the commit that made them; commit your changes first")
    if find_spec("simbench") is None:
        sys.exit(
            "error: some of the results are made with SimBench's loads; run pip install simbench"
        )
    remake(FOLDER, sys.argv[1:])
