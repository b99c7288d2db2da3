"""`gridid examples`."""

from argparse import ArgumentParser, Namespace
from importlib.resources import files
from pathlib import Path

from rich.console import Console

from ..output.folder import OutputFolder
from .output import written

EXAMPLES = {
    "A Python class": "nearest_voltage.py",
    "A learned method": "learned.py",
    "MATLAB or Octave": "spanning_tree.m",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=Path,
        nargs="?",
        default=Path(),
        help="the folder to copy the examples into; default: the current one",
    )


def main(arguments: Namespace, console: Console) -> int:
    folder: Path = arguments.folder
    contents = {name: (files("gridid.examples") / name).read_bytes() for name in EXAMPLES.values()}
    OutputFolder(folder, "examples").write(contents)
    written(console, {kind: folder / name for kind, name in EXAMPLES.items()})
    return 0
