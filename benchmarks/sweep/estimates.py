"""A whole `Estimate` as JSON, with its large arrays compressed beside it."""

import io
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...feeders.networks.branches import Branch
from ...feeders.networks.changes import Change
from ...feeders.networks.faults import Fault
from ...feeders.networks.lines import Line
from ...methods.base import Estimate
from ...methods.diagnostics import CapacitorFit, Cause, Diagnostics, TransformerFit

MOST_INLINE = 16  # the entries of an array that stays in the JSON
MAX_DEPTH = 50  # levels of nesting in a method's details
MATRICES = ("admittance", "sensitivity", "dependencies")


class Packed(NamedTuple):
    """An estimate's `fields` that are not empty, and an npz file of the `arrays` that they name."""

    fields: dict[str, Any]
    arrays: bytes = b""


def packed(estimate: Estimate) -> Packed:
    arrays: dict[str, Any] = {}

    def plain(name: str, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return as_json(value)
        if value.size <= MOST_INLINE:
            parts = {"real": value.real} | ({"imag": value.imag} if np.iscomplexobj(value) else {})
            return as_json(parts | {"shape": value.shape})
        arrays[name] = value
        return {"array": name}

    given = {field.name: getattr(estimate, field.name) for field in fields(Estimate)}
    given["lines"] = [{k: v for k, v in vars(ln).items() if v is not None} for ln in estimate.lines]
    unset = vars(Diagnostics())
    given["diagnostics"] = {k: v for k, v in vars(estimate.diagnostics).items() if v != unset[k]}
    given["branches"] = [
        {key: plain(f"branches.{k}.{key}", value) for key, value in vars(branch).items()}
        for k, branch in enumerate(estimate.branches)
    ]
    values = {name: plain(name, value) for name, value in given.items()}
    kept = {k: v for k, v in values.items() if v or k in ("lines", "details")}
    file = io.BytesIO()
    if arrays:
        np.savez_compressed(file, **arrays)
    return Packed(kept, file.getvalue())


def unpacked(stored: Packed) -> Estimate:
    """Return the estimate as it was, but for `details` that have no form in JSON."""
    arrays = np.load(io.BytesIO(stored.arrays)) if stored.arrays else {}

    def array(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        real = np.reshape(value["real"], value["shape"])
        return real + 1j * np.reshape(value["imag"], value["shape"]) if "imag" in value else real

    given = {f.name: stored.fields[f.name] for f in fields(Estimate) if f.name in stored.fields}
    given |= {name: array(given[name]) for name in MATRICES if name in given}
    given |= {name: tuple(given.get(name, ())) for name in ("nodes", "junctions")}
    given["lines"] = tuple(Line(**line) for line in given["lines"])
    branches = (Branch(**{k: array(v) for k, v in b.items()}) for b in given.get("branches", ()))
    given["branches"] = tuple(replace(one, phases=tuple(one.phases)) for one in branches)
    faults = given.get("faults", ())
    given["faults"] = tuple(Fault(kind, tuple(buses), sure) for kind, buses, sure in faults)
    changes = (Change(*change) for change in given.get("changes", ()))
    given["changes"] = tuple(change._replace(buses=tuple(change.buses)) for change in changes)
    given["diagnostics"] = _diagnostics(dict(given.get("diagnostics", {})))
    return Estimate(**given)


def _diagnostics(stored: dict[str, Any]) -> Diagnostics:
    if "cause" in stored:
        stored["cause"] = Cause(*stored["cause"])
    for name, kind in (("transformers", TransformerFit), ("capacitors", CapacitorFit)):
        stored[name] = {bus: kind(*values) for bus, values in stored.get(name, {}).items()}
    return Diagnostics(**stored)


def as_json(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Convert `value` to JSON types. Anything that has no JSON form becomes its `repr`."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or type(value) in (str, int, float, bool):
        return value
    if id(value) in within or len(within) > MAX_DEPTH:
        return "..."
    within = (*within, id(value))
    if isinstance(value, Mapping):
        return {str(key): as_json(item, within) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | pd.Series):
        return [as_json(item, within) for item in value]
    return repr(value)
