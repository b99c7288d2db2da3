"""MATPOWER cases, as .m scripts or .mat files."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ....networks.lines import Line
from ...tables.text import decoded
from ..draft import Draft
from ..solving import quietly, solved_by_pandapower
from .expressions import UnknownError
from .matlab import CONSTANTS, Workspace

AT = {name: number - 1 for name, number in CONSTANTS.items()}
FIELDS = ("baseMVA", "bus", "gen", "branch", "dcline")
COLUMNS = {"bus": 13, "gen": 21, "branch": 13}  # how many pandapower expects
DC_STATUS = 2  # the status column of `dcline`
# For each matrix, comment patterns for a unit that MATPOWER does not take, and for its conversion.
UNCONVERTED = {
    "branch": (r"\bohms?\b", r"\bin p\.?u\b|\bin per.unit|\bfrom ohm"),
    "bus": (r"\bkW\b", r"\bin MW\b|\bfrom kW"),
}


def read_matpower(path: Path, name: str) -> Draft:
    case = _from_binary(path) if path.suffix.lower() == ".mat" else _from_script(path)
    try:
        draft = _draft(name, case)
        net, names = _as_pandapower(case)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is no whole MATPOWER case (at {error}); it needs baseMVA, and bus and "
            "branch in version 2's columns"
        ) from error
    draft.solved = solved_by_pandapower(net, names)
    return draft


def _from_script(path: Path) -> dict[str, Any]:
    text = decoded(path.read_bytes())[0]
    try:
        workspace = Workspace(text)
        struct, case = _case_among(workspace.values, path, workspace.outputs)
        for field in FIELDS:
            if isinstance(case.get(field), UnknownError):
                raise case[field]
    except UnknownError as error:
        line, statement = error.args[0]
        raise InputError(
            f"{path}, line {line}: cannot follow `{' '.join(statement.split())[:60]}`, which may "
            "change the case; load it in MATPOWER and write it out again with savecase"
        ) from error
    for field, (unit, converted) in UNCONVERTED.items():
        listed = rf"{struct}\.{field}" if struct else field
        found = re.search(rf"(?m)(?:^[ \t]*%.*\n){{0,2}}^[ \t]*{listed}\s*=\s*\[.*", text)
        remark = found[0] if found and field not in workspace.changed else ""
        if re.search(unit, remark, re.I) and not re.search(converted, remark, re.I):
            raise InputError(
                f"{path}: a comment says that `{field}` is in ohms or kW, and no code converts it; "
                "convert it to per unit and MW, or remove the comment"
            )
    return case


def _from_binary(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        content = loadmat(path, simplify_cells=True)
    except Exception as error:  # scipy raises whatever the damage happens to cause
        raise InputError(
            f"cannot read {path} ({error}); write it as a .m file with savecase"
        ) from error
    return _case_among(content, path, [])[1]


def _case_among(values: dict[str, Any], path: Path, outputs: list[str]) -> tuple[str, Any]:
    """Return the case's name and struct: the function's output, or `mpc`, or the only case.

    A version 1 case has plain variables, which are returned with an empty name.
    """
    cases = [name for name, v in values.items() if isinstance(v, dict) and "branch" in v]
    if len(outputs) == 1 or (not outputs and "mpc" in values):
        cases = outputs or ["mpc"]
    if len(outputs) > 1 or not cases:
        return "", values
    if len(cases) > 1:
        raise InputError(f"{path} holds the cases {' and '.join(cases)}; call the one to use mpc")
    if isinstance(case := values.get(cases[0]), UnknownError):
        raise case
    return cases[0], case if isinstance(case, dict) else {}


def _as_pandapower(case: dict[str, Any]) -> tuple[Any, dict[int, str]]:
    """Convert the case for pandapower, whose power flow derives from MATPOWER's."""
    from pandapower.converter.pypower import from_ppc

    matrices = {"gen": np.zeros((0, 0))} | {
        key: np.atleast_2d(case[key]).astype(float) for key in COLUMNS if np.size(case.get(key, []))
    }
    for key, width in COLUMNS.items():
        matrix = matrices[key][:, :width]
        matrices[key] = np.pad(matrix, [(0, 0), (0, width - matrix.shape[1])])
    buses = matrices["bus"]
    source = buses[buses[:, AT["BUS_TYPE"]] == CONSTANTS["REF"]][0, AT["BUS_I"]]
    if source not in matrices["gen"][:, AT["GEN_BUS"]]:
        supply = np.zeros(COLUMNS["gen"])
        supply[[AT["GEN_BUS"], AT["VG"], AT["GEN_STATUS"]]] = source, 1, 1
        matrices["gen"] = np.vstack([matrices["gen"], supply])
    with quietly():
        net: Any = from_ppc({"baseMVA": np.asarray(case["baseMVA"]).item(), **matrices})
    return net, {index: str(index) for index in net.bus.index}


