"""Laterals that trip, told from meters that only fail."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ....feeders.arrays import Array
from ...series import VARIANCE_INFLATION
from .model import Model, Samples
from .noise import Noise

LEAST_OVERLAP = 0.5  # the Jaccard index of the dead meters and those that a line feeds
ODDS = 1.5, 4.0  # the log prior odds for a trip, if one bus is dead and if several are


class Trip(NamedTuple):
    """The `ends` of the line that was opened, the `buses` that it feeds, and its `chance`."""

    ends: frozenset[int]
    buses: Array
    chance: float


def trip_of(model: Model, is_dead: Array, before: Samples, during: Samples) -> Trip | None:
    """Return the trip that has made these columns dead, unless their loads seem to go on."""
    circuit, dead = model.circuit, np.unique(model.places[is_dead, 0])
    metered = np.unique(model.places[~model.channels.at_source, 0])
    feeds = (circuit.paths != 0) & ~circuit.loops.any(axis=1)
    both = feeds[dead].sum(axis=0)
    overlap = both / (feeds[metered].sum(axis=0) + len(dead) - both)
    if overlap.max() < LEAST_OVERLAP or (model.homes and len(dead) == 1):
        return None
    alike = np.flatnonzero(overlap == overlap.max())
    line = int(alike[feeds[:, alike].sum(axis=0).argmin()])

    is_live = ~is_dead[model.channels.columns]
    residuals = model.residuals(before)[:, is_live]
    mean = residuals.mean(axis=0)
    whitener = Noise.of(residuals - mean, model.tap_patterns[is_live]).whitener
    during = replace(during, load_va=during.load_va * ~is_dead)
    loaded = replace(during, load_va=during.load_va + is_dead * before.load_va.mean(axis=0))
    off, on = ((model.residuals(s)[:, is_live] - mean) @ whitener for s in (during, loaded))
    # The load is now some multiple of its mean, which is 0 if it is off, and unknown otherwise.
    pattern = (off - on).mean(axis=0)
    size = float(pattern @ pattern)
    multiples = off @ pattern / max(size, 1e-300)
    noise = (
        VARIANCE_INFLATION / max(size * len(during), 1e-300) + 0.1**2 + (model.hidden is not None)
    )
    seen, if_on = float(multiples.mean()), noise + 0.5**2
    evidence = ((seen - 1) ** 2 / if_on - max(seen, 0) ** 2 / noise + np.log(if_on / noise)) / 2
    chance = float(expit(ODDS[len(dead) > 1] + evidence))
    if chance < 0.5:
        return None
    ends = frozenset(circuit.ends[line].tolist())
    return Trip(ends, np.flatnonzero(feeds[:, line]), chance * float(overlap[line]) ** 4)
