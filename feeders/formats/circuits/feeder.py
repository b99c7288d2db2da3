"""Reading a feeder from a user's file, whose suffix gives the format."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from ...errors import InputError, check_choice, check_number, some
from ...networks.balanced import Feeder
from .check import figure
from .draft import Draft
from .equivalent import equivalent
from .lines import read_lines
from .matpower.reading import read_matpower
from .opendss.as_is import UnusableCircuitError, low_voltage_feeder, three_phase_feeder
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
# Defaults where a file gives none: kV, the largest drop in pu, and each load's P + jQ per kVA.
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
    """Read a feeder from an OpenDSS, pandapower or MATPOWER file, or from a table of lines.

    Use it to simulate measurements on your own network. By default the network is reduced to its
    balanced equivalent: switches and transformers are contracted, lines are referred to the
    primary voltage, and generators and shunts are left out. The result's `notes` say what was
    changed and, except for a table, how well it matches the file's own power flow.

    Parameters
    ----------
    path : str or pathlib.Path
        The file, which is required. Its suffix gives the format:

        - `.dss`: an OpenDSS script.
        - `.json`: a pandapower network.
        - `.m` or `.mat`: a MATPOWER case.
        - `.csv`, `.tsv`, `.txt`, `.xlsx` or `.parquet`: a table with the columns `from_bus`,
          `to_bus`, `r_ohm` and `x_ohm`, and optionally the load at `to_bus` as `p_kw` and `q_kvar`.
          Impedances may be per length, beside a length, and a `status` may mark lines as open.
    source : str, default=None
        For a table, the source bus. By default it is the only bus that is never a `to_bus`. With
        `model="low_voltage"`, the busbar whose network is read, if the circuit has several.
    kv : float, default=None
        For a table, the nominal line-to-line voltage in kV. It is required if the table has loads,
        and is otherwise 12.47 by default.
    buses : int, default=None
        Keep only this many buses, those fewest lines away from the source. It applies only to the
        balanced model. By default all are kept.
    model : {"balanced", "three_phase", "low_voltage"}, default="balanced"
        `"balanced"` gives the balanced equivalent. The other two use an OpenDSS circuit without
        reducing it, with taps, capacitors and switches fixed as its last solution left them.
        `"three_phase"` takes the whole circuit, and `"low_voltage"` the radial network below one
        three-phase busbar of at most 1 kV.
    name : str, default=None
        The feeder's name in results. By default it is the file's name without the suffix, preceded
        by its folder for a generic name such as `Master.dss`.

    Returns
    -------
    feeder : Feeder, ThreePhaseFeeder or a low-voltage feeder
        The network for the chosen `model`, which `simulate` accepts. A balanced feeder with no
        loads is given equal loads at all buses but the source, sized for a 5% voltage drop.

    Raises
    ------
    InputError
        If the file is missing or unreadable, if it has an element that cannot be modelled, such as
        a second source, if an argument does not apply to its format, or if over 2,000 buses remain.

    Examples
    --------
    Given a file `lines.csv` that holds::

        from_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar
        sub,a,0.3,0.2,100,30
        a,b,0.5,0.3,80,20

    >>> from gridid.feeders import read_feeder
    >>> feeder = read_feeder("lines.csv", kv=11)  # doctest: +SKIP
    >>> feeder.source, len(feeder.lines)  # doctest: +SKIP
    ('sub', 2)
    """
    if not path:
        raise InputError("feeder=file needs the file: add feeder.path=FILE")
    path = check_file(path, "feeder.path")
    check_choice("feeder.model", model, MODELS)
    name, suffix = _name_of(path) if name is None else str(name), path.suffix.lower()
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
    check_size(name, len(feeder.buses), "keep those nearest the source with feeder.buses=")
    return feeder if feeder.loads else _evenly_loaded(feeder)


def check_file(given: str | Path, setting: str) -> Path:
    """Return the path of a network's file, if it exists and its suffix names a format."""
    path = Path(given).expanduser()
    if not path.is_file():
        raise InputError(f"there is no file {path}; check {setting}")
    if path.suffix.lower() not in (*READERS, *TABLES):
        raise InputError(
            f"cannot tell the format of {path}; end its name in one of "
            f"{', '.join([*READERS, *TABLES])}"
        )
    return path


def _name_of(path: Path) -> str:
    """Return the file's stem. A generic one, such as `Master`, is prefixed with its folders."""
    parts = [path.stem]
    if COMMON_FILE.fullmatch(path.stem):
        for folder in path.resolve().parents[:-1]:
            parts.insert(0, folder.name)
            if not COMMON_FOLDER.fullmatch(folder.name):
                break
    return "/".join(parts)


def _as_it_is(path: Path, name: str, model: str, source: str | None, buses: int | None) -> Any:
    """Read an OpenDSS circuit without reducing it to a balanced equivalent."""
    if path.suffix.lower() != ".dss":
        raise InputError(f"feeder.model={model} needs an OpenDSS circuit; leave it out")
    if buses is not None:
        raise InputError("feeder.buses trims a balanced equivalent; leave out it or feeder.model")
    file = compiled(path, name)
    try:
        feeder = (
            low_voltage_feeder(file, source) if model == "low_voltage" else three_phase_feeder(file)
        )
    except UnusableCircuitError as error:
        raise InputError(f"{error}; leave out feeder.model") from error
    check_size(name, len(feeder.buses), "leave out feeder.model, and trim it with feeder.buses=")
    return feeder


def check_size(name: str, buses: int, fix: str) -> None:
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
    graph = nx.Graph([(line.from_bus, line.to_bus) for line in table.lines])
    pieces = list(nx.connected_components(graph))
    if len(pieces) > 1 and source is None:
        heads = [min(piece - ends or piece) for piece in pieces]
        raise InputError(
            f"the lines of {path} form {len(pieces)} pieces, headed by {some(heads)}; correct a "
            "misspelt bus or a line's status, or choose a piece with feeder.source="
        )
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
    """Put the same load on every bus, sized so that the largest drop is `USUAL_DROP`."""
    currents = np.full(len(feeder.buses) - 1, np.conj(USUAL_LOAD))
    drop = np.real(np.linalg.solve(feeder.admittance()[1:, 1:], currents)).max()
    kva = complex(USUAL_LOAD * USUAL_DROP * 1e3 * feeder.kv**2 / drop)
    note = f"It has no loads, so each bus gets {kva.real:.3g} kW, for a drop of {USUAL_DROP:.0%}."
    return replace(feeder, loads=dict.fromkeys(feeder.buses[1:], kva), notes=(*feeder.notes, note))
