"""The snapshot that is exported from homes' meters, with the loads and voltages of one sample."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...feeders.arrays import Array
from ...feeders.networks.branches import PHASES, Node
from ...feeders.networks.low_voltage import UNKNOWN
from ...feeders.networks.neighbourhood import ServiceTransformer
from ...feeders.networks.network import Network
from ...feeders.networks.snapshot import ROOT_3, Infeed, Snapshot
from ...methods.diagnostics import TransformerFit
from ...methods.homes.secondaries import Secondary
from ...methods.joint.finding import fresh_names

LEAST_OHM = 5e-4  # the floor on an exported transformer's r and x
USUAL_IMPEDANCE = {True: 0.02, False: 0.04}  # in per unit, by whether it is split-phase


def snapshot_of(
    secondaries: Sequence[Secondary], fits: Mapping[str, TransformerFit], sample: int
) -> Snapshot:
    """Build the snapshot of one transformer's secondary, or of several and the `fits` of those."""
    lines = [line for secondary in secondaries for line in secondary.lines]
    source = secondaries[0].busbar
    if several := len(secondaries) > 1:
        source = next(fresh_names("primary", (bus for line in lines for bus in line.ends)))
    infeeds, loads = [], {}
    # For a method that says nothing of the transformers. A split-phase service has one phase.
    single = (len(set(secondary.phases.tolist()) - {UNKNOWN}) == 1 for secondary in secondaries)
    unfitted = TransformerFit(0, 0, all(single) and not any(line.mutual for line in lines))
    kv = float(f"{np.median(_busbar_kv(secondaries[0])):.6g}")  # the nominal voltage of them all
    for secondary in secondaries:
        per_unit, of_homes = float(_busbar_kv(secondary)[sample] / kv), _loads(secondary, sample)
        infeed = Infeed.balanced(secondary.busbar, kv, per_unit, secondary.rotation)
        if several:
            transformer = _transformer(infeed, of_homes, fits.get(infeed.bus, unfitted), source)
            infeed = infeed._replace(transformer=transformer)
        infeeds.append(infeed)
        loads |= of_homes
    return Snapshot(Network.of(source, lines, is_balanced=False), infeeds, loads, has_homes=True)


def _busbar_kv(secondary: Secondary) -> Array:
    """Return (samples,) the busbar's voltage between lines: as read, or else as the homes imply."""
    homes = secondary.homes
    if homes.read_phases:
        return ROOT_3 * np.nanmean(homes.busbar, axis=1) / 1e3
    placed = np.flatnonzero(secondary.phases != UNKNOWN)
    return ROOT_3 * (homes.voltages + secondary.drops())[:, placed].mean(axis=1) / 1e3


def _loads(secondary: Secondary, sample: int) -> dict[Node, complex]:
    homes, phases = secondary.homes, secondary.phases
    return {
        (homes.owners[k], int(phases[k])): complex(homes.loads[sample, k]).conjugate() / 1e3
        for k in np.flatnonzero(phases != UNKNOWN).tolist()
    }


def _transformer(
    busbar: Infeed, loads: Mapping[Node, complex], fit: TransformerFit, primary: str
) -> ServiceTransformer:
    """Build a transformer whose ratio gives the `busbar`'s voltage under the `loads`.

    Its rating cannot be identified. It gets the one at which its per-unit impedance is typical.
    """
    phases = (next(iter(loads))[1],) if fit.is_split_phase else PHASES
    ohm = complex(max(fit.r_ohm, LEAST_OHM), max(fit.x_ohm, LEAST_OHM))
    loaded_volts = 1e3 * busbar.magnitude_pu * busbar.kv / ROOT_3
    amperes = 1e3 * sum(loads.values()).conjugate() / loaded_volts / len(phases)
    volts = float(abs(loaded_volts + ohm * amperes))
    kva = USUAL_IMPEDANCE[fit.is_split_phase] * len(phases) * volts**2 / abs(ohm) / 1e3
    return ServiceTransformer(busbar.bus, primary, phases, round(kva, 1), ohm, volts)
