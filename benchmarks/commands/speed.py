"""`gridid speed`."""

import time
from argparse import ArgumentParser, Namespace
from itertools import chain

from rich.console import Console
from threadpoolctl import threadpool_limits

from ...feeders.errors import InputError
from ...feeders.formats.scratch import scratch_folder
from ..report.markdown import counted
from ..report.sweep_plot import plotting
from ..speed.loop import waits
from ..speed.ratios import data_ratios, growth, solver_ratios
from ..speed.reading import reading_ratios
from ..sweep.plan import plan
from .output import say
from .run import run_and_track
from .settings import add_settings


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "The settings choose the sweep that is timed; by default experiment=standard."
    add_settings(parser)
    parser.add_argument(
        "--only",
        choices=("solvers", "sweep", "cell"),
        help="time only the solvers (with the simulation and the reading of files), a whole "
        "sweep, or a single cell; default: all three",
    )


def main(arguments: Namespace, console: Console) -> int:
    if arguments.only in (None, "cell"):
        _one_cell(console)
    if arguments.only in (None, "sweep"):
        _sweep(arguments, console)
    if arguments.only in (None, "solvers"):
        _solvers(console)
    return 0


def _one_cell(console: Console) -> None:
    say(console, "The imports are numpy, scipy, pandas, Hydra, OpenDSS and, if it is on, MLflow.")
    for name, with_mlflow in {"Without MLflow": False, "With MLflow": True}.items():
        imports, first, again = waits(with_mlflow)
        say(
            console,
            f"{name}: imports {imports:.2f} s; one cell {first:.2f} s, or {first / imports:.1f}x "
            f"that; its rerun {again:.2f} s, or {again / imports:.1f}x",
        )
    say(console, "")


def _sweep(arguments: Namespace, console: Console) -> None:
    """Time a sweep in a fresh folder, from reading the settings to the last run in MLflow."""
    overrides = arguments.overrides or ["experiment=standard"]
    start = time.perf_counter()
    with scratch_folder() as folder:
        overrides = ["mlflow.uri=null", *overrides, f"output={folder}"]
        with plotting() as plot, plan(overrides, arguments.config_dir) as planned:
            if planned.launcher.workers is None:
                raise InputError("only a sweep on this machine is timed; leave out hydra/launcher")
            cores = min(planned.launcher.workers, len(planned.jobs))
            rows = run_and_track(planned, console, plot)[0].rows
        seconds = time.perf_counter() - start
    share = rows["fit_seconds"].sum() / (cores * seconds)
    say(console, f"{counted(len(rows), 'cell')} took {seconds:.1f} s on {counted(cores, 'core')}.")
    say(console, f"Share of that time in fits: {share:.1%}\n")


@threadpool_limits.wrap(1)
def _solvers(console: Console) -> None:
    say(console, f"{'CPU time of':32}{'against':20}{'speed-up':>9}{'gap':>9}")
    for ratio in chain(solver_ratios(), data_ratios(), reading_ratios()):
        say(console, f"{ratio.what:32}{ratio.against:20}{ratio.speedup:8.1f}x{ratio.gap:9.0e}")
    say(console, f"\n{'At ten times the samples':32}{'time':>7}{'memory':>9}")
    for grown in growth():
        say(console, f"{grown.what:32}{grown.time:6.1f}x{grown.memory:8.1f}x")
