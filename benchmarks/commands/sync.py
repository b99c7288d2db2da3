"""`gridid sync`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rich.console import Console

from ..sweep.store import Store
from ..sweep.tracking.destination import Destination
from ..sweep.tracking.mirror import Mirror
from .output import say


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="the result folder to send")
    parser.add_argument(
        "--uri", help="the MLflow tracking URI; default: the one last used for this folder"
    )
    parser.add_argument(
        "--experiment",
        help="the MLflow experiment's name; default: the one last used for this folder",
    )


def main(arguments: Namespace, console: Console) -> int:
    folder: Path = arguments.folder
    last = Destination.last_used(folder)
    destination = Destination(arguments.uri or last.uri, arguments.experiment or last.experiment)
    new = Mirror(Store(folder), destination).complete()
    destination.remember(folder)  # only now: a mistyped address must not become the default
    say(console, f"{new} new runs in {destination.shown(folder)}")
    return 0
