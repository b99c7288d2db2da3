"""Reference power flows in pandapower: unmodified, and without what an equivalent leaves out."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .check import LinearSolution, Solved

INJECTING = {
    "sgen": "static generators",
    "asymmetric_sgen": "static generators",
    "storage": "storage units",
    "shunt": "shunts",
    "motor": "motors",
}
SWITCH_RX = 2  # pandapower's R/X ratio for a switch with an impedance
LIGHT_LOAD = 0.01  # the share of the load at which voltage drops are linear


@contextmanager
def quietly() -> Iterator[None]:
    """Silence pandapower's logs and warnings, which do not concern the user."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def solved_by_pandapower(net: Any, names: Mapping[Any, str]) -> Solved:
    """Solve `net` as given and simplified, modifying it in place. `names` maps indices to buses."""
    load_kw, lowest = 0.0, None
    if _solves(net):
        load_kw, lowest = _drawn_kw(net), float(net.res_bus["vm_pu"].min())
    _simplify(net)
    if not _solves(net):
        return Solved("pandapower", load_kw, lowest, None)
    loaded, bare_kw = net.res_bus["vm_pu"].copy(), _drawn_kw(net) / LIGHT_LOAD
    for kind in ("load", "asymmetric_load"):
        net[kind]["scaling"] = 0.0
    drops = {}
    if _solves(net):
        drops = ((1 - loaded / net.res_bus["vm_pu"]) / LIGHT_LOAD).dropna().rename(names).to_dict()
    return Solved("pandapower", load_kw, lowest, LinearSolution(bare_kw, drops))


def _solves(net: Any) -> bool:
    import pandapower

    options: Any = {"numba": False, "max_iteration": 50, "tolerance_mva": 1e-7}
    for start in ("auto", "flat"):  # the first fails on a line with no reactance
        try:
            with quietly():
                pandapower.runpp(net, init=start, **options)
        except Exception:  # pandapower raises many kinds of error when there is no solution
            continue
        return True
    return False


def _drawn_kw(net: Any) -> float:
    return 1e3 * float(net.res_load["p_mw"].sum() + net.res_asymmetric_load["p_mw"].sum())


def _simplify(net: Any) -> None:
    """Disable injections and shunts, make transformers ideal, and scale the loads down."""
    for kind in INJECTING:
        net[kind]["in_service"] = False
    for kind in ("ext_grid", "gen"):
        net[kind]["vm_pu"] = 1.0
    net.line[["c_nf_per_km", "g_us_per_km"]] = 0.0
    for kind, sides in (("trafo", ("hv", "lv")), ("trafo3w", ("hv", "mv", "lv"))):
        table = net[kind]
        table[[key for key in table if key.startswith("vk_")]] = 1e-3
        table[[key for key in table if key.startswith("vkr_")]] = 0.0
        table[["pfe_kw", "i0_percent"]] = 0.0
        table["tap_pos"], table["tap_dependency_table"] = table["tap_neutral"], False
        for side in sides:
            table[f"vn_{side}_kv"] = net.bus["vn_kv"][table[f"{side}_bus"]].to_numpy()
    net.impedance[["rft_pu", "rtf_pu", "xft_pu", "xtf_pu"]] = 1e-7  # a case's transformers
    net.load.loc[net.load["p_mw"] * net.load["scaling"] < 0, "in_service"] = False
    for kind in ("load", "asymmetric_load"):
        net[kind]["scaling"] *= LIGHT_LOAD
