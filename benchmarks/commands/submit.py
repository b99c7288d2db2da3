"""`gridid submit`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rich.console import Console

from ...feeders.errors import some
from ...feeders.formats.writing import command_line
from ...feeders.meters.tasks import TASKS
from ...methods.exchange.command import EXTRAS
from ..exchange.submission import MISSING, Export, submit
from ..report.summary import summary_table
from ..sweep.progress import counting
from ..sweep.store import BROKEN, Store
from .output import explain, warn, written

EXAMPLES = """\
ESTIMATES has a folder for each scenario, as DATA/truth has. See docs/other-languages.md.
  gridid submit data estimates --name mine --track magnitude-blind --out mine
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = EXAMPLES
    parser.add_argument(
        "data", type=Path, metavar="DATA", help="the folder that gridid export wrote"
    )
    parser.add_argument(
        "estimates",
        type=Path,
        metavar="ESTIMATES",
        help="the folder of your estimates, with a subfolder for each scenario",
    )
    parser.add_argument("--name", required=True, help="the method's name in the reports")
    parser.add_argument(
        "--track",
        required=True,
        choices=list(TASKS),
        metavar="TRACK",
        help="the track whose input files the method read; one of %(choices)s",
    )
    parser.add_argument(
        "--uses",
        action="append",
        choices=EXTRAS,
        default=[],
        help="an optional input file that the method also read; repeat the flag for several",
    )
    parser.add_argument(
        "--out", type=Path, required=True, help="the result folder to write the scores into"
    )
    parser.add_argument(
        "--trust",
        action="store_true",
        help="run the Python code from outside gridid that DATA names, such as your own load "
        "model; only for an export that you trust",
    )


def main(arguments: Namespace, console: Console) -> int:
    export, store = Export.read(arguments.data, arguments.trust), Store(arguments.out)
    method = {"track": arguments.track, "uses": sorted(set(arguments.uses))}
    with counting(len(export.scenarios), "scenarios", console) as advance:
        rows = submit(export, arguments.estimates, arguments.name, method, store.folder, advance)
    if (rows["status"] == "ok").any():
        console.print(summary_table(rows))
    explain(console, rows)
    if missing := some(rows["scenario"][rows["reason"] == MISSING]):
        warn(f"{arguments.estimates} has no folder for {missing}")
    folders = (path.name for path in arguments.estimates.glob("[!.]*") if path.is_dir())
    if unknown := some(sorted(name for name in folders if name not in export.scenarios)):
        warn(f"these are no scenarios of {arguments.data}, and were not scored: {unknown}")
    report = command_line("gridid", "report", store.folder)
    written(console, {"Results": store.results_path, "Report": report})
    return 1 if rows["status"].isin(BROKEN).any() else 0
