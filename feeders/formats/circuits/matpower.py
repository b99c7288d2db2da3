"""MATPOWER cases, as .m scripts or .mat files."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...networks.balanced import Line
from ..tables.text import decoded
from .equivalent import Draft
from .matlab import CONSTANTS, run_case

AT = {name: number - 1 for name, number in CONSTANTS.items()}
UNCONVERTED = {"branch": r"\bohms?\b", "bus": r"\bkW\b"}


def read_matpower(path: Path) -> Draft:
    case = _from_binary(path) if path.suffix.lower() == ".mat" else _from_script(path)
    try:
        return _draft(path.stem, case)
    except (KeyError, IndexError, TypeError) as error:
        raise InputError(
            f"{path} is no whole MATPOWER case (at {error}); it needs baseMVA, and bus and "
            "branch in version 2's columns"
        ) from error


def _from_script(path: Path) -> dict[str, Any]:
    text = decoded(path.read_bytes())[0]
    case, changed = run_case(text, str(path))
    for field, unit in UNCONVERTED.items():
        remark = re.search(rf"(?im)(?:^\s*%.*\n){{0,2}}^\s*\w+\.{field}\s*=.*", text)
        if remark and re.search(unit, remark[0], re.I) and field not in changed:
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
    return next((value for value in content.values() if isinstance(value, dict)), content)


def _draft(name: str, case: dict[str, Any]) -> Draft:
    buses, branches = np.atleast_2d(case["bus"]), np.atleast_2d(case["branch"])
    kv = {f"{row[AT['BUS_I']]:.0f}": float(row[AT["BASE_KV"]]) for row in buses}
    kinds = dict(zip(kv, buses[:, AT["BUS_TYPE"]].tolist(), strict=False))
    sources = [bus for bus, kind in kinds.items() if kind == CONSTANTS["REF"]]
    if len(sources) != 1 or len(kv) < len(buses) or min(kv.values()) <= 0:
        raise InputError(
            f"cannot model {name}: it needs one reference bus (it has {len(sources)}), and "
            "a number and a baseKV of its own for every bus"
        )
    draft = Draft(name, sources[0], kv[sources[0]])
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
        if not row[AT["BR_STATUS"]] or CONSTANTS["NONE"] in (kinds[start], kinds[end]):
            draft.left_out["lines out of service"] += 1
        elif kv[start] != kv[end] or row[AT["TAP"]] not in (0, 1) or row[AT["SHIFT"]]:
            draft.join("transformers", start, end, kv[end] / kv[start])
        else:
            ohm = kv[start] ** 2 / float(case["baseMVA"])
            draft.lines.append(
                Line(start, end, ohm * float(row[AT["BR_R"]]), ohm * float(row[AT["BR_X"]]))
            )
            if row[AT["BR_B"]]:
                draft.left_out["line capacitances"] += 1
    return draft
