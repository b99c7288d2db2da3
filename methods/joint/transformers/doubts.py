"""What a transformer's fitted network says against its homes all being on it."""

from dataclasses import replace

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.balanced import Line
from ...base import Estimate
from ...homes.phases import EVEN
from ...homes.readings import Homes
from .heads import NOISY, WIDEST_OHM, Head, Way
from .signature import Signatures

BY_WEAK_LINK = 0.85
CLEARLY = 3.0  # log odds that a line is a transformer


def most_confidence(estimate: Estimate, homes: Homes, head: Head, weak: Array) -> Array:
    """(meters,) the most confidence in each one's transformer that the `estimate` allows.

    The odds are even for a meter whose voltage it explains far worse than the others', and for all
    of them if a line has the impedance of a transformer. A meter that came by a `weak` link is sure
    only if the network leaves nothing unexplained.
    """
    three_phase = bool(head.phases.sum() > 1)
    mains = [line for line in estimate.lines if line.to_bus in estimate.junctions]
    if not three_phase:  # with no mutual impedance to go by, only the services show what a line is
        services = [line.impedance for line in estimate.lines if line not in mains]
        head = replace(head, angles=np.angle(services))
    signatures = Signatures.of([head], homes.has_reactive)
    if any(signatures.split(_way(ln, three_phase), three_phase).log_odds > CLEARLY for ln in mains):
        return np.full(len(homes.nodes), EVEN)
    noisy = np.unique(homes.places[head.noises > NOISY * head.noise])
    is_borne_out = not (estimate.details.get("misfit") or estimate.details.get("hidden_loads"))
    most = np.where(weak & np.bool(not is_borne_out), BY_WEAK_LINK, 1.0)
    return np.where(np.isin(homes.places, noisy), EVEN, most)


def _way(line: Line, three_phase: bool) -> Way:
    r, x = (WIDEST_OHM if std is None else std for std in (line.r_std_ohm, line.x_std_ohm))
    spreads = [r, x, *((r, x) if three_phase else (WIDEST_OHM, WIDEST_OHM))]
    ohm = [line.r_ohm, line.x_ohm, line.mutual.real, line.mutual.imag]
    return Way(np.array(ohm), np.diag(np.square(spreads)))
