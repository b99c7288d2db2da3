"""`gridid export`."""

from argparse import ArgumentParser, Namespace

from rich.console import Console

from ...feeders.errors import InputError
from ...feeders.formats.writing import command_line
from ...feeders.meters.tasks import TASKS
from ..exchange.export import INDEX, TRUTH, export
from ..report.markdown import counted
from ..sweep.plan import plan
from ..sweep.progress import counting
from .output import file_notes, say, written
from .settings import add_settings

EXAMPLES = """\
It takes the settings of gridid run. docs/other-languages.md describes the files.
  gridid export experiment=tour output=data
  gridid export experiment=standard split=train seed=0,1,2 output=train --track magnitude-blind
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = EXAMPLES
    add_settings(parser)
    parser.add_argument(
        "--track",
        action="append",
        choices=list(TASKS),
        metavar="TRACK",
        help="write only this track's inputs, and repeat the flag for several; one of "
        "%(choices)s; default: every track that suits the scenarios",
    )


def main(arguments: Namespace, console: Console) -> int:
    if not any(word.lstrip("+").startswith("output=") for word in arguments.overrides):
        raise InputError("name the folder to write, as in output=data")
    with plan(arguments.overrides, arguments.config_dir) as planned:
        jobs, folder = list({job.key: job for job in planned.jobs}.values()), planned.output
    file_notes(console, jobs)
    offline = [track for track, task in TASKS.items() if not task.is_online]
    with counting(len(jobs), "scenarios", console) as advance:
        index = export(jobs, arguments.track or offline, folder, planned.experiment, advance)
    tracks = list(dict.fromkeys(" ".join(index["tracks"]).split()))
    say(console, f"{counted(len(index), 'scenario')}, for {', '.join(tracks)}.")
    words = ["ESTIMATES", "--name", "NAME", "--track", tracks[0], "--out", "FOLDER"]
    places = {
        "Index": folder / INDEX,
        "Inputs": folder / "TRACK" / "SCENARIO",
        "Truth": folder / TRUTH / "SCENARIO",
        "Next": command_line("gridid", "submit", folder, *words),
    }
    written(console, places)
    return 0
