"""Turning a fit's `details` into sentences for the summary."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...feeders.errors import some
from ...feeders.meters.measurements import Measurements
from ...methods.base import SURE, Estimate
from .meters import clock_fault

NOTABLE_GAIN = 1e-4  # the standard deviation of the meters' voltage gains that is worth a note


def by_bus(estimate: Estimate, data: Measurements) -> Estimate:
    """Return the estimate with the suspect meters in its details named by bus, not by node."""
    bus_of, details = dict(zip(data.nodes, data.buses, strict=True)), dict(estimate.details)
    for key in details.keys() & {"misfit", "clock_drifts"}:
        details[key] = {bus_of[node]: size for node, size in details[key].items()}
    if "cause" in details:
        details["cause"] = details["cause"] | {"bus": bus_of.get(details["cause"]["bus"])}
    return replace(estimate, details=details)


def remarks(estimate: Estimate, minutes_per_sample: float) -> Iterator[str]:
    details = estimate.details
    if details.get("hidden_loads"):
        yield "Some loads have no meter. The exported models lack them, so their drop is too small."
        if min(estimate.transformer_confidence.values(), default=1) < SURE:
            yield "These loads may instead be homes that are put on the wrong transformer."
    busbars = set(estimate.transformers.values())
    if forks := [name for name in estimate.junctions if name not in busbars]:
        yield f"Forks with no meter: {len(forks):,}, such as {forks[0]}."
    if details.get("loops"):
        yield f"The feeder is meshed. Loops: {details['loops']}."
    if shunts := details.get("shunts_s"):
        yield (
            f"The angles show line charging or capacitors, of {1e3 * sum(shunts.values()):.3g} mS "
            "in all. The exported models count them among the loads."
        )
    for bus, part in (details.get("clock_drifts") or {}).items():
        yield (
            f"The meter at {bus} is suspect: {clock_fault(part, minutes_per_sample)}, or so. Part "
            "of an interval cannot be corrected, so it counts for less."
        )
    gains = details.get("voltage_gains") or {}
    if gains and (spread := np.std(list(gains.values()))) > NOTABLE_GAIN:
        yield (f"The meters' voltage gains differ by {spread:.2%}, which is allowed for.")


def contradiction(details: Mapping[str, Any], times: Sequence[str], given: bool) -> str | None:
    """Say where the readings contradict the model and the likely cause, or return None.

    `given` is whether the user gave the topology.
    """
    if not ((misfit := details.get("misfit")) and "cause" in details):
        return None
    buses = sorted(misfit, key=misfit.get, reverse=True)
    cause = _cause(details, times, given)
    return f"the readings contradict the model on the way to {some(buses)}. {cause}"


def _cause(details: Mapping[str, Any], times: Sequence[str], given: bool) -> str:
    kind, bus, size = (details["cause"][key] for key in ("kind", "bus", "size"))
    if kind == "step":
        return (
            f"The feeder or a meter seems to change at {times[int(size)]}; give the readings "
            "before or after that"
        )
    if kind == "clock":
        names = some(list(details["clock_drifts"]))
        return f"The likely cause is the clock of the meter at {names}; correct it, or leave it out"
    if kind == "scale":
        return (
            f"The likely cause is the meter at {bus}, whose power reads far too "
            f"{'low' if size > 1 else 'high'}; check its transformer ratio"
        )
    if given:
        return "The topology or its R/X ratios are likely wrong there; try without --topology"
    return (
        "Likely causes are a load with no meter, a loop, a regulator, unbalance or a wrong "
        "phase; check those buses"
    )
