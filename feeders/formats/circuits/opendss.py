"""OpenDSS circuits, read by the engine itself, and written."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...networks.balanced import Feeder, Line
from ...simulation.engine import as_complex, open_circuit
from ...simulation.powerflow import CONSTANT_POWER
from ..tables.text import decoded
from .equivalent import Draft

# A script is a program. Only the commands that describe the network reach the engine.
DESCRIBING = re.compile(
    r"~|(new|edit|more|m|open|close|enable|disable|batchedit|select|var|clear)\b|[^\s=.]+\.[^\s=]+\s*=",
    re.I,
)
HARMLESS_OPTION = re.compile(r"\b(defaultbasef\w*|basef\w*|earthmodel)\s*=\s*\w+", re.I)
INCLUDE = re.compile(
    r"""(?:redi\w*|comp\w*)\s+(?:file\s*=\s*)?(?:["'(\[{](.+?)["')\]}]|(\S+))""", re.I
)
SIDE_EFFECT = re.compile(
    r"""\b(?:act\w*|userm\w*|shaft\w*|dynad\w*|debug\w*)\s*=\s*(?:"[^"]*"|\([^)]*\)|\S+)""", re.I
)
NO_POWER = (
    "regcontrol",
    "capcontrol",
    "swtcontrol",
    "invcontrol",
    "monitor",
    "energymeter",
    "fuse",
    "relay",
    "recloser",
    "sensor",
)


def read_opendss(path: Path) -> Draft:
    """The balanced equivalent: each line has its mean self less its mean mutual impedance."""
    from opendssdirect import DSSException

    engine, skipped = open_circuit([]), set()
    for file, number, command in _statements(path, skipped, ()):
        try:
            engine.Basic.DataPath(str(file.parent))
            engine.Text.Command(command)
        except DSSException as error:
            raise InputError(
                f"{file}, line {number}: OpenDSS cannot read it ({error.args[-1]}); correct it"
            ) from error
    if not engine.Basic.NumCircuits():
        raise InputError(f"{path} defines no circuit; give the file that has `New Circuit`")
    try:
        engine.Text.Command("calcvoltagebases")  # builds every element's matrix
        draft = _draft(path.stem, engine)
    except (DSSException, np.linalg.LinAlgError) as error:
        raise InputError(f"OpenDSS cannot build {path} ({error}); check that it solves") from error
    draft.notes.append(
        "Each line has its mean self less its mean mutual impedance, and each bus the sum "
        "of its loads."
    )
    if skipped:
        draft.notes.append(f"Commands not run: {', '.join(sorted(skipped))}.")
    return draft


def _statements(
    path: Path, skipped: set[str], within: tuple[Path, ...]
) -> Iterator[tuple[Path, int, str]]:
    """The describing commands of a script and of those it includes, with their file and line."""
    path = path.resolve()
    if path in within:
        raise InputError(f"{path} includes itself; remove the loop of Redirect commands")
    text = decoded(path.read_bytes())[0]
    text = re.sub(r"(?ms)^\s*/\*.*?\*/[^\n]*", lambda block: "\n" * block[0].count("\n"), text)
    for number, line in enumerate(text.splitlines(), 1):
        command = re.split(r"!|//", line)[0].strip()
        if include := INCLUDE.match(command):
            name = include[1] or include[2]
            if not (found := _find(path.parent, name)):
                raise InputError(
                    f"{path}, line {number}: there is no file {name}; put it beside the circuit"
                )
            yield from _statements(found, skipped, (*within, path))
        elif DESCRIBING.match(command):
            yield path, number, SIDE_EFFECT.sub("", command)
        elif command[:4].lower() == "set ":
            yield from (
                (path, number, f"set {option[0]}") for option in HARMLESS_OPTION.finditer(command)
            )
        elif command and not command.lower().startswith("calcv"):
            skipped.add(command.split()[0].lower()[:20])


def _find(folder: Path, name: str) -> Path | None:
    """As Windows would: with either kind of slash, and in any letter case."""
    for part in Path(name.replace("\\", "/")).parts:
        alike = (p for p in folder.glob("*") if p.name.lower() == part.lower())
        folder = folder / part if (folder / part).exists() else next(alike, folder / part)
    return folder if folder.is_file() else None


def _draft(name: str, engine: Any) -> Draft:
    element = engine.CktElement
    engine.Vsources.First()
    draft = Draft(name, element.BusNames()[0].split(".")[0], engine.Vsources.BasekV())
    for number, full_name in enumerate(engine.Circuit.AllElementNames()):
        kind, _, own = full_name.lower().partition(".")
        if kind in NO_POWER or not number:
            continue
        engine.Circuit.SetActiveElement(full_name)
        buses = [terminal.split(".")[0].lower() for terminal in element.BusNames()]
        series = len(set(buses)) > 1
        if not element.Enabled() or any(element.IsOpen(k + 1, 0) for k in range(len(buses))):
            draft.left_out["open or disabled elements"] += 1
        elif kind == "line":
            _add_line(draft, engine, own, buses)
        elif kind == "load":
            engine.Loads.Name(own)
            draft.loads.append((buses[0], complex(engine.Loads.kW(), engine.Loads.kvar())))
        elif kind == "transformer":
            _add_transformer(draft, engine.Transformers, own, buses)
        elif kind == "reactor" and series:
            draft.join("series reactors", *buses)
        elif kind == "vsource" or series:
            raise draft.refuse(f"{full_name} is a second source or a series device; disable it")
        else:
            draft.left_out[f"{kind}s"] += 1
    return draft


def _add_line(draft: Draft, engine: Any, name: str, buses: list[str]) -> None:
    engine.Lines.Name(name)
    if engine.Lines.IsSwitch():
        draft.join("switches", buses[0], buses[1])
        return
    size, phases = engine.CktElement.NumConductors(), min(engine.Lines.Phases(), 3)
    primitive = as_complex(engine.CktElement.YPrim()).reshape(2 * size, 2 * size)
    matrix = np.linalg.inv(-primitive[:phases, size : size + phases])  # with any neutral grounded
    mutual = (matrix.sum() - matrix.trace()) / max(phases * (phases - 1), 1)
    ohm = complex(np.round(matrix.trace() / phases - mutual, 12))
    draft.lines.append(Line(buses[0], buses[1], ohm.real, ohm.imag))
    draft.left_out["line capacitances"] += any(engine.Lines.CMatrix())


def _add_transformer(draft: Draft, transformers: Any, name: str, buses: list[str]) -> None:
    transformers.Name(name)
    kv = []
    for winding in range(len(buses)):
        transformers.Wdg(winding + 1)
        kv.append(transformers.kV())
    for bus, level in dict(zip(buses[1:], kv[1:], strict=True)).items():
        draft.join("transformers and regulators", buses[0], bus, level / kv[0])


def safe_names(buses: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """For each bus a name that OpenDSS cannot take for syntax, and a comment on each new one."""
    names, taken, renamed = {}, set(), []
    plain = {bus.lower() for bus in buses}
    for k, bus in enumerate(buses):
        name = bus
        if not re.fullmatch(r"[A-Za-z0-9_-]+", bus) or bus.lower() in taken:
            name = f"bus{k}"
            while name in plain:
                name += "_"
            renamed.append(f"! {name} is the bus {bus!a}")
        names[bus] = name
        taken.add(name.lower())
    return names, renamed


def to_opendss(feeder: Feeder, source_pu: float = 1.0) -> str:
    """A balanced three-phase script. A name that OpenDSS could take for syntax is replaced."""
    names, renamed = safe_names(feeder.buses)
    script = [
        *renamed,
        "Clear",
        f"New Circuit.feeder bus1={names[feeder.source]} basekv={feeder.kv:.12g} "
        f"pu={source_pu:.12g} r1=0 x1=1e-9 r0=0 x0=1e-9",
        *(
            f"New Line.l{k} bus1={names[line.from_bus]} bus2={names[line.to_bus]} "
            "length=1 c1=0 c0=0 "
            f"r1={line.r_ohm:.12g} x1={line.x_ohm:.12g} r0={line.r_ohm:.12g} x0={line.x_ohm:.12g}"
            for k, line in enumerate(feeder.lines, 1)
        ),
        *(
            f"New Load.{names[bus]} bus1={names[bus]} kv={feeder.kv:.12g} "
            f"kw={kva.real:.12g} kvar={kva.imag:.12g} {CONSTANT_POWER}"
            for bus, kva in feeder.loads.items()
        ),
        f"Set voltagebases=[{feeder.kv:.12g}]",
        "CalcVoltageBases",
        "Set tolerance=1e-9 maxiterations=100",
        "Solve",
    ]
    return "\n".join(script) + "\n"
