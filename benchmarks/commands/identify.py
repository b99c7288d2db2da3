"""`gridid identify`."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from rich.console import Console

from ...feeders.formats.readings.exports.intervals import MARKS
from ...feeders.formats.readings.exports.reading import paths_of
from ...feeders.formats.writing import check_not_inputs
from ...methods.preparation.sampling import VOLTAGES
from ..identification.pipeline import identify
from ..identification.result import FILES
from .output import say, written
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
    "summary.txt": "Summary",
}
READINGS_FORMAT = """\
readings have one row per bus and time, with consumption positive:
  timestamp,bus,voltage_v,p_kw,q_kvar[,angle_deg][,phase][,transformer]
the source needs only its voltage. Homes' meters may lack the source, Q and P.
wide tables, a row per channel, a file per meter or signal, energy and current are read too.
`gridid simulate output=DIR` writes an example.
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = READINGS_FORMAT
    parser.add_argument(
        "readings",
        type=Path,
        help="a CSV, Excel or Parquet file, a zip or gzip of such, or a folder",
    )
    parser.add_argument("more", type=Path, nargs="*", default=[], help="further files")
    parser.add_argument(
        "--source", metavar="BUS", help="the supplying bus; default: the evident one"
    )
    parser.add_argument("--out", required=True, type=Path, metavar="DIR")
    parser.add_argument("--method", help="default: the form of joint_ml that suits the readings")
    parser.add_argument("--topology", type=Path, metavar="LINES.csv", help="if it is known")
    parser.add_argument(
        "--rx-library", type=ratios, default=[], metavar="0.5,1.2,...", help="the R/X ratios in use"
    )
    order = parser.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_true", default=None, help="03/04 is 3 April")
    order.add_argument(
        "--month-first",
        action="store_false",
        default=None,
        dest="day_first",
        help="03/04 is 4 March",
    )
    parser.add_argument("--encoding", help="of a text file that is not Unicode, such as cp1251")
    parser.add_argument(
        "--columns",
        type=meanings,
        action="append",
        default=[],
        metavar="HEADING=MEANING,...",
        help="what headings mean that are not understood, as in Zeit=timestamp,Spg=voltage_v",
    )
    parser.add_argument(
        "--stamps", choices=list(MARKS), help="what a stamp marks, where meters' intervals differ"
    )
    parser.add_argument(
        "--invalid",
        type=lambda text: text.split(","),
        default=[],
        metavar="MARK,...",
        help="further quality marks or error codes that mean no reading, as in --invalid=8,-1",
    )
    parser.add_argument(
        "--voltages",
        choices=VOLTAGES,
        help="whether they are means, or samples at each interval's start or end; default: told "
        "from the readings",
    )
    parser.add_argument("--force", action="store_true", help="write even a very uncertain model")


def ratios(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def meanings(text: str) -> dict[str, str]:
    """A heading may hold commas, and a meaning may not."""
    pairs = re.findall(r"(.+?)=([^,=]*)(?:,|$)", text)
    if not pairs:
        raise ArgumentTypeError("write it as HEADING=MEANING, with commas between several")
    return {heading.strip(): meaning.strip() for heading, meaning in pairs}


def main(arguments: Namespace, console: Console) -> int:
    readings = [arguments.readings, *arguments.more]
    inputs = paths_of([*readings, arguments.topology] if arguments.topology else readings)
    check_not_inputs([arguments.out / name for name in FILES], inputs)  # before the work, not after
    with showing_progress(console, "reading"):
        found = identify(
            readings,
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
        )
        names = found.write(arguments.out)
    say(console, found.summary)
    written(console, {TITLES[name]: arguments.out / name for name in names})
    return 0
