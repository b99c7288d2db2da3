"""Deriving a meter's voltage, P and Q on each phase from the channels that it has."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ....networks.branches import PHASES
from ....networks.low_voltage import UNKNOWN
from .channels import EXPORT, IMPORT, NET
from .series import Origin, Series
from .tariffs import added

Node = dict[str, Series]  # by quantity
POWERS = ("active", "reactive")
SHARED_EQUALLY = "A meter's total power was shared equally among its phases."
ONE_PHASE = (
    "Volts times amperes was taken as the power. That is one phase's, so the voltage has to be to "
    "the neutral."
)


def preferred(found: list[Series], origin: Origin) -> list[Series]:
    """Where a meter gives a quantity in several ways, the most direct of them."""

    def rank(series: Series) -> tuple[bool, ...]:
        channel = series.channel
        is_per_phase = bool(channel.phase) and channel.across != "lines"
        return (
            len(series.values) > 0,
            channel.usual,
            is_per_phase,
            not channel.energy,
            channel.running is not True,
            channel.across != "lines",
            channel.mean,
        )

    best: dict[tuple[str, str], tuple[bool, ...]] = {}
    for series in found:
        key = series.bus, series.channel.quantity
        best[key] = max(rank(series), best.get(key, ()))

    def is_kept(series: Series) -> bool:
        ranking, top = rank(series), best[series.bus, series.channel.quantity]
        if series.channel.quantity == "current" or series.channel.direction == EXPORT:
            return ranking[0] == top[0]  # these complement other channels
        return ranking == top

    kept = list(filter(is_kept, found))
    if passed := {s.label for s in found if len(s.values)} - {series.label for series in kept}:
        listed = ", ".join(map(repr, sorted(passed)))
        origin.note(f"Not needed, as other columns give the same: {listed}.")
    return kept


def voltages_and_powers(found: list[Series], origin: Origin) -> list[Series]:
    """Reduce each meter's channels to voltage, angle, and net active and reactive power."""
    meters = defaultdict(list)
    for series in found:
        meters[series.bus].append(series)
    return [
        replace(series, channel=replace(series.channel, phase=phase)).without_gaps()
        for meter in meters.values()
        for phase, node in _by_phase(_nodes(meter, origin), origin).items()
        for series in _completed(node, origin)
    ]


def _nodes(meter: list[Series], origin: Origin) -> dict[int, Node]:
    read = [series for series in meter if len(series.values)] or meter[:1]
    grouped: dict[tuple[int, str], list[Series]] = defaultdict(list)
    for series in read:
        channel = series.channel
        grouped[UNKNOWN if channel.across == "lines" else channel.phase, channel.quantity].append(
            series
        )
    if (2, "current") in grouped and (UNKNOWN, "current") in grouped:
        # The A of `current_a` means phase 1 here. If phase 1 exists already, it is a total.
        grouped.setdefault((1, "current"), grouped.pop((UNKNOWN, "current")))
    nodes: dict[int, Node] = defaultdict(dict)
    for (phase, quantity), parts in grouped.items():
        nodes[phase][quantity] = mean_of(parts) if quantity == "voltage" else _net(parts, origin)
    # A single-phase meter may have zeros in the columns of the other phases.
    live = {p: node for p, node in nodes.items() if any(s.values.any() for s in node.values())}
    return live or dict(nodes)


def _sum(parts: Iterable[Series]) -> Series:
    return reduce(lambda a, b: a.with_values(a.values + b.at(a.seconds)), parts)


def mean_of(parts: list[Series]) -> Series:
    total = _sum(parts)
    return total if len(parts) == 1 else total.with_values(total.values / len(parts))


def _net(parts: list[Series], origin: Origin) -> Series:
    """Return import minus export. An export is subtracted whichever sign it is written with."""
    ways = {series.channel.direction: series for series in parts}
    first = parts[0]
    if first.channel.quantity not in POWERS or EXPORT not in ways:
        return ways.get(NET, first)
    if NET in ways and (IMPORT in ways or (ways[NET].values < 0).any()):
        return ways[NET]
    exported, imported = ways[EXPORT], ways.get(IMPORT) or ways.get(NET)
    if imported is None:
        return exported.with_values(-abs(exported.values))
    origin.note("Export was subtracted from import.")
    return added(imported, exported.with_values(-abs(exported.values)))


def _by_phase(nodes: dict[int, Node], origin: Origin) -> dict[int, Node]:
    """Combine a meter's whole-meter channels with its per-phase channels."""
    whole, phases = nodes.get(UNKNOWN), {p: node for p, node in nodes.items() if p != UNKNOWN}
    if not whole or not phases:
        return nodes
    if "voltage" in whole and len(phases) > 1:
        return {UNKNOWN: _without_phases(whole, list(phases.values()), origin)}
    for quantity, series in whole.items():
        shares = np.ones(len(phases))
        if quantity in (*POWERS, "apparent") and len(phases) > 1:
            shares = _shares(list(phases.values()), series.seconds, origin)
        for node, share in zip(phases.values(), shares, strict=True):
            node.setdefault(quantity, series.with_values(share * series.values))
    return phases