def _source(name: str, buses: Any) -> str:
    """Check the bus matrix, and return the reference bus."""
    numbers = [f"{number:.0f}" for number in buses[:, AT["BUS_I"]]]
    sources = np.array(numbers)[buses[:, AT["BUS_TYPE"]] == CONSTANTS["REF"]].tolist()
    unrated = np.array(numbers)[~(buses[:, AT["BASE_KV"]] > 0)].tolist()
    if repeated := [number for number, count in Counter(numbers).items() if count > 1]:
        problem = f"bus {repeated[0]} is listed twice; give each bus a number of its own"
    elif len(sources) != 1:
        problem = f"it has {len(sources)} reference buses (type 3); leave one"
    elif unrated:
        problem = f"bus {unrated[0]} has no baseKV, so ohms cannot be told; fill in column 10"
    else:
        return sources[0]
    raise InputError(f"cannot model {name}: {problem}")


def _draft(name: str, case: dict[str, Any]) -> Draft:
    buses, branches = np.atleast_2d(case["bus"]), np.atleast_2d(case["branch"])
    base_mva, source = float(np.asarray(case["baseMVA"]).item()), _source(name, buses)
    kv = {f"{row[AT['BUS_I']]:.0f}": float(row[AT["BASE_KV"]]) for row in buses}
    kinds = dict(zip(kv, buses[:, AT["BUS_TYPE"]].tolist(), strict=True))
    draft = Draft(name, source, kv[source])
    if not base_mva > 0:
        raise draft.refuse("its baseMVA is not above 0; correct it")
    if (direct := np.atleast_2d(case.get("dcline", []))).size and direct[:, DC_STATUS].any():
        raise draft.refuse("it has a DC line in service; remove it from `dcline`")
    generators = np.atleast_2d(case.get("gen", []))
    for row in generators if generators.size else ():
        bus = f"{row[AT['GEN_BUS']]:.0f}"
        if row[AT["GEN_STATUS"]] > 0 and kinds[bus] == CONSTANTS["PV"]:
            raise draft.refuse(f"a generator holds the voltage of bus {bus}; make that a PQ bus")
        if row[AT["GEN_STATUS"]] > 0 and bus != draft.source:
            draft.left_out["generators"] += 1
    for bus, row in zip(kv, buses, strict=True):
        draft.loads.append((bus, 1e3 * complex(row[AT["PD"]], row[AT["QD"]])))
        if row[AT["GS"]] or row[AT["BS"]]:
            draft.left_out["shunts"] += 1
    for row in branches:
        start, end = (f"{row[AT[side]]:.0f}" for side in ("F_BUS", "T_BUS"))
        ohm = kv[start] ** 2 / base_mva
        line = Line(start, end, ohm * float(row[AT["BR_R"]]), ohm * float(row[AT["BR_X"]]))
        if not row[AT["BR_STATUS"]] or CONSTANTS["NONE"] in (kinds[start], kinds[end]):
            draft.left_out["lines out of service"] += 1
            draft.open_lines += [line] * (kv[start] == kv[end])
        elif kv[start] != kv[end] or row[AT["TAP"]] not in (0, 1) or row[AT["SHIFT"]]:
            draft.join("transformers", start, end, kv[end] / kv[start])
        else:
            draft.add_line(line)
            if row[AT["BR_B"]]:
                draft.left_out["line capacitances"] += 1
    return draft
