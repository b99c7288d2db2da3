"""`gridid reproduce`."""

import re
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from rich.console import Console

from ...feeders.errors import InputError, check_choice
from ...feeders.formats.writing import write_atomically
from ..output.folder import OutputFolder
from ..output.unlisted import linked_from
from ..reproduction.added_methods import FAILED, AddedMethod
from ..reproduction.measuring import measure, measurements_of
from ..reproduction.page import REDUCED
from ..reproduction.paper import OWN_STUDIES, PAPERS, Paper, Suite, load_suite
from ..reproduction.summary import CLAIMS, EXTENSIONS, TARGETS, Summary, merged
from ..reproduction.writing import write_papers
from ..sweep.fingerprint import Fingerprints
from ..sweep.overrides import quoted
from ..sweep.plan import Plan, plan
from ..sweep.tracking.client import Runs
from ..sweep.tracking.connection import TrackingError, connect, explained
from ..sweep.tracking.destination import Destination
from ..targets.page import write_study
from .output import say, warn, written
from .settings import add_reuse, add_settings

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
        "or one of gridid's own studies: joint_ml, homes, three_phase, records, changes or tuning",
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
    names = _chosen(arguments.paper)
    suites = [load_suite(name, arguments.quick) for name in names]
    papers = [suite for suite in suites if isinstance(suite, Paper)]
    usual = "results/runs/papers-quick" if arguments.quick else "results/runs/papers"
    folder: Path = arguments.out or Path(usual)
    adds_methods = _adds_methods(arguments.overrides, to_papers=bool(papers))
    overrides = [*arguments.overrides, f"output={quoted(str(folder))}"]
    if arguments.uri:
        overrides.append(f"mlflow.uri={quoted(arguments.uri)}")
    out = OutputFolder(folder, "reproduce")
    tables = {"Claims": CLAIMS, "Extensions": EXTENSIONS} if papers else {"Targets": TARGETS}
    out.check(
        [CLAIMS, *tables.values(), *(f"{name}/{file}" for name in names for file in PAPERS_FILES)]
    )
    if arguments.quick:
        say(console, REDUCED)

    with plan(overrides, arguments.config_dir) as planned, out.drafting() as drafts:
        added_methods, stored = _added_methods(planned) if adds_methods else [], folder / "cases"
        cases = [m for s in suites for m in measurements_of(s, stored, fingerprints, added_methods)]
        new = measure(cases, planned.launcher, out, console, arguments.reuse)
        with console.status("Drawing and judging"):
            if papers:
                added = [one.name for one in added_methods]
                summaries = write_papers(papers, cases, added, planned.launcher, out, drafts)
            else:
                summaries = {s.name: write_study(s, cases, drafts / s.name) for s in suites}
        for table in summaries[names[0]].tables:
            rows = {name: summary.tables[table] for name, summary in summaries.items()}
            write_atomically(drafts / table, merged(folder / table, rows))
        out.commit(drafts, supersedes=[f"{name}/*" for name in names])

    places: dict[str, object] = {"Cases": f"{new} measured, {len(cases) - new} reused"}
    places |= {what: folder / name for what, name in tables.items()}
    places["Pages"] = folder / (names[0] if len(names) == 1 else "*") / "README.md"
    for name, summary in summaries.items():
        _summarise(console, name, summary)
    if planned.mlflow is not None:
        destination = Destination(experiment="gridid-papers").overridden(planned.mlflow)
        try:
            with explained(folder, destination, "the files are all written"):
                runs = connect(folder, destination, "run again with mlflow.experiment=NAME")
                for suite in suites:
                    _log(runs, suite, summaries[suite.name], folder / suite.name, began)
            places |= destination.places(folder, runs.experiment_id)
        except TrackingError as error:
            warn(str(error))
    written(console, places)
    return int(any(FAILED in one.why for made in summaries.values() for one in made.appearances))


def _adds_methods(overrides: list[str], to_papers: bool) -> bool:
    """Return whether the settings add methods. Refuse any that would change the paper's setup."""
    groups = {re.split(r"[./=@]", override.lstrip("+~"))[0]: override for override in overrides}
    for group, override in groups.items():
        if group in METHOD_SETTINGS and not to_papers:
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


def _summarise(console: Console, name: str, summary: Summary) -> None:
    for counted, counts in summary.tallies.items():
        if tally := ", ".join(f"{count} {word}" for word, count in counts.items() if count):
            say(console, f"{name}, {counted}: {tally}")
    for method in dict.fromkeys(one.method for one in summary.appearances):
        appearances = [one for one in summary.appearances if one.method == method]
        joined = ", ".join(one.exhibit for one in appearances if one.joined)
        say(console, f"{name}: {method} joined {joined or 'nothing; the page says why'}")
        if failures := [one.why for one in appearances if FAILED in one.why]:
            warn(f"{method} lacks some results in {name}, as {min(failures, key=len)}")


def _chosen(name: str) -> Sequence[str]:
    by_author = {paper.rstrip("0123456789"): paper for paper in PAPERS}
    name = by_author.get(name, name)
    check_choice("paper", name, [*PAPERS, *OWN_STUDIES, "all"])
    return PAPERS if name == "all" else [name]


def _log(runs: Runs, suite: Suite, summary: Summary, folder: Path, began: float) -> None:
    """Record the suite as one run. Any file of the user's in its `folder` is left out."""
    client, experiment_id = runs
    run_id = client.create_run(experiment_id, int(1e3 * began), run_name=suite.name).info.run_id
    parameters = asdict(suite.settings) | {"paper": suite.name, "quick": suite.quick}
    for key, value in parameters.items():
        client.log_param(run_id, key, value)
    for outcome, count in next(iter(summary.tallies.values())).items():
        client.log_metric(run_id, outcome.replace(" ", "_"), count)
    for path in (page := folder / "README.md", *linked_from(page)):
        client.log_artifact(run_id, str(path))
    client.set_terminated(run_id)
