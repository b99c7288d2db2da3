"""`gridid reproduce`."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

import pandas as pd
from rich.console import Console

from ...feeders.errors import InputError, check_choice
from ...feeders.formats.writing import csv_text, write_atomically
from ..reproduction.claims import OUTCOMES, VERDICTS, as_targets
from ..reproduction.measuring import measure, measurements_of
from ..reproduction.page import REDUCED, write_papers
from ..reproduction.paper import OWN, Paper
from ..sweep.fingerprint import Fingerprints
from ..sweep.overrides import quoted
from ..sweep.plan import plan
from ..sweep.registry import options
from ..sweep.tracking.connection import Connection, TrackingError, connect, explained
from .output import mlflow_opener, say, warn, written
from .settings import add_settings

COUNTED = {"method": "claims", "feeder": "facts about feeders"}
LAUNCHERS = """\
It uses every core, and goes on from where it was stopped. The settings choose a launcher, as in
  gridid reproduce all hydra.launcher.n_jobs=2
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = LAUNCHERS
    parser.add_argument(
        "paper", help="yu2018, ardakanian2019, guo2022, xu2020, lin2021, all; joint_ml, tuning"
    )
    add_settings(parser)
    parser.add_argument("--quick", action="store_true", help="fewer runs: a check, not a result")
    parser.add_argument("--out", type=Path, help="default: results/runs/papers")
    parser.add_argument("--uri", help="of MLflow; default: an SQLite file in the output folder")


def main(arguments: Namespace, console: Console) -> int:
    fingerprints = Fingerprints()
    papers = [Paper.load(name, arguments.quick) for name in _chosen(arguments.paper)]
    usual = "results/runs/papers-quick" if arguments.quick else "results/runs/papers"
    folder: Path = arguments.out or Path(usual)
    claims = _earlier_claims(folder / "claims.csv")
    for override in arguments.overrides:
        if not override.lstrip("+").startswith(("hydra", "mlflow")):
            raise InputError(f"a paper has its own settings; leave out {override}")
    overrides = ["mlflow.experiment=gridid-papers", *arguments.overrides]
    if arguments.uri:
        overrides.append(f"mlflow.uri={quoted(arguments.uri)}")
    if arguments.quick:
        say(console, REDUCED)

    stored = folder / "cases"
    cases = [m for paper in papers for m in measurements_of(paper, stored, fingerprints)]
    with plan([*overrides, f"output={quoted(str(folder))}"], arguments.config_dir) as planned:
        new = measure(cases, planned.launcher, stored, console)
        with console.status("Drawing and judging"):
            claims |= write_papers(papers, cases, planned.launcher, folder)
    every = pd.concat(claims.values()).fillna("")
    write_atomically(table := folder / "claims.csv", csv_text(every))
    if papers[0].is_own:
        targets = as_targets(every[every["paper"].isin(OWN)])
        write_atomically(table := folder / "targets.csv", csv_text(targets))
    for paper in papers:
        for kind, own in claims[paper.name].groupby("about", sort=False):
            words = OUTCOMES if paper.is_own else {}
            tally = ", ".join(f"{n} {words.get(word, word)}" for word, n in _tally(own).items())
            say(
                console,
                f"{paper.name}, {'targets' if paper.is_own else COUNTED[str(kind)]}: {tally}",
            )

    places = {
        "Cases": f"{new} measured, {len(cases) - new} reused",
        table.stem.title(): table,
        "Pages": folder / "*" / "README.md",
    }
    if destination := planned.destination:
        try:
            with explained(folder, destination, "the files are all written"):
                connection = connect(folder, destination, "run again with mlflow.experiment=NAME")
                for paper in papers:
                    _log(connection, paper, claims[paper.name], folder / paper.name)
            places["MLflow"] = mlflow_opener(destination, folder)
        except TrackingError as error:
            warn(str(error))
    written(console, places)
    return 0


def _chosen(name: str) -> list[str]:
    papers = [paper for paper in options("paper") if paper not in OWN]
    by_author = {paper.rstrip("0123456789"): paper for paper in papers}
    name = by_author.get(name, name)
    check_choice("paper", name, [*papers, *OWN, "all"])
    return papers if name == "all" else [name]


def _earlier_claims(path: Path) -> dict[str, pd.DataFrame]:
    """The claims of the papers that were reproduced into this folder before."""
    if not path.exists():
        return {}
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        return {str(paper): claims for paper, claims in table.groupby("paper")}
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is not as gridid wrote it; choose another --out") from error


def _tally(claims: pd.DataFrame) -> dict[str, int]:
    return {verdict: int((claims["verdict"] == verdict).sum()) for verdict in VERDICTS}


def _log(connection: Connection, paper: Paper, claims: pd.DataFrame, folder: Path) -> None:
    client, experiment = connection
    run_id = client.create_run(experiment.experiment_id, run_name=paper.name).info.run_id
    parameters = asdict(paper.settings) | {"paper": paper.name, "quick": paper.quick}
    for key, value in parameters.items():
        client.log_param(run_id, key, value)
    for verdict, count in _tally(claims[claims["about"] == "method"]).items():
        client.log_metric(run_id, verdict.replace(" ", "_"), count)
    client.log_artifacts(run_id, str(folder))
    client.set_terminated(run_id)
