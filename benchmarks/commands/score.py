"""`gridid score`."""

import json
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console

from ...feeders.errors import InputError, check_choice
from ...feeders.formats.circuits.lines import read_lines
from ...feeders.networks.balanced import Line, impedance_matrix
from ..scoring.behaviour import contracted, splits
from ..scoring.comparing import jaccard, relative_error
from ..scoring.scores import admittance_error, score_lines
from .output import say, warn, written

MOST_BUSES = 2000  # for tve_z, whose matrix has no zeros to leave out


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("estimate", type=Path, metavar="ESTIMATE.csv")
    parser.add_argument("truth", type=Path, metavar="TRUTH.csv")
    parser.add_argument(
        "--network",
        type=Path,
        metavar="ALL.csv",
        help="the whole feeder, if TRUTH has only the metered buses; "
        "default: the all_lines.csv beside it",
    )
    parser.add_argument("--source", metavar="BUS", help="default: the bus that is no line's to_bus")
    parser.add_argument("--encoding", help="of text files that are not Unicode, such as cp1251")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")


def main(arguments: Namespace, console: Console) -> int:
    true = read_lines(arguments.truth, False, arguments.encoding).lines
    weighed = not all(math.isnan(line.x_ohm) for line in true)
    drawn, true = (
        _read(path, weighed, arguments) for path in (arguments.estimate, arguments.truth)
    )
    source, junctions = _source(true, arguments.source), _junctions(drawn, true, arguments)
    if source is None and junctions:
        raise InputError("junctions are contracted towards the source; name it with --source")
    found = contracted(drawn, source, junctions) if source else drawn

    scores = score_lines(found, true)
    if not weighed:
        scores = {"jaccard": scores["jaccard"]}
    else:
        scores["tve_y"] = admittance_error(found, true)
        if source:
            scores |= _behaviour(drawn, _network(true, source, arguments), source, _buses(true))
        else:
            warn("tve_z and split_jaccard need the source; name it with --source")
    if arguments.json:
        say(console, json.dumps(scores))
    else:
        written(console, {key: f"{v:.6g}" for key, v in scores.items() if v is not None})
    return 0


def _read(path: Path, impedances: bool, arguments: Namespace) -> Sequence[Line]:
    table = read_lines(path, impedances, arguments.encoding)
    for note in table.notes:
        warn(f"{path}: {note}")
    return table.lines


def _buses(lines: Sequence[Line]) -> set[str]:
    return {bus for line in lines for bus in line.ends}


def _source(true: Sequence[Line], given: str | None) -> str | None:
    if given is not None:
        check_choice("--source", given, sorted(_buses(true)))
        return given
    unfed = _buses(true) - {line.to_bus for line in true}
    return unfed.pop() if len(unfed) == 1 else None


def _junctions(found: Sequence[Line], true: Sequence[Line], arguments: Namespace) -> set[str]:
    """Its buses that the truth lacks. If it lacks a true bus as well, one of them is a slip."""
    strangers = _buses(found) - _buses(true)
    if strangers and not _buses(true) <= _buses(found):
        raise InputError(
            f"{arguments.estimate} has the bus {min(strangers)!r}, and {arguments.truth} has not; "
            "use the same names in both"
        )
    return strangers


def _network(true: Sequence[Line], source: str, arguments: Namespace) -> Sequence[Line]:
    """The whole feeder, of which `true` is the part that the meters see."""
    path: Path = arguments.network or arguments.truth.with_name("all_lines.csv")
    if not (arguments.network or (path.is_file() and arguments.truth.name == "lines.csv")):
        return true
    whole = _read(path, True, arguments)
    seen = contracted(whole, source, _buses(whole) - _buses(true))
    agreement = score_lines(seen, true)
    if agreement["jaccard"] == 1 and (agreement["tve_x"] or 0) < 1e-3:
        return whole
    if arguments.network:
        raise InputError(f"{arguments.truth} is no part of {path}; give the files of one feeder")
    return true


def _behaviour(
    found: Sequence[Line], whole: Sequence[Line], source: str, metered: set[str]
) -> dict[str, float | None]:
    buses, error = sorted(metered), None
    if len(_buses([*found, *whole])) <= MOST_BUSES:
        error = relative_error(
            *(impedance_matrix(lines, source, buses) for lines in (found, whole))
        )
    else:
        warn(f"tve_z is left out, as it is only computed for up to {MOST_BUSES:,} buses")
    sets = (splits(lines, source, buses) for lines in (found, whole))
    return {"tve_z": error, "split_jaccard": jaccard(*sets)}
