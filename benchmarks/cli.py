"""The `gridid` command. A command's module, with its flags, is loaded only when it is chosen."""

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Container, Sequence
from importlib.metadata import version

COMMANDS = {
    "run": "run and score methods on a simulated scenario, or on a sweep of scenarios",
    "list": "show the feeders, methods, experiments, load models and noise models",
    "report": "merge result folders into a leaderboard, as HTML and Markdown",
    "gate": "rerun a fixed set of scenarios, and fail if a score is worse than its baseline",
    "examples": "copy the example methods into a folder, to start your own from",
    "export": "write scenarios as plain files, for a method in any language",
    "submit": "score your estimates of exported scenarios, and write a result folder",
    "simulate": "simulate one scenario, and write its readings.csv and its true lines.csv",
    "score": "score a table of estimated lines against the true one",
    "identify": "estimate a feeder's topology and impedances from your meter readings",
    "speed": "time the solvers, the simulation and a sweep on this machine",
    "reproduce": "reproduce a paper's figures and tables, and test its claims",
    "sync": "send a result folder to MLflow, skipping the runs that are already there",
}


def parser(loaded: Container[str] = COMMANDS) -> argparse.ArgumentParser:
    """Build the parser of every command. Only the commands in `loaded` get their flags."""
    top = argparse.ArgumentParser(
        prog="gridid", description="Benchmark methods that learn a grid's lines from meter data."
    )
    top.add_argument("--version", action="version", version=f"gridid {version('gridid')}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, does in COMMANDS.items():
        command = commands.add_parser(
            name, help=does, description=does, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if name in loaded:
            module = importlib.import_module(f".commands.{name}", __package__)
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 success, 1 a failed cell or a regression, 2 bad input, 130 interrupted."""
    try:
        return _run(_parsed(list(argv)) if argv is not None else _parsed_at_start_up())
    except KeyboardInterrupt:
        print("interrupted; what had finished is kept", file=sys.stderr)
        return 130


def _parsed_at_start_up() -> argparse.Namespace:
    """Parse the arguments with garbage collection off, as the modules imported are never freed."""
    gc.disable()
    try:
        return _parsed(sys.argv[1:])
    finally:
        gc.freeze()
        gc.set_threshold(20_000)  # as further imports follow
        gc.enable()
        atexit.register(gc.freeze)


def _parsed(words: list[str]) -> argparse.Namespace:
    top = parser(loaded=words[:1])
    arguments, rest = top.parse_known_args(words)
    if rest and hasattr(arguments, "overrides") and not any(r.startswith("-") for r in rest):
        arguments.overrides += rest  # settings may stand on both sides of a flag
    elif rest:
        top.error(f"unrecognized arguments: {' '.join(rest)}; see gridid {words[0]} --help")
    return arguments


def _run(arguments: argparse.Namespace) -> int:
    from rich.console import Console

    from ..feeders.errors import GridIdError

    if isinstance(sys.stdout, io.TextIOWrapper):  # a bus name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return arguments.main(arguments, Console(highlight=False))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (GridIdError, OSError) as error:
        print(f"error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except MemoryError:
        print("error: out of memory; use fewer samples or buses", file=sys.stderr)
        return 2
