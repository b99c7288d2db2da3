"""An estimate from homes' meters, taken apart into the low-voltage network of each transformer."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ...feeders.arrays import Array
from ...feeders.networks.lines import Line
from ...feeders.networks.low_voltage import UNKNOWN
from ...feeders.networks.network import Network
from ...feeders.networks.tree import breadth_first
from ..base import Estimate
from .readings import Homes

ABOVE = ""  # a dummy root above the busbars, so that one traversal finds all their lines


@dataclass(frozen=True, eq=False)
class Secondary:
    """The `lines` from one `busbar`, nearest first, and the `homes` that they feed.

    `phases` (meters,) are those found, or 0. `rotation` is -1 if phase 2 leads phase 1.
    """

    busbar: str
    lines: tuple[Line, ...]
    homes: Homes
    phases: Array
    rotation: int

    def sensitivity(self) -> Array:
        """(meters, meters) the drop at one meter per ampere drawn at another, in complex ohm."""
        network = Network.of(self.busbar, self.lines, is_balanced=False)
        return network.sensitivity(self.homes.owners, self.phases, self.rotation)

    def drops(self) -> Array:
        """(samples, meters) from the busbar, to first order in the angles."""
        return np.real((self.homes.loads / self.homes.voltages) @ self.sensitivity().T)


def secondaries_of(estimate: Estimate, homes: Homes, source: str) -> list[Secondary]:
    """Return a `Secondary` for each busbar with lines. Homes that no line reaches are left out."""
    by_ends = {line.ends: line for line in estimate.lines}
    busbars = [*dict.fromkeys([source, *estimate.transformers.values()])]
    edges = [(line.from_bus, line.to_bus) for line in estimate.lines]
    walk = breadth_first(ABOVE, [*((ABOVE, bus) for bus in busbars), *edges])
    busbar_of, lines, meters = {}, defaultdict(list), defaultdict(list)
    for upper, lower in walk:
        busbar_of[lower] = lower if upper == ABOVE else busbar_of[upper]
        if upper != ABOVE:
            line = by_ends[frozenset((upper, lower))]
            lines[busbar_of[lower]].append(replace(line, from_bus=upper, to_bus=lower))
    for k, bus in enumerate(homes.owners):
        meters[busbar_of.get(bus)].append(k)
    transformers, found = estimate.diagnostics.transformers, []
    for busbar in (busbar for busbar in busbars if lines[busbar] and meters[busbar]):
        supplied = homes.part(np.array(meters[busbar]), with_busbar=busbar == source)
        phases = np.array([estimate.phases.get(node, UNKNOWN) for node in supplied.nodes])
        rotation = transformers[busbar].rotation if busbar in transformers else estimate.rotation
        found.append(Secondary(busbar, tuple(lines[busbar]), supplied, phases, rotation))
    return found