def _shares(phases: list[Node], seconds: np.ndarray, origin: Origin) -> np.ndarray:
    """Return each phase's share of a meter's total power, by its volts and amperes if it can."""
    if not all({"voltage", "current"} <= node.keys() for node in phases):
        origin.note(SHARED_EQUALLY)
        return np.full(len(phases), 1 / len(phases))
    origin.note("A meter's total power was shared among its phases by their volts and amperes.")
    sizes = np.array([_volt_amperes(n["voltage"], n["current"]).at(seconds) for n in phases])
    sizes = abs(sizes) + 1e-12  # so that a meter with no current shares equally
    return sizes / sizes.sum(axis=0)


def _without_phases(whole: Node, phases: list[Node], origin: Origin) -> Node:
    """Combine the per-phase powers of a meter that has only one voltage."""
    voltage = whole["voltage"]
    if whole.keys() >= set(POWERS):
        return whole
    if not voltage.channel.across:
        raise origin.error(
            int(voltage.positions[0]),
            f"bus {voltage.bus} has power or current for each phase, and one voltage, which may be "
            f"between lines or to the neutral; add --columns '{voltage.label}=voltage_ll_v' or "
            f"'{voltage.label}=voltage_ln_v'",
        )
    is_line = voltage.channel.across == "lines"
    to_neutral = voltage.with_values(
        voltage.values / np.sqrt(3) if is_line else voltage.values, across=""
    )
    shared = {"voltage": to_neutral} | ({"factor": whole["factor"]} if "factor" in whole else {})
    each = [{s.channel.quantity: s for s in _completed(shared | node, origin)} for node in phases]
    origin.note(f"The phases' powers were {'summed' if is_line else 'averaged'}.")
    for quantity in (power for power in POWERS if all(power in node for node in each)):
        parts = [node[quantity] for node in each]
        whole.setdefault(quantity, _sum(parts) if is_line else mean_of(parts))
    return whole


def _completed(node: Node, origin: Origin) -> Iterator[Series]:
    """Yield the node's signals, deriving P or Q from current, apparent power or power factor."""
    node = dict(node)
    if not node.keys() >= set(POWERS):
        if {"voltage", "current"} <= node.keys():
            node.setdefault("apparent", _volt_amperes(node["voltage"], node["current"]))
        node = _derived(node, origin) | node
    yield from (node[quantity] for quantity in ("voltage", "angle", *POWERS) if quantity in node)


def _volt_amperes(voltage: Series, current: Series) -> Series:
    phases = np.sqrt(len(PHASES)) if voltage.channel.across == "lines" else 1
    return current.with_values(phases * voltage.at(current.seconds) * current.values / 1e3)


def _derived(node: Node, origin: Origin) -> Node:
    active, apparent, factor = (node.get(quantity) for quantity in ("active", "apparent", "factor"))
    base = active or apparent
    if base is None or not (factor or (active and apparent)):
        return {}
    if apparent and apparent.channel.quantity == "current" and not (active and factor):
        is_line = node["voltage"].channel.across == "lines"
        origin.note("The power is √3 times volts times amperes." if is_line else ONE_PHASE)
    if factor:
        cosine, leads = _cosines(factor, base, origin)
        p = base.values if active else base.values * cosine
        q = abs(p) * np.tan(np.arccos(np.where(cosine, abs(cosine), np.nan)))
        q = np.where(p == 0, 0 if active else abs(base.values), q)
    else:
        assert apparent is not None
        p, leads = base.values, False
        q = np.sqrt((apparent.at(base.seconds) ** 2 - p**2).clip(0))
    if "reactive" not in node:
        origin.note("Q was worked out, and taken as lagging where nothing says that it leads.")
    return {
        "active": base.with_values(p, quantity="active"),
        "reactive": base.with_values(np.where(leads, -q, q), quantity="reactive"),
    }


def _cosines(factor: Series, base: Series, origin: Origin) -> tuple[np.ndarray, np.ndarray]:
    """Return the power factor, negative only for export, and a mask of where it is leading."""
    values = factor.at(base.seconds)
    if np.median(abs(factor.values)) > 1.5:
        origin.note(f"'{factor.label}' was taken to be in percent.")
        values = values / 100
    if (bad := abs(values) > 1.001).any():
        raise origin.error(
            int(base.positions[bad.argmax()]),
            f"bus {factor.bus} has a power factor of {values[bad.argmax()]:g}; correct it",
        )
    values = values.clip(-1, 1)
    # A negative power factor means export only if the power's sign, or the user, says so.
    is_signed = base.channel.quantity == "active" or (base.values < 0).any()
    if is_signed:
        return abs(values), (values < 0) & (base.values > 0)
    if factor.channel.direction != NET or not (values < 0).any():
        return values, np.zeros(len(values), bool)
    raise origin.error(
        int(base.positions[(values < 0).argmax()]),
        f"bus {factor.bus} has a negative power factor, which may mean that it exports or that it "
        f"leads; give P as well or, for an export, add --columns '{factor.label}=pf_export'",
    )
