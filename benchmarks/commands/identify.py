"""`gridid identify`."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from rich.console import Console

from ...feeders.formats.readings.exports.intervals import MARKS
from ...methods.preparation.sampling import VOLTAGES
from ..identification.pipeline import identify
from ..identification.result import Identification, UnsupportedError
from .output import say, warn, written
from .progress import showing_progress

TITLES = {
    "lines.csv": "Lines",
    "pandapower.json": "pandapower",
    "circuit.dss": "OpenDSS",
    "feeder.png": "Drawing",
    "meters.csv": "Meters",
    "transformers.csv": "Transformers",
    "matrices.csv": "Matrices",
    "regulators.csv": "Regulators",
    "taps.csv": "Taps",
    "capacitors.csv": "Capacitors",
    "corrections.csv": "Corrections",
    "corrections.dss": "Edits",
    "changes.csv": "Changes",
    "summary.txt": "Summary",
}
READINGS_FORMAT = """\
Readings have one row per bus and time, with consumption positive:
  timestamp,bus,voltage_v,p_kw,q_kvar[,angle_deg][,phase][,transformer]
The source needs only its voltage. Readings of homes may lack the source, Q and P.
Above 1 kV, voltages with no P and Q give a topology with no impedances.
It also reads wide tables, a row per channel, a file per meter or signal, energies and currents.
`gridid simulate output=DIR` writes an example.
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = READINGS_FORMAT
    parser.add_argument(
        "readings",
        type=Path,
        help="the meter readings: a CSV, Excel or Parquet file, a zip or gzip archive of such "
        "files, or a folder",
    )
    parser.add_argument(
        "more", type=Path, nargs="*", default=[], help="further files or folders of readings"
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--source",
        metavar="BUS",
        help="the bus that supplies the feeder; default: inferred from the readings",
    )
    source.add_argument(
        "--no-source",
        action="store_false",
        default=None,
        dest="source",
        help="say that every meter is a customer's, so that none is taken for the source",
    )
    parser.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="DIR",
        help="the folder to write the model, its drawing and its summary into",
    )
    parser.add_argument(
        "--method",
        help="the method to fit, by name or as file.py:Class; default: the form of joint_ml that "
        "suits the readings",
    )
    parser.add_argument(
        "--records",
        type=Path,
        metavar="FILE",
        help="your present model of the feeder, to be corrected: an OpenDSS script, a pandapower "
        "or MATPOWER file, or a table of lines",
    )
    parser.add_argument(
        "--meters",
        type=Path,
        metavar="METERS.csv",
        help="a table of meter and bus, for the meters that are not named like their recorded bus",
    )
    parser.add_argument(
        "--topology",
        type=Path,
        metavar="LINES.csv",
        help="the known topology of a balanced feeder, as a table of from_bus and to_bus; if it "
        "has r_ohm and x_ohm too, their ratios are held fixed",
    )
    parser.add_argument(
        "--rx-library",
        type=ratios,
        default=[],
        metavar="0.5,1.2,...",
        help="the R/X ratios of the conductors in use on a balanced radial feeder; with the "
        "default method, each line gets the nearest of them",
    )
    order = parser.add_mutually_exclusive_group()
    order.add_argument(
        "--day-first",
        action="store_true",
        default=None,
        help="read ambiguous dates with the day first: 03/04 is 3 April",
    )
    order.add_argument(
        "--month-first",
        action="store_false",
        default=None,
        dest="day_first",
        help="read ambiguous dates with the month first: 03/04 is 4 March",
    )
    parser.add_argument(
        "--encoding", help="the encoding of text files that are not Unicode, such as cp1251"
    )
    parser.add_argument(
        "--columns",
        type=meanings,
        action="append",
        default=[],
        metavar="HEADING=MEANING,...",
        help="the meaning of headings that are not recognised, as in Zeit=timestamp,Spg=voltage_v",
    )
    parser.add_argument(
        "--stamps",
        choices=list(MARKS),
        help="whether a timestamp marks its interval's start, its end or an instant, which "
        "matters if the meters' intervals differ; default: inferred from the readings",
    )
    parser.add_argument(
        "--invalid",
        type=lambda text: text.split(","),
        default=[],
        metavar="MARK,...",
        help="further quality flags or error codes that mark a reading as missing, as in "
        "--invalid=8,-1",
    )
    parser.add_argument(
        "--voltages",
        choices=VOLTAGES,
        help="whether each voltage is its interval's mean, or an instantaneous value at its "
        "start or end; default: inferred from the readings",
    )
    parser.add_argument(
        "--no-changes",
        action="store_false",
        dest="changes",
        help="take the network to be the same throughout, and do not look for changes",
    )
    parser.add_argument(
        "--force",
        action="store_true",
        help="write the model even if it is too uncertain or implausible to use",
    )


def ratios(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def meanings(text: str) -> dict[str, str]:
    """Parse HEADING=MEANING pairs. A heading may contain commas, and a meaning may not."""
    pairs = re.findall(r"(.+?)=([^,=]*)(?:,|$)", text)
    if not pairs:
        raise ArgumentTypeError("write it as HEADING=MEANING, with commas between several")
    return {heading.strip(): meaning.strip() for heading, meaning in pairs}


def main(arguments: Namespace, console: Console) -> int:
    try:
        found = _identified(arguments, console)
    except UnsupportedError as refusal:
        if refusal.found and (arguments.out / "lines.csv").exists():
            warn("the phases that were found are not written over a model; give another --out")
        elif refusal.found:
            _write(refusal.found, arguments.out, console)
        raise
    _write(found, arguments.out, console)
    return 0


def _identified(arguments: Namespace, console: Console) -> Identification:
    with showing_progress(console, "reading"):
        return identify(
            [arguments.readings, *arguments.more],
            arguments.source,
            method=arguments.method,
            topology=arguments.topology,
            rx_library=arguments.rx_library,
            day_first=arguments.day_first,
            encoding=arguments.encoding,
            force=arguments.force,
            columns={text: to for given in arguments.columns for text, to in given.items()},
            stamps=arguments.stamps,
            invalid=arguments.invalid,
            voltages=arguments.voltages,
            out=arguments.out,
            records=arguments.records,
            meters=arguments.meters,
            changes=arguments.changes,
        )


def _write(found: Identification, out: Path, console: Console) -> None:
    with showing_progress(console, "writing"):
        names = found.write(out)
    say(console, found.summary)
    written(console, {TITLES[name]: out / name for name in names})
