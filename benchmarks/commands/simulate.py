"""`gridid simulate`."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

import pandas as pd
from rich.console import Console

from ...feeders import InputError, Needs, Scenario
from ...feeders.formats.circuits.changes import dated_table
from ...feeders.formats.circuits.lines import lines_table
from ...feeders.formats.circuits.nodes import matrix_table
from ...feeders.formats.readings.meters import readings_table
from ...feeders.formats.writing import command_line, csv_text
from ...feeders.networks.catalog import AnyFeeder
from ...feeders.networks.three_phase import bus_of
from ...methods.exchange.estimates import MATRICES
from ..output.folder import OutputFolder
from ..scoring.truth import true_estimate
from ..sweep.plan import plan
from .output import file_notes, say, written
from .settings import add_settings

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
    out.check(
        ["readings.csv", "lines.csv", _further_truth(feeder), *["changes.csv"] * bool(job.history)]
    )
    file_notes(console, [job])
    scenario = replace(job.observe(job.solve()), aliases={})
    data = scenario.measurements
    tables = {"readings.csv": readings_table(data, job.loads.step_minutes, job.loads.start_hour)}
    tables["lines.csv"], tables[_further_truth(feeder)] = _truth(scenario)
    if job.history:
        times = tables["readings.csv"]["timestamp"].unique().tolist()
        tables["changes.csv"] = dated_table(scenario.changes, times).drop(columns="confidence")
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


def _further_truth(feeder: AnyFeeder) -> str:
    """The name of the file with what lines.csv does not hold."""
    if feeder.is_balanced:
        return "all_lines.csv"
    return "meters.csv" if feeder.has_homes else "admittance.csv"


def _truth(scenario: Scenario) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables of lines.csv and of the further truth."""
    feeder, true = scenario.feeder, true_estimate(scenario, Needs())
    lines, network = lines_table(true.lines), true.network(feeder.source)
    if true.admittance is not None:  # which stands for the lines' impedance matrices
        matrix = matrix_table(true.admittance, true.nodes, MATRICES["admittance"])
        return lines.filter(["from_bus", "to_bus"]), matrix
    if feeder.is_balanced:
        return lines_table(network.reduced(scenario.measurements.buses).lines), lines
    homes = [
        (bus_of(node), int(node[-1])) for node in feeder.nodes if bus_of(node) != feeder.source
    ]
    table, busbars = pd.DataFrame(homes, columns=["bus", "phase"]), feeder.transformer_of
    paths = network.fed_at(busbars.values()).path_impedances([bus for bus, _ in homes])
    transformers = [busbars[bus] for bus, _ in homes]
    return lines, table.assign(r_ohm=paths.real, x_ohm=paths.imag, transformer=transformers)
