"""`gridid simulate`."""

from argparse import ArgumentParser, Namespace

import pandas as pd
from rich.console import Console

from ...feeders import Feeder, InputError, Needs, ThreePhaseFeeder
from ...feeders.formats.circuits.lines import lines_table
from ...feeders.formats.circuits.nodes import matrix_table
from ...feeders.formats.readings.meters import readings_table
from ...feeders.formats.writing import command_line, csv_text
from ...feeders.networks.balanced import path_impedances
from ...feeders.networks.low_voltage import LowVoltageFeeder, rooted_at
from ...methods.exchange.estimates import MATRICES
from ..output.folder import OutputFolder
from ..scoring.truth import at_mean_taps, truth_of
from ..sweep.plan import plan
from .output import file_notes, say, written
from .settings import add_settings

FURTHER_TRUTH = {
    Feeder: "all_lines.csv",
    LowVoltageFeeder: "meters.csv",
    ThreePhaseFeeder: "admittance.csv",
}
EXAMPLES = """\
It takes the settings of gridid run, each with a single value. output= names the folder to write.
  gridid simulate feeder=ieee13 samples=200 noise.level=0.001 output=example
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = EXAMPLES
    add_settings(parser)


def main(arguments: Namespace, console: Console) -> int:
    with plan(arguments.overrides, arguments.config_dir) as planned:
        job, *others = planned.jobs
        folder = planned.output
    if others:
        raise InputError("gridid simulate writes one scenario; give each setting one value")
    feeder = job.feeder
    out = OutputFolder(folder, "simulate", job.files)
    further = (name for kind, name in FURTHER_TRUTH.items() if isinstance(feeder, kind))
    out.check(["readings.csv", "lines.csv", *further])
    file_notes(console, [job])
    scenario = job.observe(job.solve())
    data = scenario.measurements
    tables = {"readings.csv": readings_table(data, job.loads.step_minutes, job.loads.start_hour)}
    if isinstance(feeder, Feeder):
        tables["lines.csv"] = lines_table(truth_of(scenario, Needs()).feeder.lines)
        tables["all_lines.csv"] = lines_table(feeder.lines)
    elif isinstance(feeder, LowVoltageFeeder):
        tables |= {"lines.csv": lines_table(feeder.lines), "meters.csv": _homes_truth(feeder)}
    else:
        tables |= _three_phase_truth(at_mean_taps(feeder, scenario.states))
    out.write({name: csv_text(table) for name, table in tables.items()}, supersedes=["*"])

    say(
        console,
        f"{data.n_samples} samples of {len(set(data.buses))} buses; the source is {data.source}.",
    )
    places: dict[str, object] = {name.removesuffix(".csv"): folder / name for name in tables}
    readings, model = folder / "readings.csv", folder / "model"
    source = ["--source", data.source] if job.sensors.reads_busbar(feeder) else []
    places["next"] = command_line("gridid", "identify", readings, *source, "--out", model)
    written(console, places)
    return 0


def _homes_truth(feeder: LowVoltageFeeder) -> pd.DataFrame:
    """Each customer's phases, the self impedance of its path, and its transformer."""
    busbars = feeder.transformer_of
    lines = rooted_at(feeder.source, feeder.lines, busbars.values())
    paths = path_impedances(lines, feeder.source, list(feeder.customers))
    rows = [
        (bus, phase, ohm.real, ohm.imag, busbars[bus])
        for (bus, phases), ohm in zip(feeder.customers.items(), paths.tolist(), strict=True)
        for phase in phases
    ]
    return pd.DataFrame(rows, columns=["bus", "phase", "r_ohm", "x_ohm", "transformer"])


def _three_phase_truth(feeder: ThreePhaseFeeder) -> dict[str, pd.DataFrame]:
    """Return the tables of the edges and of Y, which stands for the lines' impedance matrices."""
    return {
        "lines.csv": pd.DataFrame(feeder.edges).set_axis(["from_bus", "to_bus"], axis=1),
        "admittance.csv": matrix_table(feeder.admittance(), feeder.nodes, MATRICES["admittance"]),
    }
