"""A snapshot as a pandapower network."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...networks.branches import Branch
from ...networks.snapshot import LEAST_OHM, Infeed, Snapshot, sequence_ohms, solvable

Row = dict[str, object]
LOSSLESS = {
    "sn_mva": 1.0,
    "pfe_kw": 0.0,
    "i0_percent": 0.0,
    "shift_degree": 0.0,
    "parallel": 1,
    "df": 1.0,
}
STIFF = {"s_sc_max_mva": 1e6, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}


def to_pandapower(snapshot: Snapshot) -> Any:
    """Return a network with the snapshot's bus names, 1 km lines and a grid at each infeed.

    Homes keep their phases, for `runpp_3ph`. pandapower has no split phase, so such a service is
    one phase and its neutral, at 240 V. Any other snapshot becomes its balanced equivalent, of
    positive-sequence impedances, mean ratios and total loads.
    """
    import pandapower

    net = pandapower.create_empty_network(name=snapshot.name)
    buses = [bus for bus in snapshot.network.buses if bus in snapshot.kv]
    made = pandapower.create_buses(net, len(buses), [snapshot.kv[bus] for bus in buses], name=buses)
    index = dict(zip(buses, made, strict=True))
    grids = [_grid(infeed, index[infeed.bus], snapshot.has_homes) for infeed in snapshot.infeeds]
    _fill(net, "ext_grid", grids)
    _fill(net, "trafo", list(_transformers(snapshot, index)))
    _fill(net, "shunt", list(_shunts(snapshot, index)))
    if lines := [branch for branch in snapshot.network.branches if not branch.has_ratio]:
        starts, ends = zip(*((index[ln.from_bus], index[ln.to_bus]) for ln in lines), strict=True)
        ohm = np.array([solvable(_balanced_ohm(line)) for line in lines])
        pandapower.create_lines_from_parameters(
            net, starts, ends, 1.0, np.real(ohm), np.imag(ohm), 0.0, np.nan
        )
    if snapshot.has_homes:
        zero = np.array([sequence_ohms(line)[1] for line in lines])
        net.line = net.line.assign(
            r0_ohm_per_km=np.real(zero), x0_ohm_per_km=np.imag(zero), c0_nf_per_km=0.0
        )
        _fill(net, "asymmetric_load", list(_homes(snapshot, index)))
    elif loads := snapshot.total_loads:
        mva, at = np.array(list(loads.values())) / 1e3, [index[bus] for bus in loads]
        pandapower.create_loads(net, at, np.real(mva), np.imag(mva), name=list(loads))
    return net


def _balanced_ohm(branch: Branch) -> complex:
    """Return the impedance of three phases that gives the same drop as the branch's own phases."""
    return branch.positive_sequence_ohm * (3 / len(branch.phases))


def _grid(infeed: Infeed, bus: int, is_by_phase: bool) -> Row:
    """A three-phase transformer's impedance stands behind its grid, where it sets the unbalance."""
    grid: Row = {"name": None, "bus": bus, "vm_pu": infeed.magnitude_pu, "va_degree": 0.0}
    grid |= {"slack_weight": 1.0, "controllable": False} | (STIFF if is_by_phase else {})
    if infeed.transformer and len(infeed.transformer.phases) > 1:
        ohm = infeed.transformer.ohm
        mva, ratio = 1.1 * infeed.kv**2 / abs(ohm), ohm.real / ohm.imag
        grid |= {"s_sc_max_mva": mva, "rx_max": ratio, "r0x0_max": ratio}
    return grid


def _transformers(snapshot: Snapshot, index: Mapping[str, int]) -> Iterator[Row]:
    for branch in (branch for branch in snapshot.network.branches if branch.has_ratio):
        upper, ohm = snapshot.kv[branch.from_bus], _balanced_ohm(branch)
        lower = upper * float(branch.ratios.mean())
        ohm = complex(max(ohm.real, LEAST_OHM), max(ohm.imag, LEAST_OHM))
        percent = 100 * ohm / (upper if branch.ratio_at_end else lower) ** 2  # on 1 MVA
        yield {
            "hv_bus": index[branch.from_bus],
            "lv_bus": index[branch.to_bus],
            "vn_hv_kv": upper,
            "vn_lv_kv": lower,
            "vk_percent": abs(percent),
            "vkr_percent": percent.real,
            **LOSSLESS,
        }


def _shunts(snapshot: Snapshot, index: Mapping[str, int]) -> Iterator[Row]:
    network = snapshot.network
    on = [(b.to_bus, float(np.sum(b.capacitors_s + b.charging_s)), 1) for b in network.branches]
    off = [(bus, size * len(network.phases[bus]), 0) for bus, size in snapshot.switched_off.items()]
    for bus, siemens, step in (shunt for shunt in on + off if shunt[1]):
        power = {"q_mvar": -siemens / 3 * snapshot.kv[bus] ** 2, "p_mw": 0.0}
        yield {"bus": index[bus], "vn_kv": snapshot.kv[bus], "step": step, "max_step": 1, **power}


def _homes(snapshot: Snapshot, index: Mapping[str, int]) -> Iterator[Row]:
    """The phases a, b and c are in their order of rotation."""
    idle = {column: 0.0 for k in "abc" for column in (f"p_{k}_mw", f"q_{k}_mvar")}
    letters = {infeed.bus: "acb" if infeed.rotation == -1 else "abc" for infeed in snapshot.infeeds}
    for (bus, phase), kva in snapshot.loads.items():
        letter = letters[snapshot.infeed_of[bus].bus][phase - 1]
        power = {f"p_{letter}_mw": kva.real / 1e3, f"q_{letter}_mvar": kva.imag / 1e3}
        yield {"name": bus, "bus": index[bus], "type": "wye", "scaling": 1.0, **idle, **power}


def _fill(net: Any, element: str, rows: Sequence[Row]) -> None:
    """Fill an empty table. pandapower's functions that add one element fail under pandas 3."""
    if rows:
        empty = net[element]
        defaults = dict.fromkeys(empty.select_dtypes(bool).columns, False) | {"in_service": True}
        columns = list(dict.fromkeys([*empty.columns, *rows[0]]))
        table = pd.DataFrame([defaults | row for row in rows], columns=columns)
        net[element] = table.astype(empty.dtypes.to_dict())
