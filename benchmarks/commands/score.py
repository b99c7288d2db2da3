"""`gridid score`."""

import json
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console

from ...feeders.errors import InputError, check_choice, some
from ...feeders.formats.circuits.lines import read_lines
from ...feeders.formats.circuits.nodes import read_phase_rows, read_transformers
from ...feeders.networks.balanced import Line, impedance_matrix
from ...feeders.networks.three_phase import bus_of
from ...methods.base import Estimate
from ...methods.exchange.estimates import junctions_of, with_homes_files
from ..scoring.behaviour import contracted, splits
from ..scoring.comparing import jaccard, relative_error
from ..scoring.homes import AtHomes
from ..scoring.scores import admittance_error, score_lines
from .output import say, warn, written

MOST_BUSES = 2000  # for tve_z, which needs a dense matrix


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "estimate",
        type=Path,
        metavar="ESTIMATE.csv",
        help="the table of estimated lines, or a folder that has it as lines.csv",
    )
    parser.add_argument(
        "truth",
        type=Path,
        metavar="TRUTH.csv",
        help="the table of true lines, or a folder that has it as lines.csv",
    )
    parser.add_argument(
        "--network",
        type=Path,
        metavar="ALL.csv",
        help="the lines of the whole feeder, if TRUTH has only the metered buses; default: the "
        "all_lines.csv beside a TRUTH named lines.csv",
    )
    parser.add_argument(
        "--source",
        metavar="BUS",
        help="the bus that supplies the feeder; default: the one that is no true line's to_bus",
    )
    parser.add_argument(
        "--phases",
        type=Path,
        metavar="METERS.csv",
        help="for homes: the table of the meters' estimated phases; default: the meters.csv "
        "beside ESTIMATE",
    )
    parser.add_argument(
        "--no-busbar",
        action="store_true",
        help="for homes: score as for a method that was not given the busbar's voltage",
    )
    parser.add_argument(
        "--encoding", help="the encoding of text files that are not Unicode, such as cp1251"
    )
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")


def main(arguments: Namespace, console: Console) -> int:
    for name in ("estimate", "truth"):
        if (path := getattr(arguments, name)).is_dir():
            setattr(arguments, name, path / "lines.csv")
    true = read_lines(arguments.truth, False, arguments.encoding).lines
    phases = _phases_file(true, arguments)
    scores = _of_homes(true, phases, arguments) if phases else _of_lines(true, arguments)
    if arguments.json:
        say(console, json.dumps(scores))
    else:
        written(console, {key: f"{v:.6g}" for key, v in scores.items() if v is not None})
    return 0


def _phases_file(true: Sequence[Line], arguments: Namespace) -> Path | None:
    """Return the file of estimated phases if the truth is a feeder of homes, or else None.

    Such a truth has mutual impedances, and a meters.csv beside it.
    """
    theirs, own = (path.with_name("meters.csv") for path in (arguments.truth, arguments.estimate))
    if not (theirs.is_file() and any(line.r_mutual_ohm is not None for line in true)):
        if arguments.phases or arguments.no_busbar:
            raise InputError(
                f"{arguments.truth} is not a feeder of homes; leave out --phases and --no-busbar"
            )
        return None
    has_own_file = own.is_file() and (
        own.resolve() != theirs.resolve() or arguments.estimate == arguments.truth
    )
    if not (arguments.phases or has_own_file):
        warn(
            "the truth is a feeder of homes, and the estimate has no meters.csv, so these scores "
            "ignore the phases and are not those that rank homes; give the file with --phases"
        )
    return arguments.phases or (own if has_own_file else None)


def _of_homes(true: Sequence[Line], found: Path, arguments: Namespace) -> dict[str, float | None]:
    busbars = read_transformers(arguments.truth.with_name("meters.csv"))
    several = len(set(busbars.values())) > 1
    source = "" if several else _source(true, arguments.source)
    if source is None:
        raise InputError("the busbar cannot be told from the true lines; name it with --source")
    rows, _ = read_phase_rows(arguments.truth.with_name("meters.csv"))
    listed = {bus for bus, _, _ in read_phase_rows(found)[0]}
    # With no `node` column, the true meters.csv lists every home, whether it has a meter or not.
    if left_out := some(bus for bus, _, node in rows if not node and bus not in listed):
        warn(f"these homes are not in {found}, and are taken to have no meter: {left_out}")
    actual = {node or f"{bus}.{phase}": phase for bus, phase, node in rows if node or bus in listed}
    lines = _read(arguments.estimate, True, arguments) if arguments.estimate.exists() else ()
    junctions_of(lines, {*([] if several else [source]), *map(bus_of, actual)}, arguments.estimate)
    estimate = with_homes_files(Estimate(tuple(lines)), arguments.estimate.parent, found, [*actual])
    by_name = score_lines(lines, true) if _buses(lines) == _buses(true) else {}
    if not several:
        return by_name | AtHomes(estimate, true, source, actual, not arguments.no_busbar).scores()
    split_phase = not any(line.mutual for line in true)
    return AtHomes(estimate, true, source, actual, False, busbars, split_phase).scores()


def _of_lines(true: Sequence[Line], arguments: Namespace) -> dict[str, float | None]:
    has_impedances = not all(math.isnan(line.x_ohm) for line in true)
    estimated, true = (
        _read(path, has_impedances, arguments) for path in (arguments.estimate, arguments.truth)
    )
    source, junctions = _source(true, arguments.source), _junctions(estimated, true, arguments)
    if source is None and junctions:
        raise InputError("junctions are contracted towards the source; name it with --source")
    found = contracted(estimated, source, junctions) if source else estimated

    scores = score_lines(found, true)
    if not has_impedances:
        scores = {"jaccard": scores["jaccard"]}
    else:
        scores["tve_y"] = admittance_error(found, true)
        if source:
            scores |= _scores_at_meters(
                estimated, _network(true, source, arguments), source, _buses(true)
            )
        else:
            warn("tve_z and split_jaccard need the source; name it with --source")
    return scores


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
    """Return the estimate's buses that are not in the truth.

    If the estimate also lacks a true bus, a name is probably misspelt, so that is an error.
    """
    unknown_buses = _buses(found) - _buses(true)
    if unknown_buses and not _buses(true) <= _buses(found):
        raise InputError(
            f"{arguments.estimate} has the bus {min(unknown_buses)!r}, and {arguments.truth} "
            "has not; use the same names in both"
        )
    return unknown_buses


def _network(true: Sequence[Line], source: str, arguments: Namespace) -> Sequence[Line]:
    """Return the lines of the whole feeder that `true` was reduced from, or `true` if unknown."""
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


def _scores_at_meters(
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
