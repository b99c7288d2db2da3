"""Two marks on each row, which tell whether it may be ranked with another."""

import numpy as np

from ...feeders.meters.measurements import Measurements

SCORING = "2"  # goes up whenever a score's definition changes. The first release's rows have none.
TOLERANCE = 2e-5  # of a checksum: above what another machine's rounding does


def checksum(data: Measurements) -> str:
    """A number that any change to the readings moves, but their rounding hardly at all.

    A hash would tell the same scenario on two machines apart.
    """
    total = 0.0
    for readings in data.signals.values():
        read = ~np.isnan(readings)
        if not read.any():
            continue
        values, spread = readings[read], readings[read].std() or 1.0
        weights = np.cos(np.flatnonzero(read).astype(float) ** 1.5)
        total += weights @ (values - values.mean()) / (spread * np.sqrt(len(values)))
        total += np.log(spread)
    return f"{abs(total):.6f}"
