"""What a transformer's fitted network says against its homes all being on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.balanced import Line
from ....feeders.networks.tree import breadth_first
from ...base import Estimate
from ...homes.phases import EVEN
from ...homes.readings import Homes
from .heads import NOISY, WIDEST_OHM, Head, Way
from .signature import Signatures

BY_WEAK_LINK = 0.85
CLEARLY = 3.0  # log odds that a line is a transformer
NO_NEUTRAL = 0.3  # the most mutual impedance of one, as a share of its self impedance
MAJORITY = 0.65  # of the homes, which then keep their transformer whatever becomes of the rest


def most_confidence(estimate: Estimate, homes: Homes, head: Head, weak: Array) -> Array:
    """(meters,) the most confidence in each one's transformer that the `estimate` allows.

    The odds are even for a meter whose voltage it explains far worse than the others', and for the
    fewer of the homes that a line with a transformer's impedance parts. A meter that came by a
    `weak` link is sure only if the network leaves nothing unexplained.
    """
    noisy = np.unique(homes.places[head.noises > NOISY * head.noise])
    is_borne_out = not (estimate.details.get("misfit") or estimate.details.get("hidden_loads"))
    most = np.where(weak & np.bool(not is_borne_out), BY_WEAK_LINK, 1.0)
    most[np.isin(homes.places, noisy)] = EVEN
    for line in _like_transformers(estimate, homes, head):
        behind = np.isin(homes.owners, _buses_behind(line, estimate.lines))
        most[np.where(behind, behind.mean(), 1 - behind.mean()) < MAJORITY] = EVEN
    return most


def _like_transformers(estimate: Estimate, homes: Homes, head: Head) -> list[Line]:
    """The mains that are mostly reactance, with no neutral to couple their phases.

    Unequal couplings make short lines of reactance alone too, but those have a mutual impedance.
    """
    three_phase = bool(head.phases.sum() > 1)
    mains = [line for line in estimate.lines if line.to_bus in estimate.junctions]
    if not three_phase:  # with no mutual impedance to go by, only the services show what a line is
        services = [line.impedance for line in estimate.lines if line not in mains]
        head = replace(head, angles=np.angle(services))
    signatures = Signatures.of([head], homes.has_reactive)
    return [
        line
        for line in mains
        if abs(line.mutual) < NO_NEUTRAL * abs(line.impedance) or not three_phase
        if signatures.split(_way(line, three_phase), three_phase).log_odds > CLEARLY
    ]


def _buses_behind(line: Line, lines: Sequence[Line]) -> list[str]:
    edges = [(own.from_bus, own.to_bus) for own in lines if own is not line]
    return [bus for _, bus in breadth_first(line.to_bus, edges)]


def _way(line: Line, three_phase: bool) -> Way:
    r, x = (WIDEST_OHM if std is None else std for std in (line.r_std_ohm, line.x_std_ohm))
    spreads = [r, x, *((r, x) if three_phase else (WIDEST_OHM, WIDEST_OHM))]
    ohm = [line.r_ohm, line.x_ohm, line.mutual.real, line.mutual.imag]
    return Way(np.array(ohm), np.diag(np.square(spreads)))
