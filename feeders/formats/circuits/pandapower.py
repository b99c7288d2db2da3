"""A pandapower network as a draft of a feeder. pandapower itself reads the file."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...networks.lines import Line
from ..tables.text import decoded
from .draft import Draft
from .equivalent import LEAST_OHM
from .solving import INJECTING, SWITCH_RX, quietly, solved_by_pandapower

# Any other table with an element in service is refused.
MODELLED = ("bus", "ext_grid", "line", "trafo", "trafo3w", "load", "asymmetric_load", *INJECTING)
PROGRAMS = ("controller", "protection", "output_writer")  # they may need the author's own code


def read_pandapower(path: Path, name: str) -> Draft:
    import pandapower

    try:
        content = json.loads(decoded(path.read_bytes())[0])
        controllers = _drop_programs(content.get("_object"))
        with quietly():
            net: Any = pandapower.from_json_string(json.dumps(content), convert=True)
        draft = _draft(name, net)
    except InputError:
        raise
    except Exception as error:  # pandapower raises whatever the damage happens to cause
        raise InputError(
            f"{path} is no pandapower network ({error}); save it with pandapower.to_json"
        ) from error
    draft.left_out["controllers"] += controllers
    return draft


def _drop_programs(tables: Any) -> int:
    """Remove the tables that a plain power flow never runs. Return the number of controllers."""
    if not isinstance(tables, dict):
        return 0
    dropped = {key: tables.pop(key) for key in PROGRAMS if key in tables}
    listed = dropped.get("controller", {}).get("_object")
    return len(json.loads(listed).get("data", ())) if listed else 0


def _draft(name: str, net: Any) -> Draft:
    labels = net.bus["name"].astype(str).str.strip()
    usable = net.bus["name"].notna().all() and labels.is_unique and (labels != "").all()
    bus = dict(labels if usable else net.bus.index.to_series().astype(str))
    live, switches = set(net.bus.index[net.bus["in_service"]]), net.switch

    def active(kind: str, *ends: str) -> list[Any]:
        rows = net[kind].itertuples() if kind in net else ()
        return [r for r in rows if r.in_service and all(getattr(r, end) in live for end in ends)]

    def opened(code: str) -> set[int]:
        return set(switches["element"][(switches["et"] == code) & ~switches["closed"].astype(bool)])

    slacks = [gen for gen in active("gen", "bus") if gen.slack]
    sources = {source.bus for source in [*active("ext_grid", "bus"), *slacks]}
    if len(sources) != 1:
        raise InputError(
            f"cannot model {name}: it has external grids or slack generators at {len(sources)} "
            "buses; leave one"
        )
    (source,), kv = sources, net.bus["vn_kv"]
    draft = Draft(name, bus[source], kv[source])
    for kind, table in net.items():
        if kind in MODELLED or "in_service" not in getattr(table, "columns", ()):
            continue
        if len(active(kind)) > (len(slacks) if kind == "gen" else 0):
            raise draft.refuse(
                f"it has a `{kind}` in service, and only lines, transformers and loads can "
                "be; remove it"
            )
    for kind, what in INJECTING.items():
        draft.left_out[what] += len(active(kind))

    open_lines = opened("l")
    for line in (r for r in net.line.itertuples() if {r.from_bus, r.to_bus} <= live):
        km = line.length_km / line.parallel
        run = Line(
            bus[line.from_bus], bus[line.to_bus], line.r_ohm_per_km * km, line.x_ohm_per_km * km
        )
        if line.Index in open_lines or not line.in_service:
            draft.left_out["lines with an open switch"] += bool(line.in_service)
            draft.open_lines.append(run)
            continue
        draft.add_line(run)
        if line.c_nf_per_km:
            draft.left_out["line capacitances"] += 1
    draft.left_out["lines out of service"] += len(net.line) - len(
        active("line", "from_bus", "to_bus")
    )
    for kind, code, sides in (("trafo", "t", ["lv_bus"]), ("trafo3w", "t3", ["mv_bus", "lv_bus"])):
        for part in active(kind, "hv_bus", *sides):
            for side in () if part.Index in opened(code) else (getattr(part, s) for s in sides):
                draft.join("transformers", bus[part.hv_bus], bus[side], kv[side] / kv[part.hv_bus])
    for switch in switches[switches["et"] == "b"].itertuples():
        if not {switch.bus, switch.element} <= live:
            continue
        if not switch.closed:
            draft.open_lines.append(
                Line(bus[switch.bus], bus[switch.element], LEAST_OHM, LEAST_OHM)
            )
        elif switch.z_ohm > 0:
            x_ohm = switch.z_ohm / np.hypot(SWITCH_RX, 1)
            draft.add_line(Line(bus[switch.bus], bus[switch.element], SWITCH_RX * x_ohm, x_ohm))
        else:
            draft.join("switches", bus[switch.bus], bus[switch.element])
    for load in active("load", "bus"):
        draft.loads.append((bus[load.bus], 1e3 * load.scaling * complex(load.p_mw, load.q_mvar)))
    for load in active("asymmetric_load", "bus"):
        mva = sum(complex(getattr(load, f"p_{k}_mw"), getattr(load, f"q_{k}_mvar")) for k in "abc")
        draft.loads.append((bus[load.bus], 1e3 * load.scaling * mva))
    draft.solved = solved_by_pandapower(net, bus)
    return draft
