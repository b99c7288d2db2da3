"""What the report's figures share."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ...scoring.marks import FLOOR

ERROR_LIMITS = (60 * FLOOR, 170)  # in percent
PERCENT = FuncFormatter(lambda value, _: f"{value:g}%")


def error_limits(errors: Any) -> tuple[float, float]:
    """Return the limits in percent of an axis with these errors, all of which may be NaN."""
    return float(np.fmin(0.8, 50 * errors.min())), ERROR_LIMITS[1]


class Plot(NamedTuple):
    name: str
    caption: str
    figure: Figure
