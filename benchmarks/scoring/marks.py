"""The scoring version and the readings' checksum, which decide if rows can be ranked together."""

import numpy as np

from ...feeders.meters.measurements import Measurements

SCORING = "2"  # goes up whenever a score's definition changes. The first release's rows have none.
TOLERANCE = 2e-5  # between checksums; more than another machine's rounding can cause


def checksum(data: Measurements) -> str:
    """Return a number that changes with the readings, but hardly with floating-point rounding.

    A hash would differ between two machines that simulate the same scenario.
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
