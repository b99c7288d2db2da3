"""The phase of the primary feeder that each single-phase transformer is on."""

from collections.abc import Sequence

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.branches import PHASES
from ....feeders.networks.low_voltage import UNKNOWN
from ...homes.phases import EVEN, Phasing, numbered_as_recorded, stable_phases
from ...homes.readings import Homes
from ...homes.separation import LEAST_GAP, gaps_between, is_equilateral

WIDE_GAP = 10  # three clusters with gaps this wide leave little doubt about any member
LEAST_EACH = 3  # transformers per cluster; with fewer, three clusters can be equidistant by chance


def primary_phases(voltages: Array, records: Sequence[Array]) -> Phasing:
    """Return each transformer's phase, by clustering the (samples, transformers) no-load voltages.

    `records` has the phases on record for each transformer's homes. Three equidistant clusters are
    the three phases. Otherwise two clusters are merged if they are no further apart than neighbours
    within a cluster are.
    """
    count, names = len(records), tuple(f"{k:06}" for k in range(len(records)))
    usual = [np.bincount(record[record != UNKNOWN], minlength=1).argmax() for record in records]
    unread = np.full((len(voltages), len(PHASES)), np.nan)
    nothing = np.zeros(voltages.shape)
    primary = Homes(names, names, np.array(usual), voltages, nothing, nothing, unread, unread)
    if count <= len(PHASES):  # each may be alone on its phase, and then only the records tell
        return Phasing(np.where(usual, usual, PHASES[:count]), np.full(count, 1 / len(PHASES)))
    phases, confidence = stable_phases(primary)
    changes = np.diff(voltages, axis=0)
    gaps = gaps_between(changes, phases)
    equilateral = is_equilateral(changes, phases)
    if equilateral and min(gaps.values()) > WIDE_GAP:
        confidence = confidence.clip(1 - 1 / min(gaps.values()))
    if not equilateral or np.bincount(phases)[1:].min() < LEAST_EACH:
        for (kept, joined), gap in sorted(gaps.items(), reverse=True):
            if gap < LEAST_GAP:
                confidence[np.isin(phases, (kept, joined))] *= EVEN
            if gap < LEAST_GAP and not equilateral:
                phases[phases == joined] = kept
    return Phasing(numbered_as_recorded(phases, primary), confidence)
