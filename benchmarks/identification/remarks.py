"""Turning a fit's diagnostics into sentences for the summary."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...feeders.errors import some
from ...methods.base import Estimate
from ...methods.diagnostics import Cause
from .causes import has_unmetered_loads
from .kinds import ReadingsToFit
from .meters import drift_fault
from .support import by_bus, contradicted_buses

NOTABLE_GAIN = 1e-4  # the standard deviation of the meters' voltage gains that is worth a note


def remarks(estimate: Estimate, checked: ReadingsToFit) -> Iterator[str]:
    diagnostics = estimate.diagnostics
    # Many faults look like unmetered loads in the voltages, so only the source's power names them.
    if are_unmetered := has_unmetered_loads(checked.data):
        yield "Some loads have no meter. The exported models lack them, so their drop is too small."
    elif diagnostics.hidden_loads:
        yield (
            "The model does not fit all that the voltages show: some move together in a way that "
            "no meter's load explains, which is allowed for."
        ) + " The source's power would tell if every load is metered." * (are_unmetered is None)
    busbars = set(estimate.transformers.values())
    if forks := [name for name in estimate.junctions if name not in busbars]:
        yield f"Forks with no meter: {len(forks):,}, such as {forks[0]}."
    if diagnostics.loops:
        yield f"The feeder is meshed. Loops: {diagnostics.loops}."
    banks = sum(fit.siemens for fit in diagnostics.capacitors.values() if fit.state != "off")
    if (siemens := sum((diagnostics.shunts_s or {}).values()) - banks) > 1e-6 * banks:
        yield (
            f"The angles show line charging or capacitors, of {1e3 * siemens:.3g} mS "
            "in all. The exported models count them among the loads."
        )
    for bus, part in by_bus(diagnostics.clock_drifts, checked.data).items():
        yield (
            f"The meter at {bus} is suspect: {drift_fault(part, checked.minutes)}. Part "
            "of an interval cannot be corrected, so it counts for less."
        )
    gains = diagnostics.voltage_gains
    if gains and (spread := np.std(list(gains.values()))) > NOTABLE_GAIN:
        yield f"The meters' voltage gains differ by {spread:.2%}, which is allowed for."


def contradiction(estimate: Estimate, checked: ReadingsToFit, given: bool) -> str | None:
    """Say where the readings contradict the model and the likely cause, or return None.

    `given` is whether the user gave the topology.
    """
    buses, diagnostics = contradicted_buses(estimate, checked.data), estimate.diagnostics
    if not (buses and diagnostics.cause):
        return None
    advice = _advice(diagnostics.cause, diagnostics.clock_drifts, checked, given)
    return f"the readings contradict the model on the way to {some(buses)}. {advice}"


def _advice(cause: Cause, drifts: Mapping[str, float], checked: ReadingsToFit, given: bool) -> str:
    kind, size, data = cause.kind, cause.size or 0, checked.data
    if kind == "step":
        return (
            f"The feeder or a meter seems to change at {checked.times[int(size)]}; give the "
            "readings before or after that"
        )
    if kind == "clock":
        names = some(by_bus(drifts, data))
        return (
            f"The likely cause is the timing of the meter at {names}; correct it, or leave it out"
        )
    if kind == "scale":
        bus = data.buses[data.nodes.index(str(cause.bus))]
        return (
            f"The likely cause is the meter at {bus}, whose power reads far too "
            f"{'low' if size > 1 else 'high'}; check its transformer ratio"
        )
    if given:
        return "The topology or its R/X ratios are likely wrong there; try without --topology"
    return "The model does not fit there, and no test tells why; check those meters"
