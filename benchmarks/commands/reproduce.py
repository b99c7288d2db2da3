"""`gridid reproduce`."""

import re
import time
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

import pandas as pd
from rich.console import Console

from ...feeders.errors import InputError, check_choice
from ...feeders.formats.writing import csv_text, write_atomically
from ..output.folder import OutputFolder
from ..output.unlisted import linked_from
from ..reproduction.added_methods import FAILED, AddedMethod
from ..reproduction.claims import OUTCOMES, VERDICTS, as_targets
from ..reproduction.measuring import measure, measurements_of
from ..reproduction.page import REDUCED
from ..reproduction.paper import OWN, Paper
from ..reproduction.writing import CLAIMS, EXTENSIONS, Written, write_papers
from ..sweep.fingerprint import Fingerprints
from ..sweep.overrides import quoted
from ..sweep.plan import Plan, plan
from ..sweep.registry import options
from ..sweep.tracking.client import Runs
from ..sweep.tracking.connection import TrackingError, connect, explained
from ..sweep.tracking.destination import Destination
from .output import say, warn, written
from .settings import add_reuse, add_settings

COUNTED = {"method": "claims", "feeder": "facts about feeders"}
PAPERS_FILES = ("README.md", "ranges.csv", "table[0-9].csv")
PAPERS_FILES += tuple(f"fig{n}.{end}" for n in ("[0-9]", "1[0-9]") for end in ("csv", "png", "pdf"))
METHOD_SETTINGS = ("method", "prepared", "timeout")
EXAMPLES = """\
It uses every core, and resumes if it was interrupted. The only settings that it takes add methods
to the paper's figures and tables, or configure the launcher or MLflow:
  gridid reproduce lin2021 method=mine.py:Mine
  gridid reproduce yu2018 method=bayesian_eiv,chow_liu --quick
  gridid reproduce all hydra.launcher.n_jobs=2
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = EXAMPLES
    parser.add_argument(
        "paper",
        help="the paper to reproduce: yu2018, ardakanian2019, guo2022, xu2020, lin2021 or all; "
        "or one of gridid's own studies: joint_ml, homes, three_phase or tuning",
    )
    add_settings(parser, such_as="method=NAME to add a method, or hydra.launcher.n_jobs=4")
    parser.add_argument(
        "--quick",
        action="store_true",
        help="make fewer runs: enough to check that it works, and too few to judge by",
    )
    add_reuse(parser, "case")
    parser.add_argument(
        "--out",
        type=Path,
        help="the folder to write into; default: results/runs/papers, or "
        "results/runs/papers-quick with --quick",
    )
    parser.add_argument(
        "--uri",
        help="the MLflow tracking URI; default: MLFLOW_TRACKING_URI if it is set, or else an "
        "SQLite file in the output folder",
    )


def main(arguments: Namespace, console: Console) -> int:
    fingerprints, began = Fingerprints(), time.time()
    papers = [Paper.load(name, arguments.quick) for name in _chosen(arguments.paper)]
    usual = "results/runs/papers-quick" if arguments.quick else "results/runs/papers"
    folder: Path = arguments.out or Path(usual)
    adds_methods = _adds_methods(arguments.overrides, papers[0])
    overrides = [*arguments.overrides, f"output={quoted(str(folder))}"]
    if arguments.uri:
        overrides.append(f"mlflow.uri={quoted(arguments.uri)}")
    out, names = OutputFolder(folder, "reproduce"), [paper.name for paper in papers]
    tables = {"Claims": "claims.csv", "Extensions": "extensions.csv"}
    if papers[0].is_own:
        tables = {"Claims": "claims.csv", "Targets": "targets.csv"}
    out.check([*tables.values(), *(f"{name}/{file}" for name in names for file in PAPERS_FILES)])
    if arguments.quick:
        say(console, REDUCED)

    with plan(overrides, arguments.config_dir) as planned, out.drafting() as drafts:
        added_methods, stored = _added_methods(planned) if adds_methods else [], folder / "cases"
        cases = [m for p in papers for m in measurements_of(p, stored, fingerprints, added_methods)]
        new = measure(cases, planned.launcher, out, console, arguments.reuse)
        with console.status("Drawing and judging"):
            added = [one.name for one in added_methods]
            made = write_papers(papers, cases, added, planned.launcher, out, drafts)
        for name in tables.values():
            write_atomically(drafts / name, csv_text(_table(name, folder, made)))
        out.commit(drafts, supersedes=[f"{name}/*" for name in names])

    places: dict[str, object] = {"Cases": f"{new} measured, {len(cases) - new} reused"}
    places |= {what: folder / name for what, name in tables.items()}
    places["Pages"] = folder / (names[0] if len(papers) == 1 else "*") / "README.md"
    for paper in papers:
        _summarise(console, paper, made[paper.name])
    if planned.mlflow is not None:
        destination = Destination(experiment="gridid-papers").overridden(planned.mlflow)
        try:
            with explained(folder, destination, "the files are all written"):
                runs = connect(folder, destination, "run again with mlflow.experiment=NAME")
                for paper in papers:
                    _log(runs, paper, made[paper.name].claims, folder / paper.name, began)
            places |= destination.places(folder, runs.experiment_id)
        except TrackingError as error:
            warn(str(error))
    written(console, places)
    return int(any(FAILED in why for own in made.values() for why in own.appearances["why"]))


def _table(name: str, folder: Path, made: dict[str, Written]) -> pd.DataFrame:
    """Return a table of all the papers in `folder`, with new rows for those just `made`."""
    if name == "extensions.csv":
        new = {paper: one.extensions for paper, one in made.items()}
        return pd.concat((_earlier_rows(folder / name, EXTENSIONS) | new).values())
    new = {paper: one.claims for paper, one in made.items()}
    claims = pd.concat((_earlier_rows(folder / "claims.csv", CLAIMS) | new).values())
    return as_targets(claims[claims["paper"].isin(OWN)]) if name == "targets.csv" else claims


def _adds_methods(overrides: list[str], paper: Paper) -> bool:
    """Return whether the settings add methods. Refuse any that would change the paper's setup."""
    groups = {re.split(r"[./=@]", override.lstrip("+~"))[0]: override for override in overrides}
    for group, override in groups.items():
        if group in METHOD_SETTINGS and paper.is_own:
            raise InputError(f"methods join only the papers' figures; leave out {override}")
        if group in METHOD_SETTINGS and "method" not in groups:
            raise InputError(f"{override} is for a method that you add; give method=NAME too")
        if group not in ("hydra", "mlflow", *METHOD_SETTINGS):
            raise InputError(f"a paper has its own settings; leave out {override}")
    return "method" in groups


