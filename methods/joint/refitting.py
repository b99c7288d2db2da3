"""Refitting the impedances of an estimate from homes' meters to other samples."""

from dataclasses import replace

import numpy as np

from ...feeders.meters.measurements import Measurements
from ...feeders.networks.lines import Line
from ..base import Estimate
from ..homes.readings import Homes
from ..homes.secondaries import Secondary, secondaries_of
from .meters.homes import HomeReadings
from .model.homes import HomesFit
from .model.junctions import Junctions
from .model.passes import refit
from .progress import in_parallel

PASSES = 3


def with_impedances_refitted(estimate: Estimate, data: Measurements) -> Estimate:
    """Refit every impedance to `data` alone, keeping the transformers, phases and junctions."""
    homes = Homes.of(data).without_steady_loads()
    hidden = bool(estimate.diagnostics.hidden_loads)
    arguments = [(secondary, hidden) for secondary in secondaries_of(estimate, homes, data.source)]
    found = in_parallel(_refitted, arguments, "refitting transformer", len(homes.nodes))
    return replace(estimate, lines=tuple(line for lines in found for line in lines))


def _refitted(secondary: Secondary, hidden: bool) -> list[Line]:
    homes, lines = secondary.homes, secondary.lines
    if len(homes.buses) == 1 and not homes.read_phases:  # no voltage drop can be seen
        return list(lines)
    tree = Junctions.of_lines(lines, homes.buses)
    readings = HomeReadings.of_homes(homes, secondary.phases, secondary.rotation, hidden)
    usual_path = complex(np.median(np.real(np.diag(secondary.sensitivity())))) * (1 + 0.3j)
    network = refit(HomesFit.start(readings, tree, usual_path), PASSES).network
    assert network.mutual is not None
    impedances, mutual = ((readings.ohm * z).tolist() for z in (network.z, network.mutual))
    return [
        Line(line.from_bus, line.to_bus, z.real, z.imag).with_mutual(shared)
        for line, z, shared in zip(lines, impedances, mutual, strict=True)
    ]
