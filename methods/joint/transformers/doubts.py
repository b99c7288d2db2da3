"""Evidence from a transformer's fitted network that some of its homes are not on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.lines import Line
from ....feeders.networks.tree import breadth_first
from ...base import Estimate
from ...homes.busbar import through_the_busbar
from ...homes.phases import EVEN
from ...homes.readings import Homes
from .heads import NOISY, WIDEST_OHM, Head, SupplyPath
from .signature import Signatures

CLEARLY = 3.0  # log odds that a line is a transformer; high, as every main is tested
UNEASY = 2  # times the typical variance; such a meter needs the busbar to confirm its transformer
NO_NEUTRAL = 0.3  # mutual over self impedance; a line with more has a neutral, so is no transformer
MAJORITY = 0.65  # a side with this share of the meters is the transformer, even if the rest is not


def confidence_caps(estimate: Estimate, homes: Homes, head: Head) -> Array:
    """Return (meters,) the cap that `estimate` puts on the confidence in each meter's transformer.

    The cap is one half for a meter whose voltage is explained far worse than the others', or just
    worse if its load does not show at the busbar. So it is for a minority cut off by a line with a
    transformer's impedance.
    """
    is_unconfirmed = (through_the_busbar(homes).max(axis=1) < CLEARLY) & head.is_busbar
    limits = np.where(is_unconfirmed, UNEASY, NOISY) * head.noise
    noisy = np.unique(homes.places[head.noises > limits])
    caps = np.where(np.isin(homes.places, noisy), EVEN, 1.0)
    for line in _like_transformers(estimate, homes, head):
        behind = np.isin(homes.owners, _buses_behind(line, estimate.lines))
        caps[np.where(behind, behind.mean(), 1 - behind.mean()) < MAJORITY] = EVEN
    return caps


def _like_transformers(estimate: Estimate, homes: Homes, head: Head) -> list[Line]:
    """Return the mains that look like transformers: mostly reactance, with no mutual impedance.

    Unequal couplings also give short, purely reactive lines, but those have a mutual impedance.
    """
    three_phase = bool(head.phases.sum() > 1)
    mains = [line for line in estimate.lines if line.to_bus in estimate.junctions]
    if not three_phase:  # with no mutual impedance, only the services give a line's typical angle
        services = [line.impedance for line in estimate.lines if line not in mains]
        head = replace(head, angles=np.angle(services))
    signatures = Signatures.of([head], homes.has_reactive)
    return [
        line
        for line in mains
        if abs(line.mutual) < NO_NEUTRAL * abs(line.impedance) or not three_phase
        if signatures.split(_as_path(line, three_phase), three_phase).log_odds > CLEARLY
    ]


def _buses_behind(line: Line, lines: Sequence[Line]) -> list[str]:
    edges = [(other.from_bus, other.to_bus) for other in lines if other is not line]
    return [bus for _, bus in breadth_first(line.to_bus, edges)]


def _as_path(line: Line, three_phase: bool) -> SupplyPath:
    r, x = (WIDEST_OHM if std is None else std for std in (line.r_std_ohm, line.x_std_ohm))
    spreads = [r, x, *((r, x) if three_phase else (WIDEST_OHM, WIDEST_OHM))]
    ohm = [line.r_ohm, line.x_ohm, line.mutual.real, line.mutual.imag]
    return SupplyPath(np.array(ohm), np.diag(np.square(spreads)))
