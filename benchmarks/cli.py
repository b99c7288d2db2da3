"""The `gridid` command. A command's code is loaded only when it runs."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

RUN_EXAMPLES = """\
settings (commas or range(a,b) sweep one):
  feeder=ieee37  method=patopa  samples=500  seed=0  observability=0.6
  noise=relative|snr|absolute|meter  noise.level=0.01  noise.distribution=laplace
  loads=households|scaled|file  loads.placement=published  loads.step_minutes=1
  experiment=tour  output=FOLDER  timeout=600  mlflow.uri=URI

examples:
  gridid run experiment=tour
  gridid run -m feeder=ieee13,ieee37 noise.level=0,0.001 output=my-sweep
  gridid run method=my_file.py:MyMethod feeder=ieee37
"""
READINGS_FORMAT = """\
readings have one row per bus and time, with consumption positive:
  timestamp,bus,voltage_v,p_kw,q_kvar[,angle_deg]
the source needs only its voltage. `gridid simulate output=DIR` writes an example.
"""


def ratios(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="gridid", description="Benchmark methods that learn a grid's lines from meter data."
    )
    top.add_argument("--version", action="version", version=f"gridid {version('gridid')}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, does: str, epilog: str | None = None, settings: bool = False
    ) -> argparse.ArgumentParser:
        formatter = argparse.RawDescriptionHelpFormatter
        sub = commands.add_parser(
            name, help=does, description=does, epilog=epilog, formatter_class=formatter
        )
        if settings:
            sub.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
            sub.add_argument("--config-dir", type=Path, help="a folder of your own Hydra groups")
        return sub

    run = command("run", "run methods on a scenario, or on a sweep", RUN_EXAMPLES, settings=True)
    run.add_argument("-m", "--multirun", action="store_true", help="as in Hydra; commas imply it")
    run.add_argument("--dry-run", action="store_true", help="check and show the settings only")

    command("list", "show the feeders, methods and experiments")

    report = command("report", "merge result folders into a leaderboard, as HTML and Markdown")
    report.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    report.add_argument("--out", type=Path, help="default: report, inside the first folder")
    report.add_argument(
        "--alone", action="store_true", help="leave out the scores that gridid ships"
    )

    gate = command(
        "gate", "rerun a fixed set of cells, and fail if accuracy has dropped", settings=True
    )
    gate.add_argument("--update", action="store_true", help="accept the new scores as the baseline")
    gate.add_argument("--baseline", type=Path, help="your own baseline file; default: gridid's")
    gate.add_argument(
        "--junit", type=Path, default=Path("results/runs/gate.xml"), help="default: %(default)s"
    )

    command("simulate", "write one scenario as readings.csv and its true lines.csv", settings=True)

    score = command("score", "score a table of estimated lines against the true one")
    score.add_argument("estimate", type=Path, metavar="ESTIMATE.csv")
    score.add_argument("truth", type=Path, metavar="TRUTH.csv")
    score.add_argument("--json", action="store_true", help="print the scores as JSON")

    identify = command("identify", "estimate a feeder from your meter readings", READINGS_FORMAT)
    identify.add_argument("readings", type=Path, help="a CSV, Excel or Parquet file")
    identify.add_argument("--source", required=True, metavar="BUS", help="the supplying bus")
    identify.add_argument("--out", required=True, type=Path, metavar="DIR")
    identify.add_argument("--method", help="default: the form of joint_ml that suits the readings")
    identify.add_argument("--topology", type=Path, metavar="LINES.csv", help="if it is known")
    identify.add_argument(
        "--rx-library", type=ratios, default=[], metavar="0.5,1.2,...", help="the R/X ratios in use"
    )
    order = identify.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_true", default=None, help="03/04 is 3 April")
    order.add_argument(
        "--month-first",
        action="store_false",
        default=None,
        dest="day_first",
        help="03/04 is 4 March",
    )
    identify.add_argument("--encoding", help="of a text file that is not Unicode, such as cp1251")
    identify.add_argument("--force", action="store_true", help="write even a very uncertain model")

    command("speed", "time the fast solvers and the data against their plain forms, as ratios")

    reproduce = command("reproduce", "redo a paper's figures and tables, and judge its claims")
    reproduce.add_argument(
        "paper", help="yu2018, ardakanian2019, guo2022, xu2020, lin2021, all; or joint_ml"
    )
    reproduce.add_argument("--quick", action="store_true", help="fewer runs: a check, not a result")
    reproduce.add_argument("--out", type=Path, help="default: results/runs/papers")
    reproduce.add_argument("--uri", help="of MLflow; default: an SQLite file in the output folder")

    sync = command("sync", "send a result folder to MLflow, skipping what it already has")
    sync.add_argument("folder", type=Path)
    sync.add_argument("--uri", help="default: the one that the folder's last sweep used")
    sync.add_argument("--experiment", help="default: the one that the folder's last sweep used")
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 success, 1 a failed cell or a regression, 2 bad input, 130 interrupted."""
    top = parser()
    arguments, rest = top.parse_known_args(argv)
    if rest and hasattr(arguments, "overrides") and not any(r.startswith("-") for r in rest):
        arguments.overrides += rest  # settings may stand on both sides of a flag
    elif rest:
        top.error(f"unrecognized arguments: {' '.join(rest)}")

    if isinstance(sys.stdout, io.TextIOWrapper):  # a bus name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")

    from rich.console import Console

    from ..feeders.errors import GridIdError

    try:
        command = importlib.import_module(f".commands.{arguments.command}", __package__)
        return command.main(arguments, Console(highlight=False))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (GridIdError, OSError) as error:
        print(f"error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted; what had finished is kept", file=sys.stderr)
        return 130
