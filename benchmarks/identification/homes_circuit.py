"""The circuit that is exported from homes' meters, with the loads and voltages of one sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...feeders.formats.circuits.neighbourhood import NeighbourhoodCircuit, no_load_volts
from ...feeders.formats.circuits.unbalanced import UnbalancedCircuit
from ...feeders.networks.balanced import Feeder
from ...feeders.networks.low_voltage import PHASES, UNKNOWN
from ...feeders.networks.neighbourhood import ServiceTransformer
from ...methods.homes.secondaries import Secondary
from ...methods.joint.finding import fresh_names

LEAST_OHM = 5e-4  # the floor on an exported transformer's r and x
USUAL_IMPEDANCE = {True: 0.02, False: 0.04}  # in per unit, by whether it is split-phase


def circuit_of(
    secondaries: Sequence[Secondary], transformers: Mapping[str, Any], sample: int
) -> UnbalancedCircuit | NeighbourhoodCircuit:
    """Build the circuit of one transformer's secondary network, or of several.

    `transformers` is the estimate's `details["transformers"]`, used if there are several.
    """
    circuits = [_secondary(own, sample) for own in secondaries]
    if len(circuits) == 1:
        return circuits[0]
    primary = next(fresh_names("primary", (bus for own in circuits for bus in own.feeder.buses)))
    built = [
        _transformer(own, transformers.get(own.feeder.source, {}), primary) for own in circuits
    ]
    return NeighbourhoodCircuit(built, circuits)


def _secondary(secondary: Secondary, sample: int) -> UnbalancedCircuit:
    homes, phases = secondary.homes, secondary.phases
    placed = np.flatnonzero(phases != UNKNOWN)
    at_busbar = (homes.voltages + secondary.drops())[:, placed].mean(axis=1)
    if homes.read_phases:
        at_busbar = np.nanmean(homes.busbar, axis=1)
    kv = float(f"{np.sqrt(3) * np.median(at_busbar) / 1e3:.6g}")
    loads = {
        (homes.owners[k], int(phases[k])): complex(homes.loads[sample, k]).conjugate() / 1e3
        for k in placed.tolist()
    }
    totals = {bus: sum(kva for (own, _), kva in loads.items() if own == bus) for bus, _ in loads}
    feeder = Feeder("identified", kv, secondary.busbar, secondary.lines, totals)
    source_pu = float(np.sqrt(3) * at_busbar[sample] / (1e3 * kv))
    return UnbalancedCircuit(feeder, loads, source_pu, secondary.rotation)


def _transformer(
    circuit: UnbalancedCircuit, facts: Mapping[str, Any], primary: str
) -> ServiceTransformer:
    """Build a transformer with the rating at which its per-unit impedance is typical.

    The true rating cannot be identified from the readings.
    """
    split_phase = bool(facts.get("split_phase"))
    phases = (next(iter(circuit.loads))[1],) if split_phase else PHASES
    ohm = complex(*(max(facts.get(key) or 0, LEAST_OHM) for key in ("r_ohm", "x_ohm")))
    volts = no_load_volts(circuit, ohm, len(phases))
    kva = USUAL_IMPEDANCE[split_phase] * len(phases) * volts**2 / abs(ohm) / 1e3
    return ServiceTransformer(circuit.feeder.source, primary, phases, round(kva, 1), ohm, volts)
