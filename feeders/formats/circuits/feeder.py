"""A feeder from a user's file, in whichever format its name shows."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, check_choice, check_number
from ...networks.balanced import Feeder
from .check import figure
from .draft import Draft
from .equivalent import equivalent
from .lines import read_lines
from .matpower.reading import read_matpower
from .opendss.as_is import low_voltage_feeder, three_phase_feeder
from .opendss.reading import compiled, read_opendss
from .pandapower import read_pandapower

READERS = {
    ".dss": read_opendss,
    ".json": read_pandapower,
    ".m": read_matpower,
    ".mat": read_matpower,
}
TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
MODELS = ("balanced", "three_phase", "low_voltage")
MAX_BUSES = 2000
USUAL_KV, USUAL_DROP, USUAL_LOAD = 12.47, 0.05, 0.93 + 0.37j
# Names of files and folders that say nothing about which feeder they hold.
COMMON_FILE = re.compile(r"master|main|run", re.I)
COMMON_FOLDER = re.compile(r"(open)?dss|(model|circuit|feeder|network|file|script)s?|data", re.I)


def read_feeder(
    path: str | Path | None = None,
    source: str | None = None,
    kv: float | None = None,
    buses: int | None = None,
    model: str = "balanced",
    name: str | None = None,
) -> Any:
    """The balanced equivalent of an OpenDSS circuit, a pandapower JSON file, a MATPOWER case or a
    table of lines. Its `notes` say what was contracted or left out, and how well it matches.

    `source` and `kv` are for a table of lines, which does not state them. `buses` keeps only that
    many buses nearest the source. With a `model` of `three_phase` or `low_voltage`, an OpenDSS
    circuit is taken as it is; `source` may then choose the low-voltage busbar. `name` is what
    results call the feeder.
    """
    if not path:
        raise InputError("feeder=file needs the file: add feeder.path=FILE")
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"there is no file {path}; check feeder.path")
    check_choice("feeder.model", model, MODELS)
    name, suffix = _name_of(path) if name is None else str(name), path.suffix.lower()
    if suffix not in (*READERS, *TABLES):
        raise InputError(
            f"cannot tell the format of {path}; end its name in one of "
            f"{', '.join([*READERS, *TABLES])}"
        )
    if suffix in READERS and (kv is not None or (source is not None and model != "low_voltage")):
        raise InputError(
            f"{path} states its own source and voltage; leave out feeder.source and feeder.kv"
        )
    if model != "balanced":
        return _as_it_is(path, name, model, source, buses)
    if suffix in TABLES:
        feeder = equivalent(_from_table(path, name, source, kv))
    else:
        feeder = equivalent(READERS[suffix](path, name))
    feeder = replace(feeder, files=feeder.files or (path.resolve(),))
    feeder = feeder if buses is None else _trimmed(feeder, buses)
    _check_size(name, len(feeder.buses), "keep those nearest the source with feeder.buses=")
    return feeder if feeder.loads else _evenly_loaded(feeder)


def _name_of(path: Path) -> str:
    """The file's own or, for a `Master.dss`, with as many folders as it takes to say something."""
    parts = [path.stem]
    if COMMON_FILE.fullmatch(path.stem):
        for folder in path.resolve().parents[:-1]:
            parts.insert(0, folder.name)
            if not COMMON_FOLDER.fullmatch(folder.name):
                break
    return "/".join(parts)


def _as_it_is(path: Path, name: str, model: str, source: str | None, buses: int | None) -> Any:
    if path.suffix.lower() != ".dss":
        raise InputError(f"feeder.model={model} needs an OpenDSS circuit; leave it out")
    if buses is not None:
        raise InputError("feeder.buses trims a balanced equivalent; leave out it or feeder.model")
    file = compiled(path, name)
    feeder = (
        low_voltage_feeder(file, source) if model == "low_voltage" else three_phase_feeder(file)
    )
    _check_size(name, len(feeder.buses), "leave out feeder.model, and trim it with feeder.buses=")
    return feeder


def _check_size(name: str, buses: int, fix: str) -> None:
    if buses > MAX_BUSES:
        raise InputError(
            f"cannot model {name}: it has {buses:,} buses, and the limit is {MAX_BUSES:,}; "
            f"{fix}{MAX_BUSES}"
        )


def _trimmed(whole: Feeder, buses: int) -> Feeder:
    head = whole.head(buses)
    if len(head.buses) == len(whole.buses):
        return whole
    kept, total = (sum(feeder.loads.values(), 0j).real for feeder in (head, whole))
    note = (
        f"Trimmed to the {len(head.buses):,} of {len(whole.buses):,} buses nearest the source, "
        f"with {figure(kept)} of {figure(total)} kW."
    )
    return replace(head, notes=(*head.notes, note))


def _from_table(path: Path, name: str, source: str | None, kv: float | None) -> Draft:
    table = read_lines(path, known=[] if source is None else [str(source)])
    starts, ends = (
        {getattr(line, side) for line in table.lines} for side in ("from_bus", "to_bus")
    )
    roots = sorted(starts - ends) if source is None else [str(source)]
    if len(roots) != 1 or roots[0] not in starts | ends:
        raise InputError(
            f"cannot tell which bus of {path} is the source; name one of its buses with "
            "feeder.source="
        )
    if kv is None and table.loads:
        raise InputError(f"{path} has loads, so its voltage matters; give it with feeder.kv=")
    notes = (
        [f"No voltage was given, so it is {USUAL_KV} kV; feeder.kv sets it."] if kv is None else []
    )
    check_number("feeder.kv", kv := USUAL_KV if kv is None else kv, above=True)
    draft = Draft(name, roots[0], kv, loads=list(table.loads.items()), notes=table.notes + notes)
    for line in table.lines:
        draft.add_line(line)
    return draft


def _evenly_loaded(feeder: Feeder) -> Feeder:
    currents = np.full(len(feeder.buses) - 1, np.conj(USUAL_LOAD))
    drop = np.real(np.linalg.solve(feeder.admittance()[1:, 1:], currents)).max()
    kva = complex(USUAL_LOAD * USUAL_DROP * 1e3 * feeder.kv**2 / drop)
    note = f"It has no loads, so each bus gets {kva.real:.3g} kW, for a drop of {USUAL_DROP:.0%}."
    return replace(feeder, loads=dict.fromkeys(feeder.buses[1:], kva), notes=(*feeder.notes, note))
