"""Run every experiment, paper and study at one commit, and put what is kept into results/.

    python -m gridid.benchmarks.publishing [PART ...] [LAUNCHER SETTING ...]

A part that is already published at this commit is left alone, and an unfinished one goes on from
its cells in results/runs/VERSION. Nothing that another commit computed is reused.
"""

import re
import sys
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from ..cli import main as gridid
from ..report.shipped import EXPERIMENTS, FOLDER
from ..reproduction.paper import OWN
from ..sweep.fingerprint import DIRTY, code_version
from ..sweep.overrides import quoted
from .folders import publish_leaderboard, publish_studies
from .overview import publish_overview

SEEDS = "seed=0,1,2"
# In the order in which they run: the study of joint_ml reads the leaderboard `standard`.
PARTS = (*EXPERIMENTS, "papers", *(f"targets/{study}" for study in OWN), "gate")
TABLES = {"papers": "claims.csv", "gate": "baseline.csv"}


def remake(results: Path, parts: list[str], settings: list[str]) -> None:
    """Remake those of the `parts` that are of another commit. The `settings` choose a launcher."""
    settings = ["mlflow.enabled=false", *settings]
    for part in outdated(results):
        if part not in parts:
            continue
        work, (folder, _, study) = results / "runs" / code_version() / part, part.partition("/")
        if part in EXPERIMENTS:
            _run("run", f"experiment={part}", SEEDS, f"output={quoted(str(work))}", *settings)
            publish_leaderboard(work, results / folder)
        elif part == "gate":
            _run("gate", "--update", *settings)
        else:
            _run("reproduce", study or "all", "--out", str(work), *settings)
            publish_studies(work, results / folder)
    publish_overview(results, results.parent / "README.md")
    print(f"\nStill of another commit: {', '.join(outdated(results)) or 'nothing'}")


def outdated(results: Path) -> list[str]:
    """Return the parts that the present code did not make."""
    return [part for part in PARTS if versions_of(results, part) != {code_version()}]


def versions_of(results: Path, part: str) -> set[str]:
    """Return the versions of gridid that made a part. A study names its version on its page."""
    path = results / part / ("README.md" if "/" in part else TABLES.get(part, "results.csv"))
    if not path.exists():
        return set()
    if path.suffix == ".md":
        return set(re.findall(r"of version (\S+),", path.read_text("utf-8")))
    return set(pd.read_csv(path, dtype=str)["version"])


def _run(*words: str) -> None:
    print(f"\ngridid {' '.join(words)}", flush=True)
    if status := gridid(words):
        sys.exit(status)


if __name__ == "__main__":
    named = [word for word in sys.argv[1:] if "=" not in word]
    if unknown := set(named) - set(PARTS):
        sys.exit(f"error: the results have no part {min(unknown)}; choose from {', '.join(PARTS)}")
    if not (FOLDER.parent / "pyproject.toml").exists():
        sys.exit("error: the results are remade in a checkout of gridid; run `make results` there")
    if code_version().endswith(DIRTY):
        sys.exit("error: results name the commit that made them; commit your changes first")
    if find_spec("simbench") is None:
        sys.exit(
            "error: some of the results are made with SimBench's loads; run pip install simbench"
        )
    remake(FOLDER, named or list(PARTS), [word for word in sys.argv[1:] if "=" in word])