def _added_methods(planned: Plan) -> list[AddedMethod]:
    added_methods = {added.key: added for added in map(AddedMethod.of, planned.cells)}.values()
    names = [added.name for added in added_methods]
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"two methods are called {min(twice)}; rename one of their classes")
    return list(added_methods)


def _summarise(console: Console, paper: Paper, made: Written) -> None:
    for kind, own in made.claims.groupby("about", sort=False):
        words, what = (OUTCOMES, "targets") if paper.is_own else ({}, COUNTED[str(kind)])
        tally = ", ".join(f"{n} {words.get(word, word)}" for word, n in _tally(own).items() if n)
        say(console, f"{paper.name}, {what}: {tally}")
    for name, appearances in made.appearances.groupby("method", sort=False):
        joined = ", ".join(appearances["exhibit"][appearances["joined"]])
        say(console, f"{paper.name}: {name} joined {joined or 'nothing; the page says why'}")
        if failures := [why for why in appearances["why"] if FAILED in why]:
            warn(f"{name} lacks some results in {paper.name}, as {min(failures, key=len)}")


def _chosen(name: str) -> list[str]:
    papers = [paper for paper in options("paper") if paper not in OWN]
    by_author = {paper.rstrip("0123456789"): paper for paper in papers}
    name = by_author.get(name, name)
    check_choice("paper", name, [*papers, *OWN, "all"])
    return papers if name == "all" else [name]


def _earlier_rows(path: Path, columns: list[str]) -> dict[str, pd.DataFrame]:
    """Return, by paper, the rows that earlier runs wrote to `path`. Missing columns are empty."""
    if not path.exists():
        return {}
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        papers = table.groupby("paper", sort=False)
        return {str(paper): rows.reindex(columns=columns, fill_value="") for paper, rows in papers}
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is not as gridid wrote it; choose another --out") from error


def _tally(claims: pd.DataFrame) -> dict[str, int]:
    return {verdict: int((claims["verdict"] == verdict).sum()) for verdict in VERDICTS}


def _log(runs: Runs, paper: Paper, claims: pd.DataFrame, folder: Path, began: float) -> None:
    """Record the paper as one run. Any file of the user's in its `folder` is left out."""
    client, experiment_id = runs
    run_id = client.create_run(experiment_id, int(1e3 * began), run_name=paper.name).info.run_id
    parameters = asdict(paper.settings) | {"paper": paper.name, "quick": paper.quick}
    for key, value in parameters.items():
        client.log_param(run_id, key, value)
    for verdict, count in _tally(claims[claims["about"] == "method"]).items():
        client.log_metric(run_id, verdict.replace(" ", "_"), count)
    for path in (page := folder / "README.md", *linked_from(page)):
        client.log_artifact(run_id, str(path))
    client.set_terminated(run_id)
